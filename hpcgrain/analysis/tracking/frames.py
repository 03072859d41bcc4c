"""Putting the results of a folder in order, and reading them one at a time."""

import dataclasses
import math
import re
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...storage.hdf5 import open_file
from ...storage.results import read_result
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

    def read(self, number: int) -> Frame:
        """A frame with its labels, and no other map."""
        result = read_result(self.paths[number], maps=False)
        with open_file(self.paths[number], "result") as file:
            result.labels = file["labels"][()]
        return Frame(result, self.times[number])


def find_series(folder: Path) -> Series:
    """Order a folder's results by their time, or else their step, or else the numbers in their names."""
    paths = sorted(results_in(folder), key=_natural)
    if len(paths) < 2:
        raise InputError(
            f"tracking needs two or more frames, and {folder} holds {len(paths)}: make them with "
            "`hpcgrain run --frame-every STEPS` or `hpcgrain extract FILE --frames all -o DIR`"
        )
    headers = [(result.settings, result.box) for result in (read_result(p, maps=False) for p in paths)]
    clock, times = "frame", np.arange(len(paths), dtype=float)
    for name in ("step", "time"):
        stamps = np.array([settings.get(name) for settings, _ in headers], float)
        if np.isfinite(stamps).all() and len(set(stamps)) == len(paths):
            clock, times = name, stamps
    order = np.argsort(times)
    for i, j in zip(order, order[1:]):
        (first, box), (second, next_box) = headers[i], headers[j]
        sides = zip(box.periodic, (box.width, box.height), (next_box.width, next_box.height))
        for what, differs in {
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
    return Series([paths[i] for i in order], times[order].tolist(), clock, box.unit, "run" in settings)


def _natural(path: Path) -> list[str | int]:
    """Sorts frame2 before frame10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", path.name))]
