"""An animation in which each grain keeps its colour."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from ...analysis.tracking.follow import Tracks
from ...analysis.tracking.frames import Series
from ...storage.files import replacing
from ..canvas import VOID, Canvas, reader, scale_bar
from ..colors import angle_colors
from ..drawing import font
from ..recolor import color_graph

_LONGEST, _FOOTER, _NARROWEST = 640, 36, 420  # pixels
_MOST_FRAMES = 120  # which keeps the report's page to a few megabytes
_INK, _PAPER, _VOID, _FIRST_GRAIN = range(4)  # places in the palette


def grain_colors(tracks: Tracks) -> tuple[np.ndarray, np.ndarray]:
    """A palette, and each id's row in it (entry id − 1): unlike that of any grain that it ever touches."""
    hues = np.arange(16) / 16
    bright = angle_colors(hues)
    palette = np.vstack([bright, (angle_colors(hues + 0.02) + 255.0) / 2, angle_colors(hues + 0.04, 0.74)])
    grains = tracks.grains
    pairs = {(a, int(b)) for a, near in zip(grains["id"], grains["neighbor_ids"]) for b in near.split()}
    a, b = np.array(sorted(pair for pair in pairs if pair[0] < pair[1]), int).reshape(-1, 2).T - 1
    return palette.astype(np.uint8), color_graph(np.arange(grains["id"].max(initial=0)), a, b, palette)


def write_animation(series: Series, tracks: Tracks, path: Path) -> None:
    """Write a GIF. All frames share one palette, so a grain's colour is exactly the same in each."""
    palette, rows = grain_colors(tracks)
    palette = np.vstack([(28, 30, 38), (255, 255, 255), VOID, palette]).astype(np.uint8)
    count, grains, images = len(series.paths), tracks.grains, []
    canvas = Canvas(series.read(0).result.box, _LONGEST)
    for number in np.unique(np.linspace(0, count - 1, min(count, _MOST_FRAMES)).round().astype(int)):
        result, here = series.read(number).result, grains["frame"] == number
        colors = np.full(here.sum() + 1, _VOID, np.uint8)
        colors[grains["label"][here]] = _FIRST_GRAIN + rows[grains["id"][here] - 1]
        plane = result.labels if result.dimensions == 2 else result.labels[len(result.labels) // 2]
        labels = canvas.labels(reader(plane), plane.shape)
        pixels = colors[labels]
        if here.sum() < labels.size / 100:  # lines would hide smaller grains
            pixels[1:][labels[1:] != labels[:-1]] = _INK
            pixels[:, 1:][labels[:, 1:] != labels[:, :-1]] = _INK
        page = np.full((canvas.height + _FOOTER, max(canvas.width, _NARROWEST)), _PAPER, np.uint8)
        page[: canvas.height, : canvas.width] = pixels
        images.append(image := Image.fromarray(page))
        image.putpalette(palette.tobytes())
        title = f"{series.clock} {series.times[number]:.8g}, {here.sum():,} grain{'s' * int(here.sum() != 1)}"
        _draw_footer(image, canvas, title, result.box.width)
    pause = min(max(6000 // len(images), 80), 600)  # milliseconds
    pauses = [pause] * (len(images) - 1) + [1500]
    with replacing(path) as temporary:
        images[0].save(temporary, "GIF", save_all=True, append_images=images[1:], duration=pauses, loop=0)


def _draw_footer(image: Image.Image, canvas: Canvas, title: str, width: float) -> None:
    draw, middle = ImageDraw.Draw(image), canvas.height + _FOOTER // 2
    share, caption = scale_bar(width * _NARROWEST / canvas.width, canvas.box.unit)
    end = 8 + round(share * _NARROWEST)
    draw.rectangle((8, middle - 3, end - 1, middle + 2), _INK)
    draw.text((end + 8, middle), caption, _INK, font(), anchor="lm")
    draw.text((image.width - 8, middle), title, _INK, font(), anchor="rm")
