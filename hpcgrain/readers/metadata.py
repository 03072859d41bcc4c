"""The pixel size that microscopes and ImageJ record, in a TIFF or in a text file beside the image."""

import html
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import InputError
from . import units
from .libraries import library
from .samples import Picture

_COARSEST = 5e-6  # metres: plain resolution tags with larger pixels describe a screen or a printer
_VENDORS = (
    33471,
    33560,
    34118,
    34680,
    34682,
    37706,
    65009,
)  # the tags of Olympus, Zeiss, FEI, TVIPS and Gatan


class Size(NamedTuple):
    """Of a pixel, and who says so."""

    dx: float
    x_unit: str
    dy: float
    y_unit: str
    source: str


class Page(NamedTuple):
    """The page of a TIFF that is read. A thumbnail or an overview beside it has other pixels."""

    file: Any
    tags: Any
    series: int


def calibrate(picture: Picture, size: Size) -> bool:
    """Give the picture this pixel size, if it is sound, in the unit of x."""
    dx, unit = size.dx, units.normal(size.x_unit)
    dy = size.dy * (units.factor(size.y_unit, unit) or 0)
    if unit in ("", "px") or not (1e-30 < dx < 1e30 and 0.1 < dy / dx < 10):
        return False
    if unit == "m":
        scale, unit = (1e9, "nm") if dx < 1e-7 else (1e6, "µm")
        dx, dy = dx * scale, dy * scale
    picture.spacing, picture.unit = (dx, dy), unit
    picture.notes.append(f"pixel size {dx:.5g} {unit}, from {size.source} (--dx)")
    return True


def set_pixel_size(picture: Picture, page: Page | None) -> None:
    """Give the picture the first sound size that is found. Metadata that makes no sense is passed over."""
    finders = [find(page) for find in (_imagej, _ome, _zeiss, _tescan, _vendor, _resolution)] if page else []
    for sizes in [*finders, _sidecar(picture.name)]:
        try:
            if any(calibrate(picture, size) for size in sizes):
                return
        except InputError as error:
            picture.warnings.append(f"its pixel size is not read: {error}")
        except (AttributeError, ArithmeticError, LookupError, OSError, TypeError, ValueError):
            continue


def _per_unit(page: Page) -> tuple[float, float]:
    x, y = (page.tags[name].value for name in ("XResolution", "YResolution"))
    return x[1] / x[0], y[1] / y[0]


def _imagej(page: Page) -> Iterator[Size]:
    keys, (dx, dy) = page.file.imagej_metadata, _per_unit(page)
    if (unit := str(keys["unit"])).lower() != "inch":
        yield Size(dx, unit, dy, str(keys.get("yunit", unit)), "ImageJ's metadata")


def _ome(page: Page) -> Iterator[Size]:
    pixels = re.findall(r"<(?:\w+:)?Pixels\b[^>]*", page.file.ome_metadata)[page.series]
    keys = dict(re.findall(r'\bPhysicalSize(\w+)="([^"]*)"', html.unescape(pixels)))
    x = float(keys["X"]), keys.get("XUnit", "µm")  # the schema's default unit
    y = (float(keys["Y"]), keys.get("YUnit", x[1])) if "Y" in keys else x
    yield Size(*x, *y, "its OME metadata")


def _vendor(page: Page) -> Iterator[Size]:
    """RosettaSciIO takes a second to load, so it is asked only if the page has a tag that it knows."""
    if any(tag in page.tags for tag in _VENDORS) or page.tags.valueof("Make") == "JEOL Ltd.":
        path = page.file.filehandle.path
        signal = library("rsciio.tiff", path).file_reader(path, lazy=True)[page.series]
        axes = {axis["name"]: axis for axis in signal["axes"]}
        x, y = axes["width"], axes["height"]
        yield Size(x["scale"], x["units"] or "", y["scale"], y["units"] or "", "the microscope's tags")


def _zeiss(page: Page) -> Iterator[Size]:
    """RosettaSciIO does not read this entry, which holds for any size of image."""
    _, size, unit = page.tags[34118].value["ap_image_pixel_size"]
    yield Size(float(size), unit, float(size), unit, "its Zeiss metadata")


def _tescan(page: Page) -> Iterator[Size]:
    keys = dict(re.findall(rb"PixelSize([XY])=([-+.\deE]+)", page.tags[50431].value))
    yield Size(float(keys[b"X"]), "m", float(keys[b"Y"]), "m", "its Tescan metadata")


def _resolution(page: Page) -> Iterator[Size]:
    metres = {2: 0.0254, 3: 0.01, 4: 1e-3, 5: 1e-6}[int(page.tags.valueof("ResolutionUnit", 2))]
    dx, dy = (size * metres for size in _per_unit(page))
    if dx < _COARSEST:
        yield Size(dx, "m", dy, "m", "its resolution tags")


def _sidecar(name: str) -> Iterator[Size]:
    """Hitachi's NAME.txt, whose PixelSize is in nanometres."""
    for path in (Path(name).with_suffix(suffix) for suffix in (".txt", ".TXT")):
        if path.is_file():
            with open(path, "rb") as file:
                text = file.read(2**16).replace(b"\0", b"")  # it may be UTF-16
            if b"SemImageFile" in text and (size := re.search(rb"\nPixelSize=([.\d]+)", text)):
                yield Size(float(size[1]), "nm", float(size[1]), "nm", path.name)
