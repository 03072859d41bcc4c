"""The tiles of a three-dimensional grid, which are transformed along y between their two transposes."""

import itertools

import numpy as np

from ...parallel.split import Split
from ..engine import Geometry, fft_order
from .scratch import Scratch

Parts = list[tuple[slice, np.ndarray]]  # the lines of each rank of a split, and the block that has them


class Stack:
    """It has the methods of `Tiles`. Its blocks are `[z, y, kx]` within planes, and `[z, ky, kx]` between."""

    width = 16  # lines along y or z that are transformed at a time

    def __init__(self, geometry: Geometry) -> None:
        (z, y, _), (ky, kx, _) = geometry.points.splits, geometry.modes.splits
        self._complex, self._band, self._shape = geometry.complex, fft_order(ky.n), (z.count, kx.count)
        self._line = Scratch(geometry.points.team, self.width, y.n, geometry.complex, geometry.lasting)
        self._spectra = np.zeros((self.width, ky.n), geometry.complex)
        heights, widths = (np.diff(split.edges)[:, None] for split in (y, kx))
        self._within = within = geometry.blocks(y.team, z.count * heights, widths, 2)
        heights, widths = (np.diff(split.edges)[:, None] for split in (z, ky))
        self._between = between = geometry.blocks(z.team, heights, widths * kx.count, 2)
        self._along_x = self._parts(within.memory, within.row_side, kx, (z.count * y.count, -1))
        self._along_y = self._parts(within.memory, within.column_side, y, (z.count, -1, kx.count))
        self._along_ky = self._parts(between.memory, between.row_side, ky, (z.count, -1, kx.count))
        self._along_z = self._parts(between.memory, between.column_side, z, (-1, ky.count * kx.count))

    def _parts(self, memory: np.ndarray, side: np.ndarray, split: Split, shape: tuple[int, ...]) -> Parts:
        """The blocks of one side. In their `shape`, −1 stands for each rank's lines of the `split`."""
        parts, data = [], memory.view(self._complex)
        for start, (first, stop) in zip(side[0], itertools.pairwise(split.edges)):
            sides = [stop - first if n < 0 else n for n in shape]
            parts.append((slice(first, stop), data[start : start + np.prod(sides)].reshape(sides)))
        return [(lines, block) for lines, block in parts if block.size]

    def read_rows(self, first: int, lines: np.ndarray) -> None:
        for kx, block in self._along_x:
            part = block[first : first + len(lines)]
            lines[: len(part), kx] = part

    def write_rows(self, first: int, lines: np.ndarray) -> None:
        for kx, block in self._along_x:
            part = block[first : first + len(lines)]
            part[:] = lines[: len(part), kx]

    def read_columns(self, first: int, lines: np.ndarray) -> None:
        _gather(self._along_z, np.s_[:, first : first + self.width], lines)

    def write_columns(self, first: int, lines: np.ndarray) -> None:
        _scatter(self._along_z, np.s_[:, first : first + self.width], lines)

    def expect(self, to_columns: bool) -> None:
        (self._within if to_columns else self._between).expect(to_columns)

    def hand_over(self, to_columns: bool) -> None:
        first, second = (self._within, self._between)[:: 1 if to_columns else -1]
        first.hand_over()
        second.expect(to_columns)
        planes, columns = self._shape
        for z, left in itertools.product(range(planes), range(0, columns, self.width)):
            (self._forward if to_columns else self._backward)(np.s_[z, :, left : left + self.width])
        second.hand_over()

    def _forward(self, window: tuple) -> None:
        line = self._line
        _gather(self._along_y, window, line.gathered)
        for first, forward, _ in line.parts:
            forward()
            self._spectra[first : first + len(line.work)] = line.work[:, self._band]
        _scatter(self._along_ky, window, self._spectra)

    def _backward(self, window: tuple) -> None:
        line = self._line
        _gather(self._along_ky, window, self._spectra)
        for first, _, backward in line.parts:
            line.work[:] = 0
            line.work[:, self._band] = self._spectra[first : first + len(line.work)]
            backward()
        _scatter(self._along_y, window, line.gathered)


def _gather(parts: Parts, window: tuple, lines: np.ndarray) -> None:
    """Fill `lines[line, point]` from a window `[point, line]` of each block."""
    for points, block in parts:
        lines[: block[window].shape[1], points] = block[window].T


def _scatter(parts: Parts, window: tuple, lines: np.ndarray) -> None:
    for points, block in parts:
        block[window] = lines[: block[window].shape[1], points].T
