"""What the extraction asks of a symmetry."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # merging a finished result again needs neither MPI nor a compiler
    from ..spectral.spectrum import Spectrum


class Symmetry(ABC):
    """φ is the same for all equivalent orientations of a lattice, and changes smoothly as the lattice turns.

    So it can be differentiated, smoothed and summed, whatever it is. Angles are in degrees.
    """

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
