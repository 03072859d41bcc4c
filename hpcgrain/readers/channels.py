"""The images in a microscope's file: which of them is read, and its frames."""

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
from . import limits
from .libraries import decoding
from .metadata import Size, calibrate
from .request import Request
from .samples import Frames, Picture

_USUAL = re.compile(r"haadf|height|topo|^z\b", re.I)  # titles of the channel that shows the atoms best


class Channel(NamedTuple):
    """One detector's image or movie."""

    title: str
    values: Any  # [y, x] or [frame, y, x], with row 0 at the top
    size: Size


def channel_frames(path: str, channels: list[Channel], request: Request) -> Frames:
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


def _picture(path: str, channel: Channel, index: tuple[int, ...], notes: list[str]) -> Picture:
    with quietly(path, "a whole image"):
        pixels = np.asarray(channel.values[index])
    if pixels.dtype.names:  # colours
        pixels = structured_to_unstructured(pixels)[..., :3]
    picture = Picture(name=path, pixels=pixels, notes=list(notes))
    calibrate(picture, channel.size)
    return picture


@contextlib.contextmanager
def quietly(path: str, form: str) -> Iterator[None]:
    """Decode without the library's remarks."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with decoding(path, form), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)
