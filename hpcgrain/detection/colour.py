"""A picture as grey values: what its colours and its opacity mean, and whether a field is one."""

import math

import numpy as np

from ..core.errors import InputError
from ..readers.samples import Picture, Raster
from ..readers.stores import finite, is_real

_DOTTED = 0.02  # of the pixels: if the opacity changes at more, it draws particles, and is no mask
_TAIL, _HOT = 0.005, 3  # a hot pixel lies so many times the range of the values beyond all but these tails
_SEARCHED, _CLEANED = 2**22, 2**26  # points of a field: in more, none is looked for; and nothing is cleaned
_NOISY = 0.1  # of the lattice's RMS: a simulation has less white noise


def from_picture(picture: Picture) -> Raster:
    """The picture in grey. Clear pixels and NaN are left out."""
    pixels, name, notes = picture.pixels, picture.name, picture.notes
    if pixels.ndim not in (2, 3) or min(pixels.shape[:2]) < 4:
        raise InputError(f"{name} has shape {pixels.shape}, which is not a picture of a lattice")
    if pixels.dtype.kind == "c":
        pixels = pixels.real if is_real(pixels) else np.abs(pixels)
    pixels = np.atleast_3d(pixels)
    valid = np.isfinite(pixels).all(axis=2)
    if picture.alpha and pixels.shape[2] in (2, 4):
        pixels, opacity = pixels[..., :-1], pixels[..., -1]
        clear = opacity < 0.5 * float(opacity.max())
        if np.mean(clear[:, 1:] != clear[:, :-1]) + np.mean(clear[1:] != clear[:-1]) > _DOTTED:
            pixels = opacity[..., None]
        else:
            valid &= ~clear
    if not valid.any():
        raise InputError(f"every pixel of {name} is NaN")
    if not valid.all():
        pixels = np.where(valid[..., None], pixels, 0)
        notes.append(f"left out {np.count_nonzero(~valid):,} pixels that are transparent or NaN")
    grey = _grey(pixels, valid, notes)
    said = {
        name: getattr(picture, name) for name in ("name", "notes", "warnings", "spacing", "unit", "stamp")
    }
    return Raster(values=grey, valid=None if valid.all() else valid, y_down=True, is_image=True, **said)


def _grey(pixels: np.ndarray, valid: np.ndarray, notes: list[str]) -> np.ndarray:
    """Values from 0 to 1: for colour, the mix of channels in which neighbouring pixels differ most.

    Brightness would not do: a false-colour scale is often brightest in its middle, which halves the period.
    """
    stride = 1 + math.isqrt(valid.size) // 400
    weights = np.ones(1)
    if pixels.shape[2] > 1 and np.ptp(pixels[::stride, ::stride].astype(float), axis=2).any():
        some = pixels[::stride].astype(float)
        lag = min(3, some.shape[1] - 1)
        changes = (some[:, lag:] - some[:, :-lag])[:, ::stride].reshape(-1, pixels.shape[2])
        weights = np.linalg.eigh(changes.T @ changes)[1][:, -1]
        weights *= -1 if weights.sum() < 0 else 1
        notes.append("turned its colours into the one value that varies most")
    grey = np.zeros(valid.shape, np.float32 if pixels.itemsize <= 2 else float)
    for channel, weight in enumerate(weights):
        grey += pixels[..., channel] * grey.dtype.type(weight)
    grey -= grey.min(where=valid, initial=np.inf)
    grey /= grey.max(where=valid, initial=0) or 1
    return np.multiply(grey, valid, dtype=np.float32)


def sound_range(values: np.ndarray) -> tuple[float, float]:
    """The limits beyond which a pixel is hot or dead."""
    low, high = np.quantile(values.ravel()[:: values.size // 2**16 | 1], [_TAIL, 1 - _TAIL])
    reach = _HOT * (high - low) or math.inf
    return low - reach, high + reach


def has_hot_pixel(raster: Raster) -> bool:
    """Whether a field's most extreme value is beyond those limits, and stands alone there."""
    if math.prod(raster.values.shape) > _SEARCHED:
        return False
    low, high = sound_range(values := finite(raster.values[:, :], raster.name))
    at = values.argmax() if values.max() - high > low - values.min() else values.argmin()
    j, i = np.unravel_index(at, values.shape)
    return (
        not low <= values[j, i] <= high
        and low <= np.median(values[max(0, j - 2) : j + 3, max(0, i - 2) : i + 3]) <= high
    )


def is_measured(raster: Raster, q: float) -> bool:
    """Whether a field has both the noise and the uneven background of a micrograph."""
    height, width = raster.values.shape
    block = max(2, round(4 * math.pi / q / min(raster.steps)))  # two wavelengths
    if height * width > _CLEANED or min(height, width) < 3 * block:
        return False
    tops = np.linspace(0, height - block, 8).astype(int).tolist()
    strips = np.array([finite(raster.values[top : top + block, :], raster.name, top) for top in tops], float)
    strips /= np.abs(strips).max() or 1
    blocks = strips[..., : width // block * block].reshape(len(tops), block, -1, block)
    contrast = np.median(blocks.std(axis=(1, 3)))
    noise = np.median(np.abs(np.diff(blocks, min(6, block - 1)))) / 20  # σ: sixth differences hide the waves
    return bool(noise > _NOISY * contrast and np.ptp(blocks.mean(axis=(1, 3))) > contrast)
