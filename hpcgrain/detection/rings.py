"""The rings of a raster's spectrum, from a few windows of bounded size: the scales worth a closer look."""

import dataclasses
import itertools

import numpy as np

from ..readers.samples import Part, Raster
from ..readers.stores import finite

WINDOW, _LEAST_SIDE = 512, 32  # samples across a window, after binning
_CLOSE, _SCOUTED = 256, 512  # the side of the part round a small crystal, and the rows searched for it
_TAPER = 0.15  # of a window's side, at each end. It is flat between, so a crystal at its side counts too
_FEWEST_WAVES = 3  # across a window, for a ring to be seen
_STRAIN, _RING, _VALLEY = 0.02, 0.06, 0.4  # over k: the scatter of spots, a ring's reach, and its valleys'
_PROMINENCE = 1.6  # of a ring over the valleys on both sides
_SHARP, _SPOT_WAVES = 40, 8  # a lone spot's power over its ring's median (noise reaches 20), and its least k
_FAINT, _LEAK = 0.004, 1e-5  # a ring's least power: of the strongest's, and of all, which the taper leaks

Ring = tuple[float, float]  # its power and its wave number


def find_rings(raster: Raster, binning: int) -> list[Ring]:
    """The peaks of the radial spectrum, strongest first, with `binning`² points averaged into one."""
    shape = raster.values.shape
    binning = max(1, min(binning, min(shape) // _LEAST_SIDE))
    span = [min(n, WINDOW * binning) // binning * binning for n in shape]
    places = (0.25, 0.75) if binning < 16 else (0.5,)  # four windows, or one of the largest
    starts = (sorted({_start(at * n, size, n) for at in places}) for n, size in zip(shape, span))
    windows = np.array([window(raster, (j, i), span, binning) for j, i in itertools.product(*starts)])
    scale, steps = float(np.abs(windows).max()) or 1.0, np.array(raster.steps[::-1]) * binning
    rings = _rings((windows / scale).astype(np.float32), steps, raster.shear)
    return [(power * min(scale, 1e100) ** 2, q) for power, q in rings]


def _rings(windows: np.ndarray, steps: np.ndarray, shear: float) -> list[Ring]:
    _, ny, nx = windows.shape
    taper = np.outer(_taper(ny), _taper(nx)).astype(np.float32)
    power = (np.abs(np.fft.rfft2(windows * taper)) ** 2).mean(axis=0, dtype=float) / (ny * nx) ** 2
    kx = 2 * np.pi * np.fft.rfftfreq(nx, steps[1])
    k = np.hypot(kx, 2 * np.pi * np.fft.fftfreq(ny, steps[0])[:, None] - shear * kx)
    power[:, 1:] *= 2
    unit = 2 * np.pi / (steps * (ny, nx)).min()
    bins, count = np.rint(k / unit).astype(int).ravel(), int(np.pi / steps.max() / unit)
    if count <= _FEWEST_WAVES + 1:
        return []
    total, moment = (np.bincount(bins, weights.ravel())[:count] for weights in (power, power * k))
    at = np.arange(count)
    blur = np.exp(-0.5 * ((at - at[:, None]) / np.maximum(0.6, _STRAIN * at[:, None])) ** 2)
    mean, found = blur @ total / (blur @ np.maximum(np.bincount(bins)[:count], 1)) + 1e-300, []
    for peak in range(_FEWEST_WAVES, count - 1):
        low, high = max(1, int((1 - _VALLEY) * peak)), int((1 + _VALLEY) * peak) + 2
        near = slice(int((1 - _RING) * peak - 1), int((1 + _RING) * peak + 3))
        valley = max(mean[low:peak].min(), mean[peak + 1 : high].min())
        if mean[peak] == mean[near].max() and mean[peak] > _PROMINENCE * valley:
            excess = np.maximum(total[near] * (1 - valley / mean[near]), 1e-300)
            found.append((excess.sum(), np.average(moment[near] / (total[near] + 1e-300), weights=excess)))
    # One crystal's three pairs of spots may be lost in the mean of a noisy ring. Scan lines fill kx = 0.
    spots = np.zeros(bins.max() + 1)
    np.maximum.at(spots, bins, np.where(kx > 1.5 * unit, power, 0).ravel())
    for peak in np.argsort(-spots[:count] / mean)[:3]:
        is_new = peak > _SPOT_WAVES and all(abs(q / unit - peak) > 2 * _RING * peak for _, q in found)
        if is_new and spots[peak] > _SHARP * np.median(power.ravel()[bins == peak]):
            found.append((2 * spots[peak], peak * unit))
    least = max(_LEAK * power.sum(), _FAINT * max(found, default=[0])[0])
    return [(float(power), float(q)) for power, q in sorted(found, reverse=True) if power > least]


def _taper(n: int) -> np.ndarray:
    inward = np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(inward / (_TAPER * n), 1)) ** 2


def _start(middle: float, size: int, n: int) -> int:
    """Of the stretch of this `size` that lies nearest to a `middle`, on an axis of `n` samples."""
    return max(0, min(int(middle) - size // 2, n - size))


def liveliest(raster: Raster) -> Raster:
    """The part of a raster in which values change most, where a small crystal would be."""
    (height, width), stride = raster.values.shape, _CLOSE // 8
    rows, width = range(0, height, max(4, height // _SCOUTED)), min(width, _SCOUTED**2)
    lines = (window(raster, (row, 0), [1, width], 1)[0] for row in rows)
    scores = np.array(
        [np.add.reduceat(np.abs(x[2:] - x[:-2]), np.arange(0, width - 2, stride)) for x in lines]
    )
    reach = _CLOSE // 4 // rows.step, _CLOSE // 4 // stride
    around = np.pad(scores, [(r, r) for r in reach])
    scores = np.lib.stride_tricks.sliding_window_view(around, [2 * r + 1 for r in reach]).sum(axis=(2, 3))
    j, i = np.unravel_index(scores.argmax(), scores.shape)
    corner = _start(rows[j], _CLOSE, height), _start((i + 0.5) * stride, _CLOSE, width)
    return part_of(raster, corner, (min(height, _CLOSE), min(width, _CLOSE)))


def part_of(raster: Raster, corner: tuple[int, int], shape: tuple[int, int]) -> Raster:
    """A rectangle of a raster, which keeps its place."""
    valid = None if raster.valid is None else Part(raster.valid, corner, shape)
    origin = tuple(start + at * step for start, at, step in zip(raster.origin, corner[::-1], raster.steps))
    return dataclasses.replace(raster, values=Part(raster.values, corner, shape), valid=valid, origin=origin)


def window(raster: Raster, corner: tuple[int, int], span: list[int], binning: int) -> np.ndarray:
    """A binned window, less its mean, and zero where the raster is not valid."""
    where = slice(corner[0], corner[0] + span[0]), slice(corner[1], corner[1] + span[1])
    values = finite(raster.values[where], raster.name, *corner).astype(float)
    if raster.valid is None:
        values -= values.mean()
    else:
        valid = raster.valid[where]
        values = (values - (values[valid].mean() if valid.any() else 0)) * valid
    rows = values.reshape(-1, binning, span[1]).mean(axis=1) if binning > 1 else values
    return rows.reshape(len(rows), -1, binning).mean(axis=2) if binning > 1 else values
