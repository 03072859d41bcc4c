"""The two passes with FFTW's plans, a few lines at a time so that they stay in cache."""

import math
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from numba import uint64

from ...core.jit import kernel
from ...core.memory import aligned
from ..engine import Engine, Geometry, Lines, Squares
from ..operations import Operation, load, store
from ..tracing import Index, Memory, loop, traced
from .scratch import Scratch
from .stack import Stack
from .tiles import ROWS, Tiles


class Fftw(Engine):
    """See `Engine`. The lanes of its vectors are neighbours along one line."""

    name = "fftw"

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, shape, team = geometry, geometry.points.shape, geometry.points.team
        self.scale, self._width, band = 1 / math.prod(shape), shape[-1], geometry.band[0]
        self._tiles = (Tiles if len(shape) == 2 else Stack)(geometry)
        self._rows = Scratch(team, ROWS, self._width, geometry.real, geometry.lasting)
        self._columns = Scratch(team, self._tiles.width, shape[0], geometry.complex, geometry.lasting)
        self._low, self._high = (band + 1) // 2, shape[0] - band // 2  # the band is outside these
        self._padded = -(-band // geometry.lanes) * geometry.lanes
        self._modes = aligned((len(self._columns.work), 2 * self._padded), geometry.real)

    def forward(self, field: Lines) -> np.ndarray:
        real, low, high = self._geometry.real, self._low, self._high
        for row, lines in self._row_pass(read=False, write=True):
            lines[:] = field(row, row + len(lines))
        spectrum, scale = self._spectrum(), real.type(self.scale)
        for column, lines in self._column_pass(read=True, write=False):
            part = spectrum[column : column + len(lines)].view(real)
            np.multiply(lines[:, :low].view(real), scale, out=part[:, : 2 * low])
            np.multiply(lines[:, high:].view(real), scale, out=part[:, 2 * low :])
        return spectrum

    def load(self, spectrum: np.ndarray) -> None:
        low, high = self._low, self._high
        for column, lines in self._column_pass(read=False, write=True):
            part = spectrum[column : column + len(lines)]
            lines[:, :low], lines[:, low:high], lines[:, high:] = part[:, :low], 0, part[:, low:]

    def read_rows(self) -> Iterator[tuple[int, np.ndarray]]:
        return self._row_pass(read=True, write=False)

    def map_points(
        self, operation: Operation, numbers: np.ndarray, write: bool, others: Sequence[Self]
    ) -> np.ndarray:
        lanes, width, fields = self._geometry.lanes, self._width, (self, *others)
        work, flat = traced(_on_points, lanes, operation), [x._rows.flat for x in fields]
        sums = np.zeros((self._geometry.points.row_count, operation.terms, lanes), numbers.dtype)
        inside = (np.arange(-(-width // lanes) * lanes) < width).astype(sums.dtype)
        for row, (lines, *_) in _in_step([x._row_pass(read=True, write=write) for x in fields]):
            if write:  # in one go, so that no value is changed twice
                work(numbers, sums[row], tuple(flat), lines.size, inside)
            for n in range(0 if write else len(lines)):
                work(numbers, sums[row + n], tuple(x[n * width :] for x in flat), width, inside)
        return sums.sum(axis=2)

    def map_modes(
        self,
        operation: Operation,
        numbers: np.ndarray,
        state: list[np.ndarray],
        k2: Squares,
        fields: Sequence[Self],
    ) -> np.ndarray:
        lanes, real, modes = self._geometry.lanes, self._geometry.real, tuple(x._modes for x in fields)
        work = traced(_on_modes, lanes, operation)
        sums = np.zeros((len(k2[0]), operation.terms, lanes), numbers.dtype)
        squares = tuple(k2.at(slice(None), np.arange(self._padded).clip(0, len(k2.along) - 1), sums.dtype))
        if not fields:
            work(numbers, sums, squares, (), 0, len(sums), *state)
        for column, each in _in_step([x._column_pass(read=True, write=True) for x in fields]):
            for lines, own in zip(each, modes):
                _part_band(lines.view(real), own, self._low, self._high, lanes, False)
            work(numbers, sums, squares, modes, column, len(each[0]), *state)
            for lines, own in zip(each, modes):
                _part_band(lines.view(real), own, self._low, self._high, lanes, True)
        return sums.sum(axis=2)

    def pack(self, spectrum: np.ndarray | None) -> np.ndarray:
        geometry = self._geometry
        state = aligned((geometry.modes.row_count, 2 * self._padded), geometry.real)
        if spectrum is not None:
            lines = np.ascontiguousarray(spectrum, geometry.complex).view(geometry.real)
            _part_band(lines, state, self._low, self._low, geometry.lanes, False)
        return state

    def unpack(self, state: np.ndarray) -> np.ndarray:
        spectrum = self._spectrum()
        _part_band(spectrum.view(state.dtype), state, self._low, self._low, self._geometry.lanes, True)
        return spectrum

    def places(self, columns: np.ndarray) -> np.ndarray:
        modes = np.arange(self._geometry.band[0])
        return 2 * (columns[:, None] * self._padded + modes) - modes % self._geometry.lanes

    def _spectrum(self) -> np.ndarray:
        return np.empty((self._geometry.modes.row_count, self._geometry.band[0]), self._geometry.complex)

    def _row_pass(self, read: bool, write: bool) -> Iterator[tuple[int, np.ndarray]]:
        """Yield (first local row, a few real rows), transformed from the tiles and back as asked.

        After writing, the tiles are the columns'. That is collective.
        """
        lines, count, band = self._rows, self._geometry.points.row_count, self._geometry.band[-1]
        cropped, batch = band < self._width // 2 + 1, len(lines.work)
        if write:
            self._tiles.expect(to_columns=True)
        for group in range(0, count, ROWS):
            if read:
                self._tiles.read_rows(group, lines.gathered)
            for first, backward, forward in lines.parts:
                row = group + first
                if row >= count:
                    break
                if read:
                    if cropped:
                        lines.gathered[first : first + batch, band:] = 0
                    backward()
                yield row, lines.work if row + batch <= count else lines.work[: count - row]
                if write:
                    forward()
            if write:
                self._tiles.write_rows(group, lines.gathered)
        if write:
            self._tiles.hand_over(to_columns=True)

    def _column_pass(self, read: bool, write: bool) -> Iterator[tuple[int, np.ndarray]]:
        """Yield (first local column, a few columns with all their modes), likewise. Nothing is normalised."""
        lines, count = self._columns, self._geometry.modes.row_count
        batch = len(lines.work)
        if write:
            self._tiles.expect(to_columns=False)
        for group in range(0, count, self._tiles.width):
            if read:
                self._tiles.read_columns(group, lines.gathered)
            for first, forward, backward in lines.parts:
                column = group + first
                if column >= count:
                    break
                if read:
                    forward()
                yield column, lines.work if column + batch <= count else lines.work[: count - column]
                if write:
                    backward()
            if write:
                self._tiles.write_columns(group, lines.gathered)
        if write:
            self._tiles.hand_over(to_columns=False)


def _in_step(passes: list[Iterator[tuple[int, np.ndarray]]]) -> Iterator[tuple[int, list[np.ndarray]]]:
    """The same lines of each field."""
    for each in zip(*passes, strict=True):
        yield each[0][0], [lines for _, lines in each]


def _on_points(
    operation: Operation, numbers: Memory, sums: Memory, lines: list[Memory], n: Index, inside: Memory
) -> None:
    values, lanes = operation.read(numbers), sums.lanes
    with operation.summing(sums) as own:
        for i in loop((n + (lanes - 1)) // lanes):
            operation.on_point(values, lines, i * lanes, own, inside.load(i * lanes) if own else None)


def _on_modes(
    operation: Operation,
    numbers: Memory,
    sums: Memory,
    squares: list[Memory],
    modes: list[Memory],
    first: Index,
    count: Index,
    *state: Memory,
) -> None:
    values, lanes, along = operation.read(numbers), sums.lanes, squares[1]
    for n in loop(count):
        with operation.summing(sums, first + n) as own:
            for i in loop(along.size // lanes):
                parts = (x.load(i * lanes) if m % 2 else x.spread(first + n) for m, x in enumerate(squares))
                k2, at = Squares(*parts).total(), 2 * (n * along.size + i * lanes)
                old, place = [load(lines, at) for lines in modes], at + 2 * first * along.size
                factors = operation.at(values, k2, list(state), place)
                for lines, new in zip(
                    modes, operation.on_mode(values, factors, old, list(state), place, own)
                ):
                    store(lines, at, new)


@kernel
def _part_band(lines: np.ndarray, modes: np.ndarray, low: int, high: int, lanes: int, back: bool) -> None:
    """Copy the band of complex `lines` to `modes`, with real and imaginary parts apart, or `back`."""
    gap = 2 * (high - low)
    for n in range(len(lines)):
        line, parted = lines[n], modes[n]
        for j in range((len(line) - gap) // 2):
            here, there = uint64(2 * j + (gap if j >= low else 0)), uint64(2 * j - (j & (lanes - 1)))
            if back:
                line[here], line[here + uint64(1)] = parted[there], parted[there + uint64(lanes)]
            else:
                parted[there], parted[there + uint64(lanes)] = line[here], line[here + uint64(1)]
        if back:
            line[2 * low : 2 * high] = 0
