"""Distributed real 2-D Fourier transforms, a few lines at a time so that they stay in cache."""

from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from ..core.box import Box
from ..core.memory import aligned
from ..parallel.split import Split
from ..parallel.team import Team
from .plans import plan_alike
from .tiles import ROWS, Tiles

_BATCH = 4096  # points that one call of a plan should cover, to hide Python's overhead
_PAD = 16  # complex numbers between lines: rows a power of two apart would share cache sets


def fast_length(n: int) -> int:
    """The least even length from `n` on whose prime factors are 2, 3 and 5."""
    odd = [3**i * 5**j for i in range(4) for j in range(3)]
    return min(factor << max(1, (-(-n // factor) - 1).bit_length()) for factor in odd)


class Lines:
    """Scratch for a few lines on both sides of a 1-D transform, cut into `parts` that fit the cache."""

    def __init__(self, team: Team, count: int, n: int, dtype: np.dtype, lasting: bool) -> None:
        """A real `dtype` makes rows, which are gathered as spectra; a complex one makes columns."""
        batch, rows = min(count, 2 ** max(0, (_BATCH // n).bit_length() - 1)), dtype.kind == "f"
        modes = n // 2 + 1 if rows else n
        pad = (-modes % 8 + _PAD) if batch == 1 else 0
        self.gathered = aligned((count, modes + pad), np.result_type(dtype, np.complex64))
        self.work = aligned((batch, n), dtype)
        parts = [self.gathered[first : first + batch, :modes] for first in range(0, count, batch)]
        there = plan_alike(team, [(part, self.work) for part in parts], not rows, lasting)
        back = plan_alike(team, [(self.work, part) for part in parts], rows, lasting)
        self.parts = list(zip(range(0, count, batch), there, back))  # first line, plan into `work`, plan back
        self.gathered[:] = self.work[:] = 0  # planning leaves garbage


class Transform:
    """Between a real `[y, x]` field split by rows and its `[kx, ky]` spectrum split by kx.

    Only a `band` of modes is kept: so many along ky, in FFT order, and so many of kx ≥ 0. Coefficients
    are amplitudes, so a spectrum can pass to a transform of another shape with the same band, which
    resamples the field. A `lasting` transform takes longer to set up and runs faster: it plans with more
    care, and shares memory within a node. Use it as a context manager, or call `free`.
    """

    def __init__(
        self,
        team: Team,
        shape: tuple[int, int],
        band: tuple[int, int] | None = None,
        dtype: Any = np.float64,
        lasting: bool = True,
        rows: Split | None = None,
    ) -> None:
        ny, nx = self.shape = shape
        self.team = team
        self.band = band or (ny, nx // 2 + 1)
        self.real, self.complex = np.dtype(dtype), np.result_type(dtype, np.complex64)
        self.rows, self.columns = rows or Split(team, ny), Split(team, self.band[1])
        self.tiles = Tiles(self.rows, self.columns, self.complex, share=lasting)
        self._rows = Lines(team, ROWS, nx, self.real, lasting)
        self._columns = Lines(team, self.tiles.width, ny, self.complex, lasting)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self.free()

    def free(self) -> None:
        """Release the buffers now, and not only when nothing refers to the transform."""
        del self.tiles

    def wave_vectors(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """kx and ky of this rank's modes, which broadcast to its spectrum."""
        kx = 2 * np.pi / box.width * np.arange(self.columns.start, self.columns.stop)[:, None]
        modes = np.r_[: (self.band[0] + 1) // 2, -(self.band[0] // 2) : 0]
        ky = 2 * np.pi / box.height * modes[None, :]
        return kx, (ky - box.shear * kx if box.shear else ky)

    def row_pass(self, read: bool, write: bool) -> Iterator[tuple[int, np.ndarray]]:
        """Yield (first local row, a few real rows), transformed from the tiles and back as asked."""
        lines, count = self._rows, self.rows.count
        cropped = self.band[1] < self.shape[1] // 2 + 1
        batch = len(lines.work)
        for group in range(0, count, ROWS):
            if read:
                self.tiles.read_rows(group, lines.gathered)
            for first, backward, forward in lines.parts:
                row = group + first
                if row >= count:
                    break
                if read:
                    if cropped:
                        lines.gathered[first : first + batch, self.band[1] :] = 0
                    backward()
                yield row, lines.work if row + batch <= count else lines.work[: count - row]
                if write:
                    forward()
            if write:
                self.tiles.write_rows(group, lines.gathered)

    def column_pass(self, read: bool, write: bool) -> Iterator[tuple[int, np.ndarray]]:
        """Yield (first local column, a few columns of all ky), likewise. Nothing is normalised."""
        lines, count = self._columns, self.columns.count
        batch = len(lines.work)
        for group in range(0, count, self.tiles.width):
            if read:
                self.tiles.read_columns(group, lines.gathered)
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
                self.tiles.write_columns(group, lines.gathered)

    def forward(self, field: np.ndarray | Callable[[int, int], np.ndarray]) -> np.ndarray:
        """The spectrum of this rank's rows: an array, or a function of a range of global rows."""
        self.tiles.settle()
        with self.team.together():
            for row, lines in self.row_pass(read=False, write=True):
                if callable(field):
                    lines[:] = field(self.rows.start + row, self.rows.start + row + len(lines))
                else:
                    lines[:] = field[row : row + len(lines)]
        self.tiles.transpose(to_columns=True)
        spectrum = np.empty((self.columns.count, self.band[0]), self.complex)
        low, high, scale = *self._halves(), self.real.type(1 / (self.shape[0] * self.shape[1]))
        for column, lines in self.column_pass(read=True, write=False):
            part = spectrum[column : column + len(lines)].view(self.real)
            np.multiply(lines[:, :low].view(self.real), scale, out=part[:, : 2 * low])
            np.multiply(lines[:, high:].view(self.real), scale, out=part[:, 2 * low :])
        return spectrum

    def load(self, spectrum: np.ndarray) -> None:
        """The first half of `backward`: after it, `row_pass` reads the field."""
        self.tiles.settle()
        low, high = self._halves()
        for column, lines in self.column_pass(read=False, write=True):
            part = spectrum[column : column + len(lines)]
            lines[:, :low], lines[:, low:high], lines[:, high:] = part[:, :low], 0, part[:, low:]
        self.tiles.transpose(to_columns=False)

    def backward(self, spectrum: np.ndarray | None = None, out: np.ndarray | None = None) -> np.ndarray:
        """This rank's rows of the field with this spectrum, or of the one that the tiles hold."""
        if spectrum is not None:
            self.load(spectrum)
        field = np.empty((self.rows.count, self.shape[1]), self.real) if out is None else out
        for row, lines in self.row_pass(read=True, write=False):
            field[row : row + len(lines)] = lines
        return field

    def _halves(self) -> tuple[int, int]:
        """In a column of all ky, the band is `[:low]` and `[high:]`."""
        return (self.band[0] + 1) // 2, self.shape[0] - self.band[0] // 2
