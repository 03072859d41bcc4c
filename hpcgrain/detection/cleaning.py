"""What a micrograph has besides its lattice: a banner, a frame, uneven light, dust and lettering."""

import dataclasses
import math

import numpy as np
from PIL import Image
from scipy import ndimage

from ..readers.samples import Raster

_ROWS = 6  # compared on either side of a banner's edge
_FAINTEST = 0.3  # contrast is raised to the usual level from no lower a share of it
_GLARING = 1.8  # times the local contrast: dust or lettering
_OVERVIEW = 1280


def mask_margins(raster: Raster) -> None:
    """Leave out a banner or a frame: a band of flat colour that begins along a straight line."""
    grey = np.asarray(raster.values[:, :], np.float32)
    top, bottom, left, right = 0, grey.shape[0], 0, grey.shape[1]
    for _ in range(2):  # a frame's rows show plainly only once its columns are gone
        part = grey[top:bottom, left:right]
        top, bottom = top + _margin(part), bottom - _margin(part[::-1])
        part = grey[top:bottom, left:right].T
        left, right = left + _margin(part), right - _margin(part[::-1])
    if (bottom - top, right - left) != grey.shape:
        valid = np.zeros(grey.shape, bool)
        valid[top:bottom, left:right] = True
        if (valid := valid if raster.valid is None else valid & raster.valid[:, :]).any():
            raster.valid = valid
            raster.notes.append(
                f"left out a banner or border, and kept {left},{top},{right},{bottom} (--crop, --mask)"
            )


