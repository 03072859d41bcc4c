"""One launch's share of a run: the loop that steps, records, checkpoints and extracts."""

import contextlib
import dataclasses
import functools
import math
import signal
import time
from collections.abc import Iterator
from pathlib import Path

from ...core.console import Progress, say
from ...core.errors import InputError
from ...extraction.segmentation import Segmentation
from ...report.density import write_density_xdmf
from ...settings.checks import seconds
from ...storage import checkpoint, folder
from ...storage.files import as_one_set, write_text
from ...storage.history import History, is_history_step
from ...storage.lock import Lock
from ...storage.results import read_result, write_result
from .. import budget
from ..evolution import Diverged, Evolution
from ..stopping import Stopping
from .costs import Costs
from .schedule import Schedule

WARM_UP = 2  # steps of a job that compile kernels and touch memory, and are left out of its speed
_HISTORY_EVERY = 30.0  # seconds between updates of history.csv


class Job:
    """Each step is followed by its history row, checkpoint and frame, as far as they are due.

    A frame can fill the disk or the memory. So a checkpoint precedes it, unless the steps since the last one
    were cheap. The next job takes a frame that has failed.
    """

    def __init__(
        self,
        evolution: Evolution,
        out: Path,
        found: checkpoint.Checkpoint | None,
        stopping: Stopping,
        lock: Lock | None,
    ) -> None:
        self.evolution, self.out, self.stopping, self._lock = evolution, out, stopping, lock
        self.team, self.settings, self.first = evolution.team, evolution.original, evolution.steps
        s = self.settings
        self.history = found.history if found else History()
        self.stopped = ""  # why, if before the end
        self.spent = dict.fromkeys(("warm-up", "step", "frame", "checkpoint"), 0.0)
        self._costs = Costs(out, self.team.size, budget.checkpoint_bytes(s))
        self._saved = found.step if found else None
        self._saved_at = self._listed_at = time.monotonic()
        self._looked_at = -math.inf
        self._interval = seconds(s.checkpoint_interval) if s.checkpoint_interval else math.inf

        self.schedule = Schedule(evolution, out)
        if not (is_history_step(self.first, s.is_loaded) or self.schedule.at_frame):
            self.history.rows.pop(self.first, None)  # an unbroken run has no row where this one paused

    def work(self) -> None:
        """Go on to the end, or to an agreed earlier step."""
        evolution, schedule, sane = self.evolution, self.schedule, True
        limited = self.team.any(self.stopping.deadline < math.inf) and not schedule.at_end
        if limited:
            self.team.on_root(self._costs.begin)
        try:
            with Progress(schedule.last_step(), "step", self.first) as progress:
                while self._attend(sane) and not schedule.at_end:
                    with self._timed("step" if evolution.steps >= self.first + WARM_UP else "warm-up"):
                        sane = schedule.step()
                    note = f"t = {evolution.time:.6g}" if self.settings.time else ""
                    progress.update(evolution.steps, schedule.last_step(), note)
            if limited and self.stopped:
                self.team.on_root(self._costs.refuse_to_stall)
        except Diverged as error:
            self._write_history()
            self.team.on_root(functools.partial(write_text, self.out / folder.DIVERGED, f"{error}\n"))
            raise

    def _attend(self, sane: bool) -> bool:
        """Do what is due at this step. False if the job must stop here."""
        s, step, now = self.settings, self.evolution.steps, time.monotonic()
        framed, last = self.schedule.at_frame, self.schedule.at_end
        seen = [not sane, self.stopping.signal, self._is_late(now, framed, False), self._is_asked(now)]
        at_risk = framed and self.team.is_root and self._costs.is_worth_saving(now - self._saved_at)
        # A disk that has not been timed is no reason to stop, but one to take a checkpoint and find out.
        seen += [now > self._saved_at + self._interval or at_risk or self._is_late(now, framed, True)]
        seen += [now > self._listed_at + _HISTORY_EVERY]
        # The one reduction of a step: whatever any rank has seen, all act on.
        diverged, signalled, late, asked, save, listing = self.team.max(list(map(int, seen)))
        if diverged:
            raise self.evolution.divergence()
        if (signalled or late or asked) and (framed or not last):
            reason = f"{self.stopping.limit} is near" if late else "the stop file"
            self.stopped = signal.Signals(signalled).name if signalled else reason

        if step not in self.history.rows and (
            is_history_step(step, s.is_loaded) or framed or last or self.stopped
        ):
            self._add_row()
        save = save or (step > 0 and s.checkpoint_every and step % s.checkpoint_every == 0)
        if step != self._saved and (save or last or self.stopped):
            self._save()
        try:
            if framed:
                self._frame()
            if framed or listing or step == self._saved:
                self._write_history()
        except (InputError, OSError):  # which all ranks raise together
            if step != self._saved:
                with contextlib.suppress(InputError, OSError):
                    self._save()
            raise
        return not self.stopped

    def _is_late(self, now: float, framed: bool, cautious: bool) -> bool:
        """Whether going on could miss the deadline. Never at first, so that every job tries."""
        ahead = self._costs.ahead(framed, cautious)
        return self.evolution.steps > self.first and now + ahead > self.stopping.deadline

    def _is_asked(self, now: float) -> bool:
        if not self.team.is_root or now < self._looked_at + 1:  # spare the file system
            return False
        self._looked_at = now
        return folder.asked_to_stop(self.out)

    def _add_row(self) -> None:
        evolution, stepper = self.evolution, self.evolution.stepper
        energy, dt = stepper.free_energy(), stepper.last_dt or evolution.settings.dt
        load = evolution.loading.columns() if self.settings.is_loaded else []
        self.history.add(evolution.steps, evolution.time, energy, stepper.means()[0], dt, stepper.box, load)

    def _save(self) -> None:
        self._check_lock()
        with self._timed("checkpoint"):
            state = self.evolution.state(self.history)
            checkpoint.save(self.team, self.out / checkpoint.LATEST, state, self.out / checkpoint.PREVIOUS)
        if (domain := self.evolution.domain).box.depth and self.settings.equations.fields == 1:
            grid = domain.shape, domain.box, self.evolution.transform.real.itemsize
            self.team.on_root(lambda: write_density_xdmf(self.out / folder.DENSITY, checkpoint.LATEST, *grid))
        self._saved, self._saved_at = self.evolution.steps, time.monotonic()
        if self.team.is_root:
            self._costs.save(progress=self._saved > self.first + 1 or self.schedule.at_end)

    def _frame(self) -> None:
        step = self.evolution.steps
        path = folder.frame_path(self.out, step)
        result = self.team.on_root(lambda: _taken(path, self.evolution.time)) if step == self.first else None
        if result is None and not self.stopped:
            from ...report.picture import write_picture

            self._check_lock()
            with self._timed("frame"):
                run = self.settings.flat("physics", "source", "grains", "schedule")
                result = self.evolution.extract(run)
                with as_one_set(self.team.on_root):
                    write_picture(result, folder.picture_path(self.out, step))
                    # Last, so that a frame's file vouches for its picture.
                    write_result(path, result, self.evolution.psi_slab() if self.settings.keep_psi else None)
            self.team.on_root(self._tidy_frames)
            parts = [counted(len(result.grains["id"]), "grain")]
            parts += [f"mean size {result.mean_size:.1f}"] if result.mean_size else []
            parts += [f"{result.crystal_fraction:.0%} crystal"] if result.crystal_fraction < 0.995 else []
            parts += [counted(result.dislocation_count, "dislocation")] if result.dislocations else []
            say(f"step {step}, t = {self.evolution.time:g}: {', '.join(parts)}")
        if result:
            self.history.add_frame(step, result)

    def _tidy_frames(self) -> None:
        for step in self.schedule.outdated():
            for path in (folder.frame_path(self.out, step), folder.picture_path(self.out, step)):
                path.unlink(missing_ok=True)
        self.schedule.note_frame()
        self._costs.save(progress=True)

    def _write_history(self) -> None:
        self._check_lock()
        self.team.on_root(lambda: self.history.write(self.out / folder.HISTORY))
        self._listed_at = time.monotonic()

    def _check_lock(self) -> None:
        with self.team.together():
            if self._lock:
                self._lock.check()

    @contextlib.contextmanager
    def _timed(self, task: str) -> Iterator[None]:
        began = time.monotonic()
        yield
        self.spent[task] += (taken := time.monotonic() - began)
        if task != "warm-up":
            self._costs.seconds[task] = taken


def _taken(path: Path, at: float) -> Segmentation | None:
    """The tables of a frame that an earlier job took."""
    with contextlib.suppress(InputError):
        result = read_result(path, maps=False)
        if result.settings["time"] == at:
            return dataclasses.replace(result, sums={}, contacts={})  # which only rank 0 may hold
    return None


def counted(n: int, thing: str) -> str:
    """`1 grain`, `2 grains`."""
    return f"{n} {thing}{'s' * (n != 1)}"
