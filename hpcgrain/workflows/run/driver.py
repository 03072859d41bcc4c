"""`hpcgrain run` from end to end: check, lock, start or resume, work, and sum up."""

import contextlib
import dataclasses
import math
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...core.console import duration, say
from ...core.errors import InputError
from ...core.field import Field
from ...models.phases import uniform_energy
from ...parallel import placement
from ...parallel.team import Team
from ...settings.changes import timeline
from ...settings.defaults import resolve, usual_dt, working_grid
from ...settings.keys import Settings
from ...settings.loads import check_strain
from ...spectral.transform import choose_engine
from ...storage import checkpoint, folder
from .. import budget
from ..crystal import doubts
from ..evolution import Evolution
from ..start import open_external, open_start, with_fields
from ..stopping import Stopping
from ..two_grains import two_grains
from .compiling import compile_together
from .job import WARM_UP, Job, counted

_LONGEST = 8  # the longest step of etd2, over the default: its shift keeps even absurd ones finite
_SAVED_IN_HASTE = 10e6  # bytes that a slow disk takes in the quarter second that Open MPI 5 allows


def run(team: Team, given: Mapping[str, Any], out: Path, stopping: Stopping) -> dict[str, Any]:
    """Start or resume the run in `out`, and return its outcome. Collective."""
    settings, fields = check(team, given, out)
    budget.check_memory(team, settings)
    team.on_root(lambda: stopping.set_deadline(settings.walltime))
    with team.together():
        lock = folder.claim(out) if team.is_root else None
    try:
        settings, found, anew = check_history(team, settings, fields, out)
        team.on_root(lambda: folder.admit(out, settings, anew))
        _introduce(team, settings, out, found)
        compile_together(team, settings)
        evolution = Evolution(team, settings)
        if found:
            evolution.restore(found)
            team.on_root(lambda: checkpoint.make_latest(found))
        else:
            evolution.start(fields)
        job = Job(evolution, out, found, stopping, lock)
        job.work()
        _look_for_liquid(evolution)
        evolution.close()
        report = settings.report and not job.stopped
        if report and settings.frame_marks and team.rank == 1:  # into the cache, before rank 0 needs it
            from ...analysis.baseline import baseline

            baseline(len(settings.size))
        page = _publish(out, report) if team.is_root else None
        placement.rest(team)
        return _sum_up(job, page)
    finally:
        if lock:
            lock.release()


def check(team: Team, given: Mapping[str, Any], out: Path | None) -> tuple[Settings, list[Field]]:
    """Refuse what is wrong whatever the folder holds, and wherever the job runs. Changes nothing."""

    known = team.on_root(lambda: _remembered(given, out)) if out else {}
    settings, fields = (resolve({**given, **known}), []) if known else open_start(team, given)
    if settings.order == 2 and settings.dt > _LONGEST * usual_dt(settings):
        raise InputError(
            f"dt = {settings.dt:g} is over {_LONGEST} times this model's usual one, so the run would diverge "
            f"or fall far behind its stated time: try --dt {usual_dt(settings):g}"
        )
    choose_engine(settings.engine, settings.shape, settings.band)
    check_strain(settings)
    if settings.start in ("disc", "bicrystal"):
        two_grains(settings)
    _ = settings.equations, timeline(settings)  # which refuse a model that is missing, and a bad change
    if settings.frame_marks and settings.q[0] * min(settings.box.sides) < math.pi:
        raise InputError("the box is under half a wavelength across: use a larger size, or --frames 0")
    if out:
        team.on_root(lambda: folder.check_usable(out))
    return with_fields(team, given, settings, fields) if fields else settings, fields


def _remembered(given: Mapping[str, Any], out: Path) -> dict[str, Any]:
    """What a command that resumes a run need not say again."""
    if init := given.get("init"):
        # Files on scratch disks vanish.
        if not os.path.exists(init) and (old := folder.written_settings(out)).get("init") == os.path.abspath(
            init
        ):
            return {name: old[name] for name in ("init", "init_checksum", "size", "mean_density")}
    elif "start" not in given and resolve(given).start == "slid-tiles":
        # Releases before 1.2 began with plain tiles.
        with contextlib.suppress(InputError):
            if folder.written_settings(out).get("start") == "tiles":
                return {"start": "tiles"}
    return {}


