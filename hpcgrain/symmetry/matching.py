"""φ for lattices that one ring does not describe: twofold ones and large cells."""

import cmath
import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..core.box import grid_for
from ..core.jit import kernel
from ..core.lattices import SMOOTH_BAND
from ..spectral.spectrum import Spectrum
from ..spectral.transform import Transform, gaussian

_WIDTH = 0.11  # σ of the filter round each peak, over q: it parts the {111} and {002} of a cubic crystal
_TURNS = 36  # orientations that are tried in 180°: a peak spans three of them


def matched_product(
    spectrum: Spectrum, kx: np.ndarray, ky: np.ndarray, fold: int, hands: tuple[tuple[complex, ...], ...]
) -> Iterator[np.ndarray]:
    """φ = A·exp(imθ), where turning the lattice's peaks by θ catches the most power, A².

    On one ring, the paper's φ is Σ power·exp(im arg k). For a nearly hexagonal cell that sum almost cancels,
    and what is left turns with the strength of each set of fringes. The best match does neither.
    """
    gaps = (abs(a - sign * b) for a, b in itertools.combinations(hands[0], 2) for sign in (1, -1))
    beat = min(*gaps, 2 * min(map(abs, hands[0])), 1)  # the slowest ripple in the power, to be averaged away
    ring, turns = spectrum.transform, 2 * _TURNS // fold
    band = ring.domain.box.band(SMOOTH_BAND * spectrum.q)
    with (
        Transform(ring.domain, band, lasting=False) as fine,
        Transform(ring.domain.with_shape(grid_for(band)), band, lasting=False) as coarse,
    ):
        blur, filtered = gaussian(fine, 4 / (beat * spectrum.q)), np.empty_like(spectrum.modes)

        def powers(peaks: tuple[complex, ...]) -> Iterator[np.ndarray]:
            for turn in range(turns):
                turned = np.array(peaks) * cmath.exp(1j * math.pi * turn / _TURNS)
                _pass_peaks(spectrum.modes, filtered, kx, ky, turned)
                yield np.maximum(coarse.backward(fine.forward(ring.backward(filtered) ** 2) * blur), 1e-300)

        phi, *others = (_best_turn(powers(peaks), turns) for peaks in hands)
        for other in others:
            phi = np.where(np.abs(other) > np.abs(phi), other, phi)
        for part in (phi.real, phi.imag):
            yield fine.backward(coarse.forward(part))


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
