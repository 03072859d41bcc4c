"""The real and the imaginary part of a planar φ, before it is smoothed: the paper's Eqs. (1) and (2).

The spectrum is that of ψ − min ψ. `kx` has an entry for each of its columns and `ky` for each mode, over q.
"""

from collections.abc import Iterator

import numpy as np

from ..core.lattices import RING_WIDTH
from ..spectral.spectrum import Spectrum, in_blocks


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
    for a, b in zip(*(np.array_split(part, len(part) // 16 + 1) for part in (real, imaginary))):
        a[:], b[:] = (a - b) * (a + b), 2 * a * b
    yield from (real, imaginary)


def crossed_product(spectrum: Spectrum, kx: np.ndarray, ky: np.ndarray, fold: int) -> Iterator[np.ndarray]:
    """(ψ ∗ K₀) (its partner ∗ K), for an odd fold, which gives nothing in one density alone.

    Half a turn swaps the two elements, and so changes its sign.
    """
    ring, filtered = spectrum.transform.backward(_filtered(spectrum.modes, kx, ky, 0)[0]), None
    for part in _filtered(spectrum.partners[0], kx, ky, fold):
        filtered = spectrum.transform.backward(part, out=filtered)
        filtered *= ring
        yield filtered


def _filtered(modes: np.ndarray, kx: np.ndarray, ky: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The spectra of the real and imaginary parts of ψ ∗ K. The first takes the place of ψ's own.

    K = exp[−(|k| − 1)²/2σ² + i m arg k] is the paper's Eq. (2), for m = `order`.
    """
    imaginary = np.empty_like(modes)
    for some, x, y in in_blocks(kx, ky):
        size = np.sqrt(x * x + y * y)
        factor, inverse = np.exp(np.square(size - 1) * (-0.5 / RING_WIDTH**2)), 1 / np.maximum(size, 1e-30)
        direction = x * inverse + 1j * (y * inverse)
        direction[size == 0] = 1 - order % 2
        for _ in range(order):
            factor = factor * direction
        own = modes[some] * 1j ** (order % 2)  # only then does each part of an odd K give a real field
        np.multiply(own, factor.real, out=modes[some])
        np.multiply(own, factor.imag, out=imaginary[some])
    return modes, imaginary
