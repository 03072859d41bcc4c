"""Where the tiles of a plane lie, and when they travel.

A rank's rows are cut into a few *slices*, and so are its columns. When a pass has finished a slice, its
messages leave while the next is computed. Only the columns of the band are stored or sent.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...parallel.shared import nodes_of
from ...parallel.split import Split
from ..engine import Geometry
from .lines import Line

_MESSAGE = 1 << 18  # bytes: a slice is not cut so thin that its messages are shorter
_MOST_SLICES = 8

Groups = tuple[int, tuple[Any, ...]]  # the number of the first, and the groups as `passes.py` takes them


class Tiles:
    """The tiles of this rank's rows and of its lines along y, group by group, for one or more `planes`.

    For each slice of rows, `row_starts` has `[group, tile]`. For each slice of lines along y,
    `column_starts` has `[plane, tile]` of its first group, and `column_places` has `[plane, point]`.
    """

    def __init__(self, geometry: Geometry, along_y: Line, planes: int = 1) -> None:
        lanes, rows, columns = geometry.lanes, geometry.points.rows, geometry.modes.rows
        self.height, self.size = lanes, 2 * lanes * lanes  # of a tile: its rows, and its real numbers
        team, slices = rows.team, 1
        if geometry.lasting and len(geometry.band) == 2 and (nodes := nodes_of(team).numbers.max() + 1) > 1:
            between = 2 * geometry.real.itemsize * rows.n * columns.n // nodes**2
            slices = slices_for(between, -(-rows.n // (lanes * team.size)))
        (heights, tops), (widths, lefts) = (_cut(split, lanes, slices) for split in (rows, columns))
        self.blocks = geometry.blocks(team, planes * heights, widths, self.size)
        self.data = self.blocks.memory.view(geometry.real)
        self.edges = np.r_[lefts, columns.n]  # the kx at which tiles begin

        # Within a block, tiles lie plane by plane and row by row. A spare row serves the last prefetch.
        self._heights, self._widths = planes * heights[team.rank], widths[team.rank]
        across, tiles = _each_group(widths.ravel())
        self.row_starts = [
            self.size * (starts[across] + tiles + np.arange(height + 1)[:, None] * widths.ravel()[across])
            for height, starts in zip(self._heights, self.blocks.row_side)
        ]
        across, tiles = _each_group(heights.ravel())
        tiles = tiles + np.arange(planes)[:, None] * heights.ravel()[across]
        self.column_starts = [
            self.size * (starts[across] + tiles * width)
            for width, starts in zip(self._widths, self.blocks.column_side)
        ]
        tile = np.searchsorted(tops, points := np.arange(rows.n), side="right") - 1
        self.column_places = [
            np.array(
                [along_y.in_turn(first[tile] + 2 * lanes * (points - tops[tile])) for first in starts], int
            )
            for starts in self.column_starts
        ]

    def row_groups(self, read: bool, write: bool, most: int = 1) -> Iterator[Groups]:
        """The groups of rows, at `most` so many at a time, which a pass is to `read` or to `write`.

        After writing, the tiles are the columns'. That is collective.
        """
        return self._pass(
            self._heights, lambda n, at: (self.data, self.row_starts[n][at:]), write, most, True
        )

    def column_groups(self, write: bool, most: int = 1) -> Iterator[Groups]:
        """Likewise, the groups of columns."""

        def tiles(n: int, at: int) -> tuple[np.ndarray, ...]:
            return self.data[self.size * at :], self.column_starts[n][0], self.column_places[n][0]

        return self._pass(self._widths, tiles, write, most, False)

    def _pass(
        self, slices: np.ndarray, tiles: Callable[[int, int], tuple], write: bool, most: int, to_columns: bool
    ) -> Iterator[Groups]:
        first, blocks = 0, self.blocks
        if write:
            blocks.expect(to_columns)
        for number, groups in enumerate(slices.tolist()):
            # An empty slice is yielded too, so that the passes of several fields keep in step on all ranks.
            for group in range(0, max(groups, 1), most):
                yield first + group, (min(most, groups - group), *tiles(number, group))
                blocks.progress()
            first += groups
            if write:
                blocks.send(number)
        if write:
            blocks.finish()


def slices_for(between: int, groups: int) -> int:
    """How many slices a rank with so many groups of rows has, if so many bytes pass between two nodes."""
    return max(1, min(_MOST_SLICES, groups, math.isqrt(between // _MESSAGE)))


def _cut(split: Split, lanes: int, slices: int) -> tuple[np.ndarray, np.ndarray]:
    """How many groups each slice of each rank has, and the first line of every group."""
    groups = -(-np.diff(split.edges) // lanes)
    ranks, numbers = _each_group(groups)
    return np.diff(groups[:, None] * np.arange(slices + 1) // slices), split.edges[ranks] + lanes * numbers


def _each_group(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slice of each group, and its number within that."""
    slices = np.repeat(np.arange(len(counts)), counts)
    return slices, np.arange(len(slices)) - (np.cumsum(counts) - counts)[slices]
