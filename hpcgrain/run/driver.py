"""`hpcgrain run`: step, record, extract and checkpoint, until the run is done or must stop."""

import contextlib
import functools
import math
import os
import signal
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..console import Progress, duration, say
from ..errors import InputError
from ..field import Field
from ..io.files import write_text
from ..io.results import read_result
from ..io.settings import Settings, checked, read_settings, resolve, seconds
from ..parallel.placement import warnings
from ..parallel.team import Team
from . import budget, checkpoint, folder
from .history import History, is_history_step
from .lock import Lock
from .simulation import Diverged, Simulation
from .start import open_start, with_field
from .stopping import Stopping

_WARM_UP = 2  # steps of a job that compile kernels and touch memory, and are left out of its speed
_HISTORY_EVERY = 30.0  # seconds between updates of history.csv
_SLOW_DISK = 100e6  # bytes a second, assumed until a checkpoint has been timed


def run(team: Team, given: Mapping[str, Any], out: Path, stopping: Stopping) -> dict[str, Any]:
    """Start or resume the run in `out`, and return its outcome. Collective."""
    settings, field = _settings(team, given, out)
    for warning in warnings(team):
        say(f"warning: {warning}")
    team.on_root(lambda: stopping.set_deadline(settings.walltime))
    lock = None
    with team.together():
        lock = folder.claim(out) if team.is_root else None
    try:
        found = checkpoint.find(team, out)
        if not team.on_root(lambda: folder.admit(out, settings, found)):
            found = None
        if not found or found.step < settings.steps:
            team.on_root(lambda: budget.check_disk(out, settings, _bytes_in(out)))
        if not found and settings.init and not field:
            raise InputError(f"cannot read {settings.init}, and {out} has no checkpoint to go on from")
        with Simulation._empty(team, settings) as simulation:
            if found:
                checkpoint.restore(found, simulation)
            else:
                simulation._start(field)
            job = _Job(simulation, out, found, stopping, lock)
            job.work()
        return job.close()
    finally:
        if lock:
            lock.release()


def _settings(team: Team, given: Mapping[str, Any], out: Path) -> tuple[Settings, Field | None]:
    """Everything that can be checked before the folder is touched."""

    def before() -> dict[str, Any]:
        """What the folder knows of an init file that has since gone, as files on scratch disks do."""
        path, init = out / folder.SETTINGS, checked(given).get("init")
        if init and not os.path.exists(init) and folder.written_by_a_run(path):
            old = resolve(read_settings(path)).flat()
            if old["init"] == os.path.abspath(init):
                return {name: old[name] for name in ("init", "init_checksum", "size", "mean_density")}
        return {}

    known = team.on_root(before)
    settings, field = (resolve({**given, **known}), None) if known else open_start(team, given)
    budget.check_memory(team, settings)
    return with_field(team, given, settings, field) if field else settings, field


def _bytes_in(out: Path) -> int:
    return sum(path.stat().st_size for path in (*out.glob("*.h5"), *out.glob("frames/*.h5")))


