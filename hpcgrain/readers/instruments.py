"""The files of microscopes: Gatan's and Velox's through RosettaSciIO, and Gwyddion's."""

import contextlib
import functools
import logging
import math
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from ..core.errors import InputError
from . import limits, units
from .libraries import decoding, library
from .metadata import Size, calibrate
from .numbers import NUMBER, dialect_of, read_rows
from .request import Request
from .samples import Frames, Picture
from .text import Lines

_USUAL = re.compile(r"haadf|height|topo|^z\b", re.I)  # titles of the channel that shows the atoms best
# Gwyddion writes the width and then the height, under names in the user's language.
_SIDE = r"#[^:\n]+:\s*([\d.,]+(?:e[-+]?\d+)?)[ \t]*(\S*)[ \t]*\n"
_HEADER = re.compile(rf"#[^:\n]+:(.*)\n{_SIDE}{_SIDE}#[^:\n]+:.*\n")


class _Channel(NamedTuple):
    title: str
    values: Any  # [y, x] or [frame, y, x], with row 0 at the top
    size: Size


def _frames(path: str, channels: list[_Channel], request: Request) -> Frames:
    """The frames of the channel that --dataset names, by its title or its number from 1."""
    if not channels:
        raise InputError(f"{path} holds no image in real space: is it a spectrum or a diffraction pattern?")
    listed = ", ".join(f"{at} {one.title[:30]!r}" for at, one in enumerate(channels[:12], 1))
    if wanted := request.dataset:
        channels = [
            one for at, one in enumerate(channels, 1) if wanted.lower() in (one.title.lower(), str(at))
        ]
        if not channels:
            raise InputError(f"{path} has no channel {wanted!r}: it holds {listed}")
    # An overview is smaller than the image that it belongs to.
    channel = max(
        channels, key=lambda one: (math.prod(one.values.shape[-2:]), bool(_USUAL.search(one.title)))
    )
    notes = [f"read the channel {channel.title[:30]!r} of {listed} (--dataset)"] * (len(channels) > 1)
    limits.check(path, math.prod(channel.values.shape[-2:]), limits.PIXELS, "pixels")
    for index in np.ndindex(channel.values.shape[:-2]):
        yield functools.partial(_picture, path, channel, index, notes)


def _picture(path: str, channel: _Channel, index: tuple[int, ...], notes: list[str]) -> Picture:
    with _quietly(path, "a whole image"):
        pixels = np.asarray(channel.values[index])
    if pixels.dtype.names:  # colours
        pixels = structured_to_unstructured(pixels)[..., :3]
    picture = Picture(name=path, pixels=pixels, notes=list(notes))
    calibrate(picture, channel.size)
    return picture


@contextlib.contextmanager
def _quietly(path: str, form: str) -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with decoding(path, form), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)


def gatan_frames(path: str, request: Request) -> Frames:
    """The frames of a .dm3 or .dm4 file."""
    with _quietly(path, "a DigitalMicrograph file"):
        signals = library("rsciio.digitalmicrograph", path).file_reader(path, lazy=True)
        return _frames(path, _channels(signals, "its Gatan calibration"), request)


def emd_frames(path: str, request: Request) -> Frames:
    """The frames of an .emd file."""
    with _quietly(path, "an EMD file"):
        read = functools.partial(library("rsciio.emd", path).file_reader, path, select_type="images")
        try:
            signals = read(lazy=True)  # one frame of a movie at a time
        except ValueError:  # which works only for datasets in chunks
            signals = read()
        return _frames(path, _channels(signals, "its EMD calibration"), request)


def _channels(signals: list[dict[str, Any]], source: str) -> list[_Channel]:
    """The signals that are images or movies: no spectra, and no Fourier transforms."""
    channels = []
    for signal in signals:
        axes = [(float(axis.get("scale", 1)), str(axis.get("units") or "")) for axis in signal["axes"]]
        is_other = any(re.search(r"eV|1 ?/|\^-1|rad", unit) for _, unit in axes)
        if signal["data"].ndim in (2, 3) and min(signal["data"].shape[-2:]) > 1 and not is_other:
            title = str(signal["metadata"].get("General", {}).get("title", ""))
            channels.append(_Channel(title, signal["data"], Size(*axes[-1], *axes[-2], source)))
    return channels


def gwyddion_frames(path: str, request: Request) -> Frames:
    """The one frame of a .gwy file."""
    channels = []
    with _quietly(path, "a Gwyddion file"):
        container = library("gwyfile", path).load(path)
        for key in sorted(
            (key for key in container if re.fullmatch(r"/\d+/data", key)), key=lambda key: (len(key), key)
        ):
            field = container[key]
            unit, (ny, nx) = field.get("si_unit_xy", {}).get("unitstr", ""), field.data.shape
            size = Size(field["xreal"] / nx, unit, field["yreal"] / ny, unit, "its Gwyddion calibration")
            channels.append(_Channel(str(container.get(f"{key}/title", "")), field.data, size))
    return _frames(path, channels, request)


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
        channels.append(_Channel(header[1].strip(), values, size))
    return _frames(lines.path, channels, request)
