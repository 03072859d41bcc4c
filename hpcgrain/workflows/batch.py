"""Extracting files to disk: one on all ranks, or many files and frames dealt among them."""

import collections
import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..detection.frames import count_frames, frame_number, frames_of, load_frame, read_sample
from ..parallel.team import Team
from ..readers.request import Request
from ..readers.samples import Atoms, Frames, Raster, Volume
from ..storage.files import as_one_set, discard, newest, write_csv
from ..storage.folder import check_result_path
from ..storage.results import write_result
from .extracting import Extraction, extract_sample

Outcome = dict[str, Any]  # what --json says of one input: its numbers, or its "error"
_PACKED = (".gz", ".bz2", ".xz")


@dataclass(frozen=True)
class Outputs:
    """Which files are written beside each result."""

    picture: bool
    atoms: bool


@dataclass(frozen=True)
class _Job:
    source: str
    frame: int
    count: int  # of the file's frames
    out: Path


def extract_one(team: Team, source: str, name: str, request: Request, outputs: Outputs) -> Outcome:
    """Extract one frame into the file of this `name`, or into it if it is a folder. Collective."""
    is_folder = team.on_root(lambda: name.endswith(os.sep) or Path(name).is_dir())
    out, inputs = Path(name, f"{_stem(source)}.h5" if is_folder else ""), _identities([source], request)
    return _extract(team, lambda: read_sample(source, request), inputs, out, request, outputs) | {
        "input": source
    }


def extract_many(
    team: Team,
    sources: Sequence[str],
    frames: slice | list[int] | None,
    folder: Path,
    request: Request,
    outputs: Outputs,
    tell: Callable[[Outcome], None],
) -> list[Outcome]:
    """Extract `frames` of each file into `folder`, going on past bad ones. Collective.

    Each outcome is handed to `tell` on the rank that made it, as soon as it is known.
    """
    from ..readers.dump_pieces import one_of_each_dump

    team.on_root(lambda: _make_folder(folder))
    sources = team.on_root(lambda: one_of_each_dump(sources))
    if frames is not None:  # says that the first axis of an array counts frames
        request = dataclasses.replace(request, frame=0)
    named = list(enumerate(zip(sources, _stems(sources))))
    listed = {
        at: _jobs(source, folder / stem, frames, request)
        for at, (source, stem) in named[team.rank :: team.size]
    }
    listed = {at: entry for part in team.allgather(listed) for at, entry in part.items()}
    entries = [entry for at in sorted(listed) for entry in listed[at]]
    outcomes = {at: entry for at, entry in enumerate(entries) if not isinstance(entry, _Job) and team.is_root}
    for refusal in outcomes.values():
        tell(refusal)

    # With fewer jobs than ranks, several ranks share each.
    jobs = [(at, entry) for at, entry in enumerate(entries) if isinstance(entry, _Job)]
    groups = max(1, min(team.size, len(jobs)))
    mine = team.rank * groups // team.size
    group, reader, inputs = team.split(mine), _Reader(request), _identities(sources, request)
    for at, job in jobs[mine::groups]:
        outcome: Outcome = {"input": job.source} | ({"frame": job.frame} if job.count > 1 else {})
        try:
            outcome |= _extract(group, lambda job=job: reader.read(job), inputs, job.out, request, outputs)  # type: ignore[misc]
        except (InputError, OSError) as error:
            outcome["error"] = str(error)
        if group.is_root:
            outcomes[at] = outcome
            tell(outcome)
    outcomes = {at: outcome for part in team.allgather(outcomes) for at, outcome in part.items()}
    ordered = [outcomes[at] for at in sorted(outcomes)]
    if len(sources) == 1 and len(series := [Path(one["result"]) for one in ordered if "result" in one]) > 1:
        from ..report.xdmf import write_xdmf

        team.on_root(lambda: write_xdmf(series, folder / "frames.xdmf"))
    return ordered


class _Reader:
    """Reads rising frames of a file in one pass, which keeps the cost of a long trajectory linear."""

    def __init__(self, request: Request) -> None:
        self._request, self._source = request, ""
        self._frames: Iterator[tuple[int, Any]] = iter(())

    def read(self, job: _Job) -> Raster | Volume | Atoms:
        if job.source != self._source:
            frames: Frames = frames_of(job.source, self._request)
            self._source, self._frames = job.source, enumerate(frames)
        for number, loader in self._frames:
            if number == job.frame:
                return load_frame(loader, number, job.count, self._request)
        raise InputError(f"{job.source} changed while it was read: try again")


def _jobs(
    source: str, stem: Path, frames: slice | list[int] | None, request: Request
) -> Sequence[_Job | Outcome]:
    try:
        count = count_frames(source, request)
        if isinstance(frames, slice):
            numbers = sorted(range(count)[frames])
        else:
            wanted = frames or [-1 if request.frame is None else request.frame]
            numbers = sorted({frame_number(source, frame, count) for frame in wanted})
        if not numbers:
            raise InputError(f"--frames chooses none of the {count} frames of {source}")
    except (InputError, OSError) as error:
        return [{"input": source, "error": str(error)}]
    ends = [".h5" if frames is None or count == 1 else f"-{number:06}.h5" for number in numbers]
    return [_Job(source, number, count, Path(f"{stem}{end}")) for number, end in zip(numbers, ends)]


