"""The windows' vote on which lattice a raster shows at one scale.

A window votes with its signal, as far as a lattice explains that. So a lattice's share of the vote says how
much of the raster's signal it explains. The choice, the doubt and the refusal all follow from that share.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ..readers.samples import Raster
from .indexing import Reading, index, stripes
from .peaks import Peaks, find_peaks

_SOUGHT, NEAR = 1.35, 1.2  # the most between a window's peak and a ring; and a q that is known
_WAVES = 12, 7, 24, 48  # across a window: small ones fit into small grains, and large ones see through noise
_GLANCE, _FEW, _MANY = 9, 25, 144  # windows that are read: to check a lattice, first in a field, and else
_ROOM = 0.6  # of the raster's side: a larger window leaves no room for a second
# Of a window's signal: chance explains the first, or the second with two peaks, and a crystal the third.
_CHANCE, _CHANCE_OF_TWO, _CRYSTAL = 0.55, 0.7, 0.85
# Shares of the vote. A dense liquid has cells too, and up to _LIQUID, but their shapes scatter over _CRISP.
_LEAST, _LIQUID, CLEAR, _UNDISPUTED, SURE = 0.15, 0.4, 0.5, 0.6, 0.7
_CRISP, QUORUM = 0.007, 6  # and so many windows show whether they do
_BETTER = 1.2  # times the share at an earlier size of window, for a later size to be taken
_EVIDENCE = 600  # the windows' first peaks over their noise, summed: noise makes a few peaks of 12 to 20
USUAL = 0.035  # distortion, of a scan or a strained crystal: it raises no doubt
_ALIKE, _DRIFTED = 0.07, 0.175  # the lengths of two readings of one lattice differ by less; with drift too
_STRIPES = 0.6  # a vote for them counts less, as a noisy crystal may show only its strongest waves
_BLUNT = 0.02  # of the signal: with less beyond its first ring, a lattice is too blunt to show a stacking
_FADED = 0.15  # of the signal: a first ring with less may be lost in noise
_BAND_WAVES = 4.5  # fewer stripes across a window may be just the two sides of a band


@dataclass
class Party:
    """Windows that agree. The first is the most typical."""

    readings: list[Reading]
    share: float  # of the vote
    windows: int  # that voted
    kin: list[Reading] = field(default_factory=list)  # the same lattice but for drift, in any size of window
    finer: list[Reading] = field(default_factory=list)  # windows in which its first ring fades

    @property
    def family(self) -> int:
        """That of its readings."""
        return self.readings[0].family

    @property
    def standing(self) -> float:
        """The share, for comparing the parties of one scale."""
        return self.share * (_STRIPES if self.family == 2 else 1)


def vote(raster: Raster, q: float, band: float = _SOUGHT) -> list[Party]:
    """The lattices with a peak near `q`, best first, at the size of window that shows one most clearly."""
    best, seen = list[Party](), list[Reading]()
    sizes = [(waves, _MANY) for waves in dict.fromkeys(_width(raster, q, waves) for waves in _WAVES)]
    for waves, most in [(sizes[0][0], _FEW)] * (not raster.is_image) + sizes:
        parties = _parties(find_peaks(raster, q, waves, band, most))
        if most == _FEW and not (len(parties) == 1 and parties[0].standing > _UNDISPUTED):
            continue
        seen += [one for party in parties for one in party.readings]
        best = parties if parties and (not best or parties[0].standing > _BETTER * best[0].standing) else best
        # Only a second grain tells drift from a cell's own shape, and it may be a small one.
        wants_more = best and waves == sizes[0][0] and abs(best[0].readings[0].distortion) > USUAL
        if (
            best
            and (most == _FEW or best[0].standing > SURE)
            and best[0].windows >= _GLANCE
            and not wants_more
        ):
            break
    for party in best:
        party.kin = [one for one in seen if _is_kin(one, party.readings[0])]
        party.finer = _finer(raster, party.readings[0], most) if party.family in (4, 6) else []
    return best


def _finer(raster: Raster, typical: Reading, most: int) -> list[Reading]:
    """The windows with a lattice's second ring and little of its first, as where it is stacked otherwise."""
    first, second = abs(typical.ideal), abs(typical.ideal) * math.sqrt(typical.family / 2)
    if typical.peaks.power[np.abs(typical.peaks.k) > NEAR * first].sum() < _BLUNT * typical.peaks.total:
        return []
    windows = find_peaks(raster, second, second / typical.peaks.bin, NEAR, most)
    readings = (index(x) for x in windows if x.power[np.abs(x.k) < NEAR * first].sum() < _FADED * x.total)
    sound = (one for one in readings if one and _trust(one) and one.family == typical.family)
    return [one for one in sound if cells_in(typical, one)]


