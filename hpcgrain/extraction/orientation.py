"""The orientation field φ: the paper's Eqs. (1) and (3), on the grids that their bandwidths need."""

import math
from dataclasses import dataclass

import numpy as np

from ..core.box import Box, grid_for
from ..parallel.domain import Domain
from ..spectral.spectrum import Spectrum
from ..spectral.transform import Transform, gaussian
from ..symmetry.base import Symmetry
from .intake import Intake

FAINT = 0.1  # under this |φ|, its direction means less and less
_MAP_BAND = 0.98  # the maps' Nyquist wave number over q: two samples a wavelength
_SMALL_MAP = 256**2  # maps under this many samples get twice as many each way
_MIN_ROWS = 32  # of a map on a rank. A border's fit looks 46 rows away, so thinner slabs would be all halo


@dataclass
class Order:
    """φ on a coarse periodic grid, which open edges have padded. Arrays hold this rank's block."""

    transform: Transform
    q: float
    phi: (
        np.ndarray
    )  # complex in a plane, and `[part, z, y, x]` in space, with max |φ| = 1; all zero if there is no lattice
    gradient: np.ndarray  # |∇φ|, for q = 1
    largest: float  # max |φ| before it was scaled; 0 if there is no lattice
    valid: np.ndarray | None  # False in the padding and where the input is masked; None if all is valid

    @property
    def domain(self) -> Domain:
        """The grid."""
        return self.transform.domain

    def smooth(self, values: np.ndarray, width: float) -> np.ndarray:
        """Real `values` averaged with a Gaussian of standard deviation `width`. Collective."""
        return self.transform.backward(self.transform.forward(values) * gaussian(self.transform, width))


def map_domain(over: Domain, q: float, like: Box) -> Domain:
    """The grid of the maps `over` a domain's box, as fine as that over the box `like`."""
    is_small = math.prod(grid_for(like.band(_MAP_BAND * q))) < _SMALL_MAP
    return coarse_domain(over, grid_for(over.box.band(_MAP_BAND * q * (2 if is_small else 1))))


def coarse_domain(over: Domain, shape: tuple[int, ...]) -> Domain:
    """A grid for work that looks far across its rows, which only so many ranks can help with."""
    return over.with_shape(shape, _MIN_ROWS)


def orientation_field(
    intake: Intake,
    spectrum: Spectrum,
    symmetry: Symmetry,
    coarse: Domain,
    band: tuple[int, ...] | None = None,
) -> Order:
    """φ = the symmetry's product ∗ G, scaled to max |φ| = 1, on the `coarse` grid. Collective.

    It uses up the spectrum. By default, the `band` of φ is that of G.
    """
    q, band = spectrum.q, band or coarse.box.band(symmetry.smooth_reach * spectrum.q)
    parts = smoothed_parts(spectrum, symmetry, band)

    with Transform(coarse, band, np.float32, lasting=False) as transform:
        phi = np.empty(coarse.block_shape, np.complex64)
        transform.backward(parts[0], out=phi.real)
        transform.backward(parts[1], out=phi.imag)
        gradient = _gradient(transform, parts)
    largest = float(coarse.team.max(np.abs(phi).max(initial=0)))
    scale = 1 / largest if largest > (intake.round_off / intake.scale) ** 2 else 0.0
    phi *= scale
    gradient *= scale / q
    whole = Transform(coarse, dtype=np.float32, lasting=False)
    return Order(whole, q, phi, gradient, largest * (scale > 0), intake.valid_on(coarse))


def smoothed_parts(spectrum: Spectrum, symmetry: Symmetry, band: tuple[int, ...]) -> list[np.ndarray]:
    """The spectra of φ's real parts, within a `band`. It uses up the spectrum. Collective."""
    with spectrum.transform as ring, Transform(ring.domain, band, ring.real, lasting=False) as smooth:
        blur = gaussian(smooth, 1 / (symmetry.smoothing * spectrum.q))
        parts = [smooth.forward(part) * blur for part in symmetry.parts(spectrum)]
    del spectrum.modes
    return parts


def _gradient(transform: Transform, parts: list[np.ndarray]) -> np.ndarray:
    """|∇φ|, the paper's Eq. (3), from the spectra of φ's parts."""
    total = np.zeros((transform.domain.row_count, transform.shape[-1]), np.float32)
    for part in parts:
        for k in transform.wave_vectors():
            transform.load((1j * k).astype(np.complex64) * part)
            for row, lines in transform.read_rows():
                total[row : row + len(lines)] += lines * lines
    return np.sqrt(total, out=total).reshape(transform.domain.block_shape)
