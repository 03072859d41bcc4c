"""The free energy and the grains of a run, step by step."""

import contextlib
import csv
import itertools
import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core.box import Box
from ..core.deformation import COMPONENTS
from ..core.errors import InputError
from ..core.plain import plain
from ..extraction.segmentation import Segmentation
from .files import cannot_write, csv_lines, write_text

COLUMNS = (
    *("step", "time", "free_energy", "mean_density", "grains", "mean_size"),
    *("dt", "width", "height", "crystal_fraction", "dislocation_density"),
)
_LOAD = {n: [f"{what}_{name}" for what in ("strain", "stress") for name in COMPONENTS[n]] for n in (2, 3)}
# The number of columns tells which they are.
_LAYOUTS = {
    len(names): names
    for names in ([*COLUMNS, *more] for more in ([], ["depth"], _LOAD[2], ["depth", *_LOAD[3]]))
}


def is_history_step(step: int, is_loaded: bool = False) -> bool:
    """Steps 0 to 10, tens up to 100 or under load, and then hundreds: a row costs about a third of a step."""
    return step <= 10 or step % (10 if step <= 100 or is_loaded else 100) == 0


class History:
    """The rows of history.csv, by step. What a row lacks is NaN."""

    def __init__(self, table: np.ndarray | None = None) -> None:
        # Earlier formats have fewer columns.
        self.rows: dict[int, list[float]] = {
            int(row[0]): row + [math.nan] * (len(COLUMNS) - len(row))
            for row in ([] if table is None else table.tolist())
        }
        self._listed, self._bytes = 0, -1  # how many rows `write` has put in the file, and its length

    def add(
        self,
        step: int,
        time: float,
        free_energy: float,
        mean_density: float,
        dt: float,
        box: Box,
        load: Sequence[float] = (),
    ) -> None:
        """Append a row. `dt` is the length of the step that led to it. The `load` is strains and stresses."""
        later = [math.nan] * 2  # what a frame fills in
        self.rows[step] = [
            step,
            time,
            free_energy,
            mean_density,
            *later,
            dt,
            *box.sides[:2],
            *later,
            *box.sides[2:],
            *load,
        ]

    def add_frame(self, step: int, frame: Segmentation) -> None:
        """Complete the row of a frame."""
        numbers = {"grains": len(frame.grains["id"]), "mean_size": frame.mean_size}
        numbers |= {
            "crystal_fraction": frame.crystal_fraction,
            "dislocation_density": frame.dislocation_density,
        }
        for name, value in numbers.items():
            self.rows[step][COLUMNS.index(name)] = math.nan if value is None else value

    def table(self) -> np.ndarray:
        """All rows, as a checkpoint stores them."""
        return np.array(list(self.rows.values()), float).reshape(-1, len(self._columns()))

    def _columns(self) -> list[str]:
        return _LAYOUTS[len(next(iter(self.rows.values()), COLUMNS))]

    def write(self, path: Path) -> None:
        """Bring the CSV file up to date. Rows that it has written must not change, as it only adds others."""
        try:
            is_ours = path.exists() and path.stat().st_size == self._bytes
            new = list(
                itertools.islice(reversed(self.rows.values()), len(self.rows) - self._listed * is_ours)
            )
            text = csv_lines(map(_cells, reversed(new)))
            if is_ours:
                _append(path, text, self._bytes)
            else:
                write_text(path, csv_lines([self._columns()]) + text)
            self._listed, self._bytes = len(self.rows), path.stat().st_size
        except OSError as error:
            raise cannot_write(path, error) from None


def _cells(row: list[float]) -> list[float | None]:
    cells = dict(zip(_LAYOUTS[len(row)], map(float, row)))
    cells |= {name: int(cells[name]) for name in ("step", "grains") if not math.isnan(cells[name])}
    cells["time"] = float(f"{cells['time']:.15g}")
    return list(map(plain, cells.values()))


def _append(path: Path, text: str, length: int) -> None:
    try:
        with open(path, "ab") as file:
            file.write(text.encode())
    except OSError:
        with contextlib.suppress(OSError):  # a full disk must not leave half a row
            os.truncate(path, length)
        raise


def read_history(path: Path) -> dict[str, np.ndarray]:
    """The columns of a history.csv, which have no rows if a run has not written it yet."""
    try:
        # What follows the last newline is a row that a job is still adding.
        names, *rows = (
            csv.reader(path.read_text("utf-8-sig").split("\n")[:-1]) if path.exists() else [COLUMNS]
        )
        table = np.array([[cell or "nan" for cell in row] for row in rows], float).reshape(-1, len(names))
        columns = dict(zip(names, table.T.copy()))
        return columns | {"step": columns["step"].astype(np.int64)}
    except (OSError, ValueError, KeyError, csv.Error) as error:
        raise InputError(f"{path} is damaged ({error}): resuming the run writes it again") from None
