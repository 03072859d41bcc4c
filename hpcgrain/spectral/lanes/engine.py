"""The passes over a rank's rows and columns, a group of as many as a vector has lanes at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.memory import aligned
from ..engine import Engine, Grid, Lines, Squares
from ..operations import Operation
from ..tracing import traced
from . import passes
from .folding import folding
from .lines import Line, radices
from .tiles import Tiles

_SHORTEST = 16  # real numbers in a line: the widest vector's lanes
_AT_ONCE = 1 << 15  # points of a lane in one call of a kernel. Between calls, messages move on


def supports(shape: tuple[int, int], band: tuple[int, int]) -> bool:
    """Whether both sides are products of 2, 3 and 5, and not tiny."""
    return min(*shape, 2 * band[0]) >= _SHORTEST and all(map(radices, shape))


class Lanes(Engine):
    """See `Engine`. The way down has the sign −, so it gives a row mirrored: only `_x_places` need know."""

    name = "lanes"

    def __init__(self, grid: Grid) -> None:
        (ny, nx), lanes = grid.shape, grid.lanes
        self._grid = grid
        self._parts = parts = 2 - nx % 2  # of a complex line that a real row fills: see `folding.py`
        self._row, self._column = Line(nx // parts, lanes, grid.real), Line(ny, lanes, grid.real)
        self._tiles = Tiles(grid, self._column)
        self.scale = 1 / (parts * nx * ny)

        places, x = self._row.places, -np.arange(nx) % nx
        self._x_places = places[np.argsort(self._row.frequencies)[x // parts]] + lanes * (x % parts)
        folds = (tuple(folding(self._row, nx, self._tiles.edges, lanes, out)) for out in (False, True))
        self._row_tables = self._row.plan, self._row.in_turn(places), *folds

        where = np.argsort(self._column.frequencies)[grid.ky_modes]  # of each mode in a column's line
        self._slot_of_mode = np.argsort(np.argsort(where))
        self._slots = np.full(ny, -1)
        self._slots[where] = self._slot_of_mode
        self._mode_of_slot = np.argsort(where)
        self._ky_places, self._state_places, self._outside = (
            (at[:, None] + [0, lanes]).ravel()
            for at in (
                self._column.places[where],
                2 * lanes * self._slot_of_mode,
                self._column.places[:ny][self._slots < 0],
            )
        )

    def _kernel(self, body: Any, *constants: Any) -> Any:
        return traced(body, self._grid.lanes, *constants)

    def forward(self, field: Lines) -> np.ndarray:
        grid, tiles = self._grid, self._tiles
        tiles.blocks.settle()
        with grid.rows.team.together():
            for first, stop, group in tiles.row_groups(send=False):
                if self._parts == 1:
                    self._row.data[:] = 0
                self._move(False, field(first, stop), self._row.data, self._x_places)
                self._kernel(passes.on_rows, None, False, True, self._parts)(*group, self._row_tables)
        tiles.blocks.transpose(to_columns=True)
        spectrum = self._spectrum()
        for first, stop, group in tiles.column_groups(send=False):
            self._kernel(passes.transform_columns, True)(*group, self._column.plan)
            self._move(
                True, spectrum[first:stop].view(grid.real), self._column.data, self._ky_places, self.scale
            )
        return spectrum

    def load(self, spectrum: np.ndarray) -> None:
        self._tiles.blocks.settle()  # another rank may still be reading
        for first, stop, group in self._tiles.column_groups(send=True):
            self._move(False, self._reals(spectrum[first:stop]), self._column.data, self._ky_places)
            self._kernel(passes.clear)(self._column.data, self._outside)
            self._kernel(passes.transform_columns, False)(*group, self._column.plan)

    def read_rows(self) -> Iterator[tuple[int, np.ndarray]]:
        lines = aligned((self._grid.lanes, self._grid.shape[1]), self._grid.real)
        for first, stop, group in self._tiles.row_groups(send=False):
            self._kernel(passes.on_rows, None, True, False, self._parts)(*group, self._row_tables)
            self._move(True, lines, self._row.data, self._x_places)
            yield first, lines[: stop - first]

    def map_points(self, operation: Operation, numbers: np.ndarray, write: bool) -> np.ndarray:
        work = self._kernel(passes.on_rows, operation, True, write, self._parts)
        sums = self._sums(self._grid.rows.count, operation, numbers)
        for first, _, group in self._tiles.row_groups(write, -(-_AT_ONCE // self._grid.shape[1])):
            work(*group, self._row_tables, numbers, sums[first // self._grid.lanes :])
        return _by_line(sums, self._grid.rows.count)

    def map_modes(
        self, operation: Operation, numbers: np.ndarray, state: list[np.ndarray], k2: Squares, tiles: bool
    ) -> np.ndarray:
        lanes, count = self._grid.lanes, self._grid.columns.count
        sums = self._sums(count, operation, numbers)
        kx2 = k2[0].take(np.arange(len(sums) * lanes), mode="clip").astype(numbers.dtype).reshape(-1, lanes)
        ky2 = k2[1][self._mode_of_slot].astype(numbers.dtype)
        work = self._kernel(passes.on_modes if tiles else passes.over_state, operation)
        for first, _, group in self._tiles.column_groups(tiles, -(-_AT_ONCE // self._grid.shape[0])):
            n = first // lanes
            lines = (*group, self._column.plan, self._slots) if tiles else group[:1]
            work(*lines, numbers, sums[n:], kx2[n:], ky2, *(array[n:] for array in state))
        return _by_line(sums, count)

    def pack(self, spectrum: np.ndarray | None) -> np.ndarray:
        grid, lanes = self._grid, self._grid.lanes
        state = aligned((-(-grid.columns.count // lanes), 2 * lanes * grid.band[0]), grid.real)
        for n, group in enumerate(state if spectrum is not None else ()):
            assert spectrum is not None
            self._move(False, self._reals(spectrum[n * lanes : (n + 1) * lanes]), group, self._state_places)
        return state

    def unpack(self, state: np.ndarray) -> np.ndarray:
        spectrum, lanes = self._spectrum(), self._grid.lanes
        for n, group in enumerate(state):
            self._move(True, self._reals(spectrum[n * lanes : (n + 1) * lanes]), group, self._state_places)
        return spectrum

    def places(self, column: int) -> np.ndarray:
        group, lane = divmod(column, lanes := self._grid.lanes)
        return 2 * lanes * (group * self._grid.band[0] + self._slot_of_mode) + lane

    def _move(
        self, out: bool, lines: np.ndarray, line: np.ndarray, places: np.ndarray, scale: float = 1
    ) -> None:
        """`passes.move_lines`, also for a group that is not full, or lines that are stored otherwise."""
        lanes, real = self._grid.lanes, self._grid.real
        fits = len(lines) == lanes and lines.dtype == real and lines.flags.carray
        whole = lines if fits else np.zeros((lanes, len(places)), real)
        if not (fits or out):
            whole[: len(lines)] = lines
        self._kernel(passes.move_lines, out)(whole, line, places, np.array([scale], real))
        if out and not fits:
            lines[:] = whole[: len(lines)]

    def _spectrum(self) -> np.ndarray:
        return np.empty((self._grid.columns.count, self._grid.band[0]), np.result_type(self._grid.real, 1j))

    def _reals(self, modes: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(modes, np.result_type(self._grid.real, 1j)).view(self._grid.real)

    def _sums(self, count: int, operation: Operation, numbers: np.ndarray) -> np.ndarray:
        return np.zeros((-(-count // self._grid.lanes), operation.terms, self._grid.lanes), numbers.dtype)


def _by_line(sums: np.ndarray, count: int) -> np.ndarray:
    groups, terms, lanes = sums.shape
    return sums.transpose(0, 2, 1).reshape(groups * lanes, terms)[:count]
