"""The part of the page that shows maps, frame by frame."""

import base64
import dataclasses
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ..analysis.sources import Frame
from ..analysis.statistics import Statistics, when
from .figures import maps_figure
from .maps import Map, draw_maps
from .space.maps import draw_box, draw_slices

_LARGE, _SMALL = 960, 560  # pixels along the maps of the last frame, and of the others
_SLICES = 32


def data_uri(image: Image.Image, photo: bool = False) -> str:
    """An image to embed, so that the page can be copied off a cluster by itself."""
    encoded = io.BytesIO()
    if photo:
        image.save(encoded, "JPEG", quality=82, subsampling=0)
    else:
        image = image.quantize(128, Image.Quantize.FASTOCTREE)
        image.putpalette([255 if value > 250 else value for value in image.getpalette() or []])  # true white
        image.save(encoded, "PNG")
    return f"data:image/{'jpeg' if photo else 'png'};base64,{base64.b64encode(encoded.getvalue()).decode()}"


def viewers_of(
    statistics: Statistics, stem: Path, most: int, worded: Callable[[str], str]
) -> list[dict[str, Any]]:
    """At most `most` frames of one realization, or else one frame of each. Saves the last as a figure.

    In space, a second viewer has slices through the last.
    """
    realizations = statistics.ensemble.realizations
    longest = max(realizations, key=lambda one: len(one.frames))
    in_time = len(longest.frames) > 1
    named = [(one.name, frame) for one in ([longest] if in_time else realizations) for frame in one.frames]
    places = np.unique(np.linspace(0, len(named) - 1, min(most, len(named))).round().astype(int))
    views = []
    for place in places:
        name, frame = named[place]
        last = place == places[-1]
        maps = (draw_maps if frame.result.dimensions == 2 else draw_box)(frame, _LARGE if last else _SMALL)
        maps = [
            dataclasses.replace(x, title=worded(x.title), key_labels=tuple(map(worded, x.key_labels)))
            for x in maps
        ]
        if last:
            maps_figure(maps).save(stem)
        views.append({"caption": _caption(name, frame), "maps": [_embedded(one) for one in maps]})
    frames: dict[str, Any] = {
        "title": "Maps",
        "name": statistics.ensemble.name,
        "stem": stem.name,
        "views": views,
    }
    frames |= {"total": len(named), "start": len(views) - 1}
    if frame.result.dimensions == 2:
        return [frames]
    slices, stem = (
        list(draw_slices(frame, min(most, _SLICES), _SMALL)),
        stem.with_name(f"slices{stem.name[4:]}"),
    )
    maps_figure(slices[len(slices) // 2][1]).save(stem)
    views = [{"caption": f"{name} · {height}", "maps": list(map(_embedded, maps))} for height, maps in slices]
    shown = {
        "title": "Slices",
        "stem": stem.name,
        "views": views,
        "total": len(views),
        "start": len(views) // 2,
    }
    return [frames, frames | shown]


def _caption(name: str, frame: Frame) -> str:
    result, parts = frame.result, [name]
    if frame.time is not None:
        parts += [f"step {result.settings['step']}"] if "step" in result.settings else []
        parts.append(when(frame.time))
    count = len(result.grains["id"])
    parts.append(f"{count:,} grain{'s' * (count != 1)}")
    if result.mean_size:
        parts.append(f"⟨d⟩ = {result.mean_size:.4g} {result.box.unit}".strip())
    return " · ".join(parts)


def _embedded(one: Map) -> dict[str, Any]:
    stops = one.key[np.linspace(0, len(one.key) - 1, 25 * bool(len(one.key))).round().astype(int)]
    return {
        "title": one.title,
        "image": data_uri(Image.fromarray(one.pixels), photo=True),
        "height": one.pixels.shape[0],
        "width": one.pixels.shape[1],
        "bar": f"{100 * one.bar:.2f}%",
        "bar_caption": one.bar_caption,
        "key": ",".join(f"#{bytes(stop).hex()}" for stop in stops),
        "key_labels": one.key_labels,
    }
