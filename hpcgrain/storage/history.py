"""The free energy and the grains of a run, step by step."""

import csv
import math
from pathlib import Path

import numpy as np

from ..core.box import Box
from ..core.errors import InputError
from ..extraction.segmentation import Segmentation
from .files import write_csv

COLUMNS = (
    *("step", "time", "free_energy", "mean_density", "grains", "mean_size"),
    *("dt", "width", "height", "crystal_fraction", "dislocation_density"),
)


def is_history_step(step: int) -> bool:
    """Steps 0 to 10, tens up to 100, and then hundreds: a row costs about a third of a step."""
    return step <= 10 or step % (10 if step <= 100 else 100) == 0


class History:
    """The rows of history.csv, by step. What a row lacks is NaN."""

    def __init__(self, table: np.ndarray | None = None) -> None:
        # Earlier formats have fewer columns.
        self.rows: dict[int, list[float]] = {
            int(row[0]): row + [math.nan] * (len(COLUMNS) - len(row))
            for row in ([] if table is None else table.tolist())
        }

    def add(
        self, step: int, time: float, free_energy: float, mean_density: float, dt: float, box: Box
    ) -> None:
        """Append a row. `dt` is the length of the step that led to it."""
        self.rows[step] = [
            step,
            time,
            free_energy,
            mean_density,
            math.nan,
            math.nan,
            dt,
            box.width,
            box.height,
            math.nan,
            math.nan,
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
        return np.array(list(self.rows.values()), float).reshape(-1, len(COLUMNS))

    def write(self, path: Path) -> None:
        """Replace the CSV file."""
        columns = dict(zip(COLUMNS, self.table().T.tolist()))
        for name in ("step", "grains"):
            columns[name] = [None if math.isnan(count) else int(count) for count in columns[name]]
        columns["time"] = [float(f"{time:.15g}") for time in columns["time"]]
        write_csv(path, columns)


def read_history(path: Path) -> dict[str, np.ndarray]:
    """The columns of a history.csv, which have no rows if a run has not written it yet."""
    try:
        names, *rows = csv.reader(path.read_text("utf-8-sig").splitlines()) if path.exists() else [COLUMNS]
        table = np.array([[cell or "nan" for cell in row] for row in rows], float).reshape(-1, len(names))
        columns = dict(zip(names, table.T.copy()))
        return columns | {"step": columns["step"].astype(np.int64)}
    except (OSError, ValueError, KeyError, csv.Error) as error:
        raise InputError(f"{path} is damaged ({error}): resuming the run writes it again") from None
