"""Where the tiles lie, and when they travel.

A rank's rows are cut into a few *slices*, and so are its columns. When a pass has finished a slice, its
messages leave while the next is computed. Only the columns of the band are stored or sent.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...parallel.blocks import Blocks
from ...parallel.shared import sharers
from ...parallel.split import Split
from ..engine import Grid
from .lines import Line

_MESSAGE = 1 << 18  # bytes: a slice is not cut so thin that its messages are shorter
_MOST_SLICES = 8

Groups = tuple[int, int, tuple[Any, ...]]  # first line, end, and the groups as `passes.py` takes them
_Slice = tuple[int, Callable[..., tuple[np.ndarray, ...]]]  # its groups, and the tiles from any of them on


class Tiles:
    """The tiles of this rank's rows and of its columns, group by group."""

    def __init__(self, grid: Grid, column: Line) -> None:
        team, lanes = grid.rows.team, grid.lanes
        self._grid, size = grid, 2 * lanes * lanes
        slices = 1
        if grid.lasting and team.any(sharers(team).size < team.size):
            slices = slices_for(2 * grid.real.itemsize * grid.shape[0] * grid.band[1] // team.size**2)
        (heights, rows), (widths, columns) = (
            _cut(split, lanes, slices) for split in (grid.rows, grid.columns)
        )
        self.blocks = Blocks(team, heights, widths, size * grid.real.itemsize, grid.lasting)
        data = self.blocks.memory.view(grid.real)

        self.edges = np.r_[columns, grid.band[1]]  # the columns at which tiles begin

        # Within a block, tiles lie row by row.
        self._rows: list[_Slice] = []
        self._columns: list[_Slice] = []
        for height, starts in zip(heights[team.rank], self.blocks.row_side):
            across, tiles = _each_group(widths.ravel())
            table = size * (starts[across] + tiles + np.arange(height + 1)[:, None] * widths.ravel()[across])
            self._rows.append((height, lambda group, table=table: (data, table[group:])))
        for width, starts in zip(widths[team.rank], self.blocks.column_side):
            across, tiles = _each_group(heights.ravel())
            first = size * (starts[across] + tiles * width)
            tile = np.searchsorted(rows, points := np.arange(grid.shape[0]), side="right") - 1
            tables = first, column.in_turn(first[tile] + 2 * lanes * (points - rows[tile]))
            self._columns.append((width, lambda group, tables=tables: (data[size * group :], *tables)))

    def row_groups(self, send: bool, most: int = 1) -> Iterator[Groups]:
        """The groups of rows, at `most` so many at a time.

        With `send`, the tiles are the columns' afterwards. That is collective.
        """
        return self._pass(self._rows, self._grid.rows.count, send, most, to_columns=True)

    def column_groups(self, send: bool, most: int = 1) -> Iterator[Groups]:
        """Likewise, the groups of columns."""
        return self._pass(self._columns, self._grid.columns.count, send, most, to_columns=False)

    def _pass(
        self, slices: list[_Slice], lines: int, send: bool, most: int, to_columns: bool
    ) -> Iterator[Groups]:
        first, lanes, blocks = 0, self._grid.lanes, self.blocks
        if send:
            blocks.expect(to_columns)
        for number, (groups, tiles) in enumerate(slices):
            for group in range(0, groups, most):
                count = min(most, int(groups) - group)
                yield first, min(first + count * lanes, lines), (count, *tiles(group))
                first += count * lanes
                blocks.progress()
            if send:
                blocks.send(number, to_columns)
        if send:
            blocks.finish()


def slices_for(shared: int) -> int:
    """How many slices each rank has, if one rank's rows and another's columns share so many bytes."""
    return max(1, min(_MOST_SLICES, math.isqrt(shared // _MESSAGE)))


def _cut(split: Split, lanes: int, slices: int) -> tuple[np.ndarray, np.ndarray]:
    """How many groups each slice of each rank has, and the first line of every group."""
    groups = -(-np.diff(split.edges) // lanes)
    firsts = [np.arange(start, stop, lanes) for start, stop in zip(split.edges, split.edges[1:])]
    return np.diff(groups[:, None] * np.arange(slices + 1) // slices), np.concatenate(firsts)


def _each_group(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slice of each group, and its number within that."""
    slices = np.repeat(np.arange(len(counts)), counts)
    return slices, np.arange(len(slices)) - (np.cumsum(counts) - counts)[slices]
