"""Images in the forms that cameras and programs save."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image

from hpcgrain import InputError
from hpcgrain.detection.frames import read_sample
from hpcgrain.readers.request import Request

from specimens import (
    drawn,
    extract,
    grain_points,
    micrograph,
)

SIDES, PIXELS = (48, 40), 9
POINTS = grain_points("triangular", SIDES, shake=0.04)
SPOTS = drawn(POINTS, SIDES, PIXELS)
GREY = micrograph(SPOTS, banner=50)


def turned_by_tag(path):
    tags = Image.Exif()
    tags[274] = 6
    Image.fromarray(np.rot90(GREY)).save(path, exif=tags)


SAME = {
    "16.png": lambda path: Image.fromarray(GREY.astype(np.uint16) * 200).save(path),
    "rgba.png": lambda path: Image.fromarray(GREY).convert("RGBA").save(path),
    "png.dat": lambda path: Image.fromarray(GREY).save(path, "PNG"),
    "turned.png": turned_by_tag,
    "turned.tif": turned_by_tag,
    "16.TIFF": lambda path: tifffile.imwrite(path, GREY.astype(">u2") * 13 + 900, compression="zlib"),
    "float.tif": lambda path: tifffile.imwrite(path, GREY * 1e-12 - 1e-10),
    "lzw.tif": lambda path: Image.fromarray(GREY).save(path, compression="tiff_lzw"),
    "palette.tif": lambda path: tifffile.imwrite(
        path, ~GREY, colormap=np.tile(np.arange(255, -1, -1, "u2") * 256, (3, 1))
    ),
    "planar.tif": lambda path: tifffile.imwrite(
        path, np.array([GREY] * 3), photometric="rgb", planarconfig="separate"
    ),
    "stack.tif": lambda path: tifffile.imwrite(path, np.array([~GREY] * 4 + [GREY])),
    "imagej.tif": lambda path: tifffile.imwrite(
        path, np.array([~GREY, GREY]), imagej=True, truncate=True, metadata={"axes": "TYX"}
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_every_format_gives_the_same_picture(tmp_path, name):
    SAME[name](tmp_path / name)
    assert np.allclose(read_sample(tmp_path / name, Request()).values, GREY / 255, atol=1e-6)


FEI = b"[User]\r\nUser=x\r\n\r\n[Scan]\r\nPixelWidth=2.5e-009\r\nPixelHeight=2.5e-009\r\n"


@pytest.mark.parametrize(
    "options, size, unit",
    [
        ({"imagej": True, "resolution": (4, 4), "metadata": {"unit": "micron"}}, 0.25, "µm"),
        ({"ome": True, "metadata": {"PhysicalSizeX": 1.5, "PhysicalSizeXUnit": "nm"}}, 1.5, "nm"),
        ({"extratags": [(34682, "s", 0, FEI)]}, 2.5, "nm"),
        ({"resolution": (5e6, 5e6), "resolutionunit": "centimeter"}, 2, "nm"),
        ({"resolution": (300, 300), "resolutionunit": "inch"}, 1, ""),
    ],
)
def test_the_pixel_size_comes_from_metadata(tmp_path, options, size, unit):
    tifffile.imwrite(tmp_path / "a.tif", GREY, **options)
    raster = read_sample(tmp_path / "a.tif", Request())
    assert raster.steps == pytest.approx((size, size)) and raster.unit == unit


def test_lengths_are_in_the_unit_of_a_sidecar(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", GREY)
    (tmp_path / "a.txt").write_text("[SemImageFile]\r\nPixelSize=2.5\r\n", "utf-16")
    assert extract(tmp_path / "a.tif").extent == (432 * 2.5, 410 * 2.5)


def test_a_vast_image_is_refused_by_its_header(tmp_path):
    Image.fromarray(GREY).save(path := tmp_path / "vast.png")
    data = path.read_bytes()
    header = b"IHDR" + struct.pack(">II", 60_000, 60_000) + data[24:29]
    path.write_bytes(data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:])
    with pytest.raises(InputError, match="3,600,000,000 pixels, past the limit"):
        extract(path)


@pytest.mark.parametrize("name", ["cut.png", "cut.jpg", "cut.tif"])
@pytest.mark.parametrize("kept", [6, 100, 9000])
def test_a_truncated_image_is_refused(tmp_path, name, kept):
    Image.fromarray(GREY).save(path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match="truncated"):
        extract(path)
