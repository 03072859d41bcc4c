"""The run folder: what is in it, and whether these settings may continue it. Rank 0 alone calls this."""

import contextlib
import itertools
import re
from pathlib import Path
from typing import Any

from ..core.console import say
from ..core.errors import InputError
from ..settings.defaults import resolve
from ..settings.keys import OPTIONAL, Settings, checked, names_in
from .checkpoint import DAMAGED, LATEST, PREVIOUS, Checkpoint
from .files import PARTIAL, cannot_write, check_writable, write_text
from .hdf5 import check_kind, open_file
from .lock import Lock
from .results import read_result
from .settings_file import read_settings, to_toml, written_by_a_run

SETTINGS, HISTORY, DIVERGED, STOP = "settings.toml", "history.csv", "diverged.txt", "stop"
DENSITY = "psi.xdmf"
_CURES = {
    "dt",
    "tolerance",
    "scheme",
    "shift",
    "cutoff",
    "amplitude",
    "noise",
}  # what may change after a divergence
_OUTPUTS = (
    LATEST,
    PREVIOUS,
    DAMAGED,
    HISTORY,
    "frames",
    "pictures",
    "report",
    "tracks",
    "frames.xdmf",
    DENSITY,
)


def frame_path(folder: Path, step: int) -> Path:
    """Where the result of a step goes."""
    return folder / "frames" / f"step-{step:09}.h5"


def picture_path(folder: Path, step: int) -> Path:
    """Where its picture goes."""
    return folder / "pictures" / f"step-{step:09}.png"


def frames_in(folder: Path) -> list[int]:
    """The steps that have a frame."""
    names = (re.fullmatch(r"step-(\d{9})\.h5", path.name) for path in (folder / "frames").glob("*"))
    return sorted(int(name[1]) for name in names if name)


def frame_times(folder: Path, steps: list[int]) -> dict[int, float]:
    """The time of each of these frames that can be read."""
    times = {}
    for step in steps:
        with contextlib.suppress(InputError), open_file(frame_path(folder, step), "result") as file:
            times[step] = float(file.attrs["time"])
    return times


def frame_marks(folder: Path, settings: Settings) -> dict[int, float]:
    """The steps that have a frame, each with its mark in the unit of the run's end."""
    steps = frames_in(folder)
    return frame_times(folder, steps) if settings.time else dict(zip(steps, steps))


def check_usable(folder: Path) -> None:
    """Refuse a folder that a run cannot write to, or in which it would replace other files."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but --out must name a folder")
    ours = written_by_a_run(folder / SETTINGS) or any(
        (folder / n).exists() for n in (".lock", LATEST, PREVIOUS)
    )
    if not ours and (taken := [name for name in _OUTPUTS if (folder / name).exists()]):
        raise InputError(f"{folder} is not a run folder, and a run would replace its {taken[0]}: use another")
    check_writable(folder)


def claim(folder: Path) -> Lock:
    """Make the folder, lock it, and clear away what a killed job left half written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = Lock(folder)
    except OSError as error:
        raise cannot_write(folder, error) from None
    for place in (folder, folder / "frames", folder / "pictures"):
        for leftover in place.glob(f".*{PARTIAL}"):  # of a killed job
            with contextlib.suppress(OSError):
                leftover.unlink()
    return lock


def begins_anew(folder: Path, settings: Settings, checkpoint: Checkpoint | None) -> bool:
    """Whether `settings` cure a run that has diverged. Refuses any others that do not continue the run."""
    frames = frames_in(folder)
    before = checkpoint.settings if checkpoint else _settings_without_checkpoint(folder, frames)
    if checkpoint:  # one of format 1 has the defaults of the settings that came later
        before = resolve(before).flat()
    now = settings.flat("physics", "grains") if frames else settings.flat("physics")
    now.pop("dislocations", None)  # they add to a frame, and change nothing in it
    if not (settings.time and before.get("time")):  # counted steps have no use for it
        del now["tolerance"]
    if before:
        unused = [name for name in OPTIONAL if name in names_in("physics")]
        before, now = (dict.fromkeys(unused, "none") | each for each in (before, now))
    changed = [name for name, value in now.items() if before.get(name, value) != value]
    if (folder / DIVERGED).exists() and changed and set(changed) <= _CURES:
        return True
    if changed:
        name = changed[0]
        if "init_checksum" in changed and "start" not in changed:
            raise InputError(
                f"{folder} holds a run from another init file than {settings.init}: use another --out"
            )
        if "model" in changed and now["model"] == "none":
            raise InputError(f"{folder} holds a run of a model of your own: give its --model FILE.py again")
        name = next((cause for cause in ("model", "start") if cause in changed), name)
        raise InputError(
            f"{folder} holds a run with {name} = {before[name]!s:.60}, not {now[name]!s:.60}: "
            "give the same settings to resume it, or use another --out"
        )
    if settings.time:
        times = frame_times(folder, frames[-1:]).values()
        if (time := max([checkpoint.time if checkpoint else 0, *times])) > settings.time * (1 + 1e-12):
            raise InputError(
                f"{folder} has reached t = {time:g}, past time = {settings.time:g}: "
                "time counts from the start of the run, so give a later one to extend it"
            )
    elif (reached := max([checkpoint.step if checkpoint else 0, *frames])) > settings.steps:
        raise InputError(
            f"{folder} has reached step {reached}, past steps = {settings.steps}: "
            "steps count from the start of the run, so give a larger number to extend it"
        )
    return False


