"""The Bragg peaks of windows a few wavelengths wide, most of which lie inside one grain.

A wave vector is the complex number kx + i ky. Of the pair ±k, only one is listed.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..readers.samples import Raster
from .rings import window

_SAMPLES, _LEAST_SIDE = 6, 8  # points a wavelength are enough, and finer rasters are binned; points a window
_MOST_POINTS, _FEWEST_WINDOWS = 2**23, 9  # that are read at one size of window
_KEPT, _PEAKS = 48, 24  # windows that vote, and peaks in each
NEAREST, _FARTHEST = 2.4, 3.3  # peaks lie from so many bins out to so many times the scale's wave number
_SIGNIFICANT = 12  # times the background: noise gives one such peak in a hundred windows
_ISOLATED = 5  # times the power along its own ray, which an edge or a scan line fills evenly
_RAY = np.array([-5.5, -4.5, -3.5, -2.5, 2.5, 3.5, 4.5, 5.5])  # bins from a peak, clear of its own skirts
_FAINTEST = 0.003  # of the strongest's power: the taper's side lobes reach a quarter of this
_VAPOUR = 0.03  # of a crystal's power: fainter windows show its vapour or its liquid
_TOGETHER = 0.11  # of the window's side: waves that lie further apart are in different grains
_JITTER = 0.4  # noise moves a wave's place by this over its signal-to-noise amplitude
_RING, _OCTAVE = 0.2, 1.4  # a ring's reach over its k, and the factor of k within which noise is even


@dataclass
class Peaks:
    """Those of one grain in one window. The first is the strongest near the scale that was asked for."""

    k: np.ndarray
    power: np.ndarray
    total: float  # all that stands above the window's noise: other grains' peaks, and a liquid's ring
    noise: np.ndarray  # the background under each peak, in one bin
    bin: float  # the spacing of the spectrum: 2π over the window's side
    tapered: np.ndarray  # the window's values
    steps: np.ndarray  # between them, along y and x


def find_peaks(raster: Raster, q: float, waves: float, band: float, most: int) -> list[Peaks]:
    """The peaks of about `most` windows that are `waves` wide, with one within a factor `band` of `q`."""
    steps, sizes = np.array(raster.steps[::-1]), np.array(raster.values.shape)
    side = min(waves * 2 * math.pi / q, (sizes * steps).min())
    binning = max(1, int(2 * math.pi / q / steps.max() / _SAMPLES))
    span = [min(n // binning, _smooth(side / step / binning)) * binning for n, step in zip(sizes, steps)]
    if min(span) < _LEAST_SIDE * binning:
        return []
    most = min(most, max(_FEWEST_WINDOWS, _MOST_POINTS // math.prod(span)))
    stride = max(1 / 3, math.sqrt(math.prod(sizes / span) / most))  # closer windows tell nothing new
    counts = np.minimum(most, 1 + np.rint((sizes / span - 1) / stride).astype(int))
    starts = (np.linspace(0, last, count, dtype=int).tolist() for last, count in zip(sizes - span, counts))
    spectrum, found = _Spectrum([n // binning for n in span], steps * binning, raster.shear, q), list[Peaks]()
    for top, left in itertools.product(*starts):
        if raster.valid is None or raster.valid[top : top + span[0], left : left + span[1]].mean() > 0.5:
            found += filter(None, [spectrum.peaks(window(raster, (top, left), span, binning), band)])
    strong = sorted(peaks.total for peaks in found)[-min(len(found), 4)] if found else 0  # dust makes a few
    found = [peaks for peaks in found if peaks.total > _VAPOUR * strong]
    return [found[at] for at in np.linspace(0, len(found) - 1, min(len(found), _KEPT)).round().astype(int)]


def _smooth(n: float) -> int:
    """A length near `n` that is quick to transform."""
    return min((odd << shift for odd in (1, 3, 5, 7, 9, 15) for shift in range(16)), key=lambda m: abs(m - n))


class _Spectrum:
    """Finds the peaks in windows of one `shape`."""

    def __init__(self, shape: list[int], steps: np.ndarray, shear: float, q: float) -> None:
        self._q, self._shear, self._steps, self._units = q, shear, steps, 2 * np.pi / (steps * shape)
        rows, columns = (np.sin(np.pi * np.arange(n) / n) ** 2 / n for n in shape)
        self._bin, self._taper = float(self._units.max()), np.outer(rows, columns)
        j, i = np.meshgrid(*(np.fft.fftfreq(n, 1 / n).round().astype(int) for n in shape), indexing="ij")
        k, lowest = np.abs(self._vectors(j, i)), NEAREST * self._bin
        highest = min(_FARTHEST * q, 0.98 * np.pi / steps.max())
        searched = (k >= lowest) & (k <= highest) & ((j > 0) | ((j == 0) & (i > 0)))
        self._j, self._i, self._k = j[searched], i[searched], k[searched]
        self._radii = np.geomspace(lowest, max(highest, 2 * lowest), 7)
        rings = (np.flatnonzero((k > r / _OCTAVE) & (k < r * _OCTAVE) & (j >= 0)) for r in self._radii)
        self._rings = [ring[:: 1 + len(ring) // 600] if len(ring) else np.zeros(1, int) for ring in rings]

    def _vectors(self, j: np.ndarray, i: np.ndarray) -> np.ndarray:
        return i * self._units[1] * (1 - 1j * self._shear) + 1j * j * self._units[0]

    def _background(self, power: np.ndarray) -> np.ndarray:
        """Noise has exponentially distributed power, whose lowest third ends at ln 1.5 of its mean."""
        thirds = np.array([np.partition(power.flat[at], len(at) // 3)[len(at) // 3] for at in self._rings])
        return np.exp(np.interp(np.log(self._k), np.log(self._radii), np.log(thirds / math.log(1.5) + 1e-14)))

    def peaks(self, values: np.ndarray, band: float) -> Peaks | None:
        """Those of a window, if it has any."""
        scale = np.abs(values).max() or 1.0
        modes = np.fft.fft2(tapered := (values / scale * self._taper).astype(np.float32))
        power, (ny, nx) = (modes.real**2 + modes.imag**2).astype(float), modes.shape
        noise = self._background(power)
        excess = power[self._j, self._i] - 1.5 * noise  # with room for the error of that estimate
        high = np.flatnonzero(power[self._j, self._i] > _SIGNIFICANT * noise)
        j, i, noise, near = self._j[high], self._i[high], noise[high], np.arange(-1, 2)
        around = modes[(j[:, None, None] + near[:, None]) % ny, (i[:, None, None] + near) % nx]
        sizes, along = np.abs(around).astype(float), 1 + _RAY / np.hypot(j, i)[:, None]
        rows, columns = (np.rint(at[:, None] * along).astype(int) for at in (j, i))
        ray = np.sort(power[rows % ny, columns % nx])[:, len(_RAY) // 2 - 1]
        # The noise of scan lines lies along an axis, far above that of its ring.
        noise = np.where(np.minimum(j, np.abs(i)) <= 1, np.maximum(noise, 2 * ray), noise)
        kept = power[j, i] > np.maximum(_ISOLATED * ray, _SIGNIFICANT * noise)
        kept &= sizes[:, 1, 1] >= sizes.max(axis=(1, 2))
        j, i, noise, around, sizes = (x[kept] for x in (j, i, noise, around, sizes))

        # Under a Hann taper, three bins give a wave's place between them exactly, and it fills four.
        dj, di = (2 * (a[:, 2] - a[:, 0]) / (a @ [1, 2, 1]) for a in (sizes[:, :, 1], sizes[:, 1]))
        k, strength = self._vectors(j + dj, i + di), (sizes**2).sum(axis=(1, 2))
        clear = (strength > 4 * _SIGNIFICANT * noise) & (np.abs(np.log(np.abs(k) / self._q)) < math.log(band))
        if not clear.any():
            return None
        first = int(np.argmax(strength * clear))
        # The phase from one bin to the next says where in the window the wave lies.
        turns = [(a[:, 1:] * a[:, :-1].conj()).sum(axis=(1, 2)) for a in (around, around.swapaxes(1, 2))]
        apart = np.hypot(*(np.angle(turn * turn[first].conj()) for turn in turns)) / (2 * np.pi)
        own = (apart < _TOGETHER + _JITTER * np.sqrt(noise / strength)) & (
            strength > _FAINTEST * strength[first]
        )
        order = [first, *(at for at in np.argsort(-strength) if own[at] and at != first)][:_PEAKS]
        # A stronger peak on another ring must not speak for this one. A liquid's ring lies between peaks too.
        capped, unit = np.minimum(strength, 2 * strength[first]), min(scale, 1e100) ** 2
        on_ring, under = (np.abs(np.abs(x / k[first]) - 1) < _RING for x in (k, self._k))
        total = (capped[~on_ring].sum() + max(strength[on_ring].sum(), excess[under].sum())) * unit
        return Peaks(
            k[order], capped[order] * unit, total, noise[order] * unit, self._bin, tapered, self._steps
        )


def spectrum_picture(
    peaks: Peaks, indexed: np.ndarray, shear: float, size: int = 320
) -> dict[str, np.ndarray]:
    """The window's spectrum in grey, with ky rising by row, and the `indexed` peaks as shares of its side."""
    reach = 1.3 * max(np.abs(indexed).max(), 1.2 * abs(peaks.k[0]))
    k = np.linspace(-reach, reach, size)
    y, x = (np.arange(n) * step for n, step in zip(peaks.tapered.shape, peaks.steps))
    lines = peaks.tapered @ np.exp(-1j * np.outer(x, k)) * np.exp(-1j * shear * np.outer(y, k))
    grey = np.sqrt(np.abs(np.exp(-1j * np.outer(k, y)) @ lines))
    grey *= np.outer(np.abs(k) < np.pi / y[1], np.abs(k) < np.pi / x[1])  # beyond that it only repeats
    grey = 255 * np.minimum(grey / grey[np.hypot(k, k[:, None]) > 0.8 * np.abs(indexed).min()].max(), 1)
    marks = np.r_[indexed, -indexed] / (2 * reach) + (0.5 + 0.5j)
    return {"spectrum": grey.astype(np.uint8), "spectrum_peaks": np.column_stack([marks.real, marks.imag])}
