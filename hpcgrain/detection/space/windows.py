"""The power spectra of small windows in a volume, or among atoms. Most of them lie within one grain."""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ...core.box import fast_length
from ...core.errors import InputError
from ...readers.samples import Volume
from .cloud import Cloud
from .spline import response, spread

WIDTH = 1.8  # wavelengths: the σ of a window. It holds 200 atoms of a metal, and fits in a grain of 6 cells
_REACH = 2.5  # in units of that σ, to where a window is cut off
_PADDED = 1.35  # times a window's side: its peaks then span several modes
_FINE = 4  # samples in a wavelength, at least, if a field has them
_SURVEY, _SURVEYS = 96, 8  # the side of the cubes in which a field's rings are sought, and their number
_RING = 0.1  # of the strongest ring: a weaker one is not the lattice's first
_ATOMIC = 6.5  # the first wave number times the atoms' spacing, to within a fifth for all lattices


class Windows(ABC):
    """Windows for a lattice with a wave number near `q`. All have the same `waves`, as `[mode, xyz]`."""

    def __init__(self, q: float, steps: np.ndarray) -> None:
        """The `steps` between their samples are in the order z, y, x."""
        self.q, self.steps, width = q, steps, WIDTH * 2 * math.pi / q
        self.halves = np.ceil(_REACH * width / steps).astype(int)
        self._padded = [fast_length(int(2 * _PADDED * half)) for half in self.halves]
        z, y, x = np.ix_(*(np.arange(-half, half) * step for half, step in zip(self.halves, steps)))
        self._squares, self._width = x * x + y * y + z * z, width
        self._cycles = _cycles(self._padded)
        self.waves = 2 * np.pi * self._cycles / steps[::-1]
        self.volume = math.prod(self._padded * steps)

    def _taper(self, squares: np.ndarray) -> np.ndarray:
        """The window's weight at these squared distances from its centre."""
        return np.maximum(np.exp(-squares / (2 * self._width**2)) - math.exp(-(_REACH**2) / 2), 0)

    def _power(self, values: np.ndarray) -> np.ndarray:
        modes = np.fft.rfftn(
            (values / (np.abs(values).max() or 1)).astype(np.float32), self._padded, (0, 1, 2)
        )
        return (modes.real**2 + modes.imag**2).ravel()

    @abstractmethod
    def powers(self, first: int, stop: int) -> Iterator[np.ndarray]:
        """The spectra of the windows with these numbers. Any run of them is spread over the whole sample."""


def _cycles(shape: list[int]) -> np.ndarray:
    """Per sample, for each mode of a real transform, as `[mode, xyz]`."""
    axes = np.fft.fftfreq(shape[0]), np.fft.fftfreq(shape[1]), np.fft.rfftfreq(shape[2])
    return np.stack(np.meshgrid(*axes, indexing="ij")[::-1], axis=-1).reshape(-1, 3)


def _even_places(first: int, stop: int) -> np.ndarray:
    """Points of the unit cube from Roberts's sequence, which never crowd."""
    return (0.5 + np.arange(first, stop)[:, None] / 1.2207440846057596 ** np.arange(1, 4)) % 1


def _cut(volume: Volume, place: np.ndarray, counts: np.ndarray, strides: np.ndarray) -> np.ndarray:
    """So many samples, or as many as there are, at a `place` in the unit cube."""
    spans = np.minimum(counts * strides, volume.values.shape)
    starts = (place * (np.array(volume.values.shape) - spans + 1)).astype(int)
    window = map(slice, starts.tolist(), (starts + spans).tolist(), strides.tolist())
    values = volume.values[tuple(window)].astype(float)
    if not (np.abs(values) < 1e100).all():
        at = np.argwhere(~(np.abs(values) < 1e100))[0]
        plane, row, column = starts + at * strides
        raise InputError(
            f"{volume.name} has {values[tuple(at)]} at plane {plane}, row {row}, column {column}: "
            "all values must be finite"
        )
    return values


