"""From the windows that agree to a lattice: its type, its constants, and the waves that orient its grains."""

import cmath
import collections
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.lattices import RING_WIDTH
from ..symmetry.distortion import undistorted
from .indexing import Reading, indices, reduced
from .votes import QUORUM, USUAL, Party, scatter

# Distortions |μ|: the least that is corrected, and that is a cell's own; the most of drift in one grain, in
# a skew one, and in several. A cubic crystal along ⟨110⟩ is a hexagonal lattice with 0.10.
_SLIGHT, _OWN, _DRIFT, _SKEW_DRIFT, _WORST = 0.02, 0.05, 0.07, 0.11, 0.15
_EQUAL, _SKEW = 0.04, 0.05  # lengths that differ by less, or angles in radians, are equal; and clearly not
_PARALLEL = 0.14  # twice the angle between two waves that count as parallel
_THETA = 3.0  # θ* of a twofold crystal, in degrees: the default for that fold is meant for stripes
_NAMES = {2: "stripes", 4: "square", 6: "hexagonal", 8: "octagonal", 10: "decagonal", 12: "dodecagonal"}
_MIRROR_RINGS = {4: (1, 2, 4, 8, 9, 16), 6: (1, 3, 4, 9, 12, 16)}  # (k/q)² of rings with one star of peaks
_FAVOURED, _OUTVOTED = 0.6, 3  # a pair of windows favours what has this of the misfit; and 3 to 1 decides
_UNSURE, _SOFT = 0.2, 0.25  # of a distortion: its error in one window, and its scatter in soft matter
_OFF_RING = 0.05  # of k: a peak that is further from a ring is not on it
_USABLE, _PURE, _AUDIBLE = 0.45, 0.6, 0.15  # a ring's φ: over the best's, over its power, and with the noise
_DIM, _ABSENT = 0.1, 0.03  # under this of its power elsewhere, a ring is gone; and its clarity there
_SPAN, _BAND = 2.2, 1.5  # the most between the lengths of matched peaks, and between the longest and q
_STRONG_RING, _STRONG_PEAK, _MATCHED = 0.2, 0.04, 6  # their least power, of the strongest's; and their number
_PRIOR = 0.25  # in the fit of the drift: the weight of a small one and a symmetric cell, against like cells
_SOME, _PAIRS, _FEW = 0.1, 0.05, 0.03  # of the windows, the least that show a second grain, drift, and a twin


@dataclass
class Lattice:
    """What was found. `options` are those of the extraction besides the fold and q."""

    fold: int
    q: float
    name: str = ""
    cell: tuple[float, float, float] | None = None  # a, b and the angle between them in degrees
    options: dict[str, Any] = field(default_factory=dict)
    party: Party | None = None
    warnings: list[str] = field(default_factory=list)


def lattice_of(party: Party, fold: int | None) -> Lattice:
    """The party's lattice. A `fold` that is given settles whether a distortion is the crystal's own."""
    family = party.family
    readings = [one for one in party.readings if one.family == family]
    q = float(np.median([abs(one.ideal) for one in readings]))
    shared = complex(*np.median([(one.distortion.real, one.distortion.imag) for one in readings], axis=0))
    own = float(np.median([abs(one.distortion) for one in readings]))
    lattice = Lattice(family, q, _NAMES[family], party=party)
    if family in (4, 6):
        is_drift, is_sure = _is_drift([one for one in party.kin if one.family == family], own)
        if not is_drift if fold not in (2, family) else fold == 2 and own > _SLIGHT:
            lattice = _twofold(party)
        else:
            if ring := _clearest_ring(readings + party.finer, q):
                lattice.q = q * ring
            else:
                peaks = _strongest_stars(readings)
                lattice.q = q * (ring := _middle(peaks))
                lattice.options["peaks"] = (tuple(k / ring for k in peaks),)
            side = 2 * math.pi / q / math.sin(2 * math.pi / family)
            lattice.cell = side, side, 90 if family == 4 else 120
        if not is_sure and not fold:
            lattice.warnings.append(
                f"the cell is {(1 + own) / (1 - own) - 1:.0%} out of {_NAMES[family]}. If the scan drifted "
                f"or the sample is tilted, --fold {family} is right. If that is the crystal's own shape, "
                "give --fold 2"
            )
        elif not fold and lattice.fold > 2 and np.mean([one.has_superlattice for one in readings]) > 0.5:
            lattice.warnings.append(
                f"faint peaks belong to a larger cell of lower symmetry. Give --fold {family} to ignore "
                "them, or --fold 2 and their --q to find the grains of that cell"
            )
    if lattice.fold > 2 and abs(shared) > _SLIGHT:
        lattice.options["distortion"] = shared
    return lattice


