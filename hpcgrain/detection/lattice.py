"""The wave number and symmetry of a lattice, from a few windows of bounded size.

A polycrystal's spectrum shows only rings, so the symmetry is read from patches a few wavelengths wide,
most of which lie inside one grain.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..readers.fields import finite
from ..readers.samples import Raster

FOLDS = (2, 4, 6, 8, 10, 12)
_WINDOW, _WINDOWS = 512, 4  # the side of a window, and how many are used
_CLOSE = 256  # the side of a window round a small crystal
_SCOUTS, _SCOUT = 8, 48  # small looks along each axis, which find where the contrast is
_FEWEST_WAVES = 3.0  # across a window, for a ring to be seen
_PLENTY_OF_WAVES = 24.0  # with fewer, a wider view is taken
_PROMINENCE = 1.6  # of a ring over the valleys on both sides
_PATCH, _SAMPLES, _DIRECTIONS = 12.0, 3.0, 36  # a patch's σ in units of 1/q; samples a wavelength; in 180°
_ORDERED = 0.58  # noise and liquids stay under 0.5, and crystals reach 0.7 to 1
_FAINT = 0.004  # the least power of a first ring, as a share of its strongest harmonic's
_DROWNED = 0.02  # of a disordered ring's power: fainter order is an artefact, such as a JPEG's blocks
_HARMONICS = {2: (4, 9), 4: (2, 4, 5, 8, 9), 6: (3, 4, 7, 9)}  # (k/q)² of a lattice's further rings


@dataclass(frozen=True)
class Ring:
    """A ring in the spectrum of a view."""

    q: float
    power: float
    view: "_View"

    @functools.cached_property
    def orders(self) -> np.ndarray:
        """How well patches show each of FOLDS on this ring, from 0 to 1."""
        return self.view.orders(self.q)

    @property
    def fold(self) -> int:
        # An m-fold pattern has every multiple of m too, so the lowest of the best is its own.
        return FOLDS[int(np.argmax(self.orders >= 0.85 * self.orders.max()))]

    @property
    def is_ordered(self) -> bool:
        return bool(self.orders.max() >= _ORDERED)


def find_lattice(raster: Raster, q: float | None, fold: int | None) -> tuple[float, int]:
    """The first ring's wave number and the fold. Those that are given are kept."""
    if q and fold:
        return q, fold
    if min(raster.values.shape) < 8:
        raise InputError(f"{raster.name} has shape {raster.values.shape}, too small to show a lattice")
    if q:
        return q, _fold_at(raster, q)
    best, rings, binning = None, [], 1
    while True:
        view = _View(raster, binning)
        rings += (found := view.rings())
        ring = _first_ring(found, fold)
        if ring and (not best or ring.power > 0.1 * best.power):
            best = ring
        if view.is_whole or binning >= 16 or (best and view.waves(best.q) >= _PLENTY_OF_WAVES):
            break
        binning *= 4
    if not best or (binning > 1 and not best.is_ordered):  # a small crystal may have lain between the windows
        best = _first_ring(_View(raster, 1, _liveliest(raster)).rings(), None) or best
    if best:
        return best.q, fold or best.fold
    if rings:
        q = max(rings, key=lambda ring: ring.power).q
        if fold:
            return q, fold
        raise InputError(
            f"found no lattice in {raster.name}: its ring at q = {q:.4g} has no clear symmetry, as in a "
            "liquid. If there is one, give --fold, and --q for another ring"
        )
    raise InputError(
        f"found no lattice in {raster.name}: its spectrum has no ring. If there is one, give --q and --fold"
    )


def _fold_at(raster: Raster, q: float) -> int:
    per_wave = 2 * math.pi / (q * max(raster.steps))
    if not 2 < per_wave < min(raster.values.shape):
        raise InputError(
            f"q = {q:g} is a wavelength of {per_wave:.3g} points of {raster.name}: check --q and --dx"
        )
    ring = Ring(q, 0, _View(raster, min(16, max(1, int(per_wave / 12)))))
    if not ring.is_ordered:
        ring = Ring(q, 0, _View(raster, 1, _liveliest(raster)))
    if not ring.is_ordered:
        raise InputError(f"cannot tell the symmetry of {raster.name} at q = {q:g}: give --fold, or check --q")
    return ring.fold


def _first_ring(rings: list[Ring], fold: int | None) -> Ring | None:
    """The lowest ordered ring of which the strongest is a harmonic."""
    if (
        fold
        and rings
        and all(ring.q > rings[0].q and ring.power < _DROWNED * rings[0].power for ring in rings[1:])
    ):
        return rings[0]  # there is no other choice, which saves looking at patches
    ordered = [ring for ring in rings if ring.is_ordered]
    if not ordered:
        return None
    strongest = max(ordered, key=lambda ring: ring.power)
    if strongest.fold != fold and (fitting := [ring for ring in ordered if ring.fold == fold]):
        strongest = max(fitting, key=lambda ring: ring.power)
    if strongest.power < _DROWNED * rings[0].power:
        return None
    for ring in sorted(ordered, key=lambda ring: ring.q):
        share, ratio = ring.power / strongest.power, strongest.q / ring.q
        if ring.fold in _HARMONICS:
            fits = any(abs(ratio / math.sqrt(n) - 1) < 0.04 for n in _HARMONICS[ring.fold])
            if fits and share > _FAINT and ring.fold >= min(strongest.fold, 4) and fold in (None, ring.fold):
                return ring
        # A quasicrystal has ever fainter rings towards k = 0: its first is the first strong one.
        elif ring.fold == strongest.fold and share > 0.2:
            return ring
    return strongest


