"""What the extraction asks of a symmetry."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..core.lattices import RING_BAND, SMOOTH_BAND, SMOOTHING

if TYPE_CHECKING:  # merging a finished result again needs neither MPI nor a compiler
    from ..spectral.spectrum import Spectrum


class Symmetry(ABC):
    """φ is the same for all equivalent orientations of a lattice, and changes smoothly as the lattice turns.

    So it can be differentiated, smoothed and summed, whatever it is. Angles are in degrees.
    """

    smoothing: float = SMOOTHING  # the width in k of the Gaussian G, over q

    @property
    def reach(self) -> float:
        """The wave number, over q, up to which φ depends on the density."""
        return RING_BAND

    @property
    def product_reach(self) -> float:
        """The one that the grid of `parts` must hold."""
        return RING_BAND

    @property
    def smooth_reach(self) -> float:
        """The one past which G leaves nothing of φ."""
        return SMOOTH_BAND

    @property
    @abstractmethod
    def widest(self) -> float:
        """The largest misorientation."""

    @abstractmethod
    def stored(self, phi: np.ndarray) -> np.ndarray:
        """What a result keeps of a map of φ."""

    @abstractmethod
    def parts(self, spectrum: "Spectrum") -> Iterator[np.ndarray]:
        """Each real part of φ before it is smoothed. It may overwrite the spectrum. Collective."""

    @abstractmethod
    def orientation(self, phi: np.ndarray) -> np.ndarray:
        """The orientations of the lattices that have these sums of φ."""

    @abstractmethod
    def misorientation(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The least angle that turns each of the orientations `a` into the one of `b`."""

    @abstractmethod
    def spread(self, phi: np.ndarray, size: np.ndarray) -> np.ndarray:
        """The standard deviation of the orientation within regions that have these sums of φ and of |φ|."""