def unconfirmed(lattice: Lattice) -> list[str]:
    """A warning for a twofold lattice that explains no more than was fitted to it.

    Any wave makes stripes, and any two make a cell. It takes a third wave, or a second grain, to confirm it,
    and a picture with room for several windows.
    """
    if lattice.fold > 2 or not lattice.party:
        return []
    waves = [one.peaks.k[one.explained] ** 2 for one in lattice.party.readings]  # the same for k and −k
    lines = [np.sum(~np.tril(np.abs(np.angle(k[:, None] / k)) < _PARALLEL, -1).any(axis=1)) for k in waves]
    turned = [np.abs(np.angle(k[0] / waves[0])).min() > _PARALLEL for k in waves]
    if len(waves) >= QUORUM and (np.mean(turned) > _SOME or (lattice.cell and np.median(lines) > 2)):
        return []
    return [
        f"too few waves confirm this lattice ({lattice.name}): hum, scan lines or a ripple could make it. "
        "If it is real, give --fold 2"
    ]


def _is_drift(readings: list[Reading], size: float) -> tuple[bool, bool]:
    """Whether the cell's distortion is the picture's and not the crystal's, and whether that is sure.

    Drift is the same in every grain, while a crystal's own shape turns with it.
    """
    if not USUAL < size < _WORST:
        return size <= USUAL, True
    fold = readings[0].family
    mu, ideal = (np.array([getattr(one, name) for one in readings]) for name in ("distortion", "ideal"))
    turns = np.angle(ideal[:, None] / ideal)[..., None] + 2 * np.pi * np.arange(fold // 2) / fold
    if_fixed = np.abs(mu[:, None] - mu)
    if_turning = np.abs(mu[:, None, None] - mu[:, None] * np.exp(2j * turns)).min(axis=2)
    fixed = np.mean(if_fixed + _UNSURE * size < _FAVOURED * if_turning)
    turning = np.mean(if_turning + _UNSURE * size < _FAVOURED * if_fixed)
    if fixed > _PAIRS + _OUTVOTED * turning or size < min(_DRIFT, scatter(readings) / _SOFT):
        return True, True
    if turning > _PAIRS + _OUTVOTED * fixed and size > _OWN:
        return False, True
    # One grain cannot tell. But a crystal's own cell mostly has a mirror line, and drift has no reason to.
    is_skew = _asymmetries(np.median([one.lengths for one in readings], axis=0)).min() > _SKEW
    return size < (_SKEW_DRIFT if is_skew else _DRIFT), False


def _clearest_ring(readings: list[Reading], q: float) -> float | None:
    """The lowest ring, over the first at `q`, whose φ stands out everywhere from noise and from other rings.

    None if there is no such ring, as for a large cell, whose rings lie close together.
    """
    fold = readings[0].family
    rings, rows = np.sqrt(_MIRROR_RINGS[fold]), []
    for one in readings:
        k = undistorted(one.peaks.k[one.explained], one.distortion) / q
        off = np.abs(np.abs(k) / rings[:, None] - 1)
        passed = one.peaks.power[one.explained] * np.exp(-((off / RING_WIDTH) ** 2))
        # The ring kernel passes the noise of so many bins.
        noise = one.peaks.noise[one.explained][off.argmin(axis=1)] * (rings * q / one.peaks.bin) ** 2
        signal = (off.min(axis=1) < _OFF_RING) * np.abs(passed @ (k / np.abs(k)) ** fold)
        rows.append(np.array([signal, passed.sum(axis=1), noise]) / one.peaks.total)
    signal, power, noise = np.stack(rows, axis=1)
    clarity = (signal > _DIM * signal.max(axis=0)) * signal / (power + noise)
    totals = [one.peaks.total for one in readings]
    # The worst windows rule a harmonic mean, unless they are faint as a whole, as at a crystal's edge.
    everywhere = 1 / np.average(1 / np.maximum(clarity, _ABSENT), 0, np.minimum(totals, np.median(totals)))
    best = np.argmax(everywhere >= _USABLE * everywhere.max())
    is_lost = signal[:, best].sum() < _PURE * power[:, best].sum() or clarity[:, best].mean() < _AUDIBLE
    return None if is_lost else float(rings[best])


def _strongest_stars(readings: list[Reading]) -> list[complex]:
    """The peaks of a square or hexagonal lattice's strongest rings, with the first wave vector at 1."""
    fold, powers = readings[0].family, collections.defaultdict[int, float](float)
    for one in readings:
        k = undistorted(one.peaks.k[one.explained], one.distortion) / one.ideal
        for square, power in zip(np.rint(np.abs(k) ** 2).astype(int), one.peaks.power[one.explained]):
            powers[square] += power / one.peaks.total
    first = max(powers, key=lambda square: powers[square])
    rings = {n for n in powers if powers[n] > _STRONG_RING * powers[first] and 1 / _SPAN < n / first < _SPAN}
    reach = range(-2 * math.isqrt(max(rings)) - 1, 2 * math.isqrt(max(rings)) + 2)
    points = (h + n * cmath.exp(2j * math.pi / fold) for h in reach for n in reach if (n, h) > (0, 0))
    return [k for k in points if round(abs(k) ** 2) in rings]


def _middle(peaks: list[complex]) -> float:
    """The q for a set of peaks: the shortest of them whose band, in the extraction, holds them all."""
    return min(abs(k) for k in peaks if abs(k) > max(map(abs, peaks)) / _BAND)


def _asymmetries(lengths: np.ndarray) -> np.ndarray:
    """How far cells with these three shortest wave vectors are from rectangular, and from centred."""
    first, second, third = np.moveaxis(lengths, -1, 0)
    cosine = (first**2 + second**2 - third**2) / (2 * first * second)
    return np.array([np.abs(cosine) / 1.5, second / first - 1, third / second - 1])


def _drift(readings: list[Reading]) -> complex:
    """The small distortion without which the grains' cells are most alike and, if it is little, symmetric."""
    steps = np.linspace(-_DRIFT, _DRIFT, 29)
    trials = (steps + 1j * steps[:, None]).reshape(-1, 1, 1)
    vectors = np.array([(a, b, a - b, a + b) for a, b in (one.basis for one in readings)])
    lengths = np.sort(np.abs(vectors - trials * vectors.conj()))[..., :3]
    scatter = np.log(lengths[..., 1:] / lengths[..., :1]).std(axis=1).sum(axis=1)
    asymmetry = np.minimum(_asymmetries(np.median(lengths, axis=1)).min(axis=0), _EQUAL)
    return complex(trials.flat[np.argmin(scatter + _PRIOR * (asymmetry + np.abs(trials.ravel())))])


def _twofold(party: Party) -> Lattice:
    """A rectangular, centred rectangular or oblique lattice, with the peaks that φ is matched to."""
    drift = _drift(party.kin)
    pairs = (undistorted(np.array(one.basis), drift).tolist() for one in party.kin)
    bases = [reduced(a, b, 0) or (a, b) for a, b in pairs]
    lengths = np.median([(abs(a), abs(b), abs(a - b)) for a, b in bases], axis=0)
    (first, second, third), errors = lengths.tolist(), _asymmetries(lengths)
    angle = math.acos((first**2 + second**2 - third**2) / (2 * first * second))
    a, b, name = complex(first), cmath.rect(second, angle), "centred rectangular"
    if min(errors) > _EQUAL:
        name = "oblique"
    elif min(errors) == errors[0]:
        b, name = 1j * second, "rectangular"
    elif min(errors) == errors[1]:  # the orientation is that of a mirror line
        a, b = (cmath.rect((first + second) / 2, sign * angle / 2) for sign in (-1, 1))
    else:
        b = complex(first / 2, b.imag)
    area = (a.conjugate() * b).imag / (2 * math.pi)
    cell = abs(a) / area, abs(b) / area, 180 - math.degrees(cmath.phase(b / a))
    if name == "centred rectangular":  # its conventional cell, which holds two lattice points
        sides = sorted(4 * math.pi / abs(k) for k in ((a + b, a - b) if a.imag else (a, 2 * b - a)))
        cell = sides[0], sides[1], 90

    powers: dict[complex, float] = collections.defaultdict(float)
    for one, basis in zip(party.kin, bases):
        k = undistorted(one.peaks.k[one.explained], drift)
        for pair, power in zip(indices(k, *basis), one.peaks.power[one.explained]):
            h, n = max(pair.tolist(), (-pair).tolist())
            powers[h * a + n * b] += power / one.peaks.total
    peaks = _telling_peaks(powers)
    q = _middle(peaks)
    lattice = Lattice(2, q, name, cell, {"theta": _THETA, "distortion": drift}, party)
    hands = [tuple(k / q for k in peaks)]
    if name == "oblique":
        left = np.mean([(b / a).imag < 0 for a, b in bases])
        hands = hands * int(left < 1 - _FEW) + [tuple(k.conjugate() for k in hands[0])] * int(left > _FEW)
        if len(hands) > 1:
            lattice.warnings.append(
                "the oblique cell occurs with its mirror image. Twins that share their shortest wave vector "
                "have one orientation, and count as one grain"
            )
    lattice.options["peaks"] = tuple(hands)
    return lattice


def _telling_peaks(powers: dict[complex, float]) -> list[complex]:
    """The strongest peak, the strongest off its line, and a few more strong ones at a like distance."""
    first, *others = sorted(powers, key=lambda k: -powers[k])
    chosen = [first, next(k for k in others if abs((k / first).imag) > 0.01)]
    for k in others:
        radii = [abs(k), *map(abs, chosen)]
        if k not in chosen and powers[k] > _STRONG_PEAK * powers[first] and max(radii) < _SPAN * min(radii):
            chosen.append(k)
    return chosen[:_MATCHED]
