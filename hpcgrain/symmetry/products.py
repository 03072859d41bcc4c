"""The real and the imaginary part of a planar φ, before it is smoothed: the paper's Eqs. (1) and (2).

The spectrum is that of ψ − min ψ. `kx` has an entry for each of its columns and `ky` for each mode, over q.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..core.jit import kernel
from ..core.lattices import RING_WIDTH
from ..spectral.spectrum import Spectrum


def paper_product(spectrum: Spectrum, kx: np.ndarray, ky: np.ndarray, fold: int) -> Iterator[np.ndarray]:
    """[(ψ − min ψ) ∗ K] (ψ − min ψ), as in the paper's Eq. (1)."""
    density, filtered = spectrum.transform.backward(spectrum.modes), None
    for part in _filtered(spectrum.modes, kx, ky, fold):
        filtered = spectrum.transform.backward(part, out=filtered)
        filtered *= density
        yield filtered


def centred_product(spectrum: Spectrum, kx: np.ndarray, ky: np.ndarray, fold: int) -> Iterator[np.ndarray]:
    """(ψ ∗ K)², with half the fold in K: the same in a crystal, but it reaches half as far.

    K gathers from a ring of radius about m/q, so the paper's product feels a boundary from that far away.
    """
    real, imaginary = map(spectrum.transform.backward, _filtered(spectrum.modes, kx, ky, fold // 2))
    _square(real, imaginary)
    yield from (real, imaginary)


def crossed_product(spectrum: Spectrum, kx: np.ndarray, ky: np.ndarray, fold: int) -> Iterator[np.ndarray]:
    """(ψ ∗ K₀) (its partner ∗ K), for an odd fold, which gives nothing in one density alone.

    Half a turn swaps the two elements, and so changes its sign.
    """
    assert spectrum.partner is not None
    ring, filtered = spectrum.transform.backward(_filtered(spectrum.modes, kx, ky, 0)[0]), None
    for part in _filtered(spectrum.partner, kx, ky, fold):
        filtered = spectrum.transform.backward(part, out=filtered)
        filtered *= ring
        yield filtered


def _filtered(modes: np.ndarray, kx: np.ndarray, ky: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The spectra of the real and imaginary parts of ψ ∗ K. The first takes the place of ψ's own."""
    imaginary = np.empty_like(modes)
    _ring_kernel(modes, imaginary, kx, ky, order)
    return modes, imaginary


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