def _stem(source: str) -> str:
    path = Path(source)
    path = Path(path.stem) if path.suffix.lower() in _PACKED else path
    return path.name if path.suffix[1:].isdigit() else path.stem  # the number of dump.1000 is its step


def _stems(sources: Sequence[str]) -> list[str]:
    """A name for each file's results, longer where short ones would clash, even if case is ignored."""
    stems = [_stem(source) for source in sources]
    longer: list[Callable[[int], str]] = [
        lambda at: f"{Path(sources[at]).absolute().parent.name}-{Path(sources[at]).name}",
        lambda at: f"{stems[at]}-{at + 1}",
    ]
    for rename in longer:
        uses = collections.Counter(stem.lower() for stem in stems)
        stems = [rename(at) if uses[stem.lower()] > 1 else stem for at, stem in enumerate(stems)]
    return stems


def _make_folder(folder: Path) -> None:
    if folder.is_file() or (folder.suffix.lower() in (".h5", ".hdf5") and not folder.is_dir()):
        raise InputError(f"several files or frames need a folder for their results, not -o {folder}")
    folder.mkdir(parents=True, exist_ok=True)


def _beside(out: Path, suffix: str, what: str = "grains") -> Path:
    return out.with_name(f"{out.stem if out.suffix.lower() in ('.h5', '.hdf5') else out.name}.{what}{suffix}")


def _table_beside(out: Path) -> Path:
    return _beside(out, ".csv", "dislocations")


def _identity(path: Any) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _identities(sources: Sequence[str], request: Request) -> set[Any]:
    """The files that are read, by whatever name or link they are reached."""
    return set(map(_identity, [*sources, request.mask or ""])) - {None}


def _companions(out: Path) -> list[Path]:
    return [_beside(out, ".png"), _beside(out, ".xyz"), _table_beside(out)]


def _check_writable(out: Path, inputs: set[Any]) -> None:
    """Refuse, before the work is done, to replace anything but an earlier result."""
    for path in (out, *_companions(out)):
        if _identity(path) in inputs:
            raise InputError(f"{path} is an input, and would be overwritten: choose another -o")
    check_result_path(out)


def _write(team: Team, extraction: Extraction, out: Path, outputs: Outputs) -> dict[str, str]:
    """Write a result and the files beside it, in place of an earlier one's. Returns their names."""
    result, written = extraction.result, {"result": str(out)}
    with as_one_set(team.on_root):
        write_result(out, result)
        if outputs.picture:
            from ..report.picture import write_picture

            write_picture(result, path := _beside(out, ".png"), overlay=extraction.is_image)
            written["picture"] = str(path)
        if outputs.atoms and extraction.has_atoms:
            _write_atoms(team, extraction, path := _beside(out, ".xyz"), out)
            written["atoms"] = str(path)
        if result.dislocations:
            table = result.with_all_dislocations(everywhere=False).dislocations
            team.on_root(lambda: write_csv(_table_beside(out), table))
            written["table"] = str(_table_beside(out))
        if team.is_root and out.exists():
            for path in filter(Path.is_file, _companions(out)):
                discard(path)
    return written


def _write_atoms(team: Team, extraction: Extraction, path: Path, out: Path) -> None:
    from ..report.ovito import write_atoms, write_cloud

    result, cloud = extraction.result, extraction.cloud
    if result.dimensions == 3:
        from ..detection.space.membership import grains_of_atoms

        grains = grains_of_atoms(team, cloud, result)
    with team.together():
        if extraction.sheet:  # on rank 0
            write_atoms(path, extraction.sheet, result, newest(out))
        elif cloud:
            write_cloud(path, cloud, result, grains)


def _extract(
    team: Team,
    read: Callable[[], Raster | Volume | Atoms],
    inputs: set[Any],
    out: Path,
    request: Request,
    outputs: Outputs,
) -> Outcome:
    team.on_root(lambda: _check_writable(out, inputs))
    extraction = extract_sample(team, read, request)
    result, written = extraction.result, _write(team, extraction, out, outputs)
    box, counts = result.box, {}
    if result.dislocations:
        counts["dislocations"] = result.dislocation_count
        counts["unresolved_boundaries"] = int((~result.boundaries["resolved"]).sum())
    if "rings" in result.settings:
        counts["rings"] = result.settings["rings"]
    if "twin" in result.boundaries:
        counts["twin_boundaries"] = int(result.boundaries["twin"].sum())
    return {
        "grains": len(result.grains["id"]),
        "subdomains": team.on_root(lambda: len(result.sums["grain"])),
        "mean_size": result.mean_size,
        "dimensions": result.dimensions,
        "fold": result.fold,
        "q": result.q,
        "unit": box.unit,
        "periodic": all(box.periodic),
        "periodic_axes": [axis for axis, joined in zip("xyz", box.periodic) if joined],
        "on_edge": int(result.grains["on_edge"].sum()),
        "crystal_fraction": result.crystal_fraction,
        **counts,
        "assumed": result.settings["assumed"],
        "lattice": result.settings.get("lattice"),
        "warnings": result.settings.get("warnings", []),
        **written,
    }
