"""The density's waves near its first ring, and how their grid lies under the map's."""

from typing import NamedTuple

import numpy as np

from ...parallel.domain import Domain
from ...spectral.spectrum import Spectrum, in_blocks
from ...spectral.transform import Transform, gaussian
from ..waves import Waves
from .plane_waves import STRIP

TAPS = 5  # the density's samples along each axis that count for one of the map
_BLUR = 1.1  # the σ of their weights, for q = 1
_POWER_BAND = 0.95  # over q: the most that the maps can hold


class Axis(NamedTuple):
    """Along x or y, for a map with its halo and the density under it."""

    numbers: np.ndarray  # of each of the map's samples: its number in the whole map,
    firsts: np.ndarray  # the first of the density's TAPS round it,
    weights: np.ndarray  # and their weights
    owners: np.ndarray  # of each of the density's samples: the nearest one of the map
    step: complex  # from one of those to the next, as x + iy in the frame of `Waves`, for q = 1


class FirstRing:
    """The density with only the waves near its first ring, over the padded box. Collective."""

    def __init__(self, spectrum: Spectrum, waves: Waves) -> None:
        ring, near = spectrum.transform, np.empty_like(spectrum.modes)
        self.waves, self.q, self._domain = waves, spectrum.q, ring.domain
        for some, kx, ky in in_blocks(*spectrum.wave_vectors()):
            k2 = kx * kx + ky * ky
            fall = np.maximum(1 - k2 / 4, 0)
            # A broad hump round |k| = 1, which blurs little.
            np.multiply(spectrum.modes[some], np.square(k2 * fall * fall * fall), out=near[some])
        self._psi = ring.backward(near)

    def power(self, maps: Domain, width: float) -> np.ndarray:
        """Its square, averaged with a Gaussian of this `width`, on the padded `maps`. Collective."""
        band = maps.box.band(_POWER_BAND * self.q)
        with Transform(self._domain, band, np.float32, lasting=False) as fine:
            spectrum = fine.forward(self._psi**2) * gaussian(fine, width)
        with Transform(maps, band, np.float32, lasting=False) as coarse:
            return coarse.backward(spectrum)

    def under(self, maps: Domain, depth: int) -> tuple[np.ndarray, Axis, Axis]:
        """Hand over the density under this rank's block of the `maps`, and `depth` samples round it.

        Its axes along y and x follow. Collective.
        """
        own, box = self._domain, maps.box
        dx, dy = (self.q * side / n for side, n in zip(own.box.sides, own.shape[::-1]))
        steps = self.waves.shown(box.shear * dy, dy), self.waves.shown(dx, 0)
        shares = [side / padded for side, padded in zip(box.sides, own.box.sides)][::-1]
        (lines, down), (columns, across) = (
            _axis(np.arange(split.start - depth, split.stop + depth), split.n, samples, share, step)
            for split, samples, share, step in zip(maps.splits, own.shape, shares, steps)
        )
        psi = own.rows.fetch(vars(self).pop("_psi"), lines if maps.row_count else lines[:0])
        laps = np.split(columns % own.shape[1], np.flatnonzero(np.diff(columns // own.shape[1])) + 1)
        return np.hstack([psi[:, lap[0] : lap[-1] + 1] for lap in laps]), down, across


def _axis(at: np.ndarray, total: int, samples: int, share: float, step: complex) -> tuple[np.ndarray, Axis]:
    """The density's samples under those `at`, of `total` that span a `share` of its `samples`."""
    ratio, wraps = samples * share / total, share == 1
    # Laps round a periodic box are counted apart, so that every rank rounds alike.
    laps, numbers = np.divmod(at, total) if wraps else (0, at)
    nearest = np.rint(numbers * ratio).astype(int)
    offsets = (nearest - numbers * ratio)[:, None] + (np.arange(TAPS) - TAPS // 2)
    weights = np.exp(-0.5 * (offsets * abs(step) / _BLUR) ** 2).astype(np.float32)
    firsts = nearest + laps * samples - TAPS // 2
    under = np.arange(firsts[0], firsts[-1] + TAPS + STRIP)
    laps, own = np.divmod(under, samples) if wraps else (0, under)
    owners = (np.rint(own / ratio).astype(int) + laps * total - at[0]).clip(0, len(at) - 1)
    return under, Axis(numbers, firsts - firsts[0], weights, owners, step)
