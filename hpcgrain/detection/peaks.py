"""The Bragg peaks of windows a few wavelengths wide, most of which lie inside one grain.

A wave vector is the complex number kx + i ky. Of the pair ±k, only one is listed.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..readers.samples import Raster
from .rings import window

Region = tuple[slice, slice]

_SAMPLES = 6  # points a wavelength are enough: finer rasters are binned
_MOST_WINDOWS, _MOST_POINTS = 144, 2**23  # that are read at one size
_KEPT, _PEAKS = 48, 24  # windows that vote, and peaks in each
_NEAREST, _FARTHEST = 2.4, 3.3  # peaks lie from so many bins out to so many times the scale's wave number
_SIGNIFICANT = 12  # times the background: noise gives one such peak in a hundred windows
_ISOLATED = 5  # times the power along its own ray, which an edge or a scan line fills evenly
_FAINTEST = 0.003  # of the strongest's power: the taper's side lobes reach a quarter of this
_TOGETHER = 0.11  # of the window's side: waves that lie further apart are in different grains


@dataclass
class Peaks:
    """Those of one grain in one window. The first is the strongest near the scale that was asked for."""

    k: np.ndarray
    power: np.ndarray
    total: float  # the power of all the window's peaks, other grains' too
    noise: np.ndarray  # the background under each peak, in one bin
    bin: float  # the spacing of the spectrum: 2π over the window's side
    region: Region
    binning: int


def find_peaks(raster: Raster, q: float, waves: float, region: Region, band: float) -> list[Peaks]:
    """The peaks of windows in `region` that are `waves` wide and have one within a factor `band` of `q`."""
    steps, sizes = np.array(raster.steps[::-1]), np.array([part.stop - part.start for part in region])
    side = min(waves * 2 * math.pi / q, (sizes * steps).min())
    binning = max(1, int(2 * math.pi / q / steps.max() / _SAMPLES))
    span = [
        min(n, _smooth(side / step / binning) * binning) // binning * binning for n, step in zip(sizes, steps)
    ]
    if min(span) < 8 * binning:
        return []
    most = min(_MOST_WINDOWS, max(9, _MOST_POINTS // math.prod(span)))
    stride = max(1 / 3, math.sqrt(math.prod(sizes / span) / most))
    starts = [
        np.linspace(part.start, part.stop - n, min(most, 1 + round((size / n - 1) / stride))).astype(int)
        for part, size, n in zip(region, sizes, span)
    ]
    spectrum = _Spectrum([n // binning for n in span], steps * binning, raster.shear, q)
    found = []
    for top, left in ((top, left) for top in starts[0].tolist() for left in starts[1].tolist()):
        where = slice(top, top + span[0]), slice(left, left + span[1])
        if raster.valid is None or raster.valid[where].mean() > 0.5:
            peaks = spectrum.peaks(window(raster, (top, left), span, binning), band)
            found += [Peaks(*peaks, spectrum.bin, where, binning)] if peaks else []
    # Beside a crystal, the faint peaks of its vapour or its liquid do not count.
    strong = sorted(peaks.total for peaks in found)[-min(len(found), 4)] if found else 0
    found = [peaks for peaks in found if peaks.total > 0.03 * strong]
    return [found[at] for at in np.linspace(0, len(found) - 1, min(len(found), _KEPT)).round().astype(int)]


def _smooth(n: float) -> int:
    """A length near `n` that is quick to transform."""
    return min((odd << shift for odd in (1, 3, 5, 7, 9, 15) for shift in range(16)), key=lambda m: abs(m - n))


def _hann(shape: list[int] | tuple[int, ...]) -> np.ndarray:
    rows, columns = (np.sin(np.pi * np.arange(n) / n) ** 2 for n in shape)
    return np.outer(rows, columns)


class _Spectrum:
    """Finds the peaks in windows of one `shape`."""

    def __init__(self, shape: list[int], steps: np.ndarray, shear: float, q: float) -> None:
        self._q, self._shear, self._units = q, shear, 2 * np.pi / (steps * shape)
        self.bin, self._taper = float(self._units.max()), _hann(shape) / math.prod(shape)
        j, i = np.meshgrid(*(np.fft.fftfreq(n, 1 / n).round().astype(int) for n in shape), indexing="ij")
        k = np.abs(self._vectors(j, i))
        highest = min(_FARTHEST * q, 0.98 * np.pi / steps.max())
        searched = (k >= _NEAREST * self.bin) & (k <= highest) & ((j > 0) | ((j == 0) & (i > 0)))
        self._j, self._i, self._k = j[searched], i[searched], k[searched]
        self._radii = np.geomspace(_NEAREST * self.bin, max(highest, 2 * _NEAREST * self.bin), 7)
        rings = (np.flatnonzero((k > r / 1.4) & (k < r * 1.4) & (j >= 0)) for r in self._radii)
        self._rings = [ring[:: 1 + len(ring) // 600] if len(ring) else np.zeros(1, int) for ring in rings]

    def _vectors(self, j: np.ndarray, i: np.ndarray) -> np.ndarray:
        return i * self._units[1] * (1 - 1j * self._shear) + 1j * j * self._units[0]

    def peaks(
        self, values: np.ndarray, band: float
    ) -> tuple[np.ndarray, np.ndarray, float, np.ndarray] | None:
        """The first four fields of Peaks."""
        scale = np.abs(values).max() or 1.0
        modes = np.fft.fft2((values / scale * self._taper).astype(np.float32))
        power, (ny, nx) = (modes.real**2 + modes.imag**2).astype(float), modes.shape
        # Noise has exponentially distributed power, whose lowest third ends at 0.4 of its mean.
        levels = [
            np.partition(power.flat[ring], len(ring) // 3)[len(ring) // 3] / 0.4 for ring in self._rings
        ]
        noise = np.exp(np.interp(np.log(self._k), np.log(self._radii), np.log(np.add(levels, 1e-14))))
        excess = power[self._j, self._i] - 1.5 * noise
        high = np.flatnonzero(power[self._j, self._i] > _SIGNIFICANT * noise)
        j, i, noise, near = self._j[high], self._i[high], noise[high], np.arange(-1, 2)
        around = modes[(j[:, None, None] + near[:, None]) % ny, (i[:, None, None] + near) % nx]
        sizes = np.abs(around).astype(float)
        along = 1 + np.array([-5.5, -4.5, -3.5, -2.5, 2.5, 3.5, 4.5, 5.5]) / np.hypot(j, i)[:, None]
        ray = power[
            np.rint(j[:, None] * along).astype(int) % ny, np.rint(i[:, None] * along).astype(int) % nx
        ]
        ray = np.sort(ray)[:, 3]
        # The noise of scan lines lies along an axis, far above that of its ring.
        noise = np.where(np.minimum(j, np.abs(i)) <= 1, np.maximum(noise, 2 * ray), noise)
        kept = (sizes[:, 1, 1] >= sizes.max(axis=(1, 2))) & (
            power[j, i] > np.maximum(_ISOLATED * ray, _SIGNIFICANT * noise)
        )
        j, i, noise, around, sizes = (x[kept] for x in (j, i, noise, around, sizes))

        # Under a Hann taper, three bins give a wave's place between them exactly.
        dj, di = (2 * (a[:, 2] - a[:, 0]) / (a @ [1, 2, 1]) for a in (sizes[:, :, 1], sizes[:, 1]))
        k, strength = self._vectors(j + dj, i + di), (sizes**2).sum(axis=(1, 2))
        if not (in_band := np.abs(np.log(np.abs(k) / self._q)) < math.log(band)).any():
            return None
        first = int(np.argmax(strength * in_band))
        if strength[first] < 4 * _SIGNIFICANT * noise[first]:
            return None
        # The phase from one bin to the next says where in the window the wave lies.
        turns = [(a[:, 1:] * a[:, :-1].conj()).sum(axis=(1, 2)) for a in (around, around.swapaxes(1, 2))]
        apart = np.hypot(*(np.angle(turn * turn[first].conj()) for turn in turns)) / (2 * np.pi)
        together = apart < _TOGETHER + 0.4 * np.sqrt(noise / strength)
        order = np.argsort(-strength)
        order = order[(order != first) & together[order] & (strength[order] > _FAINTEST * strength[first])]
        order, factor = np.r_[first, order[: _PEAKS - 1]], min(scale, 1e100) ** 2
        ring = excess[
            np.abs(self._k / abs(k[first]) - 1) < 0.2
        ].sum()  # a liquid's lies between its peaks too
        on_ring = np.abs(np.abs(k / k[first]) - 1) < 0.2
        total = np.minimum(strength, 2 * strength[first]).sum() + max(0, ring - strength[on_ring].sum())
        return (
            k[order],
            np.minimum(strength[order], 2 * strength[first]) * factor,
            total * factor,
            noise[order] * factor,
        )


def spectrum_picture(
    raster: Raster, peaks: Peaks, indexed: np.ndarray, size: int = 320
) -> dict[str, np.ndarray]:
    """The window's spectrum in grey, with ky rising by row, and the `indexed` peaks as shares of its side."""
    rows, columns = peaks.region
    span = [rows.stop - rows.start, columns.stop - columns.start]
    values = window(raster, (rows.start, columns.start), span, peaks.binning)
    values = values * _hann(values.shape) / (np.abs(values).max() or 1)
    reach = 1.3 * max(np.abs(indexed).max(), 1.2 * abs(peaks.k[0]))
    k = np.linspace(-reach, reach, size)
    y, x = (np.arange(n) * step * peaks.binning for n, step in zip(values.shape, raster.steps[::-1]))
    lines = values @ np.exp(-1j * np.outer(x, k)) * np.exp(-1j * raster.shear * np.outer(y, k))
    grey = np.sqrt(np.abs(np.exp(-1j * np.outer(k, y)) @ lines))
    grey *= np.outer(np.abs(k) < np.pi / y[1], np.abs(k) < np.pi / x[1])  # beyond that it only repeats
    brightest = grey[np.hypot(k, k[:, None]) > 0.8 * np.abs(indexed).min()].max()
    marks = np.r_[indexed, -indexed] / (2 * reach) + (0.5 + 0.5j)
    return {
        "spectrum": (255 * np.minimum(grey / brightest, 1)).astype(np.uint8),
        "spectrum_peaks": np.column_stack([marks.real, marks.imag]),
    }
