"""The two passes with FFTW's plans, a few lines at a time so that they stay in cache."""

from collections.abc import Iterator

import numpy as np
from numba import uint64

from ...core.jit import kernel
from ...core.memory import aligned
from ...parallel.team import Team
from ..engine import Engine, Grid, Lines, Squares
from ..operations import Operation, load, store
from ..tracing import Index, Memory, loop, traced
from .plans import plan_alike
from .tiles import ROWS, Tiles

_BATCH = 4096  # points that one call of a plan should cover, to hide Python's overhead
_PAD = 16  # complex numbers between lines: rows a power of two apart would share cache sets


class _Scratch:
    """A few lines on both sides of a 1-D transform, cut into `parts` that fit the cache."""

    def __init__(self, team: Team, count: int, n: int, dtype: np.dtype, lasting: bool) -> None:
        """A real `dtype` makes rows, which are gathered as spectra; a complex one makes columns."""
        batch, rows = min(count, 2 ** max(0, (_BATCH // n).bit_length() - 1)), dtype.kind == "f"
        modes = n // 2 + 1 if rows else n
        pad = (-modes % 8 + _PAD) if batch == 1 else 0
        self.gathered = aligned((count, modes + pad), np.result_type(dtype, np.complex64))
        self.flat = aligned((batch * n + _PAD,), dtype)  # the last vector may reach past the lines
        self.work = self.flat[: batch * n].reshape(batch, n)
        parts = [self.gathered[first : first + batch, :modes] for first in range(0, count, batch)]
        there = plan_alike(team, [(part, self.work) for part in parts], not rows, lasting)
        back = plan_alike(team, [(self.work, part) for part in parts], rows, lasting)
        self.parts = list(zip(range(0, count, batch), there, back))  # first line, plan into `work`, plan back
        self.gathered[:] = self.work[:] = 0  # planning leaves garbage


class Fftw(Engine):
    """See `Engine`. The lanes of its vectors are neighbours along one line."""

    name = "fftw"

    def __init__(self, grid: Grid) -> None:
        (ny, nx), team = grid.shape, grid.rows.team
        self._grid, self._complex, self.scale = grid, np.result_type(grid.real, 1j), 1 / (nx * ny)
        self._tiles = Tiles(grid.rows, grid.columns, self._complex, share=grid.lasting)
        self._rows = _Scratch(team, ROWS, nx, grid.real, grid.lasting)
        self._columns = _Scratch(team, self._tiles.width, ny, self._complex, grid.lasting)
        self._low, self._high = (grid.band[0] + 1) // 2, ny - grid.band[0] // 2  # the band is outside these
        self._padded = -(-grid.band[0] // grid.lanes) * grid.lanes
        self._modes = aligned((len(self._columns.work), 2 * self._padded), grid.real)

    def forward(self, field: Lines) -> np.ndarray:
        grid, low, high = self._grid, self._low, self._high
        self._tiles.settle()
        with grid.rows.team.together():
            for row, lines in self._row_pass(read=False, write=True):
                lines[:] = field(row, row + len(lines))
        self._tiles.transpose(to_columns=True)
        spectrum, scale = (
            np.empty((grid.columns.count, grid.band[0]), self._complex),
            grid.real.type(self.scale),
        )
        for column, lines in self._column_pass(read=True, write=False):
            part = spectrum[column : column + len(lines)].view(grid.real)
            np.multiply(lines[:, :low].view(grid.real), scale, out=part[:, : 2 * low])
            np.multiply(lines[:, high:].view(grid.real), scale, out=part[:, 2 * low :])
        return spectrum

    def load(self, spectrum: np.ndarray) -> None:
        self._tiles.settle()
        low, high = self._low, self._high
        for column, lines in self._column_pass(read=False, write=True):
            part = spectrum[column : column + len(lines)]
            lines[:, :low], lines[:, low:high], lines[:, high:] = part[:, :low], 0, part[:, low:]
        self._tiles.transpose(to_columns=False)

    def read_rows(self) -> Iterator[tuple[int, np.ndarray]]:
        return self._row_pass(read=True, write=False)

    def map_points(self, operation: Operation, numbers: np.ndarray, write: bool) -> np.ndarray:
        grid, work = self._grid, traced(_on_points, self._grid.lanes, operation)
        sums = np.zeros((grid.rows.count, operation.terms, grid.lanes), numbers.dtype)
        inside = (np.arange(-(-grid.shape[1] // grid.lanes) * grid.lanes) < grid.shape[1]).astype(sums.dtype)
        for row, lines in self._row_pass(read=True, write=write):
            if write:  # in one go, so that no value is changed twice
                work(numbers, sums[row], self._rows.flat, lines.size, inside)
            for n in range(0 if write else len(lines)):
                work(numbers, sums[row + n], self._rows.flat[n * grid.shape[1] :], grid.shape[1], inside)
        if write:
            self._tiles.transpose(to_columns=True)
        return sums.sum(axis=2)

    def map_modes(
        self, operation: Operation, numbers: np.ndarray, state: list[np.ndarray], k2: Squares, tiles: bool
    ) -> np.ndarray:
        grid, work = self._grid, traced(_on_modes, self._grid.lanes, operation, tiles)
        sums = np.zeros((grid.columns.count, operation.terms, grid.lanes), numbers.dtype)
        kx2, ky2 = (k.astype(sums.dtype) for k in (k2[0], k2[1].take(np.arange(self._padded), mode="clip")))
        if not tiles:
            work(numbers, sums, kx2, ky2, self._modes, 0, len(kx2), *state)
            return sums.sum(axis=2)
        for column, lines in self._column_pass(read=True, write=True):
            _part_band(lines.view(grid.real), self._modes, self._low, self._high, grid.lanes, False)
            work(numbers, sums, kx2, ky2, self._modes, column, len(lines), *state)
            _part_band(lines.view(grid.real), self._modes, self._low, self._high, grid.lanes, True)
        self._tiles.transpose(to_columns=False)
        return sums.sum(axis=2)

    def pack(self, spectrum: np.ndarray | None) -> np.ndarray:
        grid = self._grid
        state = aligned((grid.columns.count, 2 * self._padded), grid.real)
        if spectrum is not None:
            lines = np.ascontiguousarray(spectrum, self._complex).view(grid.real)
            _part_band(lines, state, self._low, self._low, grid.lanes, False)
        return state

    def unpack(self, state: np.ndarray) -> np.ndarray:
        spectrum = np.empty((len(state), self._grid.band[0]), self._complex)
        _part_band(spectrum.view(state.dtype), state, self._low, self._low, self._grid.lanes, True)
        return spectrum

    def places(self, column: int) -> np.ndarray:
        modes = np.arange(self._grid.band[0])
        return 2 * (column * self._padded + modes) - modes % self._grid.lanes

    def _row_pass(self, read: bool, write: bool) -> Iterator[tuple[int, np.ndarray]]:
        """Yield (first local row, a few real rows), transformed from the tiles and back as asked."""
        lines, count = self._rows, self._grid.rows.count
        cropped = self._grid.band[1] < self._grid.shape[1] // 2 + 1
        batch = len(lines.work)
        for group in range(0, count, ROWS):
            if read:
                self._tiles.read_rows(group, lines.gathered)
            for first, backward, forward in lines.parts:
                row = group + first
                if row >= count:
                    break
                if read:
                    if cropped:
                        lines.gathered[first : first + batch, self._grid.band[1] :] = 0
                    backward()
                yield row, lines.work if row + batch <= count else lines.work[: count - row]
                if write:
                    forward()
            if write:
                self._tiles.write_rows(group, lines.gathered)

    def _column_pass(self, read: bool, write: bool) -> Iterator[tuple[int, np.ndarray]]:
        """Yield (first local column, a few columns of all ky), likewise. Nothing is normalised."""
        lines, count = self._columns, self._grid.columns.count
        batch = len(lines.work)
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


def _on_points(
    operation: Operation, numbers: Memory, sums: Memory, line: Memory, n: Index, inside: Memory
) -> None:
    values, lanes = operation.read(numbers), line.lanes
    with operation.summing(sums) as own:
        for i in loop((n + (lanes - 1)) // lanes):
            operation.on_point(values, line, i * lanes, own, inside.load(i * lanes) if own else None)


def _on_modes(
    operation: Operation,
    tiles: bool,
    numbers: Memory,
    sums: Memory,
    kx2: Memory,
    ky2: Memory,
    modes: Memory,
    first: Index,
    count: Index,
    *state: Memory,
) -> None:
    values, lanes = operation.read(numbers), sums.lanes
    for n in loop(count):
        with operation.summing(sums, first + n) as own:
            for i in loop(ky2.size // lanes):
                k2, at = kx2.spread(first + n) + ky2.load(i * lanes), 2 * (n * ky2.size + i * lanes)
                mode = load(modes, at) if tiles else None
                factors, place = operation.at(values, k2), at + 2 * first * ky2.size
                if new := operation.on_mode(values, factors, mode, list(state), place, own):
                    store(modes, at, new)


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
