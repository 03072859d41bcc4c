"""The files of microscopes, through RosettaSciIO."""

import functools
import re
from typing import Any

import numpy as np

from ..storage.hdf5 import open_any
from . import units
from .channels import Channel, channel_frames, quietly
from .libraries import library
from .metadata import Size
from .request import Request
from .samples import Frames
from .scales import even_step

# Its readers of images, by suffix. That of netCDF is left out, since it evaluates text from the file.
_PLUGINS = {
    ".dm3 .dm4": "digitalmicrograph",
    ".emd": "emd",
    ".hspy": "hspy",
    ".ser .emi": "tia",
    ".mrc .mrcs .ali": "mrc",
    ".asw .img .map": "jeol",
    ".bcf": "bruker",
    ".elid": "phenom",
    ".mib": "quantumdetector",
    ".nxs": "nexus",
    ".prz": "pantarhei",
    ".rpl": "ripple",
    ".sur": "digitalsurf",
    ".unf": "semper",
}
_ONLY_IMAGES = {"emd": {"select_type": "images"}, "bruker": {"select_type": "image"}}
_NOT_A_LENGTH = re.compile(r"eV|1 ?/|\^ ?-1|\*\* ?-1|rad")  # of a spectrum or a diffraction pattern


def plugin_of(path: str, is_hdf5: bool) -> str | None:
    """RosettaSciIO's reader for a file, if it has one."""
    named = [plugin for ends, plugin in _PLUGINS.items() if path.lower().endswith(tuple(ends.split()))]
    if named or not is_hdf5:
        return named[0] if named else None
    with open_any(path) as file:
        if "HyperSpy" in str(file.attrs.get("file_format")):
            return "hspy"
        return "emd" if {"version_major", "version_minor"} <= set(file.attrs) else None


def instrument_frames(plugin: str, path: str, request: Request) -> Frames:
    """The frames of a file that this `plugin` of RosettaSciIO reads."""
    with quietly(path, f"a file of RosettaSciIO's format {plugin!r}"):
        read = functools.partial(
            library(f"rsciio.{plugin}", path).file_reader, path, **_ONLY_IMAGES.get(plugin, {})
        )
        try:
            signals = read(lazy=True)  # one frame of a movie at a time
        except (ValueError, TypeError, NotImplementedError):  # as for colours, or data that is not in chunks
            signals = read()
        return channel_frames(
            path, [one for signal in signals if (one := _channel(plugin, path, signal))], request
        )


def _channel(plugin: str, path: str, signal: dict[str, Any]) -> Channel | None:
    """The signal as an image or a movie, if it is one."""
    data = signal["data"]
    axes = signal.get("axes") or [{}] * data.ndim
    if any(_NOT_A_LENGTH.search(str(axis.get("units"))) for axis in axes) or len(axes) != data.ndim:
        return None
    if len(used := [at for at, n in enumerate(data.shape) if n > 1]) not in (2, 3):
        return None
    y, x = used[-2:]
    if plugin == "emd":  # the library reverses the axes of Berkeley's files, whichever way they were
        named = {str(axes[at].get("name")).lower(): at for at in used}
        lengths = [at for at in used if units.factor(str(axes[at].get("units")), "m")]
        y, x = lengths if len(lengths) == 2 else (y, x)
        y, x = (named["y"], named["x"]) if {"x", "y"} <= named.keys() else (y, x)
    data = np.moveaxis(data, (y, x), (-2, -1))
    size = Size(*_step(path, axes[x]), *_step(path, axes[y]), "its calibration")
    return Channel(str(signal.get("metadata", {}).get("General", {}).get("title", "")), data, size)


def _step(path: str, axis: dict[str, Any]) -> tuple[float, str]:
    """An axis has a scale, or a list of its places."""
    step = even_step(path, str(axis.get("name")), axis["axis"]) if "axis" in axis else axis.get("scale", 1)
    return abs(float(step)), str(axis.get("units") or "")
