"""Distributed real 2-D Fourier transforms."""

import os
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from ..core.box import Box
from ..core.box import fast_length as fast_length
from ..core.errors import InputError
from ..parallel.split import Split
from ..parallel.team import Team
from .engine import Engine, Grid
from .lanes.engine import Lanes, supports
from .vectors import vector_bytes

ROWS = 16  # `forward` asks for rows in order, and never across a multiple of this from the rank's first


def choose_engine(wanted: str, shape: tuple[int, int], band: tuple[int, int]) -> str:
    """`lanes` or `fftw`. The choice never depends on the ranks, since round-off follows it."""
    able = supports(shape, band)
    if wanted == "lanes" and not able:
        ny, nx = (fast_length(max(side, 16)) for side in shape)
        raise InputError(
            f"the engine lanes needs sides from 16 up that are products of 2, 3 and 5, and not "
            f"{shape[1]}x{shape[0]}: use a size such as {nx}x{ny}, or --engine auto"
        )
    wanted = os.environ.get("HPCGRAIN_ENGINE", "") if wanted == "auto" else wanted
    return "lanes" if able and wanted != "fftw" else "fftw"


class Transform:
    """Between a real `[y, x]` field split by rows and its `[kx, ky]` spectrum split by kx.

    Only a `band` of modes is kept: so many along ky, in FFT order, and so many of kx ≥ 0. Coefficients
    are amplitudes, so a spectrum can pass to a transform of another shape with the same band, which
    resamples the field. A `lasting` transform takes longer to set up and runs faster: it plans with more
    care, and shares memory within a node. A `with` block frees its buffers at the end.
    """

    def __init__(
        self,
        team: Team,
        shape: tuple[int, int],
        band: tuple[int, int] | None = None,
        dtype: Any = np.float64,
        lasting: bool = True,
        rows: Split | None = None,
        engine: str = "auto",
    ) -> None:
        self.team, self.shape, self.real = team, shape, np.dtype(dtype)
        self.band = band or (shape[0], shape[1] // 2 + 1)
        self.rows, self.columns = rows or Split(team, shape[0]), Split(team, self.band[1])
        # Tiles pass between ranks, so all use the narrowest one's vectors.
        name, width = min(team.allgather((choose_engine(engine, shape, self.band), vector_bytes())))
        self.grid = Grid(
            shape, self.band, self.real, width // self.real.itemsize, self.rows, self.columns, lasting
        )
        self.engine: Engine
        if name == "lanes":
            self.engine = Lanes(self.grid)
        else:
            from .fftw.engine import Fftw

            self.engine = Fftw(self.grid)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.free()

    def free(self) -> None:
        """Release the buffers now, and not only when nothing refers to the transform."""
        del self.engine

    def wave_vectors(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """kx and ky of this rank's modes, which broadcast to its spectrum."""
        kx = 2 * np.pi / box.width * np.arange(self.columns.start, self.columns.stop)[:, None]
        ky = 2 * np.pi / box.height * self.grid.ky_modes[None, :]
        return kx, (ky - box.shear * kx if box.shear else ky)

    def modes_of(self, spectrum: np.ndarray, kx: np.ndarray, ky: np.ndarray) -> np.ndarray:
        """The modes with these numbers, from whichever ranks hold them; 0 beyond the band. Collective."""
        modes = self.columns.fetch(spectrum.take(ky, axis=1, mode="wrap"), kx.clip(0, self.band[1] - 1))
        modes[kx >= self.band[1]] = modes[:, 2 * np.abs(ky) >= self.band[0]] = 0
        return modes

    def forward(self, field: np.ndarray | Callable[[int, int], np.ndarray]) -> np.ndarray:
        """The spectrum of this rank's rows: an array, or a function of a range of global rows."""
        top = self.rows.start
        return self.engine.forward(lambda a, b: field(top + a, top + b) if callable(field) else field[a:b])

    def load(self, spectrum: np.ndarray) -> None:
        """The first half of `backward`: after it, `read_rows` gives the field."""
        self.engine.load(spectrum)

    def read_rows(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield (first local row, a few rows) of the field that was loaded. It needs no other rank."""
        return self.engine.read_rows()

    def backward(self, spectrum: np.ndarray | None = None, out: np.ndarray | None = None) -> np.ndarray:
        """This rank's rows of the field with this spectrum, or of the one that was loaded."""
        if spectrum is not None:
            self.load(spectrum)
        field = np.empty((self.rows.count, self.shape[1]), self.real) if out is None else out
        for row, lines in self.read_rows():
            field[row : row + len(lines)] = lines
        return field