class _Job:
    """One launch's share of a run. At each step come the history row, the checkpoint and the frame.

    A checkpoint precedes its step's frame, so that a failed extraction loses no steps.
    """

    def __init__(
        self,
        simulation: Simulation,
        out: Path,
        found: checkpoint.Checkpoint | None,
        stopping: Stopping,
        lock: Lock | None,
    ) -> None:
        self.simulation, self.out, self.stopping, self.lock = simulation, out, stopping, lock
        self.team, self.settings = simulation._team, simulation._settings
        s, self.first = self.settings, simulation.steps
        self.history = found.history if found else History()
        self.saved = found.step if found else None
        # Frames already taken stay part of the run, whatever the schedule has become.
        taken = self.team.on_root(lambda: folder.frames_in(out))
        self.frames = {*s.frame_steps, *taken}
        self.stopped = ""  # why, if before the end
        self.sane, self.warned = True, False
        self.saved_at = self.listed_at = time.monotonic()
        self.interval = seconds(s.checkpoint_interval) if s.checkpoint_interval else math.inf
        self.last = {"step": 0.0, "frame": 0.0, "checkpoint": budget.checkpoint_bytes(s) / _SLOW_DISK}
        self.spent = dict.fromkeys(("warm-up", *self.last), 0.0)

        where = f"resuming at step {self.first}" if found else f"from {s.init or s.start}"
        say(
            f"{s.lattice} {s.size[0]}x{s.size[1]} on {_count(self.team.size, 'rank')}, {s.scheme} scheme, "
            f"dt = {s.dt:g}, {_count(s.steps, 'step')}, {where}"
        )
        if found and self.first < s.steps and not (is_history_step(self.first) or self.first in self.frames):
            del self.history.rows[self.first]  # an unbroken run has no row where this one paused

    def work(self) -> None:
        """Go on to the last step, or to an agreed earlier one."""
        simulation, steps = self.simulation, self.settings.steps
        try:
            with Progress(steps, "step", self.first) as progress:
                while self._attend() and simulation.steps < steps:
                    with self._timed("step" if simulation.steps >= self.first + _WARM_UP else "warm-up"):
                        self.sane = simulation._stepper.step()
                    simulation._steps += 1
                    progress.update(simulation.steps)
        except Diverged as error:
            self._write_history()
            self.team.on_root(functools.partial(write_text, self.out / folder.DIVERGED, f"{error}\n"))
            raise
        self._write_history()

    def _attend(self) -> bool:
        """Do what is due at this step. False if the job must stop here."""
        s, step, now = self.settings, self.simulation.steps, time.monotonic()
        framed, last = step in self.frames, step == s.steps
        ahead = 2 * (self.last["step"] + self.last["checkpoint"]) + 1.5 * self.last["frame"] * framed
        late = step > self.first and now + ahead > self.stopping.deadline  # every job gets somewhere
        clocks = [now > self.saved_at + self.interval, now > self.listed_at + _HISTORY_EVERY]
        # The one reduction of a step: whatever any rank has seen, all act on.
        diverged, signalled, late, save, listing = self.team.max(
            [int(flag) for flag in (not self.sane, self.stopping.signal, late, *clocks)]
        )
        if diverged:
            raise self.simulation._divergence()
        if (signalled or late) and (framed or not last):
            self.stopped = signal.Signals(signalled).name if signalled else f"{self.stopping.limit} is near"
        if step not in self.history.rows and (is_history_step(step) or framed or last or self.stopped):
            self._add_row()
        save = save or (step > 0 and s.checkpoint_every and step % s.checkpoint_every == 0)
        if step != self.saved and (save or last or self.stopped):
            self._save()
        if framed and not self.stopped:
            self._frame()
        if framed or listing or step == self.saved:
            self._write_history()
        return not self.stopped

    def _add_row(self) -> None:
        simulation, rows = self.simulation, self.history.rows
        energy = simulation.free_energy()
        if not math.isfinite(energy):
            raise simulation._divergence()
        before = next(reversed(rows.values()))[2] if rows else math.inf
        if energy > before + 1e-4 * abs(before) + 1e-9 and not self.warned:
            say(f"warning: the free energy rose at step {simulation.steps}: dt may be too large")
            self.warned = True
        self.history.add(simulation.steps, simulation.time, energy, simulation._stepper.mean_density())

    def _save(self) -> None:
        with self._timed("checkpoint"):
            self._on_root_if_owner(lambda: None)
            checkpoint.save(self.out, self.simulation, self.history)
        self.saved, self.saved_at = self.simulation.steps, time.monotonic()

    def _frame(self) -> None:
        from ..report.picture import write_picture

        step = self.simulation.steps
        path = folder.frame_path(self.out, step)

        def already() -> tuple[int, float | None] | None:
            with contextlib.suppress(InputError):
                result = read_result(path, maps=False)
                return len(result.grains["id"]), result.mean_size
            return None

        counts = self._on_root_if_owner(already if step == self.first else lambda: None)
        if counts is None:
            with self._timed("frame"):
                result = self.simulation._extract(
                    self.settings.flat("physics", "source", "grains", "schedule")
                )
                write_picture(result, folder.picture_path(self.out, step))
                result.save(path)  # last, so that a frame's file vouches for its picture
            counts = len(result.grains["id"]), result.mean_size
            size = f", mean size {counts[1]:.1f}" if counts[1] else ""
            say(f"step {step}, t = {self.simulation.time:g}: {_count(counts[0], 'grain')}{size}")
        self.history.add_frame(step, *counts)

    def _write_history(self) -> None:
        self._on_root_if_owner(lambda: self.history.write(self.out / folder.HISTORY))
        self.listed_at = time.monotonic()

    def _on_root_if_owner(self, function: Any) -> Any:
        with self.team.together():
            if self.lock:
                self.lock.check()
        return self.team.on_root(function)

    @contextlib.contextmanager
    def _timed(self, task: str) -> Iterator[None]:
        began = time.monotonic()
        yield
        self.last[task] = time.monotonic() - began
        self.spent[task] += self.last[task]

    def close(self) -> dict[str, Any]:
        """Write the report of a finished run, and sum the job up."""
        s, step = self.settings, self.simulation.steps
        frames = self.team.on_root(lambda: folder.frames_in(self.out))
        page = None if self.stopped or not frames else self.team.on_root(lambda: self._report(frames))
        _, _, energy, _, grains, mean_size = self.history.rows[step]
        timed = step - self.first - _WARM_UP
        pace = self.spent["step"] / timed if timed > 0 else None
        total = time.monotonic() - self.stopping.began

        if self.stopped:
            say(f"stopped at step {step} of {s.steps} ({self.stopped}): run the same command to resume")
        else:
            say(f"done: step {step}, t = {self.simulation.time:g}, free energy {energy:.8g}")
        if grains == 0:
            say(
                "warning: no crystal is left: the start was too weak for this model, or the model is a liquid"
            )
        if pace:
            rate = math.prod(s.size) / pace / 1e6
            say(f"speed: {pace * 1e3:.3g} ms a step, {rate:.3g} million points a second, without warm-up")
        parts = ", ".join(f"{task}s {duration(self.spent[task])}" for task in ("step", "frame", "checkpoint"))
        say(f"wall time: {duration(total)} ({parts})")
        say(f"report: {page}" if page else f"folder: {self.out}")
        return {
            **{"out": self.out, "finished": not self.stopped, "step": step, "time": self.simulation.time},
            **{"first_step": self.first, "free_energy": energy, "frames": len(frames), "report": page},
            **{"grains": None if math.isnan(grains) else int(grains), "mean_size": mean_size},
            **{"ranks": self.team.size, "seconds_per_step": pace, "seconds": total},
            **{"frame_seconds": self.spent["frame"], "checkpoint_seconds": self.spent["checkpoint"]},
        }

    def _report(self, frames: list[int]) -> Path | None:
        from ..report.page import write_report
        from ..report.xdmf import write_xdmf

        try:
            write_xdmf([folder.frame_path(self.out, step) for step in frames], self.out / "frames.xdmf")
            write_report([self.out], self.out / "report")
        except InputError as error:  # the run itself is whole, and must not look failed to a job script
            say(f"warning: no report: {error}")
            return None
        return self.out / "report" / "index.html"


def _count(n: int, thing: str) -> str:
    return f"{n} {thing}{'s' * (n != 1)}"
