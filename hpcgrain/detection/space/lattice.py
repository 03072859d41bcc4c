"""Which lattice a sample in space has, its wave number, and how much its noise must be smoothed.

In each window, every lattice is turned to fit the harmonics of the first shell. Its *score* is the cosine
between its peaks and those that are there. The windows then vote.
"""

import collections
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.lattices import SMOOTHING
from ...symmetry import rotations
from ...symmetry.crystals import CRYSTALS
from ...symmetry.harmonics import harmonics
from ...symmetry.spatial import Spatial, peaks, unit
from .windows import WIDTH, Windows

_SHELL = 0.78, 1.26  # times a ring's wave number: it has all of a first shell, and none of a second
_STRONGEST = 160  # modes of the shell that are compared. The rest are noise
_PEAK = 1 / (2 * math.pi * WIDTH * math.sqrt(2))  # the σ of a peak's power, over q
_CRYSTAL, _CLEAR = 0.6, 0.8  # scores. A liquid has about 0.3, a window on a boundary 0.7, and one inside 0.9
_BY_CHANCE = 0.2  # of the windows. A glass passes the first score in 5% of them, and never the second
_NEARLY = 0.6  # of the best ring's crystals. An inner ring with so many is the first shell
_OFF_CENTRE = 0.13  # of the ring's wave number: peaks that are further off may be cut by the shell
_BATCH, _MOST, _ENOUGH = 32, 192, 10  # windows at a time and in all, until so many show a crystal
_SHARP = 30  # a peak that is so many times the background is a crystal's
_QUIET, _NOISE_POWER = 30.0, 0.4  # noise, in volumes of 1/q³, up to which G is the paper's, and how G narrows
_NOISIEST = 0.04  # the narrowest G, over q


class Reading(NamedTuple):
    """What one window shows."""

    lattice: str
    score: float
    q: float
    noise: float  # the background's spectral density over the power of the peaks, times q³
    orientation: np.ndarray
    is_foreign: bool  # it has sharp peaks, but none in this shell


@dataclass
class Vote:
    """The readings of all windows, for one ring."""

    readings: list[Reading]
    rivals: list[Reading] = field(default_factory=list)  # clear at another ring, where this one shows nothing

    @property
    def clear(self) -> list[Reading]:
        """Those that leave no doubt."""
        return [reading for reading in self.readings if reading.score > _CLEAR]

    @property
    def crystals(self) -> list[Reading]:
        """Those that show a crystal."""
        likely = [reading for reading in self.readings if reading.score > _CRYSTAL]
        return likely if len(likely) >= _BY_CHANCE * len(self.readings) else self.clear

    @property
    def counts(self) -> collections.Counter[str]:
        """How many windows show each lattice. Those on boundaries count only if there are few others."""
        return collections.Counter(
            x.lattice for x in (self.clear if len(self.clear) >= _ENOUGH / 2 else self.crystals)
        )

    @property
    def winner(self) -> str:
        """The commonest lattice; if no window shows any, the one that came nearest."""
        return self.counts.most_common(1)[0][0] if self.counts else max(self.readings, key=_score).lattice

    def of(self, lattice: str) -> list[Reading]:
        """The readings that show this lattice, or else the best one of all."""
        return [x for x in self.crystals if x.lattice == lattice] or [max(self.readings, key=_score)]

    def q(self, lattice: str) -> float:
        """The first wave number, if the sample has this lattice."""
        readings = self.of(lattice)
        return float(np.median([x.q for x in readings])) * _centre(readings[0].lattice) / _centre(lattice)

    def smoothing(self, lattice: str) -> float:
        """The width in k of G, over q. Boundaries add to the background, so the quieter windows count."""
        if not self.crystals:
            return SMOOTHING
        noise = np.quantile([x.noise for x in self.of(lattice)], 0.25)
        return round(max(_NOISIEST, SMOOTHING * min(1.0, _QUIET / max(noise, 1e-9)) ** _NOISE_POWER), 3)


def _score(reading: Reading) -> float:
    return reading.score


def _centre(lattice: str) -> float:
    """The mean wave number of a lattice's first shell, over q."""
    waves, intensities = peaks(CRYSTALS[lattice])
    return float(np.average(np.linalg.norm(waves, axis=1), weights=intensities))


def hold_vote(rings: list[float], windows_for: Callable[[float], Windows]) -> Vote:
    """The vote on the innermost of these `rings` that is the first shell of most crystals."""
    readers, votes = [_Reader(windows_for(ring)) for ring in rings], [Vote([]) for _ in rings]
    for first in range(0, _MOST, _BATCH):
        for reader, vote in zip(readers, votes):
            vote.readings += reader.read(first, first + _BATCH)
        if (most := max(len(vote.crystals) for vote in votes)) >= _ENOUGH:
            break
    chosen = next(vote for vote in votes if len(vote.crystals) >= _NEARLY * most)
    apart = [vote for vote in votes if not _go_together(vote, chosen)]
    for own, *others in zip(chosen.readings, *(vote.readings for vote in apart)):
        # The innermost, since a crystal's outer shells may be the first of another lattice.
        clear = next((reading for reading in others if reading.score > _CLEAR), own)
        if clear is not own and (own.score < _CRYSTAL or clear.q < (1 - _OFF_CENTRE) * own.q):
            chosen.rivals.append(clear)
    return chosen


