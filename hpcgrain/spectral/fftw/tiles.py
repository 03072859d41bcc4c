"""The data between a row pass and a column pass, laid out so that a transpose is cheap or free.

Each block is stored as `[group of ROWS rows][column][row]`. A few rows or a few columns are then runs of
whole cache lines.
"""

import numpy as np
from numba import uint64

from ...core.jit import kernel, prefetch
from ..engine import Geometry

ROWS = 8  # rows transformed at a time
_RUN = 512  # bytes in a row of tiles that are moved at a time: shorter runs wait on memory
_AHEAD = 8  # tiles between a prefetch and its use


class Tiles:
    """Storage for `rows.n × columns.n` complex numbers, seen from either side."""

    def __init__(self, geometry: Geometry) -> None:
        self.rows, self.columns = rows, columns = geometry.points.rows, geometry.modes.rows
        self.width = _RUN // (ROWS * geometry.complex.itemsize)  # columns transformed at a time
        heights, widths = -(-np.diff(rows.edges) // ROWS), np.diff(columns.edges)
        self._blocks = geometry.blocks(rows.team, heights[:, None], widths[:, None], 2 * ROWS)
        self._data = self._blocks.memory.view(geometry.complex)
        self._row_side, self._column_side = self._blocks.row_side[0], self._blocks.column_side[0]

    def expect(self, to_columns: bool) -> None:
        """Call this before a pass writes. Collective."""
        self._blocks.expect(to_columns)

    def hand_over(self, to_columns: bool) -> None:
        """And this after it. Collective."""
        self._blocks.hand_over()

    def read_rows(self, first: int, lines: np.ndarray) -> None:
        """Copy this rank's ROWS rows from number `first` on into `lines[row, column]`."""
        _move_rows(self._data, self._row_side, self.columns.edges, first // ROWS, lines, False)

    def write_rows(self, first: int, lines: np.ndarray) -> None:
        """The reverse of `read_rows`."""
        _move_rows(self._data, self._row_side, self.columns.edges, first // ROWS, lines, True)

    def read_columns(self, first: int, lines: np.ndarray) -> None:
        """Copy this rank's `width` columns from number `first` on into `lines[column, row]`."""
        _move_columns(self._data, self._column_side, self.rows.edges, self.columns.count, first, lines, False)

    def write_columns(self, first: int, lines: np.ndarray) -> None:
        """The reverse of `read_columns`."""
        _move_columns(self._data, self._column_side, self.rows.edges, self.columns.count, first, lines, True)


# Unsigned indices spare numba its test for negative ones, which would stop vectorisation.
@kernel
def _move_rows(
    data: np.ndarray, blocks: np.ndarray, edges: np.ndarray, group: int, lines: np.ndarray, write: bool
) -> None:
    for peer in range(len(blocks)):
        start, width = edges[peer], edges[peer + 1] - edges[peer]
        at = (blocks[peer] + group * width) * ROWS
        if write:
            for i in range(width):
                for row in range(ROWS):
                    data[uint64(at + i * ROWS + row)] = lines[row, uint64(start + i)]
        else:
            for i in range(width):
                for row in range(ROWS):
                    lines[row, uint64(start + i)] = data[uint64(at + i * ROWS + row)]


@kernel
def _move_columns(
    data: np.ndarray,
    blocks: np.ndarray,
    edges: np.ndarray,
    width: int,
    first: int,
    lines: np.ndarray,
    write: bool,
) -> None:
    count, stride = min(len(lines), width - first), width * ROWS
    for peer in range(len(blocks)):
        at = (blocks[peer] + first) * ROWS
        for y in range(edges[peer], edges[peer + 1], ROWS):
            for i in range(0, _RUN // data.itemsize, 64 // data.itemsize):
                prefetch(data, at + _AHEAD * stride + i)
            height = min(ROWS, edges[peer + 1] - y)
            for column in range(count):
                here = at + column * ROWS
                if height < ROWS:
                    for row in range(height):
                        if write:
                            data[here + row] = lines[column, y + row]
                        else:
                            lines[column, y + row] = data[here + row]
                elif write:
                    for row in range(ROWS):
                        data[uint64(here + row)] = lines[column, uint64(y + row)]
                else:
                    for row in range(ROWS):
                        lines[column, uint64(y + row)] = data[uint64(here + row)]
            at += stride
