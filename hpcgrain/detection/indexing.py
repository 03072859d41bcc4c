"""Indexing one window's peaks: the basis of which they are whole-number sums.

A reading scores the amplitudes of the peaks that it explains, less a price for each that it predicts in
vain. So a finer lattice, which would explain anything, must earn its extra peaks.
"""

import cmath
import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..symmetry.distortion import undistorted
from .peaks import NEAREST, Peaks

_ABSENT = 0.25  # the price of a missing peak, where the strongest scores 1
_LOW_SYMMETRY = 0.2  # and that of leaving a square or hexagonal cell: faint extra peaks cannot orient a grain
_TRIED, _STRONG = 7, 0.2  # so many peaks are tried in pairs as a basis, and steps between those of this score
_STRAINED = 0.07  # a cell with less distortion than this is square or hexagonal
_OFF_BINS, _OFF_SHARE = 0.4, 0.025  # a peak may lie so far from its place, by noise and by strain
_EXPECTED = 0.5  # all peaks are expected out to the furthest that has this share of the highest score
_ARM, _ARM_SCORE = 0.15, 0.25  # an arm of a quasicrystal's star is off by under this of k, and scores more
_BENT, _IN_LINE = 0.26, 0.3  # stripes bend by this sine in a window; two steps within this one are parallel
_HARMONIC, _ON_RING = 0.04, 0.06  # of k: so near to a multiple, or to a ring's radius, a peak belongs to it
FIRST_RING = 0.2  # of the strongest's power. Ever fainter rings of a quasicrystal lie towards k = 0


@dataclass
class Reading:
    """A lattice that explains some of a window's peaks.

    A distortion μ moves each wave vector k to k + μ·conj(k): it stretches one axis (1 + |μ|) / (1 − |μ|)
    times as much as the other.
    """

    peaks: Peaks
    explained: np.ndarray  # whether each peak is
    score: float
    family: int  # the nearest ideal lattice: 4 or 6 for a cell, 8, 10 or 12 for a quasicrystal, 2 for stripes
    ideal: complex  # a shortest wave vector of that lattice; for a quasicrystal, one of its first strong ring
    distortion: complex = 0j  # from the ideal lattice to this one
    basis: tuple[complex, complex] = (0j, 0j)  # of a cell: its two shortest wave vectors, at an acute angle
    has_superlattice: bool = False  # faint peaks of a cell with lower symmetry were left out

    @property
    def fit(self) -> float:
        """The share of the window's peak power that is explained."""
        return float(self.peaks.power[self.explained].sum() / self.peaks.total)

    @property
    def lengths(self) -> list[float]:
        """Of a cell's three shortest wave vectors, which fix its shape."""
        a, b = self.basis
        return [abs(a), abs(b), abs(a - b)]

    @property
    def size(self) -> float:
        """A wave number that no distortion changes: for a cell, the root of its reciprocal's area."""
        a, b = self.basis
        return math.sqrt(abs((a.conjugate() * b).imag)) or abs(self.ideal)


