"""φ for lattices that one ring does not describe: distorted ones, twofold ones and large cells."""

import cmath
import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..core.box import Box
from ..core.jit import kernel
from ..spectral.transform import Transform, fast_length
from .orientation import SMOOTH_BAND, Product, Waves, gaussian

_WIDTH = 0.11  # σ of the filter round each peak, over q: it parts the {111} and {002} of a cubic crystal
_TURNS = 36  # orientations that are tried in 180°: a peak spans three of them


def undistorting(product: Product, distortion: complex) -> Product:
    """`product`, for a picture with this distortion. Rows keep their direction, as a scan's do."""
    along_x, along_y = (k - distortion * k.conjugate() for k in (1 + 0j, 1j))
    scale = math.sqrt(1 - abs(distortion) ** 2)
    along_x, along_y = along_x * 1j * abs(along_y) / along_y / scale, abs(along_y) / scale

    def corrected(ring: Transform, spectrum: np.ndarray, k: Waves, fold: int) -> Iterator[np.ndarray]:
        return product(
            ring, spectrum, (k[0] * along_x.real, k[1] * along_y + k[0][:, None] * along_x.imag), fold
        )

    return corrected


def matching(hands: tuple[tuple[complex, ...], ...], box: Box, q: float) -> Product:
    """φ = A·exp(imθ), where turning the lattice's peaks by θ catches the most power, A².

    On one ring, the paper's φ is Σ power·exp(im arg k). For a nearly hexagonal cell that sum almost cancels,
    and what is left turns with the strength of each set of fringes. The best match does neither.
    """
    gaps = (abs(a - sign * b) for a, b in itertools.combinations(hands[0], 2) for sign in (1, -1))
    beat = min(*gaps, 2 * min(map(abs, hands[0])), 1)  # the slowest ripple in the power, to be averaged away

    def product(ring: Transform, spectrum: np.ndarray, k: Waves, fold: int) -> Iterator[np.ndarray]:
        band = box.band(SMOOTH_BAND * q)
        shape = fast_length(max(band[0], 8)), fast_length(max(2 * band[1] - 1, 8))
        with (
            Transform(ring.team, ring.shape, band, lasting=False, rows=ring.rows) as fine,
            Transform(ring.team, shape, band, lasting=False) as coarse,
        ):
            blur, filtered = gaussian(fine, box, 4 / (beat * q)), np.empty_like(spectrum)

            def powers(peaks: tuple[complex, ...]) -> Iterator[np.ndarray]:
                for turn in range(2 * _TURNS // fold):
                    _pass_peaks(
                        spectrum, filtered, *k, np.array(peaks) * cmath.exp(1j * math.pi * turn / _TURNS)
                    )
                    yield np.maximum(
                        coarse.backward(fine.forward(ring.backward(filtered) ** 2) * blur), 1e-300
                    )

            phi, *others = (_best_turn(powers(peaks), 2 * _TURNS // fold) for peaks in hands)
            for other in others:
                phi = np.where(np.abs(other) > np.abs(phi), other, phi)
            for part in (phi.real, phi.imag):
                yield fine.backward(coarse.forward(part))

    return product


def _best_turn(powers: Iterator[np.ndarray], turns: int) -> np.ndarray:
    """A·exp(imθ) at the highest of the powers, whose excess over their mean is A².

    The amplitude, unlike the power, keeps a grain with weak fringes well above a void.
    """
    before, here = first = next(powers), next(powers)
    top, angle, total = np.full(here.shape, -np.inf), np.zeros(here.shape), np.zeros(here.shape)
    for turn, after in enumerate(itertools.chain(powers, first), 1):
        # Near a match the power is a Gaussian in θ, so its logarithm is a parabola.
        at = np.nonzero((here >= before) & (here >= after))
        a, b, c = (np.log(power[at]) for power in (before, here, after))
        shift = (c - a) / np.maximum(2 * (2 * b - a - c), 1e-12)
        height = b + np.minimum((c - a) * shift / 4, 0.5)
        angle[at] = np.where(height > top[at], turn + shift, angle[at])
        top[at] = np.maximum(height, top[at])
        before, here, total = here, after, total + here
    return np.sqrt(np.maximum(np.exp(top) - total / turns, 0)) * np.exp(2j * np.pi * angle / turns)


@kernel
def _pass_peaks(
    spectrum: np.ndarray, out: np.ndarray, kx: np.ndarray, ky: np.ndarray, peaks: np.ndarray
) -> None:
    """The spectrum times a Gaussian round each of ±`peaks`."""
    reach = 4.5 * _WIDTH
    out[:] = 0
    for i in range(spectrum.shape[0]):
        for peak in np.concatenate((peaks, -peaks)):
            if abs(kx[i] - peak.real) < reach:
                for j in range(spectrum.shape[1]):
                    square = (kx[i] - peak.real) ** 2 + (ky[i, j] - peak.imag) ** 2
                    if square < reach**2:
                        out[i, j] += spectrum[i, j] * math.exp(-square / (2 * _WIDTH**2))
