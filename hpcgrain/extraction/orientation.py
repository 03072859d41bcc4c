"""The orientation field φ: the paper's Eqs. (1) and (2), on the grids that their bandwidths need."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..core.box import Box
from ..core.jit import kernel
from ..core.lattices import RING_WIDTH, SMOOTHING
from ..parallel.split import Split
from ..parallel.team import Team
from ..spectral.transform import Transform, fast_length
from .intake import Intake

# In units of q. K is 1e-5 at the first, and G at the second.
_RING_BAND, SMOOTH_BAND = 1.96, 0.72
_MAP_BAND = 0.98  # the maps' Nyquist wave number: two samples a wavelength
_SMALL_MAP = 256**2  # maps under this many samples get twice as many each way
_MIN_ROWS = 8  # of a map on a rank: thinner slabs would be all halo
_FAINTEST = 1e-7  # a lattice this weak beside the field's values is round-off

Waves = tuple[np.ndarray, np.ndarray]  # kx of each column and ky of each mode, over q
# From the spectrum of ψ − min ψ, the real and then the imaginary part of φ before it is smoothed.
Product = Callable[[Transform, np.ndarray, Waves, int], Iterator[np.ndarray]]


@dataclass
class Maps:
    """φ on a coarse periodic grid, which open edges have padded. Arrays hold this rank's `rows`."""

    transform: Transform
    box: Box
    q: float
    fold: int
    phi: np.ndarray  # complex, with max |φ| = 1; all zero if there is no lattice
    gradient: np.ndarray  # |∇φ|, for q = 1
    valid: np.ndarray | None  # False in the padding and where the input is masked; None if all is valid
    rows: Split = field(init=False)

    def __post_init__(self) -> None:
        self.rows = self.transform.rows

    @property
    def spacing(self) -> tuple[float, float]:
        """Between samples, along x and y."""
        return self.box.width / self.transform.shape[1], self.box.height / self.transform.shape[0]

    def smooth(self, values: np.ndarray, width: float) -> np.ndarray:
        """Real `values` averaged with a Gaussian of standard deviation `width`. Collective."""
        spectrum = self.transform.forward(values)
        return self.transform.backward(spectrum * gaussian(self.transform, self.box, width))


def gaussian(transform: Transform, box: Box, width: float) -> np.ndarray:
    """The spectrum of a normalised Gaussian whose standard deviation in space is `width`."""
    kx, ky = transform.wave_vectors(box)
    # The floor keeps clear of subnormal numbers, which are slow.
    along_x, along_y = (np.exp(np.maximum(-0.5 * (width * k) ** 2, -200)) for k in (kx, ky))
    return along_x * along_y


def map_shape(box: Box, q: float, like: Box | None = None) -> tuple[int, int]:
    """The grid of the maps over `box`, as fine as that over the box `like`."""
    coarse = _grid(like or box, _MAP_BAND * q)
    return _grid(box, _MAP_BAND * q * (2 if coarse[0] * coarse[1] < _SMALL_MAP else 1))


def map_rows(team: Team, count: int) -> Split:
    """How a map's rows are dealt to the ranks."""
    return Split(team, count, _MIN_ROWS)


def _grid(box: Box, k: float) -> tuple[int, int]:
    """The smallest quickly transformed grid that holds wave numbers up to `k`."""
    along_y, along_x = box.band(k)
    return fast_length(max(along_y, 8)), fast_length(max(2 * along_x - 1, 8))


