"""What a micrograph has besides its lattice: a banner, a frame, uneven light, dust and lettering."""

import math

import numpy as np
import scipy  # which loads ndimage on first use: a field needs none of this

from ..readers.samples import Raster
from .colour import sound_range

_ROWS, _WIDEST = 6, 0.45  # compared on either side of a banner's edge; and its most, of the picture
_FLAT, _STEP = 0.1, 0.35  # a flat pixel changes by this share of the usual; a banner has so much more of them
_JUMPY, _VISIBLE = 30, 0.01  # scan lines jitter so many times as much as columns, and by this of the variance
# Widths, in wavelengths: of what is noise, what is lighting, a cell of even contrast, and a speck of dust.
_NOISE, _LIGHTING, _CELL, _SPECK = 0.1, 0.7, 1.2, 0.25
_CELLS = 7  # across the median of the contrast, which a boundary or a small hole does not lower
_FAINTEST, _OF_HIGHEST = 0.3, 0.05  # contrast is raised from no less: of the usual, and of the highest
_TALLEST, _GLARING = 1.2, 1.8  # times the local contrast: the lattice's own peaks, and dust or lettering
_DUSTY = 0.15  # of the pixels round one: if more glare, it is blanked
_RIPPLE, _FADED = 0.3, 0.15  # stripes lose all that is wider, and are raised from no less of the usual power
_OVERVIEW = 1280  # pixels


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
    flat = np.mean(change <= _FLAT * np.quantile(change[::4], 0.7), axis=1)
    sums, rows = np.r_[0, np.cumsum(flat)], np.arange(2, int(_WIDEST * len(grey)))
    outer = (sums[rows] - sums[np.maximum(rows - _ROWS, 0)]) / np.minimum(rows, _ROWS)
    # Between two rows of a drawn lattice all is flat too, but that recurs further in.
    inner = np.maximum(
        (sums[rows + _ROWS] - sums[rows]) / _ROWS, np.quantile(flat[rows[-1] : -rows[-1]], 0.95)
    )
    edges = rows[(outer - inner > _STEP) & (sums[rows] / rows > 0.5)]
    if not len(edges):
        return 0
    # Compression blurs where the flatness ends, but not the step in brightness.
    near = np.arange(max(1, edges[-1] - _ROWS), min(edges[-1] + 2 * _ROWS, len(grey) // 2))
    step = np.median(np.abs(here[near] - here[near - 1]), axis=1)
    if step.max() > 2 * np.median(step[-_ROWS:]):
        return int(near[step > 0.6 * step.max()][-1])
    return int(edges[(outer - inner)[edges - rows[0]].argmax()])


def level(raster: Raster) -> dict[str, np.ndarray]:
    """Clip hot pixels. Subtract each row's mean if rows jump far more than columns, as in a probe scan.

    Returns a preview of the picture as it was given, to lay the grains over.
    """
    grey, valid = np.asarray(raster.values[:, :]), _valid(raster)
    low, high = sound_range(grey[valid])
    if count := np.count_nonzero(((grey < low) | (grey > high)) & valid):
        raster.notes.append(f"clipped {count:,} of its pixels, which lie far outside the range of the rest")
    grey = np.clip(grey, low, high) - grey.min(where=valid, initial=high).clip(low)
    grey = np.divide(grey, grey.max(where=valid, initial=0) or 1).astype(np.float32)
    shape = tuple(math.ceil(n / max(1, max(grey.shape) / _OVERVIEW)) for n in grey.shape)
    small, profiles, jitters = _resized(grey, shape, "BOX"), [], []
    for axis in (1, 0):
        counts = valid.sum(axis=axis)
        profiles.append((grey * valid).sum(axis=axis) / np.maximum(counts, 1))
        # A lattice along the rows makes a few peaks in their spectrum; jitter raises all of it.
        filled = profiles[-1][counts > 0]
        power = np.abs(np.fft.rfft((filled - filled.mean()) * np.hanning(len(filled)))) ** 2
        jitters.append(np.median(power) * counts.max() / len(filled))
    if jitters[0] > max(_JUMPY * jitters[1], _VISIBLE * valid.shape[1] * grey[valid].var()):
        grey -= profiles[0][:, None]
    raster.values, (low, high) = grey, np.quantile(small[_resized(valid, shape, "BOX") > 0], [0.002, 0.998])
    return {"overview": np.clip((small - low) * (255 / (high - low or 1)), 0, 255).astype(np.uint8)}


def even_out(raster: Raster, q: float, fold: int) -> None:
    """Subtract the lighting, divide by the local contrast, and blank what far outshines the lattice."""
    grey, valid = raster.values[:, :], _valid(raster)
    wavelength = min(2 * math.pi / q / math.sqrt(math.prod(raster.steps)), min(grey.shape) / 2)
    if not wavelength > 1:
        return  # the extraction says what is wrong with q
    grey, weights = _mean(grey, valid, _NOISE * wavelength), valid
    for _ in range(2):  # the second time, dust does not count as lighting
        detail = (grey - _mean(grey, weights, _LIGHTING * wavelength)) * valid
        detail /= _contrast(detail, weights, math.ceil(_CELL * wavelength))
        weights = valid & (_blur(np.abs(detail) > _GLARING, _SPECK * wavelength) < _DUSTY)
    detail = np.clip(detail, -_TALLEST, _TALLEST) * weights
    if fold == 2:  # the contrast of stripes changes between domains, which would drown their turns
        detail -= _blur(detail, _RIPPLE * wavelength)
        power = _mean(detail * detail, valid, _LIGHTING * wavelength) + 1e-12
        detail /= np.sqrt(np.maximum(power, _FADED * np.average(power, weights=power)))
    raster.values = detail


def _valid(raster: Raster) -> np.ndarray:
    return np.ones(raster.values.shape, bool) if raster.valid is None else raster.valid[:, :]


def _mean(values: np.ndarray, weights: np.ndarray, width: float) -> np.ndarray:
    return _blur(values * weights, width) / np.maximum(_blur(weights, width), 1e-6)


def _resized(values: np.ndarray, shape: tuple[int, ...], method: str = "BILINEAR") -> np.ndarray:
    from PIL import Image

    image = Image.fromarray(values.astype(np.float32, copy=False))
    return np.asarray(image.resize((shape[1], shape[0]), Image.Resampling[method]))


def _blur(values: np.ndarray, width: float) -> np.ndarray:
    """A Gaussian average, taken on a grid as coarse as its width allows."""
    binning = max(1, int(width / 3))
    coarse = _resized(values, tuple(-(-n // binning) for n in values.shape))
    return _resized(scipy.ndimage.gaussian_filter(coarse, width / binning), values.shape)


def _contrast(detail: np.ndarray, valid: np.ndarray, cell: int) -> np.ndarray:
    """The lattice's peak height near each pixel: a median over cells, which ignores a few odd ones."""
    peaks, filled = np.abs(detail) * valid, valid
    for axis, n in enumerate(detail.shape):
        starts = np.linspace(0, n, max(1, n // cell), endpoint=False).astype(int)
        peaks, filled = np.maximum.reduceat(peaks, starts, axis), np.logical_or.reduceat(filled, starts, axis)
    peaks = peaks[tuple(scipy.ndimage.distance_transform_edt(~filled, return_indices=True)[1])]
    peaks = scipy.ndimage.gaussian_filter(scipy.ndimage.median_filter(peaks, _CELLS), 1)
    floor = max(_FAINTEST * np.quantile(peaks, 0.8), _OF_HIGHEST * peaks.max(), 1e-6)
    return _resized(np.maximum(peaks, floor), detail.shape)
