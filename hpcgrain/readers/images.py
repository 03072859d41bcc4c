"""The pixels of image files, the right way up, with their pixel size."""

import contextlib
import functools
import logging
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from . import limits
from .libraries import decoding, library
from .metadata import Page, set_pixel_size
from .request import Request
from .samples import Frames, Picture

_PICTURES = ("PNG", "JPEG", "BMP", "GIF", "WEBP", "PPM", "JPEG2000", "TIFF")  # none needs an outside program
_ORIENTATION = 274  # the tag
_REMEDY = "cut it up, or save it as .npy"


@contextlib.contextmanager
def _quietly(path: str, form: str) -> Iterator[None]:
    """Decode under this program's limit in place of Pillow's, and without the libraries' remarks."""
    from PIL import Image

    log = logging.getLogger("tifffile")
    before, Image.MAX_IMAGE_PIXELS, log.disabled = (Image.MAX_IMAGE_PIXELS, log.disabled), None, True
    try:
        with decoding(path, form), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        Image.MAX_IMAGE_PIXELS, log.disabled = before


def picture_frames(path: str, request: Request) -> Frames:
    """The frames of a PNG, a JPEG or another format that Pillow reads."""
    from PIL import Image

    with _quietly(path, "an image"), Image.open(path, formats=_PICTURES) as image:
        count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)  # a camera's previews
    return (functools.partial(_picture, path, number) for number in range(count))


def _picture(path: str, number: int) -> Picture:
    picture = Picture(name=path, pixels=by_pillow(path, number))
    set_pixel_size(picture, None)
    return picture


def by_pillow(path: str, number: int) -> np.ndarray:
    """The pixels of one frame, as Pillow decodes them."""
    from PIL import Image, ImageOps

    with _quietly(path, "an image"), Image.open(path, formats=_PICTURES) as image:
        limits.check(path, image.width * image.height, limits.PIXELS, "pixels", _REMEDY)
        image.seek(number)
        if image.format == "PNG" and not number and re.match(r"(RGBA?|LA);16", str(image.tile[0][3])):
            pixels = library("imagecodecs", path).png_decode(Path(path).read_bytes())  # Pillow keeps 8 bits
            return _upright(pixels, image.getexif().get(_ORIENTATION, 1))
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


def _tiff_frame(path: str, file: Any, series: Any, planes: range) -> Picture:
    page = series.keyframe
    limits.check(path, page.nbytes * len(planes), limits.UNPACKED_BYTES, "unpacked bytes", _REMEDY)
    with _quietly(path, "a TIFF"):
        parts = [_tiff_plane(path, file, series, plane) for plane in planes]
        picture = Picture(
            name=path, pixels=parts[0] if len(parts) == 1 else np.stack(parts, axis=-1), alpha=len(parts) == 1
        )
        own = series.pages[planes[0]].aspage() if planes[0] < len(series.pages) else page
        set_pixel_size(picture, Page(file, own.tags, file.series.index(series)))
        if not picture.spacing and own is not page:  # the first page of a stack may speak for all
            set_pixel_size(picture, Page(file, page.tags, file.series.index(series)))
        if picture.spacing and page.tags.valueof(_ORIENTATION, 1) > 4:
            picture.spacing = picture.spacing[::-1]
    return picture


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
        if page.bitspersample > 8 and page.samplesperpixel > 1:  # Pillow would keep 8 bits of each
            library("imagecodecs", path)
        return by_pillow(path, series.pages[plane].index)  # LZW and JPEG, which tifffile lacks by itself
    if page.axes.startswith("S"):
        pixels = np.moveaxis(pixels, 0, -1)
    if page.photometric == 3 and page.colormap is not None:
        pixels = page.colormap.T[pixels]
    elif page.photometric == 5:  # CMYK, whose fourth channel is not opacity
        pixels = pixels[..., :3].astype(np.float32) + pixels[..., 3:4]
    return _upright(pixels, int(page.tags.valueof(_ORIENTATION, 1)))


def _upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """The pixels as a viewer shows them. From 5 on, the stored rows are columns."""
    pixels = pixels.swapaxes(0, 1) if orientation > 4 else pixels
    return pixels[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]