def past_of(folder: Path, settings: Settings, checkpoint: Checkpoint) -> dict[str, Any]:
    """The ends and frames of the run's earlier schedules, with which `settings` repeat all of it."""
    old, before = None, resolve(checkpoint.settings)
    with contextlib.suppress(InputError):  # a file that was edited amiss is about to be replaced
        old = _written(folder)
    same_unit = old and bool(old.time) == bool(settings.time)
    ends, frames = (old.earlier_ends, old.earlier_frames) if old and same_unit else ((), ())
    if before.flat("schedule") != settings.flat("schedule"):
        now = checkpoint.time if settings.time else checkpoint.step
        ends = (*(end for end in ends if end < now), now)
        frames = tuple(sorted(set(frame_marks(folder, settings).values())))
        passed = [mark for mark in settings.frame_marks if mark < now]
        if skipped := set(passed).difference(frames):
            say(f"keeping the frames so far, and skipping {len(skipped)} that the run has already passed")
        if now and settings.tolerance and bool(before.time) != bool(settings.time):
            say(f"warning: this run mixes fixed and growing steps, so {SETTINGS} will not repeat it exactly")
    return checked({"earlier_ends": ends, "earlier_frames": frames})


def admit(folder: Path, settings: Settings, anew: bool) -> None:
    """Write the settings of a job that is about to begin. If it begins `anew`, set the old run aside."""
    if anew:
        _keep_diverged(folder)
    (folder / DIVERGED).unlink(missing_ok=True)
    if (folder / SETTINGS).exists() and not written_by_a_run(folder / SETTINGS):
        kept = (folder / SETTINGS).rename(_unused(folder, "settings.yours-{}.toml"))
        say(f"your {folder / SETTINGS} is kept as {kept.name}")
    write_text(folder / SETTINGS, to_toml(settings))


def _settings_without_checkpoint(folder: Path, frames: list[int]) -> dict[str, Any]:
    if frames:  # they are surer than settings.toml, which may have been edited
        return dict(read_result(frame_path(folder, frames[0]), maps=False).settings.get("run", {}))
    return written_settings(folder) if (folder / HISTORY).exists() else {}


def written_settings(folder: Path) -> dict[str, Any]:
    """What the last job wrote to settings.toml; empty if there was none."""
    return settings.flat() if (settings := _written(folder)) else {}


def _written(folder: Path) -> Settings | None:
    return resolve(read_settings(folder / SETTINGS)) if written_by_a_run(folder / SETTINGS) else None


def check_result_path(path: Path) -> None:
    """Refuse to write a result among a run's frames, over a file of another kind, or where none can go."""
    place = path.parent.resolve()
    if place.name == "frames" and written_by_a_run(place.with_name(SETTINGS)):
        raise InputError(
            f"will not write {path}, among the frames of the run {place.parent}: choose another -o"
        )
    check_kind(path, "result", "choose another -o, or remove it")
    check_writable(path.parent, path)


def check_replaceable(path: Path) -> None:
    """Refuse to save a simulation over a run's own checkpoint, or over a file of another kind."""
    if path.name in (LATEST, PREVIOUS) and written_by_a_run(path.with_name(SETTINGS)):
        raise InputError(f"will not replace {path}, from which its run resumes: choose another name")
    check_kind(path, "checkpoint", "choose another name, or remove it")


def asked_to_stop(folder: Path) -> bool:
    """Whether the user has made the empty file that stops a job, which is then removed."""
    with contextlib.suppress(OSError):
        if (folder / STOP).stat().st_size == 0:
            (folder / STOP).unlink()
            return True
    return False


def _unused(folder: Path, pattern: str) -> Path:
    return next(path for n in itertools.count(1) if not (path := folder / pattern.format(n)).exists())


def _keep_diverged(folder: Path) -> None:
    """Move a diverged run out of the way. Its last good state is already tainted, so none is reused."""
    kept = _unused(folder, "diverged-{}")
    kept.mkdir()
    for name in (*_OUTPUTS, SETTINGS, DIVERGED):
        if (folder / name).exists():
            (folder / name).rename(kept / name)
    say(f"the run that diverged is kept in {kept}; beginning again from step 0")