def _margin(grey: np.ndarray) -> int:
    """How many of the first rows are a flat band."""
    if min(grey.shape) < 10 * _ROWS:
        return 0
    starts = np.arange(0, grey.shape[1] - 4, 1 + grey.shape[1] // 1000)
    here = grey[:, starts]
    change = np.maximum(np.abs(grey[:, starts + 2] - here), np.abs(grey[:, starts + 4] - here))
    flat = np.mean(change <= 0.1 * np.quantile(change[::4], 0.7), axis=1)
    sums, rows = np.r_[0, np.cumsum(flat)], np.arange(2, int(0.45 * len(grey)))
    outer = (sums[rows] - sums[np.maximum(rows - _ROWS, 0)]) / np.minimum(rows, _ROWS)
    # Between two rows of a drawn lattice all is flat too, but that recurs further in.
    inner = np.maximum(
        (sums[rows + _ROWS] - sums[rows]) / _ROWS, np.quantile(flat[rows[-1] : -rows[-1]], 0.95)
    )
    edges = rows[(outer - inner > 0.35) & (sums[rows] / rows > 0.5)]
    if not len(edges):
        return 0
    # Compression blurs where the flatness ends, but not the step in brightness.
    near = np.arange(max(1, edges[-1] - _ROWS), min(edges[-1] + 2 * _ROWS, len(grey) // 2))
    step = np.median(np.abs(here[near] - here[near - 1]), axis=1)
    if step.max() > 2 * np.median(step[-_ROWS:]):
        return int(near[step > 0.6 * step.max()][-1])
    return int(edges[(outer - inner)[edges - rows[0]].argmax()])


def even_out(raster: Raster, q: float, fold: int) -> None:
    """Subtract the lighting, divide by the local contrast, and blank what far outshines the lattice."""
    grey = np.array(raster.values[:, :], np.float32)
    valid = np.ones(grey.shape, bool) if raster.valid is None else raster.valid[:, :]
    wavelength = min(2 * math.pi / q / math.sqrt(math.prod(raster.steps)), min(grey.shape) / 2)
    if not wavelength > 1:
        return  # the extraction says what is wrong with q
    _level_scan_lines(grey, valid)
    weights = valid
    if wavelength > 5:  # without its noise, the lattice is the yardstick for what is too bright
        grey = _mean(grey, valid, wavelength / 10)
    for _ in range(2):  # the second time, dust does not count as lighting
        detail = (grey - _mean(grey, weights, 0.7 * wavelength)) * valid
        detail /= _contrast(detail, weights, math.ceil(1.2 * wavelength))
        weights = valid & (_blur(np.abs(detail) > _GLARING, 0.25 * wavelength) < 0.15)
    detail = np.clip(detail, -1.2, 1.2) * weights
    if (
        fold == 2
    ):  # the contrast of stripes changes from one domain to the next, which would drown their turns
        detail -= _blur(detail, 0.3 * wavelength)
        power = _mean(detail * detail, valid, 0.7 * wavelength)
        usual = np.average(power, weights=power + 1e-12)
        detail /= np.sqrt(np.maximum(power, 0.15 * usual) + 1e-12)
    raster.values = detail


def levelled(raster: Raster) -> Raster:
    """The picture without the jumps between its scan lines, to look for the lattice in."""
    grey = np.array(raster.values[:, :], np.float32)
    _level_scan_lines(grey, np.ones(grey.shape, bool) if raster.valid is None else raster.valid[:, :])
    return dataclasses.replace(raster, values=grey)


def _level_scan_lines(grey: np.ndarray, valid: np.ndarray) -> None:
    """Subtract each row's mean, if rows jump at random far more than columns do, as in a probe scan."""
    profiles, jitters = [], []
    for axis in (1, 0):
        counts = valid.sum(axis=axis)
        profiles.append((grey * valid).sum(axis=axis) / np.maximum(counts, 1))
        # A lattice along the rows makes a few peaks in their spectrum; jitter raises all of it.
        filled = profiles[-1][counts > 0]
        power = np.abs(np.fft.rfft((filled - filled.mean()) * np.hanning(len(filled)))) ** 2
        jitters.append(np.median(power) * counts.max() / len(filled))
    if jitters[0] > 30 * jitters[1] and jitters[0] / valid.shape[1] > 0.01 * grey[valid].var():
        grey -= profiles[0][:, None]


def _mean(values: np.ndarray, weights: np.ndarray, width: float) -> np.ndarray:
    return _blur(values * weights, width) / np.maximum(_blur(weights, width), 1e-6)


def _resized(values: np.ndarray, shape: tuple[int, ...], method: Image.Resampling) -> np.ndarray:
    return np.asarray(
        Image.fromarray(values.astype(np.float32, copy=False)).resize((shape[1], shape[0]), method)
    )


def _blur(values: np.ndarray, width: float) -> np.ndarray:
    """A Gaussian average, taken on a grid as coarse as its width allows."""
    binning = max(1, int(width / 3))
    coarse = _resized(values, tuple(-(-n // binning) for n in values.shape), Image.Resampling.BILINEAR)
    return _resized(ndimage.gaussian_filter(coarse, width / binning), values.shape, Image.Resampling.BILINEAR)


def _contrast(detail: np.ndarray, valid: np.ndarray, cell: int) -> np.ndarray:
    """The lattice's peak height near each pixel: a median over cells, which ignores a few odd ones."""
    peaks, filled = np.abs(detail) * valid, valid
    for axis, n in enumerate(detail.shape):
        starts = np.linspace(0, n, max(1, n // cell), endpoint=False).astype(int)
        peaks, filled = np.maximum.reduceat(peaks, starts, axis), np.logical_or.reduceat(filled, starts, axis)
    peaks = peaks[tuple(ndimage.distance_transform_edt(~filled, return_distances=False, return_indices=True))]
    peaks = ndimage.gaussian_filter(ndimage.median_filter(peaks, 7), 1)
    floor = max(_FAINTEST * np.quantile(peaks, 0.8), 0.05 * peaks.max(), 1e-6)
    return _resized(np.maximum(peaks, floor), detail.shape, Image.Resampling.BILINEAR)


def overview(raster: Raster) -> np.ndarray:
    """The picture as it was given, of bounded size, to lay the grains over."""
    grey = raster.values[:, :]
    shrink = max(1, max(grey.shape) / _OVERVIEW)
    grey = _resized(grey, tuple(math.ceil(n / shrink) for n in grey.shape), Image.Resampling.BOX)
    kept = (
        grey
        if raster.valid is None
        else grey[_resized(raster.valid[:, :], grey.shape, Image.Resampling.BOX) > 0]
    )
    low, high = np.quantile(kept, [0.002, 0.998])
    return np.clip((grey - low) * (255 / (high - low or 1)), 0, 255).astype(np.uint8)