def check_history(
    team: Team, s: Settings, fields: list[Field], out: Path, disk: bool = True
) -> tuple[Settings, checkpoint.Checkpoint | None, bool]:
    """Refuse to go on with what `out` holds, or on a `disk` that is too full. Changes nothing.

    Returns the settings with the run's past, the checkpoint to go on from, and whether it begins anew.
    """
    found = checkpoint.find(team, out)
    anew = team.on_root(lambda: folder.begins_anew(out, s, found))
    found = None if anew else found
    if not found and s.init and not fields:
        raise InputError(f"{s.init} is missing, and {out} has no checkpoint to go on from")
    if disk and (not found or (found.time if s.time else found.step) < s.end):
        team.on_root(lambda: budget.check_disk(out, s))
    if not found:
        open_external(team, s)
    past = team.on_root(lambda: folder.past_of(out, s, found)) if found else {}
    return dataclasses.replace(s, **past), found, anew


def _introduce(team: Team, s: Settings, out: Path, found: checkpoint.Checkpoint | None) -> None:
    of_model = doubts(s) if team.is_root and not found else []  # the others wait while it relaxes crystals
    for warning in placement.warnings(team) + budget.idle_ranks(s, team.size) + of_model:
        say(f"warning: {warning}")
    if s.dt > 2 * usual_dt(s):  # etd2 often stays stable, and silently lags behind
        say(f"warning: dt = {s.dt:g} is far over the usual {usual_dt(s):g}: times will not be accurate")
    where = f"resuming at step {found.step}" if found else f"from {s.init or s.start}"
    growing = s.time and s.tolerance
    engine = choose_engine(s.engine, *(working_grid(s) if growing else (s.shape, s.band)))
    steps = f"{'steps that grow from ' if growing else ''}dt = {s.dt:g}"
    say(
        f"{s.lattice} {s.grid_name} on {counted(team.size, 'rank')}, "
        f"{engine} engine, {s.scheme} scheme, "
        f"{steps}, {f'to t = {s.time:g}' if s.time else counted(s.steps, 'step')}, {where}"
    )
    if placement.hasty_launcher() and budget.checkpoint_bytes(s) > _SAVED_IN_HASTE:
        say(
            f"to stop with a checkpoint, touch {out / folder.STOP} or send SIGUSR1 to mpirun: "
            "after Ctrl-C or SIGTERM it may kill the ranks before they have saved"
        )


def _look_for_liquid(evolution: Evolution) -> None:
    stepper = evolution.stepper
    (liquid,) = uniform_energy(stepper.model, np.c_[stepper.means()])
    if math.isclose(stepper.free_energy(), liquid, rel_tol=1e-6):
        say("warning: the density is uniform: the start was too weak to grow, or this model is a liquid")


def _publish(out: Path, report: bool) -> Path | None:
    """List the frames for ParaView, and write their report if that is wanted."""
    from ...report.xdmf import write_xdmf

    try:
        if frames := [folder.frame_path(out, step) for step in folder.frames_in(out)]:
            write_xdmf(frames, out / "frames.xdmf")
        if frames and report:
            from ...report.page import write_report

            write_report([out], out / "report")
            return out / "report" / "index.html"
    except (
        InputError,
        OSError,
    ) as error:  # the run itself is whole, and must not look failed to a job script
        say(f"warning: no report: {error}")
    return None


def _sum_up(job: Job, page: Path | None) -> dict[str, Any]:
    s, step = job.settings, job.evolution.steps
    _, at, energy, _, grains, mean_size = job.history.rows[step][:6]
    timed = step - job.first - WARM_UP
    pace = job.spent["step"] / timed if timed > 0 else None
    total = time.monotonic() - job.stopping.began

    if job.stopped:
        say(f"stopped at {job.schedule} ({job.stopped}): run the same command to resume")
    else:
        say(f"done: step {step}, t = {at:g}, free energy {energy:.8g}")
    if pace:
        rate = math.prod(s.size) / pace / 1e6
        say(f"speed: {pace * 1e3:.4g} ms a step, {rate:.4g} million points a second, without warm-up")
    parts = ", ".join(f"{task}s {duration(job.spent[task])}" for task in ("step", "frame", "checkpoint"))
    say(f"wall time: {duration(total)} ({parts})")
    say(f"report: {page}" if page else f"folder: {job.out}")
    return {
        "out": job.out,
        "finished": not job.stopped,
        "first_step": job.first,
        "step": step,
        "time": at,
        "free_energy": energy,
        "grains": None if math.isnan(grains) else int(grains),
        "mean_size": mean_size,
        "frames": job.team.on_root(lambda: len(folder.frames_in(job.out))),
        "report": page,
        "ranks": job.team.size,
        "seconds": total,
        "seconds_per_step": pace,
        "frame_seconds": job.spent["frame"],
        "checkpoint_seconds": job.spent["checkpoint"],
    }
