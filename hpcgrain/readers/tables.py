"""Text tables: where their rows begin and end, and their columns."""

import functools
import re
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from .columns import find_column, named_layout
from .grids import MATRIX
from .numbers import DIALECTS, NUMBER, TEXT, UNUSED, Dialect, fitness, leading_numbers, read_rows
from .request import Request
from .samples import Atoms, Frames, Layout, Listing
from .text import Lines

_HEAD, _RUN = 2000, 16  # the data starts within so many lines, at the first run of this many like rows
_NUMBERED = [["", *map(str, range(first, first + MATRIX - 1))] for first in (0, 1)]
_CHOOSE_ROWS = ": correct it, or choose the lines with --rows"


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
        yield lambda: Listing(name=lines.path, columns=columns, layout=layout, above=above, notes=notes)
    else:
        yield lambda: Listing(name=lines.path, columns=read(), layout=layout, above=above, notes=notes)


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
    if len(best.rows) > 1 and best.rows[0][:MATRIX] in _NUMBERED:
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
        len(start.kinds) >= MATRIX
        and preamble
        and len(leading_numbers(preamble[-1])) >= MATRIX / 2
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
    notes.append(f"left out everything from line {lines.number()} on, where the columns change (--rows)")
