"""The picture of one result: grains coloured by orientation, with a scale bar and a colour key."""

import importlib.util
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..extraction.segmentation import Segmentation
from ..storage.files import PathLike, replacing
from .canvas import Canvas, outline, reader, scale_bar, tint
from .colors import angle_colors
from .layers import label_pixels

_LONGEST = 1200  # pixels
_FOOTER, _NARROWEST = 64, 760
_TEXT = (28, 30, 38)


def write_picture(result: Segmentation, path: PathLike, overlay: bool = False) -> None:
    """Write a PNG, tinting the input's preview if `overlay`. Collective if the maps are split."""
    canvas, split = Canvas(result.box, _LONGEST), result.split
    shape = split.n if split else len(result.labels), result.labels.shape[1]
    labels = canvas.labels(reader(result.labels, split), shape)
    if split:
        split.team.on_root(lambda: _write(result, canvas, labels, path, overlay))
    else:
        _write(result, canvas, labels, path, overlay)


def _write(result: Segmentation, canvas: Canvas, labels: np.ndarray, path: PathLike, overlay: bool) -> None:
    pixels = label_pixels(labels, result.grains["orientation"], result.fold)
    if overlay and (preview := result.previews.get("overview")) is not None:
        pixels = tint(pixels, canvas.values(reader(preview), preview.shape))
    image = Image.new("RGB", (max(canvas.width, _NARROWEST), canvas.height + _FOOTER), "white")
    image.paste(Image.fromarray(outline(pixels, labels)))
    _draw_footer(image, result, canvas)
    with replacing(path) as temporary:
        image.save(temporary, "PNG", compress_level=1)


def _draw_footer(image: Image.Image, result: Segmentation, canvas: Canvas) -> None:
    draw, face, top = ImageDraw.Draw(image), font(), canvas.height + 16
    share, caption = scale_bar(canvas.span * _NARROWEST / canvas.width, result.box.unit)
    draw.rectangle((20, top + 3, 19 + round(share * _NARROWEST), top + 9), _TEXT)
    draw.text((20, top + 18), caption, _TEXT, face)

    count, time = len(result.grains["id"]), result.settings.get("time")
    title = f"{count:,} grain{'s' * (count != 1)}" + ("" if time is None else f" at t = {time:g}")
    left = image.width - 260
    draw.text((image.width / 2, top + 16), title, _TEXT, face, anchor="mm")

    image.paste(Image.fromarray(angle_colors(np.tile(np.arange(240) / 240, (13, 1)))), (left, top))
    draw.text((left, top + 18), "0°", _TEXT, face)
    draw.text((left + 120, top + 18), "orientation", _TEXT, face, anchor="ma")
    draw.text((left + 240, top + 18), f"{360 / result.fold:.3g}°", _TEXT, face, anchor="ra")


def font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Matplotlib's font, which has Å and µ, found without the cost of importing Matplotlib."""
    package = importlib.util.find_spec("matplotlib")
    try:
        folder = Path(package.origin or "" if package else "").parent
        return ImageFont.truetype(folder / "mpl-data/fonts/ttf/DejaVuSans.ttf", 17)
    except OSError:  # Linux distributions move it
        return ImageFont.load_default(17)
