"""Image files as grey values, the right way up, with their pixel size."""

import contextlib
import functools
import logging
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from ..core.errors import InputError
from . import limits
from .libraries import decoding
from .metadata import set_pixel_size
from .request import Request
from .samples import Frames, Raster

_PICTURES = ("PNG", "JPEG", "BMP", "GIF", "WEBP", "PPM", "JPEG2000", "TIFF")  # none needs an outside program
_REMEDY = "cut it up, or save it as .npy"


@contextlib.contextmanager
def _quietly(path: str, form: str) -> Iterator[None]:
    """Decode under this program's limit in place of Pillow's, and without the libraries' remarks."""
    log = logging.getLogger("tifffile")
    before, Image.MAX_IMAGE_PIXELS, log.disabled = (Image.MAX_IMAGE_PIXELS, log.disabled), None, True
    try:
        with decoding(path, form), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        Image.MAX_IMAGE_PIXELS, log.disabled = before


def picture_frames(path: str, request: Request) -> Frames:
    """The frames of a PNG, a JPEG or another format that Pillow reads."""
    with _quietly(path, "an image"), Image.open(path, formats=_PICTURES) as image:
        count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)  # a camera's previews
    return (functools.partial(_picture, path, number) for number in range(count))


def _picture(path: str, number: int) -> Raster:
    raster = from_pixels(by_pillow(path, number), path)
    set_pixel_size(raster, None)
    return raster


def by_pillow(path: str, number: int) -> np.ndarray:
    """The pixels of one frame, as Pillow decodes them."""
    with _quietly(path, "an image"), Image.open(path, formats=_PICTURES) as image:
        limits.check(path, image.width * image.height, limits.PIXELS, "pixels", _REMEDY)
        image.seek(number)
        upright = ImageOps.exif_transpose(image)
        plain = upright.mode in ("L", "LA", "RGB", "RGBA", "F") or upright.mode.startswith("I")
        return np.asarray(upright if plain else upright.convert("RGBA"))


def tiff_frames(path: str, request: Request) -> Frames:
    """The planes of a TIFF's largest series: its thumbnails are not frames."""
    import tifffile

    with _quietly(path, "a TIFF"):
        file = tifffile.TiffFile(path, _multifile=False)
    with file:
        with _quietly(path, "a TIFF"):
            areas = [series.keyframe.imagewidth * series.keyframe.imagelength for series in file.series]
            limits.check(path, max(areas, default=0), limits.PIXELS, "pixels", _REMEDY)
            chosen = [series for series, area in zip(file.series, areas) if area == max(areas)]
            counts = [series.size // series.keyframe.size if series.size else 0 for series in chosen]
        if not any(counts):
            raise InputError(f"{path} holds no image: is it truncated?")
        limits.check(path, sum(counts), limits.PIXELS // 64, "planes")
        for series, count in zip(chosen, counts):
            # Pages that are the colour channels of one picture belong together.
            channels = series.shape[-3] if series.axes.endswith("CYX") and series.shape[-3] <= 4 else 1
            for first in range(0, count, channels):
                yield functools.partial(_tiff_frame, path, file, series, range(first, first + channels))


def _tiff_frame(path: str, file: Any, series: Any, planes: range) -> Raster:
    page = series.keyframe
    limits.check(path, page.nbytes * len(planes), limits.UNPACKED_BYTES, "unpacked bytes", _REMEDY)
    with _quietly(path, "a TIFF"):
        parts = [_tiff_plane(path, file, series, plane) for plane in planes]
        raster = from_pixels(parts[0] if len(parts) == 1 else np.stack(parts, axis=-1), path, len(parts) == 1)
        set_pixel_size(raster, file)
    return raster


def _tiff_plane(path: str, file: Any, series: Any, plane: int) -> np.ndarray:
    page = series.keyframe
    try:
        if plane < len(series.pages):
            pixels = series.pages[plane].asarray()
        else:  # ImageJ writes one header for a long stack
            offset = series.dataoffset + plane * page.nbytes
            pixels = file.filehandle.read_array(file.byteorder + page.dtype.char, page.size, offset).reshape(
                page.shape
            )
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" not in str(error):
            raise
        return by_pillow(path, series.pages[plane].index)  # LZW and JPEG, which tifffile lacks by itself
    if page.axes.startswith("S"):
        pixels = np.moveaxis(pixels, 0, -1)
    if page.photometric == 3 and page.colormap is not None:
        pixels = page.colormap.T[pixels]
    elif page.photometric == 5:  # CMYK, whose fourth channel is not opacity
        pixels = pixels[..., :3].astype(np.float32) + pixels[..., 3:4]
    turn = int(page.tags.valueof(274, 1)) - 1  # the Orientation tag
    pixels = pixels.swapaxes(0, 1) if turn >= 4 else pixels
    return pixels[:: -1 if turn in (2, 3, 6, 7) else 1, :: -1 if turn in (1, 2, 5, 6) else 1]


def from_pixels(pixels: np.ndarray, name: str, alpha: bool = True) -> Raster:
    """The raster of `[row, column]` or `[row, column, channel]`. Clear pixels and NaN are left out."""
    if pixels.ndim not in (2, 3) or min(pixels.shape[:2]) < 4:
        raise InputError(f"{name} has shape {pixels.shape}, which is not a picture of a lattice")
    pixels = np.abs(pixels) if pixels.dtype.kind == "c" else pixels
    pixels, notes = np.atleast_3d(pixels), []
    valid = np.isfinite(pixels).all(axis=2)
    if alpha and pixels.shape[2] in (2, 4):
        pixels, opacity = pixels[..., :-1], pixels[..., -1]
        clear = opacity < 0.5 * float(opacity.max())
        # Particles drawn on a clear ground are not a mask: there the opacity is the picture.
        if np.mean(clear[:, 1:] != clear[:, :-1]) + np.mean(clear[1:] != clear[:-1]) > 0.02:
            pixels = opacity[..., None]
        else:
            valid &= ~clear
    if not valid.any():
        raise InputError(f"every pixel of {name} is NaN")
    if not valid.all():
        pixels = np.where(valid[..., None], pixels, 0)
        notes.append(f"left out {np.count_nonzero(~valid):,} pixels that are transparent or NaN")
    grey = _grey(pixels, valid, notes)
    return Raster(
        name=name, values=grey, valid=None if valid.all() else valid, y_down=True, is_image=True, notes=notes
    )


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