class _View:
    """Windows of a raster where it has the most contrast, with `binning`² points averaged into one."""

    def __init__(self, raster: Raster, binning: int, centre: tuple[int, int] | None = None) -> None:
        """With a `centre`, there is one small window, round it."""
        shape = raster.values.shape
        binning = max(1, min(binning, min(shape) // 32))
        span = [min(n, _CLOSE if centre else _WINDOW * binning) // binning * binning for n in shape]
        self.is_whole = all(n <= _WINDOW * binning for n in shape)
        self._shear, self._steps = raster.shear, np.array(raster.steps[::-1]) * binning
        if centre:
            top, left = (max(0, min(at - size // 2, n - size)) for at, size, n in zip(centre, span, shape))
        corners = [(top, left)] if centre else _corners(raster, span, _WINDOWS if binning < 16 else 1)
        self._windows = np.array([_window(raster, corner, span, binning) for corner in corners])
        self._scale = float(np.abs(self._windows).max()) or 1.0
        self._windows = (self._windows / self._scale).astype(np.float32)
        self._sides = self._steps * self._windows.shape[1:]

    def waves(self, q: float) -> float:
        """How many wavelengths fit across a window."""
        return q * self._sides.min() / (2 * math.pi)

    def rings(self) -> list[Ring]:
        """The peaks of the radial spectrum, strongest first."""
        _, ny, nx = self._windows.shape
        taper = np.outer(_taper(ny), _taper(nx)).astype(np.float32)
        power = (np.abs(np.fft.rfft2(self._windows * taper)) ** 2).mean(axis=0, dtype=float) / (ny * nx) ** 2
        kx = 2 * np.pi * np.fft.rfftfreq(nx, self._steps[1])
        k = np.hypot(kx, 2 * np.pi * np.fft.fftfreq(ny, self._steps[0])[:, None] - self._shear * kx)
        power[:, 1:] *= 2
        unit = 2 * np.pi / self._sides.min()
        bins = np.rint(k / unit).astype(int).ravel()
        count = int(np.pi / self._steps.max() / unit)
        if count <= _FEWEST_WAVES + 1:
            return []
        total, moment = (np.bincount(bins, weights.ravel())[:count] for weights in (power, power * k))
        # Smoothed over a fixed share of k, so that the scattered spots of a strained lattice make one ring.
        at = np.arange(count)
        blur = np.exp(-0.5 * ((at - at[:, None]) / np.maximum(0.6, 0.02 * at[:, None])) ** 2)
        mean = blur @ total / (blur @ np.maximum(np.bincount(bins)[:count], 1))
        found, floor = [], 1e-5 * power.sum()  # under it lies only what leaks from the window's edges
        for peak in range(int(_FEWEST_WAVES), count - 1):
            low, high = max(1, int(0.6 * peak)), int(1.4 * peak) + 2
            near = slice(int(0.94 * peak - 1), int(1.06 * peak + 3))
            valley = max(mean[low:peak].min(), mean[peak + 1 : high].min())
            if mean[peak] == mean[near].max() and mean[peak] > _PROMINENCE * valley:
                excess = np.maximum(total[near] * (1 - valley / np.maximum(mean[near], 1e-300)), 0)
                q = np.average(moment[near] / np.maximum(total[near], 1e-300), weights=excess + 1e-300)
                found.append((float(excess.sum()), float(q)))
        found = [
            ring for ring in sorted(found, reverse=True)[:8] if ring[0] > max(floor, _FAINT * max(found)[0])
        ]
        return [Ring(q, power * min(self._scale, 1e100) ** 2, self) for power, q in found]

    @functools.cached_property
    def _spectra(self) -> np.ndarray:
        return np.fft.rfft2(self._windows)

    def orders(self, q: float) -> np.ndarray:
        """For each fold m, |Σ P e^{imθ}| / Σ P in the better patches, where P(θ) is their power at `q`."""
        slant = math.hypot(1, self._shear)
        shape = [
            max(4, round(side * q / (2 * np.pi) * _SAMPLES * s)) for side, s in zip(self._sides, (slant, 1))
        ]
        dy, dx = self._sides / shape * q
        reach = [math.ceil(2.4 * _PATCH * s / d) for d, s in ((dy, 1), (dx, slant))]
        rows = min(shape[0], self._windows.shape[1]) // 2
        spectra = np.zeros((len(self._windows), shape[0], shape[1] // 2 + 1), np.complex64)
        kept, columns = np.r_[0:rows, 1 - rows : 0], min(shape[1], self._windows.shape[2]) // 2
        spectra[:, kept, :columns] = self._spectra[:, kept, :columns]
        coarse = np.pad(np.fft.irfft2(spectra, shape), [(0, 0), *((r // 2, r // 2) for r in reach)])
        sides = [2 * r + 1 for r in reach]
        coarse = np.pad(
            coarse, [(0, 0), *((max(0, s - n + 1) // 2,) * 2 for s, n in zip(sides, coarse.shape[1:]))]
        )
        patches = np.lib.stride_tricks.sliding_window_view(coarse, sides, axis=(1, 2))
        stride = max(3, int(math.sqrt(math.prod(patches.shape[:3]) / 400)))
        patches = patches[:, ::stride, ::stride].reshape(-1, math.prod(sides)).astype(np.float32)

        y, x = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1].reshape(2, -1, 1) * [
            [[dy]],
            [[dx]],
        ]
        x, angles = x + self._shear * y, np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS
        weight = np.maximum(np.exp(-(x * x + y * y) / (2 * _PATCH**2)) - math.exp(-(2.4**2) / 2), 0)
        phase = (x * np.cos(angles) + y * np.sin(angles)).astype(np.float32)
        power, inner = (
            sum(
                (patches @ (wave(k * phase) * weight.astype(np.float32))).astype(float) ** 2
                for wave in (np.cos, np.sin)
            )
            for k in (np.float32(1), np.float32(0.7))
        )
        total = np.sum(power, axis=1) + 1e-300
        orders = np.abs(power @ np.exp(1j * np.outer(angles, FOLDS))) / total[:, None]
        orders *= np.exp(np.square(FOLDS) / (4 * _PATCH**2))  # what the patch's finite width took
        # An edge or a scratch has one direction too, but unlike stripes it has it at every wave number.
        orders[np.sum(power * inner, axis=1) > 0.5 * np.sum(power * power, axis=1)] = 0
        # The better patches, weighed by their power: a crystal may lie in a liquid or a vapour.
        ranks = np.argsort(orders, axis=0)
        places = (np.cumsum(total[ranks], axis=0) >= 0.8 * total.sum()).argmax(axis=0)
        return np.take_along_axis(orders, ranks, axis=0)[places, np.arange(len(FOLDS))]


def _taper(n: int) -> np.ndarray:
    """Flat but for its ends, so that a crystal at the side of a window still counts."""
    inward = np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(inward / (0.15 * n), 1)) ** 2


def _corners(raster: Raster, span: list[int], count: int) -> list[tuple[int, int]]:
    """Where up to `count` windows of this `span` start: apart, and on the places of most contrast."""
    shape = raster.values.shape
    starts = [
        np.linspace(0, n - size, min(_SCOUTS, -(-n // size))).astype(int) for n, size in zip(shape, span)
    ]
    corners = [(int(top), int(left)) for top in starts[0] for left in starts[1]]
    if len(corners) <= count:
        return corners
    look = [min(_SCOUT, size) for size in span]
    centres = [(top + (span[0] - look[0]) // 2, left + (span[1] - look[1]) // 2) for top, left in corners]
    contrast = np.array([np.abs(_window(raster, centre, look, 1)).mean() for centre in centres])
    good = np.flatnonzero(contrast >= 0.7 * np.sort(contrast)[-count])
    return [corners[good[at]] for at in ((np.arange(count) + 0.4) * len(good) / count).astype(int)]


def _liveliest(raster: Raster) -> tuple[int, int]:
    """The point round which values change most, judged on up to 512 rows."""
    height, width = raster.values.shape
    rows, width = range(0, height, max(4, height // 512)), min(width, 2**18)
    starts = np.arange(0, width - 2, _CLOSE // 8)
    scores = np.zeros((len(rows), len(starts)))
    for score, row in zip(scores, rows):
        line = _window(raster, (row, 0), [1, width], 1)[0]
        score[:] = np.add.reduceat(np.abs(line[2:] - line[:-2]), starts)
    reach = _CLOSE // 4 // rows.step, 2
    around = np.pad(scores, [(r, r) for r in reach])
    scores = np.lib.stride_tricks.sliding_window_view(around, [2 * r + 1 for r in reach]).sum(axis=(2, 3))
    j, i = np.unravel_index(scores.argmax(), scores.shape)
    return rows[j], int(starts[i]) + _CLOSE // 16


def _window(raster: Raster, corner: tuple[int, int], span: list[int], binning: int) -> np.ndarray:
    """A binned window, less its mean, and zero where the raster is not valid."""
    where = slice(corner[0], corner[0] + span[0]), slice(corner[1], corner[1] + span[1])
    values = finite(raster.values[where], raster.name, *corner).astype(float)
    if raster.valid is None:
        values -= values.mean()
    else:
        valid = raster.valid[where]
        values = (values - (values[valid].mean() if valid.any() else 0)) * valid
    if binning == 1:
        return values
    return (
        values.reshape(-1, binning, span[1])
        .mean(axis=1)
        .reshape(-1, span[1] // binning, binning)
        .mean(axis=2)
    )
