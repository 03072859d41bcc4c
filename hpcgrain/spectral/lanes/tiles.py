"""Where the tiles lie, and when they travel.

A rank's rows are cut into a few *slices*, and so are its columns. When a pass has finished a slice, its
messages leave while the next is computed. Only the columns of the band are stored or sent.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...parallel.blocks import Blocks
from ...parallel.shared import sharers
from ...parallel.split import Split
from ..engine import Grid

_MESSAGE = 1 << 18  # bytes: a slice is not cut so thin that its messages are shorter
_MOST_SLICES = 8
_SPARE = 8  # entries after a group's last tile, for prefetches to read

Group = tuple[int, int, tuple[np.ndarray, ...]]  # first line, end, and the tiles as `passes.move_…` take them


class Tiles:
    """The tiles of this rank's rows and of its columns, group by group."""

    def __init__(self, grid: Grid) -> None:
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

        # Within a block, tiles lie row by row. For each of this rank's slices: the tiles of its first
        # group of lines, and how far on those of the next group are.
        self._rows, self._columns = [], []
        for own, starts in enumerate(self.blocks.row_side):
            across, tiles = _each_group(widths.ravel())
            steps = widths.ravel()[across]
            self._rows.append(
                _groups(data, size * (starts[across] + tiles), size * steps, columns, heights[team.rank, own])
            )
        for own, starts in enumerate(self.blocks.column_side):
            across, tiles = _each_group(heights.ravel())
            width = widths[team.rank, own]
            self._columns.append(_groups(data, size * (starts[across] + tiles * width), size, rows, width))

    def row_groups(self, send: bool) -> Iterator[Group]:
        """Each group of rows. With `send`, the tiles are the columns' afterwards. That is collective."""
        return self._pass(self._rows, self._grid.rows.count, send, to_columns=True)

    def column_groups(self, send: bool) -> Iterator[Group]:
        """Likewise, each group of columns."""
        return self._pass(self._columns, self._grid.columns.count, send, to_columns=False)

    def _pass(
        self, slices: list[list[tuple[np.ndarray, ...]]], count: int, send: bool, to_columns: bool
    ) -> Iterator[Group]:
        first, lanes, blocks = 0, self._grid.lanes, self.blocks
        if send:
            blocks.expect(to_columns)
        for number, groups in enumerate(slices):
            for group in groups:
                yield first, min(first + lanes, count), group
                first += lanes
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


def _groups(
    data: np.ndarray, starts: np.ndarray, steps: np.ndarray | int, firsts: np.ndarray, count: int
) -> list[tuple[np.ndarray, ...]]:
    table = np.pad(starts + np.arange(count + 1)[:, None] * steps, ((0, 0), (0, _SPARE)))
    return [(data, row, firsts, after) for row, after in zip(table, table[1:])]
