"""A lattice in a plane, whose φ is a complex number with `fold` times the orientation as its phase."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .base import Symmetry
from .distortion import undistorted_steps

if TYPE_CHECKING:
    from ..spectral.spectrum import Spectrum


@dataclass(frozen=True)
class Planar(Symmetry):
    """An orientation is the angle from +x to a wave vector of the first ring, in [0, 360 / fold)."""

    fold: int
    centred: bool = False  # whether φ takes the product that reaches half as far as the paper's
    distortion: complex = 0j  # of the picture: see `distortion.py`
    # Where one ring will not do: the peaks kx + i ky at orientation 0, over q, and perhaps their mirror image
    peaks: tuple[tuple[complex, ...], ...] = ()

    @property
    def widest(self) -> float:
        return 180 / self.fold

    def parts(self, spectrum: "Spectrum") -> Iterator[np.ndarray]:
        from .matching import matched_product
        from .products import centred_product, crossed_product, paper_product

        kx, ky = spectrum.wave_vectors()
        if self.distortion:
            along_x, along_y = undistorted_steps(self.distortion)
            kx, ky = kx * along_x.real, ky * along_y + kx[:, None] * along_x.imag
        if self.peaks:
            return matched_product(spectrum, kx, ky, self.fold, self.peaks)
        if self.fold % 2:
            return crossed_product(spectrum, kx, ky, self.fold)
        return (centred_product if self.centred else paper_product)(spectrum, kx, ky, self.fold)

    def stored(self, phi: np.ndarray) -> np.ndarray:
        return phi.astype(np.complex64)

    def orientation(self, phi: np.ndarray) -> np.ndarray:
        return within(np.degrees(np.angle(phi)) / self.fold, 360 / self.fold)

    def misorientation(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        period = 360 / self.fold
        return np.abs((a - b + period / 2) % period - period / 2)

    def spread(self, phi: np.ndarray, size: np.ndarray) -> np.ndarray:
        coherence = np.clip(np.abs(phi) / np.maximum(size, 1), 1e-9, 1)
        return np.degrees(np.sqrt(-2 * np.log(coherence))) / self.fold


def within(angles: np.ndarray, period: float) -> np.ndarray:
    """The same angles in [0, period)."""
    return angles % period % period  # a tiny negative angle first rounds up to the period
