"""What a transform asks of an engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..parallel.blocks import Blocks
from ..parallel.domain import Domain
from ..parallel.team import Team
from .operations import Operation

Lines = Callable[[int, int], np.ndarray]  # (start, stop) → those of this rank's rows


class Squares(NamedTuple):
    """k² = across + along + lean · cross. The first and third are a column's, and the others a mode's.

    In an upright box, `lean` is 0. In a kernel, they are `Memory` or vectors.
    """

    across: Any
    along: Any
    lean: Any
    cross: Any

    def total(self) -> Any:
        """k², if the four are of one shape."""
        return self.lean * self.cross + (self.across + self.along)

    def at(self, columns: Any, modes: Any, dtype: Any = float) -> "Squares":
        """Those of some columns and modes."""
        return Squares(*(x[at].astype(dtype) for x, at in zip(self, (columns, modes) * 2)))


@dataclass(frozen=True)
class Geometry:
    """The points and the modes of a transform, and how both are dealt to the ranks.

    Points are `[y, x]` or `[z, y, x]`, and their modes `[kx, ky]` or `[ky, kx, kz]`. So the last axis of
    either is whole on every rank. A line along it is a *row* of points, or a *column* of modes.
    """

    points: Domain
    modes: Domain
    real: np.dtype
    lanes: int
    lasting: bool
    shared: bool

    @property
    def band(self) -> tuple[int, ...]:
        """How many modes are kept along each axis of the points."""
        return self.modes.shape[-1], *self.modes.shape[:-1]

    @property
    def complex(self) -> np.dtype:
        """The type of a mode."""
        return np.result_type(self.real, 1j)

    def blocks(self, team: Team, heights: np.ndarray, widths: np.ndarray, reals: int) -> Blocks:
        """Room for a transpose within a `team`, in cells of so many `reals`."""
        return Blocks(team, heights, widths, reals * self.real.itemsize, self.shared, self.lasting)


def fft_order(band: int) -> np.ndarray:
    """The numbers of so many modes round 0: first the positive ones, and then the negative."""
    return np.r_[: (band + 1) // 2, -(band // 2) : 0]


class Engine(ABC):
    """Two passes, over rows and over columns. Between them, *tiles* hold a field that is half transformed.

    In three dimensions the tiles see to the transforms along y, so the two passes stay as they are.
    A *spectrum* is `[column, mode]`, and the same for every engine. A *state* holds a spectrum in the
    engine's own order, as vectors of real parts that are each followed by a vector of imaginary parts.
    All but `read_rows`, `pack` and `unpack` is collective.
    """

    name: str
    scale: float  # `map_modes` sees amplitudes divided by this

    @abstractmethod
    def forward(self, field: Lines) -> np.ndarray:
        """The spectrum of a field."""

    @abstractmethod
    def load(self, spectrum: np.ndarray) -> None:
        """Put the field with this spectrum into the tiles."""

    @abstractmethod
    def read_rows(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield (first local row, a few rows) of the field in the tiles, which stay as they are."""

    @abstractmethod
    def map_points(
        self, operation: Operation, numbers: np.ndarray, write: bool, others: Sequence[Self]
    ) -> np.ndarray:
        """Apply `operation` to the field in the tiles, and to those of `others`. Gives sums `[row, term]`.

        If it is to `write`, `map_modes` must follow.
        """

    @abstractmethod
    def map_modes(
        self,
        operation: Operation,
        numbers: np.ndarray,
        state: list[np.ndarray],
        k2: Squares,
        fields: Sequence[Self],
    ) -> np.ndarray:
        """Apply `operation` to `state`, and to the modes in the tiles of `fields`. Gives `[column, term]`."""

    @abstractmethod
    def pack(self, spectrum: np.ndarray | None) -> np.ndarray:
        """A spectrum as a state. None gives zeros."""

    @abstractmethod
    def unpack(self, state: np.ndarray) -> np.ndarray:
        """A state as a spectrum."""

    @abstractmethod
    def places(self, columns: np.ndarray) -> np.ndarray:
        """Where a flattened state has the real part of each mode of these local columns."""
