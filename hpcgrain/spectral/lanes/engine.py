"""The passes over a rank's rows and columns, a group of as many as a vector has lanes at a time."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from ...core.memory import aligned
from ...parallel.domain import Domain
from ..engine import Engine, Geometry, Lines, Squares, fft_order
from ..operations import Operation
from ..tracing import traced
from . import passes
from .folding import folding
from .lines import Line, radices
from .stack import Stack
from .tiles import Groups, Tiles

SHORTEST = 16  # real numbers in a line: the widest vector's lanes
_AT_ONCE = 1 << 15  # points of a lane in one call of a kernel. Between calls, messages move on


def supports(shape: Sequence[int], band: Sequence[int]) -> bool:
    """Whether all sides are products of 2, 3 and 5, and not tiny."""
    return min(*shape, 2 * band[0]) >= SHORTEST and all(map(radices, shape))


class _Grouping:
    """A rank's rows or columns in groups of `lanes`. The last group of each plane may be short."""

    def __init__(self, domain: Domain, lanes: int) -> None:
        height, planes = domain.rows.count, math.prod(domain.block_shape[:-2])
        within = np.arange(-(-height // lanes) * lanes)
        # The line in each lane of each group. Spare lanes repeat the last.
        self.lines = (np.arange(planes)[:, None] * height + within.clip(0, height - 1)).reshape(-1, lanes)
        self._used = np.flatnonzero(np.tile(within < height, planes))
        self.spans = [slice(first, last + 1) for first, last in self.lines[:, [0, -1]].tolist()]

    def zeros(self, terms: int, dtype: np.dtype) -> np.ndarray:
        """Room for the sums of a pass."""
        return np.zeros((len(self.lines), terms, self.lines.shape[1]), dtype)

    def by_line(self, sums: np.ndarray) -> np.ndarray:
        """Those sums as `[line, term]`."""
        return sums.transpose(0, 2, 1).reshape(self.lines.size, sums.shape[1]).take(self._used, axis=0)


class Lanes(Engine):
    """See `Engine`. Rows use exp(−ikx), so x comes out reversed, which `_x_places` undoes."""

    name = "lanes"

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, shape, lanes = geometry, geometry.points.shape, geometry.lanes
        self._width, self._length = nx, length = shape[-1], shape[0]  # of a row, and of a column
        self._parts = parts = 2 - nx % 2  # of a complex line that a real row fills: see `folding.py`
        self._row, self._column = Line(nx // parts, lanes, geometry.real), Line(length, lanes, geometry.real)
        self._tiles = (Tiles if len(shape) == 2 else Stack)(geometry, self._column)
        self._rows, self._columns = _Grouping(geometry.points, lanes), _Grouping(geometry.modes, lanes)
        self.scale = 1 / (parts * math.prod(shape))

        places, x = self._row.places, -np.arange(nx) % nx
        self._x_places = places[np.argsort(self._row.frequencies)[x // parts]] + lanes * (x % parts)
        folds = (tuple(folding(self._row, nx, self._tiles.edges, lanes, out)) for out in (False, True))
        self._row_tables = self._row.plan, self._row.in_turn(places), *folds
        self._own_row = (self._row.data,), self._row_tables

        where = np.argsort(self._column.frequencies)[fft_order(geometry.band[0])]  # of each mode in a line
        self._slot_of_mode = np.argsort(np.argsort(where))
        self._slots = np.full(length, -1)
        self._slots[where] = self._slot_of_mode
        self._mode_of_slot = np.argsort(where)
        self._mode_places, self._state_places, self._outside = (
            (at[:, None] + [0, lanes]).ravel()
            for at in (
                self._column.places[where],
                2 * lanes * self._slot_of_mode,
                self._column.places[:length][self._slots < 0],
            )
        )

    def _kernel(self, body: Any, *constants: Any) -> Any:
        return traced(body, self._geometry.lanes, *constants)

    def forward(self, field: Lines) -> np.ndarray:
        for group, (_, data, starts) in _filled(self._tiles.row_groups(read=False, write=True)):
            if self._parts == 1:
                self._row.data[:] = 0
            rows = self._rows.spans[group]
            self._move(False, field(rows.start, rows.stop), self._row.data, self._x_places)
            self._kernel(passes.on_rows, None, False, True, self._parts)(1, (data,), starts, *self._own_row)
        spectrum = self._spectrum()
        for group, tiles in _filled(self._tiles.column_groups(write=False)):
            self._kernel(passes.transform_columns, True)(*tiles, self._column.plan)
            self._move(True, self._reals(spectrum, group), self._column.data, self._mode_places, self.scale)
        return spectrum

    def load(self, spectrum: np.ndarray) -> None:
        for group, tiles in _filled(self._tiles.column_groups(write=True)):
            self._move(False, self._reals(spectrum, group), self._column.data, self._mode_places)
            self._kernel(passes.clear)(self._column.data, self._outside)
            self._kernel(passes.transform_columns, False)(*tiles, self._column.plan)

    def read_rows(self) -> Iterator[tuple[int, np.ndarray]]:
        lines = aligned((self._geometry.lanes, self._width), self._geometry.real)
        for group, (_, data, starts) in _filled(self._tiles.row_groups(read=True, write=False)):
            self._kernel(passes.on_rows, None, True, False, self._parts)(1, (data,), starts, *self._own_row)
            self._move(True, lines, self._row.data, self._x_places)
            rows = self._rows.spans[group]
            yield rows.start, lines[: rows.stop - rows.start]

    def map_points(
        self, operation: Operation, numbers: np.ndarray, write: bool, others: Sequence[Self]
    ) -> np.ndarray:
        work, fields = self._kernel(passes.on_rows, operation, True, write, self._parts), (self, *others)
        sums, lines = self._rows.zeros(operation.terms, numbers.dtype), tuple(x._row.data for x in fields)
        for group, tiles in _in_step(
            [x._tiles.row_groups(True, write, -(-_AT_ONCE // self._width)) for x in fields]
        ):
            work(*tiles, lines, self._row_tables, numbers, sums[group:])
        return self._rows.by_line(sums)

    def map_modes(
        self,
        operation: Operation,
        numbers: np.ndarray,
        state: list[np.ndarray],
        k2: Squares,
        fields: Sequence[Self],
    ) -> np.ndarray:
        sums = self._columns.zeros(operation.terms, numbers.dtype)
        k2 = k2.at(self._columns.lines, self._mode_of_slot, numbers.dtype)
        if not fields:
            self._kernel(passes.over_state, operation)(len(sums), numbers, sums, tuple(k2), *state)
            return self._columns.by_line(sums)
        work = self._kernel(passes.on_modes, operation, self._tiles.height)
        scratch = tuple(x._column.data for x in fields)
        for n, tiles in _in_step(
            [x._tiles.column_groups(True, -(-_AT_ONCE // self._length)) for x in fields]
        ):
            lines = *tiles, scratch, self._column.plan, self._slots
            work(
                *lines,
                numbers,
                sums[n:],
                (k2.across[n:], k2.along, k2.lean[n:], k2.cross),
                *(array[n:] for array in state),
            )
        return self._columns.by_line(sums)

    def pack(self, spectrum: np.ndarray | None) -> np.ndarray:
        geometry = self._geometry
        state = aligned((len(self._columns.spans), 2 * geometry.lanes * geometry.band[0]), geometry.real)
        if spectrum is not None:
            for group, modes in enumerate(state):
                self._move(False, self._reals(spectrum, group), modes, self._state_places)
        return state

    def unpack(self, state: np.ndarray) -> np.ndarray:
        spectrum = self._spectrum()
        for group, modes in enumerate(state):
            self._move(True, self._reals(spectrum, group), modes, self._state_places)
        return spectrum

    def places(self, columns: np.ndarray) -> np.ndarray:
        lanes, first = self._geometry.lanes, self._columns.lines[:, 0]
        groups = np.searchsorted(first, columns, side="right")[:, None] - 1
        slots = groups * self._geometry.band[0] + self._slot_of_mode
        return 2 * lanes * slots + (columns[:, None] - first[groups])

    def _move(
        self, out: bool, lines: np.ndarray, line: np.ndarray, places: np.ndarray, scale: float = 1
    ) -> None:
        """`passes.move_lines`, also for a group that is not full, or lines that are stored otherwise."""
        lanes, real = self._geometry.lanes, self._geometry.real
        fits = len(lines) == lanes and lines.dtype == real and lines.flags.carray
        whole = lines if fits else np.zeros((lanes, len(places)), real)
        if not (fits or out):
            whole[: len(lines)] = lines
        self._kernel(passes.move_lines, out)(whole, line, places, np.array([scale], real))
        if out and not fits:
            lines[:] = whole[: len(lines)]

    def _spectrum(self) -> np.ndarray:
        return np.empty((self._geometry.modes.row_count, self._geometry.band[0]), self._geometry.complex)

    def _reals(self, spectrum: np.ndarray, group: int) -> np.ndarray:
        """A group's columns, with each mode as two real numbers."""
        modes = np.ascontiguousarray(spectrum[self._columns.spans[group]], self._geometry.complex)
        return modes.view(self._geometry.real)


def _filled(groups: Iterator[Groups]) -> Iterator[Groups]:
    return (each for each in groups if each[1][0])


def _in_step(fields: list[Iterator[Groups]]) -> Iterator[Groups]:
    """The same groups of each field, with a tuple of their data. They all lie alike."""
    for each in zip(*fields, strict=True):
        first, (count, _, *tables) = each[0]
        if count:
            yield first, (count, tuple(tiles[1] for _, tiles in each), *tables)
