"""The pixel size that microscopes and ImageJ record, in a TIFF or in a text file beside the image."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .samples import Picture

Size = tuple[float, float, str, str]  # along x and y, the unit, and who says so
_MICROMETRE = ("micron", "microns", "um", "\\u00b5m", "μm", "µm")
_COARSEST = 5e-6  # metres: plain resolution tags with larger pixels describe a screen or a printer


def set_pixel_size(picture: Picture, tiff: Any) -> None:
    """Give the picture the first sound size that is found. Metadata that makes no sense is passed over."""
    for finder in (_imagej, _ome, _fei, _zeiss, _tescan, _resolution) * (tiff is not None) + (_sidecar,):
        with contextlib.suppress(
            AttributeError, ArithmeticError, LookupError, OSError, TypeError, ValueError
        ):
            for dx, dy, unit, source in finder(picture.name if finder is _sidecar else tiff):
                if 1e-30 < dx < 1e30 and 0.1 < dy / dx < 10:
                    unit = "µm" if unit.lower() in _MICROMETRE else re.sub(r"\W", "", unit)[:12]
                    picture.spacing, picture.unit = (dx, dy), unit
                    picture.notes.append(f"pixel size {dx:.5g} {unit}, from {source} (--dx)")
                    return


def _metres(dx: float, dy: float, source: str) -> Size:
    scale, unit = (1e9, "nm") if dx < 1e-7 else (1e6, "µm")
    return dx * scale, dy * scale, unit, source


def _per_unit(tiff: Any) -> tuple[float, float]:
    x, y = (tiff.pages[0].tags[name].value for name in ("XResolution", "YResolution"))
    return x[1] / x[0], y[1] / y[0]


def _imagej(tiff: Any) -> Iterator[Size]:
    if (unit := str(tiff.imagej_metadata["unit"])).lower() not in ("pixel", "pixels", "inch"):
        yield *_per_unit(tiff), unit, "ImageJ's metadata"


def _ome(tiff: Any) -> Iterator[Size]:
    keys = dict(re.findall(r'\bPhysicalSize(\w+)="([^"]*)"', tiff.ome_metadata)[::-1])
    yield float(keys["X"]), float(keys.get("Y", keys["X"])), keys.get("XUnit", "µm"), "its OME metadata"


def _fei(tiff: Any) -> Iterator[Size]:
    scan = tiff.fei_metadata["Scan"]
    yield _metres(float(scan["PixelWidth"]), float(scan["PixelHeight"]), "its FEI metadata")


def _zeiss(tiff: Any) -> Iterator[Size]:
    _, size, unit = tiff.sem_metadata["ap_image_pixel_size"]
    yield float(size), float(size), unit, "its Zeiss metadata"


def _tescan(tiff: Any) -> Iterator[Size]:
    keys = dict(re.findall(rb"PixelSize([XY])=([-+.\deE]+)", tiff.pages[0].tags[50431].value))
    yield _metres(float(keys[b"X"]), float(keys[b"Y"]), "its Tescan metadata")


def _resolution(tiff: Any) -> Iterator[Size]:
    metres = {2: 0.0254, 3: 0.01, 4: 1e-3, 5: 1e-6}[int(tiff.pages[0].tags["ResolutionUnit"].value)]
    dx, dy = (size * metres for size in _per_unit(tiff))
    if dx < _COARSEST:
        yield _metres(dx, dy, "its resolution tags")


def _sidecar(name: str) -> Iterator[Size]:
    """Hitachi's NAME.txt, whose PixelSize is in nanometres."""
    for path in (Path(name).with_suffix(suffix) for suffix in (".txt", ".TXT")):
        if path.is_file():
            with open(path, "rb") as file:
                text = file.read(2**16).replace(b"\0", b"")  # it may be UTF-16
            if b"SemImageFile" in text and (size := re.search(rb"\nPixelSize=([.\d]+)", text)):
                yield float(size[1]), float(size[1]), "nm", path.name
