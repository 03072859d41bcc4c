"""Fields as text: matrices, x y value grids, and the .n files of the authors' programs."""

import math
import re

import numpy as np

from ..core.errors import InputError
from . import limits
from .numbers import leading_numbers
from .request import Request
from .samples import Layout, Listing, Raster
from .stores import is_real

MATRIX = 16  # a table of so many unnamed columns is a field


def bare_values(table: Listing, request: Request) -> Raster | None:
    """The field in a table that has no coordinates: a matrix, or a list of values."""
    name, notes = table.name, table.notes
    numeric = [column for column in table.columns if column.dtype.kind == "f"]
    if table.layout:
        return None
    if len(numeric) >= MATRIX or (request.kind and len(numeric) > 4):
        return Raster(name=name, values=_without_labels(np.column_stack(numeric), notes), notes=notes)
    if len(numeric) == 1 or request.shape or re.search(r"\.n(\.\w+)?$", name, re.I):
        return _listed_field(
            name, numeric, leading_numbers(table.above[-1]) if table.above else [], request, notes
        )
    return None


def _without_labels(matrix: np.ndarray, notes: list[str]) -> np.ndarray:
    """A matrix without a first row or column that only counts, as pandas and spreadsheets write them."""
    if min(matrix.shape) < 4:
        return matrix
    counts = [
        np.allclose(steps := np.diff(line), steps[0]) and steps[0] > 0
        for line in (matrix[0, 1:], matrix[1:, 0])
    ]
    notes += [f"took the first {what} as labels" for what, found in zip(("row", "column"), counts) if found]
    return matrix[int(counts[0]) :, int(counts[1]) :]


def _listed_field(
    name: str, numeric: list[np.ndarray], heading: list[float], request: Request, notes: list[str]
) -> Raster:
    """A value a line, x running fastest, under the line `nx ny dx dy`. Two columns are a complex value."""
    count, spacing = len(numeric[0]), None
    if len(heading) in (2, 4) and min(heading) > 0 and not (heading[0] % 1 or heading[1] % 1):
        spacing = (heading[2], heading[3]) if len(heading) == 4 else None
    else:
        heading = []
    if not (sides := request.shape or heading):
        if math.isqrt(count) ** 2 != count:
            raise InputError(f"{name} is a list of {count:,} values with no shape: give --shape NXxNY")
        sides = [math.isqrt(count)] * 2
        notes.append("took the grid to be square (--shape)")
    nx, ny = int(sides[0]), int(sides[1])
    limits.check(name, nx * ny, limits.PIXELS, "points", "save it as .npy")
    if nx * ny != count:
        raise InputError(f"{name} has {count:,} values, not {nx} × {ny}: is it truncated, or --shape wrong?")
    if len(numeric) == 2 and is_real(numeric[0] + 1j * numeric[1]):
        numeric = numeric[:1]
    if len(numeric) > 1:
        notes.append(f"took the magnitude of its {len(numeric)} columns")
    values = np.hypot.reduce(numeric) if len(numeric) > 1 else numeric[0]
    return Raster(name=name, values=values.reshape(ny, nx), spacing=spacing, notes=notes)


def gridded(name: str, columns: list[np.ndarray], layout: Layout) -> Raster | None:
    """The field in rows of x, y and a value that fill a grid."""
    x, y = (columns[at] for at in layout.axes[:2])
    others = [
        column
        for at, column in enumerate(columns)
        if at > max(layout.axes[:2]) and column.dtype.kind == "f" and at != layout.ids
    ]
    if not others or len(np.unique(x[:5000])) + len(np.unique(y[:5000])) > 1.5 * len(x[:5000]):
        return None
    (xs, i), (ys, j) = np.unique(x, return_inverse=True), np.unique(y, return_inverse=True)
    if len(xs) * len(ys) != len(x) or min(len(xs), len(ys)) < 8 or not np.isfinite([*xs, *ys]).all():
        return None
    values = np.full((len(ys), len(xs)), np.nan)
    values[j, i] = others[0] if len(others) == 1 else np.hypot.reduce(others)
    steps = [np.diff(axis) for axis in (xs, ys)]
    if any(np.ptp(step) > 0.2 * step.mean() for step in steps):
        return None
    return Raster(
        name=name,
        values=values,
        spacing=(float(steps[0].mean()), float(steps[1].mean())),
        origin=(float(xs[0]), float(ys[0])),
        unit=layout.unit,
        notes=["its rows are x, y and a value on a grid, so it is a field (--kind)"],
    )