def shows(raster: Raster, q: float, fold: int) -> bool:
    """Whether two of a few windows have this lattice. That is quicker than a vote, but may miss it."""
    windows = find_peaks(raster, q, _width(raster, q, _WAVES[0]), NEAR, _GLANCE)
    readings = (one for peaks in windows if (one := stripes(peaks) if fold == 2 else index(peaks)))
    fitting = (one for one in readings if one.family % fold == 0 and _trust(one))
    return bool(next(fitting, None) and next(fitting, None))


def waves_across(raster: Raster, q: float) -> float:
    """How many wavelengths fit along the raster's shorter side."""
    return min(n * step for n, step in zip(raster.values.shape, raster.steps[::-1])) * q / (2 * math.pi)


def _width(raster: Raster, q: float, waves: int) -> float:
    return min(waves, max(_ROOM * waves_across(raster, q), min(_WAVES)))


def _trust(reading: Reading) -> float:
    """From 0 for a reading that explains no more than chance would, to 1 for that of a crystal."""
    if reading.family == 2 and abs(reading.peaks.k[0]) < _BAND_WAVES * reading.peaks.bin:
        return 0
    chance = _CHANCE if reading.family > 2 and reading.explained.sum() > 2 else _CHANCE_OF_TWO
    return (reading.fit > chance) * min(1, (reading.fit - 0.5) / (_CRYSTAL - 0.5))


def _parties(windows: list[Peaks]) -> list[Party]:
    weights = np.sqrt([peaks.total for peaks in windows])
    weights = np.minimum(weights, np.quantile(weights, 0.9)) if windows else weights  # dust is bright
    free, parties = np.ones(len(windows), bool), []
    for reader in (index, stripes):  # windows that join no crystal's party may still show stripes
        readings = {at: one for at in np.flatnonzero(free) if (one := reader(windows[at])) and _trust(one)}
        voters, agree = np.array(list(readings), int), _agreement(list(readings.values()))
        votes = weights[voters] * [_trust(one) for one in readings.values()]
        while (left := free[voters]).any():
            support = agree @ (votes * left) * left
            members, share = voters[agree[support.argmax()] & left], float(support.max() / weights.sum())
            chosen = _typical_first([readings[at] for at in members])
            is_crisp = reader is index and len(chosen) >= QUORUM and scatter(chosen) < _CRISP
            evidence = sum(one.peaks.power[0] / one.peaks.noise[0] for one in chosen)
            if share < (_LEAST if is_crisp else _LIQUID) or evidence < _EVIDENCE:
                break
            free[members] = False
            parties.append(Party(chosen, share, len(windows)))
    return sorted(parties, key=lambda party: -party.standing)


def cells_in(large: Reading, small: Reading) -> int:
    """How many of the `small` cell make up the `large` one, or 0 if that is no whole number up to 16."""
    count = (small.size / large.size) ** 2
    return round(count) if round(count) <= 16 and abs(count - round(count)) < _DRIFTED * count else 0


def scatter(readings: list[Reading]) -> float:
    """How much the cells differ in shape: the median deviation of their |μ|."""
    sizes = np.abs([one.distortion for one in readings])
    return float(np.median(np.abs(sizes - np.median(sizes))))


def _is_kin(one: Reading, other: Reading) -> bool:
    """Whether drift could turn one into the other."""
    if abs(one.size / other.size - 1) > _ALIKE or not (one.basis[0] and other.basis[0]):
        return False
    return bool(np.abs(np.log(np.divide(one.lengths, other.lengths))).max() < _DRIFTED)


def _agreement(readings: list[Reading]) -> np.ndarray:
    """Which pairs are one lattice: they have the same shape, or the same distortion of one ideal shape."""
    family, mu, ideal = (np.array([vars(r)[x] for r in readings]) for x in ("family", "distortion", "ideal"))
    # The spacing of stripes varies twice as much as a crystal's.
    sized = np.abs(np.log(np.abs(ideal[:, None] / ideal))) < np.where(family == 2, 2, 1) * _ALIKE
    agree = (family[:, None] == family) & sized & (np.abs(mu[:, None] - mu) < USUAL)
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
