"""Putting the results of a folder in order, and reading them one at a time."""

import dataclasses
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...storage.hdf5 import open_file
from ...storage.results import read_result
from ..likeness import repeats
from ..sources import results_in
from .match import Frame

_MOST_STRAIN = 0.2  # of a periodic cell, from one frame to the next


@dataclasses.dataclass(frozen=True)
class Series:
    """The result files of one sample, in order."""

    paths: list[Path]
    times: list[float]
    clock: str  # what `times` are: "time", "step" or "frame"
    unit: str  # of length
    is_run: bool
    warnings: tuple[str, ...] = ()
    repeated: int = 0  # results that were left out, as they repeat a frame

    def read(self, number: int) -> Frame:
        """A frame with its labels, and no other map."""
        result = read_result(self.paths[number], maps=False)
        with open_file(self.paths[number], "result") as file:
            result.labels = file["labels"][()]
        return Frame(result, self.times[number])


def find_series(folder: Path) -> Series:
    """Order a folder's results as their file had them, or else by their time, their step or their names."""
    paths = sorted(results_in(folder), key=_natural)
    if len(paths) < 2:
        raise InputError(
            f"tracking needs two or more frames, and {folder} holds {len(paths)}: make them with "
            "`hpcgrain run --frame-every STEPS` or `hpcgrain extract FILE --frames all -o DIR`"
        )
    results = [dataclasses.replace(read_result(path, maps=False), previews={}) for path in paths]
    again = repeats(results)
    notes = (
        [f"{paths[min(again)].name} repeats an earlier frame: {len(again)} such left out"] if again else []
    )
    paths = [path for place, path in enumerate(paths) if place not in again]
    headers = [(one.settings, one.box) for place, one in enumerate(results) if place not in again]
    order, clock, times, warnings = _in_order(paths, [settings for settings, _ in headers])
    for i, j in zip(order, order[1:]):
        (first, box), (second, next_box) = headers[i], headers[j]
        sides = zip(box.periodic, box.sides, next_box.sides)
        for what, differs in {
            "their dimensions": len(box.sides) != len(next_box.sides),
            "lattice (extract all with one --lattice)": bool(box.depth and next_box.depth)
            and first["lattice"]["type"] != second["lattice"]["type"],
            "fold (extract all with one --fold)": first["fold"] != second["fold"],
            "unit of length": box.unit != next_box.unit,
            "which way is up": box.y_down != next_box.y_down,
            "the size of the cell": any(
                wraps and abs(math.log(a / b)) > _MOST_STRAIN for wraps, a, b in sides
            ),
            "the run's seed": first.get("run", {}).get("seed") != second.get("run", {}).get("seed"),
        }.items():
            if differs:
                raise InputError(
                    f"{paths[i]} and {paths[j]} are not frames of one sample: they differ in {what}"
                )
    settings, box = headers[0]
    return Series(
        [paths[i] for i in order],
        times.tolist(),
        clock,
        box.unit,
        "run" in settings,
        (*notes, *warnings),
        len(again),
    )


def _in_order(
    paths: list[Path], settings: list[dict[str, Any]]
) -> tuple[np.ndarray, str, np.ndarray, tuple[str, ...]]:
    """The frames' order, their clock, its readings in that order, and warnings."""
    frames, steps, times = (
        np.array([one.get(name) for one in settings], float) for name in ("frame", "step", "time")
    )
    # One file's frames were written in order, even if a restart has set their counter back.
    is_one_file = len({one.get("source") for one in settings}) == 1 and np.isfinite(frames).all()
    order = np.argsort(frames, kind="stable") if is_one_file else np.arange(len(paths))
    mixed = len({"steps_are_frames" in one for one in settings}) > 1
    for clock, stamps in (("time", times), ("step", steps)):
        by_clock = order if is_one_file else np.argsort(stamps)
        if (np.diff(stamps[by_clock]) > 0).all() and not mixed:
            return by_clock, clock, stamps[by_clock], ()
    stamps = (steps if np.isfinite(steps).any() else times)[order]
    warnings: tuple[str, ...] = ()
    if np.isfinite(stamps).any():
        at = 1 + int(np.argmin(np.diff(stamps) > 0))
        cause = f"the step or time goes from {stamps[at - 1]:g} to {stamps[at]:g} at {paths[order[at]].name}"
        cause = cause if np.isfinite(stamps).all() and not mixed else "some frames have no step"
        warnings = (
            f"{cause}, so the frames "
            f"are in the order of their {'file' if is_one_file else 'names'}, and rates are per frame",
        )
    return (
        order,
        "frame",
        frames[order] if is_one_file and len(set(frames)) == len(frames) else order.astype(float),
        warnings,
    )


def _natural(path: Path) -> list[str | int]:
    """Sorts frame2 before frame10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", path.name))]
