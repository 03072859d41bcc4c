"""The windows' vote on which lattice a raster shows at one scale."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..readers.samples import Raster
from .indexing import Reading, index, stripes
from .peaks import Peaks, Region, find_peaks

_WAVES = (
    12,
    7,
    24,
    48,
)  # across a window: small ones fit into small grains, and large ones see through noise
_FIT, _UNCHECKED_FIT = 0.55, 0.7  # the least power explained; more where no third peak confirms the first two
_LEAST, _LEAST_IF_SOFT, CLEAR = 0.15, 0.4, 0.5  # shares of the vote
_CRISP = 0.007  # a dense liquid has cells too, with up to a third of the vote, but their shapes scatter more
USUAL = 0.035  # distortion, of a scan or a strained crystal: it raises no doubt
_ALIKE = 0.07  # the lengths of two readings of one lattice differ by less
_STRIPES = 0.6  # a vote for them counts less, as a noisy crystal may show only its strongest waves


@dataclass
class Party:
    """Windows that agree. The first is the most typical."""

    readings: list[Reading]
    share: float  # of the vote
    windows: int  # that voted
    kin: list[Reading] = field(
        default_factory=list
    )  # the same lattice but for drift, in windows of any width

    @property
    def family(self) -> int:
        """That of its readings."""
        return self.readings[0].family

    @property
    def standing(self) -> float:
        """The share, for comparing parties."""
        return self.share * (_STRIPES if self.family == 2 else 1)

    @property
    def power(self) -> float:
        """Of the lattice's peaks in a usual window, times its share."""
        return self.share * float(np.median([one.peaks.power[one.explained].sum() for one in self.readings]))


def vote(raster: Raster, q: float, region: Region, band: float = 1.35) -> list[Party]:
    """The lattices with a peak near `q`, best first, at the size of window that shows one most clearly."""
    side = min((part.stop - part.start) * step for part, step in zip(region, raster.steps[::-1]))
    room, best, seen = side * q / (2 * math.pi), list[Party](), list[Reading]()
    for waves in _WAVES:
        if waves > 12 and waves > 1.5 * room:
            break
        parties = _parties(find_peaks(raster, q, min(waves, max(0.6 * room, 7)), region, band))
        seen += [one for party in parties for one in party.readings]
        if parties and (not best or parties[0].standing > 1.2 * best[0].standing):
            best = parties
        # Only a second grain tells drift from a cell's own shape, and it may be a small one.
        wants_more = best and waves == _WAVES[0] and abs(best[0].readings[0].distortion) > USUAL
        if best and best[0].standing > 0.7 and best[0].windows > 8 and not wants_more:
            break
    for party in best:
        party.kin = [one for one in seen if _is_kin(one, party.readings[0])]
    return best


def _is_kin(one: Reading, other: Reading) -> bool:
    """Whether drift could turn one into the other."""
    if one.basis[0] and other.basis[0]:
        alike = np.abs(np.log(np.divide(one.lengths, other.lengths))).max() < 2.5 * _ALIKE
    else:
        alike = one.family == other.family
    return bool(alike) and abs(one.size / other.size - 1) < _ALIKE


def _parties(windows: list[Peaks]) -> list[Party]:
    weights = np.sqrt([peaks.total for peaks in windows])
    weights = np.minimum(weights, np.quantile(weights, 0.9)) if windows else weights
    free, parties = np.ones(len(windows), bool), []
    for reader in (index, stripes):  # windows that join no crystal's party may still show stripes
        readings = {at: one for at in np.flatnonzero(free) if (one := reader(windows[at])) and _is_sound(one)}
        voters, agree = np.array(list(readings), int), _agreement(list(readings.values()))
        # Chance readings of a liquid explain only part of its peaks.
        trust = np.interp([one.fit for one in readings.values()], [0.5, 0.85], [0, 1])
        while (left := free[voters]).any():
            support = agree @ (weights[voters] * trust * left) * left
            members = voters[agree[support.argmax()] & left]
            share = float(support.max() / weights.sum())
            chosen = [readings[at] for at in members]
            is_crisp = reader is index and len(chosen) > 5 and scatter(chosen) < _CRISP
            if share < (_LEAST if is_crisp else _LEAST_IF_SOFT) or not _is_enough(chosen):
                break
            free[members] = False
            parties.append(Party(_typical_first(chosen), share, len(windows)))
    return sorted(parties, key=lambda party: -party.standing)


def scatter(readings: list[Reading]) -> float:
    """How much the cells differ in shape: the median deviation of their |μ|."""
    sizes = np.abs([one.distortion for one in readings])
    return float(np.median(np.abs(sizes - np.median(sizes))))


def _is_sound(reading: Reading) -> bool:
    if reading.family == 2:  # a few waves may be just the two sides of a band
        return reading.fit > _UNCHECKED_FIT and abs(reading.peaks.k[0]) > 4.5 * reading.peaks.bin
    return reading.fit > (_FIT if reading.explained.sum() > 2 else _UNCHECKED_FIT)


def _is_enough(readings: list[Reading]) -> bool:
    """Noise makes a peak now and then, but not in many windows, and not a high one."""
    return sum(min(one.peaks.power[0] / one.peaks.noise[0], 1000) for one in readings) > 600


def _agreement(readings: list[Reading]) -> np.ndarray:
    """Which pairs are one lattice: they have the same shape, or the same distortion of one ideal shape."""
    family, distortion, size = (
        np.array([getattr(one, name) for one in readings]) for name in ("family", "distortion", "ideal")
    )
    sizes = np.abs(np.log(np.abs(size[:, None] / size)))
    strained = np.abs(distortion[:, None] - distortion) < 0.04
    agree = (family[:, None] == family) & strained & (sizes < np.where(family == 2, 2, 1) * _ALIKE)
    if len(cells := np.flatnonzero((family == 4) | (family == 6))):
        lengths = np.log([readings[at].lengths for at in cells])
        agree[np.ix_(cells, cells)] |= np.abs(lengths[:, None] - lengths).max(axis=2) < _ALIKE
    return agree


def _typical_first(readings: list[Reading]) -> list[Reading]:
    family = np.argmax(np.bincount([one.family for one in readings]))
    strain = np.median([abs(one.distortion) for one in readings])
    return sorted(
        readings, key=lambda one: (one.family != family, abs(abs(one.distortion) - strain) - 0.1 * one.fit)
    )
