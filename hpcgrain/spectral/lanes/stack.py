"""The tiles of a three-dimensional grid: a stack of planes, which are transformed along y on the way.

Between the passes, the field is kept as `[z, ky, kx]`, with a vector of kx in each place, and only the modes
of the band. The columns run along z through that. On slabs, a rank has whole planes. It then takes a few at a
time along y and x and back while they are in the cache, and a step makes only two passes over memory.
On pencils, the planes' own tiles are kept for all of them, and need a second transpose.
"""

from collections.abc import Iterator

import numpy as np

from ..engine import Geometry, fft_order
from ..tracing import traced
from . import passes
from .lines import Line
from .tiles import Groups, Tiles

_CACHED = 1 << 19  # bytes of the planes that are worked on together


class Stack:
    """It has the methods of `Tiles`, and a column's tile is one vector."""

    height = 1

    def __init__(self, geometry: Geometry, along_z: Line) -> None:
        (planes, rows, _), (ky, kx, _), lanes = geometry.points.splits, geometry.modes.splits, geometry.lanes
        self._lanes, self._planes, self._whole = lanes, planes.count, rows.team.size == 1
        self._rows, self._across, point = -(-rows.count // lanes), -(-kx.count // lanes), 2 * lanes
        cached = _CACHED // max(1, rows.n * self._across * point * geometry.real.itemsize)
        self._batch = max(1, min(planes.count, cached) if self._whole else planes.count)
        self._line = Line(rows.n, lanes, geometry.real)
        self._tiles = Tiles(geometry, self._line, self._batch)
        self.edges = self._tiles.edges

        # An odd width keeps the points of a column out of each other's cache sets.
        widths = np.diff(ky.edges) * self._across
        self._columns, widths = int(widths[ky.team.rank]), widths | (widths > 0)
        heights = np.diff(planes.edges)
        self._blocks = geometry.blocks(planes.team, heights[:, None], widths[:, None], point)
        self._data = self._blocks.memory.view(geometry.real)

        owners = planes.owners(z := np.arange(planes.n))
        self._z_starts = (
            self._blocks.column_side[0, owners] + (z - planes.edges[owners]) * widths[ky.team.rank]
        )
        self._z_starts *= point
        self._z_places = along_z.in_turn(self._z_starts)

        # For each point of a line along y: its mode's place in plane 0, or −1, and the step between planes.
        owners = ky.owners(modes := np.arange(ky.n))
        self._modes = np.tile([-1, 0], (rows.n, 1))
        starts = self._blocks.row_side[0, owners] + (modes - ky.edges[owners]) * self._across
        where = np.argsort(self._line.frequencies)[fft_order(ky.n)]
        self._modes[where] = point * np.column_stack([starts, widths[owners]])

    def row_groups(self, read: bool, write: bool, most: int = 1) -> Iterator[Groups]:
        """See `Tiles`."""
        if write:
            self._blocks.expect(to_columns=True)
        for first in range(0, max(self._planes, 1), self._batch):
            count = min(self._batch, self._planes - first)
            if read and self._whole:
                self._along_y(False, first, count)
            for group, (groups, *tiles) in self._tiles.row_groups(read, write, most):
                yield first * self._rows + group, (max(0, min(groups, count * self._rows - group)), *tiles)
            if write:
                self._along_y(True, first, count)
        if write:
            self._blocks.hand_over()

    def column_groups(self, write: bool, most: int = 1) -> Iterator[Groups]:
        """See `Tiles`."""
        if write:
            self._blocks.expect(to_columns=False)
        for group in range(0, max(self._columns, 1), most):
            tiles = self._data[2 * self._lanes * group :], self._z_starts, self._z_places
            yield group, (min(most, self._columns - group), *tiles)
        if write:
            self._blocks.hand_over()
        if write and not self._whole:
            self._tiles.blocks.expect(to_columns=False)
            self._along_y(False, 0, self._planes)
            self._tiles.blocks.hand_over()

    def _along_y(self, down: bool, first: int, count: int) -> None:
        planes = first, count, self._across, self._tiles.data, self._tiles.column_places[0], self._batch
        traced(passes.along_y, self._lanes, down)(*planes, self._line.plan, self._data, self._modes)
