"""The files of scanning probe microscopes, which RosettaSciIO lacks: Gwyddion's, Nanonis's and ISO 28600."""

import re
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from . import limits, units
from .channels import Channel, channel_frames, quietly
from .libraries import decoding, library
from .metadata import Size
from .numbers import NUMBER, dialect_of, read_rows
from .request import Request
from .samples import Frames
from .stores import check_length
from .text import Lines

ISO_START = "ISO/TC 201 SPM data transfer format"
_ISO_HEADER = 128  # lines, each of which has a fixed meaning
# Gwyddion writes the width and then the height, under names in the user's language.
_SIDE = r"#[^:\n]+:\s*([\d.,]+(?:e[-+]?\d+)?)[ \t]*(\S*)[ \t]*\n"
_HEADER = re.compile(rf"#[^:\n]+:(.*)\n{_SIDE}{_SIDE}#[^:\n]+:.*\n")


def gwyddion_frames(path: str, request: Request) -> Frames:
    """The one frame of a .gwy file."""
    channels = []
    with quietly(path, "a Gwyddion file"):
        container = library("gwyfile", path).load(path)
        for key in sorted(
            (key for key in container if re.fullmatch(r"/\d+/data", key)), key=lambda key: (len(key), key)
        ):
            field = container[key]
            unit, (ny, nx) = field.get("si_unit_xy", {}).get("unitstr", ""), field.data.shape
            size = Size(field["xreal"] / nx, unit, field["yreal"] / ny, unit, "its Gwyddion calibration")
            channels.append(Channel(str(container.get(f"{key}/title", "")), field.data, size))
    return channel_frames(path, channels, request)


def is_gwyddion_text(head: str) -> bool:
    """Whether text starts with the four comments of Gwyddion's export."""
    return bool((found := _HEADER.match(head)) and units.factor(found[3], "m"))


def gwyddion_text_frames(lines: Lines, request: Request) -> Frames:
    """The one frame of Gwyddion's text export, which may hold several channels one after another."""
    channels = []
    while lines.peek(1):
        if not (header := _HEADER.match("\n".join([*lines.peek(4), ""]))):
            raise lines.unexpected("a row like those above, or the header of a channel")
        lines.skip(4)
        dialect, count = dialect_of((lines.peek(1) or [""])[0]), 0
        while len(rows := lines.peek(count + 1)) > count and not rows[-1].startswith("#"):
            count += 1
        if not count:
            raise lines.unexpected("a row of numbers")
        values = np.column_stack(read_rows(lines, dialect, [NUMBER] * len(dialect.cells(rows[0])), count))
        if len(values) < count:
            raise lines.unexpected(f"a row of {values.shape[1]} numbers")
        with decoding(lines.path, "Gwyddion's text"):
            width, height = (float(header[at].replace(",", ".")) for at in (2, 4))
        size = Size(width / values.shape[1], header[3], height / count, header[5], "its header")
        channels.append(Channel(header[1].strip(), values, size))
    return channel_frames(lines.path, channels, request)


def nanonis_frames(path: str, request: Request) -> Frames:
    """The one frame of a .sxm file. Rows that the scan did not reach are NaN."""
    head, _, data = Path(path).read_bytes().partition(b"\x1a\x04")
    with decoding(path, "a Nanonis scan"):
        _, *parts = re.split(r"(?m)^:(.+):\s*$", head.decode("latin-1"))
        keys = {key: value.strip() for key, value in zip(parts[::2], parts[1::2])}
        nx, ny = map(int, keys["SCAN_PIXELS"].split())
        width, height = map(float, keys["SCAN_RANGE"].split())
        size = Size(width / nx, "m", height / ny, "m", "its Nanonis header")
        listed = [row.strip().split("\t") for row in keys["DATA_INFO"].splitlines()[1:]]
        scans = [
            (name, way)
            for _, name, _, ways, *_ in listed
            for way in ("forward", "backward")
            if ways in (way, "both")
        ]
        check_length(path, 4 * len(scans) * ny * nx, len(data))
        order = "<" if "LSBFIRST" in keys.get("SCANIT_TYPE", "") else ">"
        images = np.frombuffer(data, f"{order}f4", len(scans) * ny * nx).reshape(-1, ny, nx)
    # Points are stored in the order in which the tip met them.
    images = images[:, ::-1] if keys.get("SCAN_DIR") == "up" else images
    channels = [
        Channel(name, image, size) if way == "forward" else Channel(f"{name} backward", image[:, ::-1], size)
        for (name, way), image in zip(scans, images)
    ]
    return channel_frames(path, channels, request)


def iso_frames(lines: Lines, request: Request) -> Frames:
    """The one frame of an ISO 28600 file: a header, and a line for each point in the order of the scan."""
    path, said = lines.path, {}
    while (number := lines.number()) <= _ISO_HEADER:
        said[number] = lines.take("the end of its header")
    if not said.get(8, "").startswith("MAP") or said.get(17) != "REGULAR MAPPING":
        raise InputError(f"{path} holds spectra or scattered points, and no image on a regular grid")
    with decoding(path, "an ISO 28600 file"):
        nx, ny = int(said[24]), int(said[25])
        size = Size(
            float(said[28]) / nx, said.get(26, ""), float(said[29]) / ny, said.get(27, ""), "its header"
        )
    limits.check(path, nx * ny, limits.PIXELS, "pixels")
    dialect = dialect_of(first := (lines.peek(1) or [""])[0])
    columns = read_rows(lines, dialect, [NUMBER] * max(1, len(dialect.cells(first))), nx * ny)
    if len(columns[0]) < nx * ny:
        raise lines.unexpected(f"point {len(columns[0]) + 1:,} of {nx} × {ny}")
    channels, ways = [], (said.get(21), said.get(23))
    for at, column in enumerate(columns):
        image = column.reshape(nx, ny).T if said.get(20) == "Y" else column.reshape(ny, nx)
        image = image[:: -1 if "bottom to top" in ways else 1, :: -1 if "right to left" in ways else 1]
        channels.append(Channel(said.get(69 if len(columns) == 1 else 95 + 3 * at, ""), image, size))
    return channel_frames(path, channels, request)