def index(peaks: Peaks) -> Reading | None:
    """The best reading as a crystal or a quasicrystal, if the peaks do not all lie along one line."""
    weights = np.minimum(np.sqrt(peaks.power / peaks.power[0]), 1)
    pairs, bases = itertools.combinations(_candidates(peaks, weights), 2), dict[object, tuple[complex, ...]]()
    for basis in filter(None, (reduced(a, b, NEAREST * peaks.bin) for a, b in pairs)):
        bases.setdefault(tuple(round(x / peaks.bin) for k in basis for x in (k.real, k.imag)), basis)
    readings = [_cell(peaks, weights, *basis) for basis in bases.values()]
    readings += [_star(peaks, weights, fold) for fold in (8, 10, 12) if len(weights) >= fold // 2]
    if not (found := [reading for reading in readings if reading and reading.explained[0]]):
        return None
    best = max(found, key=lambda one: one.score - _LOW_SYMMETRY * (abs(one.distortion) > _STRAINED))
    best.has_superlattice = any(other.score > best.score for other in found)
    return best


def stripes(peaks: Peaks) -> Reading:
    """The reading as stripes, which may bend a little inside the window."""
    along = np.abs(np.sin(np.angle(peaks.k / peaks.k[0]))) < _BENT
    orders = np.abs(peaks.k[0] / peaks.k)
    fundamental = along & (np.abs(orders - orders.round().clip(1, 3)) < _HARMONIC * orders)
    return Reading(peaks, along, 0, 2, complex(peaks.k[np.argmax(orders * fundamental)]))


def indices(k: np.ndarray, a: complex, b: complex) -> np.ndarray:
    """The whole numbers (h, l) for which h·a + l·b is nearest to each of `k`."""
    area = (a.conjugate() * b).imag
    return np.rint(np.column_stack([(k.conj() * b).imag, (a.conjugate() * k).imag]) / area)


def _candidates(peaks: Peaks, weights: np.ndarray) -> list[complex]:
    """The strongest peaks and the two shortest steps between them, as a cell's first peaks may be absent."""
    strong, steps = peaks.k[:_TRIED][weights[:_TRIED] > _STRONG], list[complex]()
    for step in sorted((strong[:, None] - np.r_[strong, -strong]).ravel().tolist(), key=abs):
        is_new = all(abs((step / other).imag) > _IN_LINE for other in steps)
        if len(steps) < 2 and len(strong) > 3 and abs(step) > NEAREST * peaks.bin and is_new:
            steps.append(step)
    return peaks.k[:_TRIED].tolist() + steps


def _tolerance(peaks: Peaks) -> np.ndarray:
    return _OFF_BINS * peaks.bin + _OFF_SHARE * np.abs(peaks.k)


def reduced(a: complex, b: complex, least: float) -> tuple[complex, complex] | None:
    """The shortest basis of the same lattice, by Gauss's algorithm; None if it is shorter than `least`."""
    while True:
        a, b = (a, b) if abs(a) <= abs(b) else (b, a)
        if abs(a) < least:
            return None
        if not (steps := round((b / a).real)):
            return a, b if (b / a).real >= 0 else -b
        b -= steps * a


def _cell(peaks: Peaks, weights: np.ndarray, a: complex, b: complex) -> Reading | None:
    for _ in range(2):  # the second time, with the basis that fits all its peaks best
        whole = indices(peaks.k, a, b)
        explained = np.abs(peaks.k - whole @ [a, b]) < _tolerance(peaks)
        weighted = whole.T * (weights**2 * explained)
        (hh, hl), (_, ll) = (weighted @ whole).tolist()
        if hh * ll - hl * hl < 1e-9:
            return None
        a, b = (np.array([[ll, -hl], [-hl, hh]]) @ (weighted @ peaks.k) / (hh * ll - hl * hl)).tolist()
        if not (basis := reduced(a, b, 2 * peaks.bin)):
            return None
        a, b = basis
    radii = np.abs(peaks.k)
    reach = (1 + _HARMONIC) * radii[explained & (weights >= _EXPECTED * weights[explained].max())].max()
    steps = np.arange(-int(2 * reach / abs(a)), int(2 * reach / abs(a)) + 1)
    predicted = np.count_nonzero(np.abs(steps[:, None] * a + steps * b) < reach) // 2
    absent = max(0, int(predicted - np.count_nonzero(explained & (radii < reach))))
    fits: list[tuple[int, complex, complex]] = []
    for family in (4, 6):
        turn = cmath.exp(complex(0, math.copysign(2 * math.pi / family, (b / a).imag)))
        ideal = (b - a / turn) / (turn - 1 / turn)
        fits.append((family, ideal, (a - ideal) / ideal.conjugate()))
    score = weights[explained].sum() - _ABSENT * absent
    nearest = fits[abs(fits[1][2]) < abs(fits[0][2])]
    return Reading(peaks, explained, score, *nearest, (a, b))


def _star(peaks: Peaks, weights: np.ndarray, fold: int) -> Reading | None:
    """A quasicrystal's peaks are sums of four basis vectors, which are dense: the strong ones form stars."""
    turns, both = np.exp(2j * np.pi * np.arange(fold // 2) / fold), np.r_[peaks.k, -peaks.k]
    gaps = np.abs(both - peaks.k[0] * turns[:, None]) + abs(peaks.k[0]) * np.tile(weights < _ARM_SCORE, 2)
    seen = gaps.min(axis=1) < _ARM * abs(peaks.k[0])
    if seen.sum() < max(4, fold // 2 - 1):
        return None
    arms = np.column_stack([turns, turns.conj()])[seen]
    ideal, rest = np.linalg.lstsq(arms, both[gaps.argmin(axis=1)[seen]], rcond=None)[0]
    if abs(distortion := rest / ideal.conjugate()) > 2 * _STRAINED:
        return None
    k, tolerance = undistorted(peaks.k, distortion), _tolerance(peaks)[:, None]
    images = np.abs(k[:, None, None] * turns[:, None] - np.r_[k, -k]).min(axis=2) < tolerance
    in_star = images.sum(axis=1) >= max(4, fold // 2 - 1)
    if not in_star[0]:
        return None
    star = ideal * np.r_[turns, -turns]
    explained = in_star | (np.abs(k[:, None] - (star[:, None] + star).ravel()) < tolerance).any(axis=1)
    rings = (np.abs(np.abs(k / k[:, None]) - 1) < _ON_RING) @ (peaks.power * in_star)
    first = np.abs(k[in_star & (rings > FIRST_RING * rings.max())]).min()
    score = weights[explained].sum() - _ABSENT * np.count_nonzero(~images[0])
    return Reading(peaks, explained, score, fold, complex(ideal * first / abs(ideal)), complex(distortion))
