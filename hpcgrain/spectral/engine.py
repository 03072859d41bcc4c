"""What a transform asks of an engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..parallel.split import Split
from .operations import Operation

Lines = Callable[[int, int], np.ndarray]  # (start, stop) → those of this rank's rows
Squares = tuple[np.ndarray, np.ndarray]  # kx² of this rank's columns, and ky² of the band's modes


@dataclass(frozen=True)
class Grid:
    """The points and the modes, and how they are dealt to the ranks."""

    shape: tuple[int, int]
    band: tuple[int, int]
    real: np.dtype
    lanes: int
    rows: Split
    columns: Split
    lasting: bool

    @property
    def ky_modes(self) -> np.ndarray:
        """The number of each ky in the band, in FFT order."""
        return np.r_[: (self.band[0] + 1) // 2, -(self.band[0] // 2) : 0]


class Engine(ABC):
    """Two passes, over rows and over columns. Between them, *tiles* hold a field transformed along x only.

    A *spectrum* is `[kx, ky]`, and the same for every engine. A *state* holds a spectrum in the engine's own
    order, as vectors of real parts that are each followed by a vector of imaginary parts.
    All but `read_rows`, `pack` and `unpack` is collective.
    """

    name: str
    scale: float  # `map_modes` sees amplitudes divided by this

    @abstractmethod
    def forward(self, field: Lines) -> np.ndarray:
        """The spectrum of a field. `field` may raise InputError."""

    @abstractmethod
    def load(self, spectrum: np.ndarray) -> None:
        """Put the field with this spectrum into the tiles."""

    @abstractmethod
    def read_rows(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield (first local row, a few rows) of the field in the tiles, which stay as they are."""

    @abstractmethod
    def map_points(self, operation: Operation, numbers: np.ndarray, write: bool) -> np.ndarray:
        """Apply `operation` to the field in the tiles. Returns its sums, `[row, term]`.

        If it is to `write`, `map_modes` must follow.
        """

    @abstractmethod
    def map_modes(
        self, operation: Operation, numbers: np.ndarray, state: list[np.ndarray], k2: Squares, tiles: bool
    ) -> np.ndarray:
        """Apply `operation` to `state` and, with `tiles`, to their modes. Returns sums, `[column, term]`."""

    @abstractmethod
    def pack(self, spectrum: np.ndarray | None) -> np.ndarray:
        """A spectrum as a state. None gives zeros."""

    @abstractmethod
    def unpack(self, state: np.ndarray) -> np.ndarray:
        """A state as a spectrum."""

    @abstractmethod
    def places(self, column: int) -> np.ndarray:
        """Where a flattened state has the real part of each mode of a local column."""
