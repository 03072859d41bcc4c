"""The rings of a raster's spectrum, from a few windows of bounded size: the scales worth a closer look."""

import math
from typing import NamedTuple

import numpy as np

from ..readers.fields import finite
from ..readers.samples import Raster

CLOSE = 256  # the side of a window round a small crystal
_WINDOW, _WINDOWS = 512, 4  # the side of a window, and how many are used
_SCOUTS, _SCOUT = 8, 48  # small looks along each axis, which find where the contrast is
_FEWEST_WAVES = 3.0  # across a window, for a ring to be seen
_PROMINENCE = 1.6  # of a ring over the valleys on both sides
_SHARP = 40  # a lone spot's power over the median of its ring: noise reaches 20
_FAINT = 0.004  # the least power of a ring, as a share of the strongest's


class Ring(NamedTuple):
    power: float
    q: float


class View:
    """Windows of a raster where it has the most contrast, with `binning`² points averaged into one."""

    def __init__(self, raster: Raster, binning: int, centre: tuple[int, int] | None = None) -> None:
        """With a `centre`, there is one small window, round it."""
        shape = raster.values.shape
        binning = max(1, min(binning, min(shape) // 32))
        span = [min(n, CLOSE if centre else _WINDOW * binning) // binning * binning for n in shape]
        self.is_whole = all(n <= _WINDOW * binning for n in shape)
        self._shear, self._steps = raster.shear, np.array(raster.steps[::-1]) * binning
        if centre:
            top, left = (max(0, min(at - size // 2, n - size)) for at, size, n in zip(centre, span, shape))
        corners = [(top, left)] if centre else _corners(raster, span, _WINDOWS if binning < 16 else 1)
        self._windows = np.array([window(raster, corner, span, binning) for corner in corners])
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
        # One crystal's few spots may be lost in the mean of a noisy ring.
        spots = np.zeros(bins.max() + 1)
        np.maximum.at(spots, bins, np.where((kx > 1.5 * unit), power, 0).ravel())
        for peak in np.argsort(-spots[:count] / (mean + 1e-300))[:3]:
            known = any(abs(q / unit - peak) < 0.1 * peak + 1 for _, q in found)
            if peak > 8 and not known and spots[peak] > _SHARP * np.median(power.ravel()[bins == peak]):
                found.append((2 * float(spots[peak]), float(peak * unit)))
        found = [
            ring for ring in sorted(found, reverse=True)[:8] if ring[0] > max(floor, _FAINT * max(found)[0])
        ]
        return [Ring(power * min(self._scale, 1e100) ** 2, q) for power, q in found]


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
    contrast = np.array([np.abs(window(raster, centre, look, 1)).mean() for centre in centres])
    good = np.flatnonzero(contrast >= 0.7 * np.sort(contrast)[-count])
    return [corners[good[at]] for at in ((np.arange(count) + 0.4) * len(good) / count).astype(int)]


def liveliest(raster: Raster) -> tuple[int, int]:
    """The point round which values change most, judged on up to 512 rows."""
    height, width = raster.values.shape
    rows, width = range(0, height, max(4, height // 512)), min(width, 2**18)
    starts = np.arange(0, width - 2, CLOSE // 8)
    scores = np.zeros((len(rows), len(starts)))
    for score, row in zip(scores, rows):
        line = window(raster, (row, 0), [1, width], 1)[0]
        score[:] = np.add.reduceat(np.abs(line[2:] - line[:-2]), starts)
    reach = CLOSE // 4 // rows.step, 2
    around = np.pad(scores, [(r, r) for r in reach])
    scores = np.lib.stride_tricks.sliding_window_view(around, [2 * r + 1 for r in reach]).sum(axis=(2, 3))
    j, i = np.unravel_index(scores.argmax(), scores.shape)
    return rows[j], int(starts[i]) + CLOSE // 16


def window(raster: Raster, corner: tuple[int, int], span: list[int], binning: int) -> np.ndarray:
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
