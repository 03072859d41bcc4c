"""Text tables: lists of points, matrices, x y value grids, and the .n files of the authors' programs."""

import functools
import math
import re
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from . import limits
from .columns import Layout, find_column, guessed_layout, named_layout
from .numbers import DIALECTS, NUMBER, TEXT, UNUSED, Dialect, fitness, leading_numbers, read_rows
from .request import Request
from .samples import Atoms, Frames, Raster
from .text import Lines

_HEAD, _RUN = 2000, 16  # the data starts within so many lines, at the first run of this many like rows
_MATRIX = 16  # a table of so many unnamed columns is a field
_NUMBERED = [["", *map(str, range(first, first + _MATRIX - 1))] for first in (0, 1)]
_CHOOSE_ROWS = ": mend it, or choose the lines with --rows"


@dataclass
class _Start:
    """Where the rows begin among the first lines, and how they are written."""

    dialect: Dialect
    at: int
    rows: list[list[str]]

    @functools.cached_property
    def kinds(self) -> list[str]:
        numeric = np.mean(
            [[self.dialect.number(cell) is not None for cell in row] for row in self.rows], axis=0
        )
        return [NUMBER if share >= 0.5 else TEXT for share in numeric]


def table_frames(lines: Lines, request: Request) -> Frames:
    """The one frame of a table, or one for each value in its `frame` column."""
    first, last = request.rows or (None, None)
    above: list[str] = []
    while first and (skipped := lines.block(lines.before(first))):
        above = (above + skipped)[-20:]
        lines.skip(len(skipped))
    end = None if last is None else last + 1
    lines.peek(_RUN + 4)
    start = _find_start(lines, lines.block(min(_HEAD, lines.before(end))))
    preamble, width = lines.peek(start.at), len(start.kinds)
    header = _header(above + preamble, start)
    if len(start.rows[0]) > 1:
        _check_preamble(lines, preamble, start, bool(header))
    lines.skip(start.at)
    above += preamble
    layout = (
        None
        if request.kind in ("field", "image") and width > 4
        else named_layout(lines.path, header, width, request)
    )

    def read() -> list[np.ndarray]:
        kinds = list(start.kinds)
        if layout:
            kinds = [
                NUMBER if at in layout.axes else UNUSED if width > 4 else kind
                for at, kind in enumerate(kinds)
            ]
            for at in (layout.species, layout.ids, counter):
                if at is not None and at not in layout.axes:
                    kinds[at] = start.kinds[at]
        columns = read_rows(lines, start.dialect, kinds, end=end)
        if end is None or lines.number() < end:
            _check_rest(lines, start, columns, notes, strict=end is not None)
        return columns

    notes: list[str] = []
    counter = find_column(header, ("frame", "timestep", "step")) if layout else None
    if layout and counter is not None and start.kinds[counter] == NUMBER:
        columns = read()
        order = np.argsort(columns[counter], kind="stable")
        steps, firsts = np.unique(columns[counter][order], return_index=True)
        if len(order) >= _RUN * len(steps) and np.isfinite(steps).all():
            for step, rows in zip(steps, np.split(order, firsts[1:])):
                yield functools.partial(_frame, lines.path, layout, columns, rows, int(step))
            return
        yield lambda: _sample(lines.path, columns, layout, above, request, notes)
    else:
        yield lambda: _sample(lines.path, read(), layout, above, request, notes)


def _frame(name: str, layout: Layout, columns: list[np.ndarray], rows: np.ndarray, step: int) -> Atoms:
    atoms = layout.atoms(name, [column[rows] if len(column) else column for column in columns])
    atoms.stamp["step"] = step
    return atoms


def _find_start(lines: Lines, head: list[str]) -> _Start:
    """The first run of like rows, in the dialect that makes most sense of it."""
    starts = [start for dialect in DIALECTS if (start := _first_run(dialect, head))]
    if not starts:
        raise InputError(f"found no rows of numbers in {lines.path}: is it a table, XYZ or LAMMPS file?")
    return max(starts, key=lambda start: (len(start.rows), fitness(start.dialect, start.rows[-1]), -start.at))


def _first_run(dialect: Dialect, head: list[str]) -> _Start | None:
    best = run = _Start(dialect, 0, [])
    for at, line in enumerate(head):
        if not any(cells := dialect.cells(line)):
            continue
        numbers = sum(dialect.number(cell) is not None for cell in cells[:40])
        if numbers < min(2, len(cells)) or (run.rows and len(cells) != len(run.rows[0])):
            run = _Start(dialect, at, [])
        if numbers >= min(2, len(cells)):
            run.at = run.at if run.rows else at
            run.rows.append(cells)
        best = run if len(run.rows) > len(best.rows) else best
        if len(best.rows) == _RUN:
            break
    # pandas names a matrix's columns by number, after an empty corner.
    if len(best.rows) > 1 and best.rows[0][:_MATRIX] in _NUMBERED:
        return _Start(dialect, best.at + 1, best.rows[1:] + best.rows[-1:])
    return best if best.rows else None


