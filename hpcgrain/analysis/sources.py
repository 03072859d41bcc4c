"""Sorting run folders and result files into realizations, and those into ensembles that may be pooled."""

import collections
import math
import re
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..extraction.segmentation import Segmentation
from ..storage.hdf5 import open_any
from ..storage.results import read_result
from .lengths import in_unit
from .likeness import fingerprints, physics, repeats, setting_of

_SAME_Q = 0.1  # a q that was measured, as in images of one material, scatters


@dataclass(frozen=True)
class Frame:
    """A result without its maps, which stay in the file."""

    path: Path
    result: Segmentation

    @property
    def time(self) -> float | None:
        """None for a lone field or image. Rounded, since step × dt need not be exact."""
        time = self.result.settings.get("time")
        return None if time is None else float(f"{time:.12g}")

    @property
    def run(self) -> dict[str, Any]:
        """The settings of the run that made it, if one did."""
        return self.result.settings.get("run") or {}

    @property
    def source(self) -> str:
        """The input that it was extracted from, if one is named."""
        return str(self.result.settings.get("source", ""))


@dataclass
class Realization:
    """The frames of one run or trajectory in order of time, or a lone result."""

    path: Path  # its folder, or the lone file
    frames: list[Frame]
    name: str = ""  # unique in a report, and fit for a file name


@dataclass
class Ensemble:
    """The realizations of one lattice."""

    name: str
    realizations: list[Realization] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    value: Any = None  # in a sweep, that of the setting in which the ensembles differ

    @property
    def first(self) -> Frame:
        """A frame that speaks for the settings of all."""
        return self.realizations[0].frames[0]


def find_ensembles(sources: Iterable[Path], by: str = "") -> list[Ensemble]:
    """Read the tables of all results, in order of fold. Refuses to mix physics within a lattice.

    With the name of a setting to go `by`, each of its values has an ensemble of its own.
    """
    paths = {path.resolve(): path for source in sources for path in _result_files(Path(source))}
    members = collections.defaultdict(list)
    for realization in _realizations(map(_read, paths.values())):
        first = realization.frames[0]
        name, value = file_name(str(first.run.get("lattice") or first.result.lattice_name)), None
        if by:
            value = setting_of(first.result, by, first.path)
            name += f", {by} = {value:{'.12g' * isinstance(value, float)}}" * (by != "lattice")
        members[name, value].append(realization)
    ensembles = [replace(_ensemble(name, some), value=value) for (name, value), some in members.items()]
    if len(kinds := {one.first.result.dimensions: one.first.path for one in ensembles}) > 1:
        raise InputError(f"{kinds[2]} has two dimensions and {kinds[3]} has three: make a report of each")
    _name([one for ensemble in ensembles for one in ensemble.realizations])
    return sorted(
        ensembles, key=lambda one: (one.first.result.fold, one.value if isinstance(one.value, float) else 0)
    )


def is_run(folder: Path) -> bool:
    """Whether `run` made this folder. It may have no frames yet."""
    return (folder / "settings.toml").is_file() and any(
        (folder / name).exists() for name in ("history.csv", "checkpoint.h5", "frames")
    )


def file_name(text: str) -> str:
    """`text` with nothing that a file system or a link could take amiss."""
    return re.sub(r"[^\w.-]+", "_", text).strip("._-")[-50:] or "result"


def runs_without_frames(sources: Iterable[Path]) -> list[Path]:
    """The run folders that have nothing to pool."""
    folders = [folder for source in sources if source.is_dir() for folder in _folders(source)]
    return [folder for folder in folders if is_run(folder) and not results_in(folder)]


def _folders(source: Path) -> list[Path]:
    """The folder itself, or the folders in it if it is a folder of runs."""
    if is_run(source) or results_in(source):
        return [source]
    return sorted(path for path in source.iterdir() if path.is_dir())


def _result_files(source: Path) -> list[Path]:
    if not source.is_dir():
        return [source]  # reading it says what is wrong with it
    folders = _folders(source)
    paths = [path for folder in folders for path in results_in(folder)]
    if not paths and not any(map(is_run, folders)):
        raise InputError(f"{source} holds no results: name folders or files that `run` or `extract` wrote")
    return paths


def results_in(folder: Path) -> list[Path]:
    """The result files of a run folder, or those that lie in a folder itself."""
    if (folder / "frames").is_dir():
        return _hdf5_files(folder / "frames")
    # Fields and checkpoints may lie beside results.
    return [] if is_run(folder) else [path for path in _hdf5_files(folder) if _is_result(path)]


def _hdf5_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.h5") if not path.name.startswith("."))