class FieldWindows(Windows):
    def __init__(self, volume: Volume, q: float) -> None:
        steps = np.array(volume.steps[::-1])
        # Twice as fine as is needed, or harmonics would be aliased into the first shell.
        self._volume, self._strides = volume, np.maximum(1, (math.pi / q / _FINE / steps).astype(int))
        super().__init__(q, steps * self._strides)

    def powers(self, first: int, stop: int) -> Iterator[np.ndarray]:
        taper = self._taper(self._squares)
        for place in _even_places(first, stop):
            values = _cut(self._volume, place, 2 * self.halves, self._strides)
            pads = [
                ((2 * half - n) // 2, (2 * half - n + 1) // 2) for half, n in zip(self.halves, values.shape)
            ]
            values, weights = np.pad(values, pads), taper * np.pad(np.ones(values.shape), pads)
            yield self._power((values - np.average(values, weights=weights)) * weights)


class AtomWindows(Windows):
    """Each is centred on an atom."""

    def __init__(self, cloud: Cloud, q: float) -> None:
        super().__init__(q, np.full(3, 2 * math.pi / q / _FINE))
        self._cloud, self._gain = cloud, response(self._cycles).prod(axis=1).astype(np.float32) ** -2

    def powers(self, first: int, stop: int) -> Iterator[np.ndarray]:
        cloud, half, cell = self._cloud, self.halves[0], np.array(self._cloud.box.cell()) / self.steps[0]
        reaches, periodic = half * self.steps[0] / cloud.heights, np.array(cloud.box.periodic)
        images = np.array(
            [*itertools.product(*(range(-n, n + 1) for n in np.rint(reaches * periodic).astype(int)))]
        )
        centres = cloud.shares[cloud.some(stop)[first:]]
        for centre, near in zip(centres, _near_each(cloud, centres, reaches)):
            offsets = cloud.shares[near] - centre
            places = ((offsets - np.rint(offsets) * periodic)[:, None] + images).reshape(-1, 3) @ cell
            values = np.zeros(2 * self.halves, np.float32)
            masses = self._taper(np.square(places * self.steps).sum(axis=1)).astype(np.float32)
            inside = (places[masses > 0] + half).astype(np.float32)
            spread(inside, masses[masses > 0], 2 * self.halves, np.zeros(3, int), values)
            yield self._power(values) * self._gain


def _near_each(cloud: Cloud, centres: np.ndarray, reaches: np.ndarray) -> Iterator[np.ndarray]:
    """The atoms within `reaches` of each of up to 64 centres, and a few more. One pass finds them all."""
    bins, bits = 1024, np.uint64(1) << np.arange(len(centres), dtype=np.uint64)
    marks = cloud.chosen * bits.sum()
    for along, middles, reach in zip(cloud.shares.T, centres.T, reaches):
        apart = np.abs((np.arange(0.5, bins)[:, None] / bins - middles + 0.5) % 1 - 0.5)
        marks &= (
            ((apart <= reach + 1 / bins) * bits).sum(axis=1).take((along * bins).astype(int), mode="clip")
        )
    near = np.flatnonzero(marks)
    marks = marks[near]
    return (near[marks & bit > 0] for bit in bits)


def rings_of_atoms(cloud: Cloud) -> list[float]:
    """The wave numbers at which the lattice's first shell may lie."""
    windows = AtomWindows(cloud, _ATOMIC / cloud.spacing)
    k = np.linalg.norm(windows.waves, axis=1)
    power = sum(np.square(each / each[k > windows.q / 3].mean()) for each in windows.powers(0, 12))
    return _rings(k, np.asarray(power), windows.q / 24, 0.45 * windows.q, 1.3 * windows.q) or [windows.q]


def rings_of_field(volume: Volume) -> list[float]:
    """Likewise. A fine grid is surveyed with a stride too."""
    steps, shape, rings = np.array(volume.steps[::-1]), np.array(volume.values.shape), list[float]()
    for stride in sorted({1, max(1, min(4, shape.min() // _SURVEY))}):
        counts, power = np.minimum(_SURVEY, shape // stride), 0.0
        taper = functools.reduce(np.multiply, np.ix_(*(np.hanning(n + 2)[1:-1] for n in counts)))
        for place in _even_places(0, min(_SURVEYS, math.prod(-(-shape // (counts * stride))))):
            values = _cut(volume, place, counts, np.full(3, stride))
            power = power + np.abs(np.fft.rfftn((values - values.mean()) * taper)).ravel() ** 2
        k = 2 * np.pi * np.linalg.norm(_cycles(counts.tolist()) / (stride * steps[::-1]), axis=1)
        pitch, highest = 2 * np.pi / np.median(counts * stride * steps), np.pi / stride / steps.max()
        rings = (
            _rings(k, np.square(power / (np.max(power) or 1)), pitch, 2.5 * pitch, 0.95 * highest) or rings
        )
        if rings and rings[0] > 5 * pitch:
            break
    return rings


def _rings(k: np.ndarray, squares: np.ndarray, pitch: float, lowest: float, highest: float) -> list[float]:
    """The innermost few of the strong rings, from the squares of the power, which favour sharp peaks."""
    bins = np.rint(k / pitch).astype(int)
    totals, moments = np.bincount(bins, squares), np.bincount(bins, squares * k)
    totals, moments = (np.convolve(x, [1, 2, 1], "same") for x in (totals, moments))
    radii, padded = moments / np.maximum(totals, 1e-300), np.pad(totals, 1)
    peaks = (totals > padded[:-2]) & (totals >= padded[2:]) & (radii > lowest) & (radii < highest)
    return radii[peaks & (totals >= _RING**2 * totals[peaks].max(initial=0))][:3].tolist()