def _header(above: list[str], start: _Start) -> list[str]:
    """The columns' names: the nearest line above that names x and y, or else the nearest that fits."""
    width, fitting = len(start.kinds), []
    for line in reversed(above[-4:]):
        line = line.lstrip("#%/ ")
        for dialect in (start.dialect, Dialect(","), Dialect("\t")):
            # Units stay with their names, whatever the delimiter.
            cells = dialect.cells(re.sub(r" ([(\[])", r"\1", line.replace("#", "")))
            if len(cells) in (width, width - 1) and any(
                cell and dialect.number(cell) is None for cell in cells
            ):
                missing = [""] * (width - len(cells))  # an index column's name, or a trailing delimiter
                fitting.append(cells + missing if not start.rows[0][-1] else missing + cells)
    named = [cells for cells in fitting if named_layout("", cells, width, Request())]
    return [*named, *(cells for cells in fitting if not any(map(leading_numbers, cells))), []][0]


def _fits(line: str, start: _Start) -> bool:
    cells = start.dialect.cells(line)
    numeric = (
        start.dialect.number(cell) is not None for cell, kind in zip(cells, start.kinds) if kind == NUMBER
    )
    return len(cells) == len(start.kinds) and all(numeric)


def _check_preamble(lines: Lines, preamble: list[str], start: _Start, has_header: bool) -> None:
    """A broken row near the top must not turn the rows above it into a preamble."""
    alike = [at for at, line in enumerate(preamble) if _fits(line, start)]
    if (
        len(start.kinds) >= _MATRIX
        and preamble
        and len(leading_numbers(preamble[-1])) >= _MATRIX / 2
        and not alike
    ):
        broken = len(preamble) - 1
    elif len(alike) > has_header:
        broken = next(at for at in range(alike[0], len(preamble) + 1) if at not in alike)
    else:
        return
    lines.skip(broken)
    raise lines.unexpected(f"a row of {len(start.kinds)} columns", _CHOOSE_ROWS)


def _check_rest(
    lines: Lines, start: _Start, columns: list[np.ndarray], notes: list[str], strict: bool
) -> None:
    """Accept a footer or a list of bonds after the rows, but nothing that may be more of them."""
    if not (rest := lines.peek(200)):
        return
    rows = [[start.dialect.number(cell) for cell in start.dialect.cells(line)] for line in rest]
    numeric = [row for row in rows if row and row[0] is not None]
    bonds = len(numeric) >= _RUN and all(
        cell is not None and cell % 1 == 0 for row in numeric for cell in row
    )
    footer = (
        not numeric
        and len(rest) < _RUN
        and (start.kinds[0] == NUMBER or len(rows[0]) < 2 or not any(rows[0]))
    )
    footer = footer and not (
        len(rows[0]) == len(start.kinds) and any(rows[0]) and not re.match(r"\W*[A-Za-z]{3}", rest[0])
    )
    if (
        strict
        or not max(map(len, columns))
        or any(_fits(line, start) for line in rest)
        or not (bonds or footer)
    ):
        raise lines.unexpected(f"a row of {len(start.kinds)} columns like those above", _CHOOSE_ROWS)
    notes.append(f"left out all from line {lines.number()} on, where the columns change (--rows)")


def _sample(
    name: str,
    columns: list[np.ndarray],
    layout: Layout | None,
    above: list[str],
    request: Request,
    notes: list[str],
) -> Raster | Atoms:
    numeric = [column for column in columns if column.dtype.kind == "f"]
    heading = leading_numbers(above[-1]) if above else []
    if request.kind != "points" and not layout:
        if len(numeric) >= _MATRIX or (request.kind and len(numeric) > 4):
            return Raster(name=name, values=_without_labels(np.column_stack(numeric), notes), notes=notes)
        if len(numeric) == 1 or request.shape or re.search(r"\.n(\.\w+)?$", name, re.I):
            return _listed_field(name, numeric, heading, request, notes)
    layout = layout or guessed_layout(name, columns, notes)
    if request.kind != "points" and (raster := _gridded(name, columns, layout, bool(request.kind))):
        return raster
    if request.kind in ("field", "image"):
        raise InputError(f"{name} is neither a matrix nor x, y and a value on a full grid: check --kind")
    atoms = layout.atoms(name, columns)
    atoms.notes = notes
    atoms.box_hints = numbers_in(" ".join(above))
    return atoms


def numbers_in(text: str) -> list[float]:
    """The first few numbers in a comment."""
    return [
        float(number) for number in re.findall(r"(?<![\w.])\d+(?:\.\d+)?(?:[eE][+-]?\d+)?", text[:2000])[:8]
    ]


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
    if len(numeric) > 1:
        notes.append(f"took the norm of its {len(numeric)} columns")
    values = np.hypot.reduce(numeric) if len(numeric) > 1 else numeric[0]
    return Raster(name=name, values=values.reshape(ny, nx), spacing=spacing, notes=notes)


def _gridded(name: str, columns: list[np.ndarray], layout: Layout, certain: bool) -> Raster | None:
    """The field in rows of x, y and a value that fill a grid: as points they would be a square lattice."""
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
    # A sampled density is smooth; the height or charge of atoms on a square lattice is constant, or is not.
    smooth = not np.isfinite(values).all() or np.diff(values).var() < 1.2 * values.var()
    if any(np.ptp(step) > 0.2 * step.mean() for step in steps) or not (certain or smooth):
        return None
    return Raster(
        name=name,
        values=values,
        spacing=(float(steps[0].mean()), float(steps[1].mean())),
        origin=(float(xs[0]), float(ys[0])),
        unit=layout.unit,
        notes=["its rows are x, y and a value on a grid, so it is a field (--kind)"],
    )
