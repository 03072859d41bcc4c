"""Drawing the picture of one result: grains coloured by orientation, beside the spectrum that was indexed."""

import importlib.util
import math
import textwrap
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..detection.plan import describe
from ..extraction.segmentation import Segmentation
from ..storage.files import PathLike, replacing
from .canvas import Canvas, outline, reader, scale_bar, tint
from .colors import angle_colors
from .layers import label_pixels
from .marks import strokes

_FOOTER, _NARROWEST = 64, 760
_SPECTRUM, _GAP = 480, 16
_TEXT, _MARK = (28, 30, 38), (255, 176, 0)


def draw(result: Segmentation, canvas: Canvas, labels: np.ndarray, path: PathLike, overlay: bool) -> None:
    """Write the PNG of a result that has these `labels` on the canvas."""
    pixels = label_pixels(labels, result.grains["orientation"], result.fold, result.grains.get("phase", 0))
    preview, spectrum = result.previews.get("overview"), result.previews.get("spectrum")
    # A preview that is too coarse for the lattice would show only moiré.
    if preview is not None and spectrum is not None:
        overlay |= preview.shape[1] * 2 * math.pi / (result.q * result.box.width) > 4
    if overlay and preview is not None:
        pixels = tint(pixels, canvas.values(reader(preview), preview.shape))
    image = Image.new("RGB", (max(canvas.width, _NARROWEST), canvas.height + _FOOTER), "white")
    image.paste(_marked(Image.fromarray(outline(pixels, labels)), result))
    _draw_footer(image, result, canvas)
    if spectrum is not None:
        left, panel = image, _spectrum_panel(result)
        image = Image.new("RGB", (left.width + panel.width, max(left.height, panel.height)), "white")
        image.paste(left)
        image.paste(panel, (left.width, 0))
    with replacing(path) as temporary:
        image.save(temporary, "PNG", compress_level=1)


def _marked(image: Image.Image, result: Segmentation) -> Image.Image:
    """The map with its dislocations, in white on a dark rim, which shows on any colour."""
    box, draw = result.box, ImageDraw.Draw(image)
    lines = strokes(result) * (image.width / box.width, image.height / box.height)
    if not box.y_down:
        lines[..., 1] = image.height - 1 - lines[..., 1]
    for color, width in ((_TEXT, 4), ((255, 255, 255), 2)):
        for line in lines.reshape(-1, 4).tolist():
            draw.line(line, color, width)
    return image


def _spectrum_panel(result: Segmentation) -> Image.Image:
    """One window's spectrum, the same way up as the grains, with a ring round each indexed peak."""
    spectrum, peaks = result.previews["spectrum"], result.previews["spectrum_peaks"]
    if not result.box.y_down:
        spectrum, peaks = spectrum[::-1], peaks * (1, -1) + (0, 1)
    texts = [describe(result.settings["lattice"], result.box.unit), f"{result.fold}-fold, q = {result.q:g}"]
    texts += [f"Warning: {warning}" for warning in result.settings.get("warnings", ())]
    lines = [
        line
        for text in ["Spectrum of one window, with its indexed peaks ringed", *texts]
        for line in (*textwrap.wrap(text, 48), "")
    ]
    panel = Image.new("RGB", (_SPECTRUM + 2 * _GAP, _SPECTRUM + _GAP + 22 * len(lines)), "white")
    panel.paste(Image.fromarray(spectrum).resize((_SPECTRUM, _SPECTRUM), Image.Resampling.BICUBIC), (_GAP, 0))
    draw = ImageDraw.Draw(panel)
    for x, y in peaks * _SPECTRUM + (_GAP, 0):
        draw.ellipse((x - 13, y - 13, x + 13, y + 13), outline=_MARK, width=2)
    draw.multiline_text((_GAP, _SPECTRUM + _GAP), "\n".join(lines), _TEXT, font(), spacing=5)
    return panel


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