def orientation_field(
    team: Team, intake: Intake, q: float, fold: int, product: Product, coarsen: bool = True
) -> Maps:
    """φ = `product` ∗ G, scaled to max |φ| = 1. Collective."""
    box, shape = intake.box, intake.shape
    middle, coarse, ring_band, smooth_band = shape, shape, None, None
    if coarsen:
        middle, coarse = _grid(box, _RING_BAND * q), map_shape(box, q, intake.field.box)
        ring_band = box.band(_RING_BAND * q, (shape[0] - 1 | 1, shape[1] - 1 | 1))  # without Nyquist modes
        smooth_band = box.band(SMOOTH_BAND * q)

    with Transform(team, shape, ring_band, lasting=False) as fine:
        spectrum = intake.spectrum(fine)
    with (
        Transform(team, middle, ring_band, lasting=False) as ring,
        Transform(team, middle, smooth_band, lasting=False, rows=ring.rows) as smooth,
    ):
        kx, ky = ring.wave_vectors(box)
        k = kx[:, 0] / q, np.broadcast_to(ky / q, spectrum.shape)
        blur = gaussian(smooth, box, 1 / (SMOOTHING * q))
        parts = [smooth.forward(part) * blur for part in product(ring, spectrum, k, fold)]
    del spectrum

    rows = map_rows(team, coarse[0])
    with Transform(team, coarse, smooth_band, lasting=False, rows=rows) as transform:
        phi = np.empty((rows.count, coarse[1]), complex)
        transform.backward(parts[0], out=phi.real)
        transform.backward(parts[1], out=phi.imag)
        gradient = _gradient(transform, box, parts)
    largest = math.sqrt(team.max((phi.real**2 + phi.imag**2).max(initial=0)))
    scale = 1 / largest if largest > (_FAINTEST * intake.magnitude) ** 2 else 0.0
    phi *= scale
    gradient *= scale / q
    transform = Transform(team, coarse, lasting=False, rows=rows)
    return Maps(transform, box, q, fold, phi, gradient, intake.valid_on(rows, coarse[1]))


def _gradient(transform: Transform, box: Box, parts: list[np.ndarray]) -> np.ndarray:
    """|∇φ|, the paper's Eq. (3), from the spectra of φ's real and imaginary parts."""
    total = np.zeros((transform.rows.count, transform.shape[1]))
    for part in parts:
        for k in transform.wave_vectors(box):
            transform.load(1j * k * part)
            for row, lines in transform.read_rows():
                total[row : row + len(lines)] += lines * lines
    return np.sqrt(total, out=total)


def paper_product(ring: Transform, spectrum: np.ndarray, k: Waves, fold: int) -> Iterator[np.ndarray]:
    """[(ψ − min ψ) ∗ K] (ψ − min ψ), as in the paper's Eq. (1)."""
    density, filtered = ring.backward(spectrum), None
    for part in _filtered(spectrum, k, fold):
        filtered = ring.backward(part, out=filtered)
        filtered *= density
        yield filtered


def centred_product(ring: Transform, spectrum: np.ndarray, k: Waves, fold: int) -> Iterator[np.ndarray]:
    """(ψ ∗ K)², with half the fold in K: the same in a crystal, but it reaches half as far.

    K gathers from a ring of radius about m/q, so the paper's product feels a boundary from that far away.
    """
    real, imaginary = (ring.backward(part) for part in _filtered(spectrum, k, fold // 2))
    _square(real, imaginary)
    yield from (real, imaginary)


def _filtered(spectrum: np.ndarray, k: Waves, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The spectra of the real and imaginary parts of ψ ∗ K. The first takes the place of ψ's own."""
    imaginary = np.empty_like(spectrum)
    _ring_kernel(spectrum, imaginary, *k, order)
    return spectrum, imaginary


@kernel
def _ring_kernel(real: np.ndarray, imaginary: np.ndarray, kx: np.ndarray, ky: np.ndarray, order: int) -> None:
    """K = exp[−(|k| − 1)²/2σ² + i m arg k], the paper's Eq. (2), for m = `order`."""
    for i in range(real.shape[0]):
        for j in range(real.shape[1]):
            k = math.sqrt(kx[i] ** 2 + ky[i, j] ** 2)
            direction = complex(kx[i] / k, ky[i, j] / k) if k else complex(1 - order % 2)
            factor = complex(math.exp(-((k - 1) ** 2) / (2 * RING_WIDTH**2)))
            for _ in range(order):
                factor *= direction
            # An odd K needs a factor i for each of its parts to give a real field.
            mode = real[i, j] * 1j if order % 2 else real[i, j]
            real[i, j], imaginary[i, j] = mode * factor.real, mode * factor.imag


@kernel
def _square(real: np.ndarray, imaginary: np.ndarray) -> None:
    for i in range(real.shape[0]):
        for j in range(real.shape[1]):
            a, b = real[i, j], imaginary[i, j]
            real[i, j], imaginary[i, j] = a * a - b * b, 2 * a * b