def _is_result(path: Path) -> bool:
    with open_any(path) as file:
        return file.attrs.get("kind") == "result"


def _read(path: Path) -> Frame:
    result = read_result(path, maps=False)
    result.previews = {}
    return Frame(path, result)


def _realizations(frames: Iterable[Frame]) -> Iterator[Realization]:
    """Frames of one folder and seed are a series. Where their times repeat, each input has its own."""
    for group in _grouped(frames, _origin):
        again = repeats([frame.result for frame in group])
        members = [frame for place, frame in enumerate(group) if place not in again]
        inputs = [members] if _in_time(members) else _grouped(members, lambda frame: frame.source)
        for series in inputs:
            folder = series[0].path.parent.resolve()
            if not _in_time(series) or (len(series) == 1 and folder.name != "frames"):
                yield from (Realization(frame.path, [frame]) for frame in series)
            else:
                series.sort(key=lambda frame: frame.time or 0.0)
                yield Realization(folder.parent if folder.name == "frames" else folder, series)


def _origin(frame: Frame) -> Hashable:
    folder = frame.path.parent.resolve()
    return (
        folder,
        frame.run.get("lattice"),
        frame.run.get("seed"),
        frame.result.lattice_name,
        frame.time is None,
    )


def _in_time(frames: list[Frame]) -> bool:
    """Whether each has a time of its own, and no file's frames go back in time, as after a restart."""
    if len({frame.time for frame in frames} - {None}) < len(frames):
        return False
    files = _grouped(sorted(frames, key=lambda frame: frame.time or 0.0), lambda frame: frame.source)
    numbers = ([frame.result.settings.get("frame", 0) for frame in file] for file in files)
    return all(some == sorted(some) for some in numbers)


def _grouped(frames: Iterable[Frame], key: Callable[[Frame], Hashable]) -> list[list[Frame]]:
    groups = collections.defaultdict(list)
    for frame in frames:
        groups[key(frame)].append(frame)
    return list(groups.values())


def _refuse_other_physics(frames: list[Frame]) -> None:
    # Steps that are counted have no use for the tolerance, so the model is a frame of others if there is one.
    model = next((frame for frame in frames if not frame.run.get("steps")), frames[0])
    ours = physics(model.result)
    for frame in frames:
        theirs = physics(frame.result)
        pairs = {name: (ours.get(name), theirs.get(name)) for name in ours | theirs}
        if frame.run.get("steps"):
            pairs.pop("tolerance", None)
        if not math.isclose(model.result.q, frame.result.q, rel_tol=_SAME_Q):
            pairs["q"] = model.result.q, frame.result.q
        for name, (one, other) in pairs.items():
            if one != other:
                raise InputError(
                    f"cannot pool {model.path} and {frame.path}: they differ in {name} "
                    f"({one!r} and {other!r}). Make a report of each, or give --by {name}"
                )


def _ensemble(name: str, realizations: list[Realization]) -> Ensemble:
    """These in one unit of length, with each microstructure once: pooling a copy would shrink every error."""
    ensemble, unit = Ensemble(name), realizations[0].frames[0].result.box.unit
    kept, places = ensemble.realizations, dict[Hashable, int]()
    for one in realizations:
        if converted := {frame.result.box.unit for frame in one.frames} - {unit}:
            one.frames = [Frame(frame.path, in_unit(frame.result, unit)) for frame in one.frames]
            ensemble.notes.append(f"the lengths of {one.path} are converted from {min(converted)} to {unit}")
    _refuse_other_physics([frame for one in realizations for frame in one.frames])
    for one in realizations:
        marks = fingerprints([(frame.time, frame.result) for frame in one.frames])
        place = min((places[mark] for mark in marks if mark in places), default=len(kept))
        if place == len(kept):
            kept.append(one)
        else:
            ensemble.notes.append(f"{one.path} repeats {kept[place].path}, so they count once")
            kept[place] = max(kept[place], one, key=lambda copy: len(copy.frames))
        places |= dict.fromkeys(marks, place)
    return ensemble


def _name(realizations: list[Realization]) -> None:
    """Name each after its folder or file, with the folder above if that is not enough, or a number."""
    paths = [one.path.resolve() for one in realizations]
    stems = [file_name(path.name if path.is_dir() else path.stem) for path in paths]
    uses, numbers, taken = collections.Counter(stems), collections.Counter[str](), set[str]()
    for one, path, stem in zip(realizations, paths, stems):
        base = one.name = stem if uses[stem] == 1 else file_name(f"{path.parent.name}-{stem}")
        while one.name.lower() in taken:
            numbers[base] += 1
            one.name = f"{base}-{numbers[base] + 1}"
        taken.add(one.name.lower())