def _go_together(one: Vote, other: Vote) -> bool:
    """Whether two rings are clear in the same windows, and so are shells of one crystal."""
    both = sum(min(a.score, b.score) > _CLEAR for a, b in zip(one.readings, other.readings))
    return 2 * both > len(one.clear)


class _Reader:
    def __init__(self, windows: Windows) -> None:
        self._windows, self._all = windows, windows.waves / windows.q
        k = np.linalg.norm(self._all, axis=1)
        self._shell = np.flatnonzero((k > _SHELL[0]) & (k < _SHELL[1]))
        self._others = np.flatnonzero((k > _SHELL[0] / 2) & (k < 1.5 * _SHELL[1]))
        self._waves, self._k = self._all[self._shell], k[self._shell]
        self._copies = np.where(self._waves[:, 0] > 0, 1.0, 0.5)  # those with kx = 0 come in pairs
        self._harmonics = harmonics(unit(self._waves))
        self._modes = windows.volume * (windows.q / (2 * math.pi)) ** 3  # in a unit volume of k / q

    def read(self, first: int, stop: int) -> list[Reading]:
        powers = list(self._windows.powers(first, stop))
        if not powers:
            return []
        shells = np.array([power[self._shell] for power in powers], float)
        floors = np.median(shells, axis=1) / math.log(2)  # the mean of noise, whose power is exponential
        modes = np.argsort(-shells, axis=1, kind="stable")[:, :_STRONGEST]
        excess = np.maximum(np.take_along_axis(shells, modes, axis=1) - floors[:, None], 1e-300)
        phi = np.einsum("wm,wmp->wp", unit(excess * self._copies[modes]), self._harmonics[modes])
        fits = {name: self._fit(name, phi, modes, unit(excess)) for name in CRYSTALS if name != "diamond"}
        readings = []
        for at, power in enumerate(powers):
            name = max(fits, key=lambda name: fits[name][0][at])
            score, scale, orientation, share = (column[at] for column in fits[name])
            if name == "fcc" and self._is_diamond(power, orientation, scale):
                name = "diamond"
            signal = 2 * share * excess[at] @ self._copies[modes[at]] + 1e-30
            noise = floors[at] / signal * self._windows.volume * (scale * self._windows.q) ** 3
            others = power[self._others]
            is_foreign = others.max() > max(_SHARP * np.median(others) / math.log(2), 5 * shells[at].max())
            readings.append(
                Reading(name, score, scale * self._windows.q, noise, orientation, bool(is_foreign))
            )
        return readings

    def _fit(
        self, name: str, phi: np.ndarray, modes: np.ndarray, excess: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Of each window: its score, q over the ring's, its orientation, and the share of power fitted."""
        orientations, (waves, intensities) = Spatial(name).orientation(phi), peaks(CRYSTALS[name])
        radii, k, weights = np.linalg.norm(waves, axis=1), self._k[modes], excess * self._copies[modes]
        overlaps = np.abs(self._waves[modes] @ rotations.matrices(orientations) @ unit(waves).T)
        along, nearest = overlaps.max(axis=2), overlaps.argmax(axis=2)
        radii, scale = radii[nearest], (weights * k).sum(axis=1) / weights.sum(axis=1) / _centre(name)
        for _ in range(3):
            expected = scale[:, None] * radii
            shape = np.exp(-((along - expected) ** 2 + k * k - along * along) / (2 * _PEAK**2)) + 1e-30
            mean = (weights * shape * along / radii).sum(axis=1) / (weights * shape).sum(axis=1)
            scale = 2 * mean - scale  # the product of two like peaks lies halfway between them
        norm = math.sqrt(np.square(intensities).sum() * self._modes * math.pi**1.5 * _PEAK**3)
        scores = (
            (weights * shape * intensities[nearest]).sum(axis=1)
            / np.sqrt((weights * excess).sum(axis=1))
            / norm
        )
        scores *= np.abs(scale * _centre(name) - 1) < _OFF_CENTRE
        return scores, scale, orientations, (weights * (shape > 0.02)).sum(axis=1) / weights.sum(axis=1)

    def _is_diamond(self, power: np.ndarray, orientation: np.ndarray, scale: float) -> bool:
        """Diamond has the {111} of fcc, but no {200}, and a strong {220}."""
        strong = np.argpartition(power[self._others], -8 * _STRONGEST)[-8 * _STRONGEST :]
        indices = np.sort(np.abs(self._all[self._others[strong]] @ rotations.matrices(orientation)), axis=1)
        apart = np.linalg.norm(
            indices[:, None] / scale - np.array([[1, 1, 1], [0, 0, 2], [0, 2, 2]]) / 3**0.5, axis=2
        )
        first, second, third = power[self._others[strong]] @ (apart < 2 * _PEAK) / (4, 3, 6)
        return bool(second < 0.15 * first and third > max(0.05 * first, 2 * second))
