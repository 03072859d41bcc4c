"""The five maps of a frame, as pictures of bounded size."""

import dataclasses
from dataclasses import dataclass

import h5py
import numpy as np

from ..analysis.sources import Frame
from ..storage.hdf5 import open_file
from .canvas import Canvas, outline, reader, scale_bar, stretch, tint
from .colors import angle_colors
from .layers import chi_pixels, heat_colors, label_pixels, phi_pixels

_RAMP = np.linspace(0, 1, 256)


@dataclass(frozen=True)
class Map:
    """RGB `pixels`, a scale bar as a share of their width, and a colour key with three labels, if any."""

    title: str
    pixels: np.ndarray
    bar: float = 0.0
    bar_caption: str = ""
    key: np.ndarray = dataclasses.field(default_factory=lambda: np.empty((0, 3), np.uint8))
    key_labels: tuple[str, ...] = ()


def draw_maps(frame: Frame, longest: int) -> list[Map]:
    """ψ (if the file has a close-up), φ, χ, subdomains, and grains, which tint an image."""
    result = frame.result
    period = f"{360 / result.fold:.3g}°"
    with open_file(frame.path, "result") as file:
        shape = file["labels"].shape
        longest = min(longest, max(480, 4 * max(shape)))  # more pixels would show no more
        canvas = Canvas(result.box, longest)
        labels, subdomains = (canvas.labels(reader(file[name]), shape) for name in ("labels", "subdomains"))
        phi, chi = (canvas.values(reader(file[name]), shape) for name in ("phi", "chi"))
        maps = [_closeup(file, canvas, longest)] if "previews/closeup" in file else []
        grains = label_pixels(
            labels, result.grains["orientation"], result.fold, result.grains.get("phase", 0)
        )
        if result.box.y_down and (photo := file.get("previews/overview")) is not None:
            grains = tint(grains, canvas.values(reader(photo), photo.shape))

    bar, hues = scale_bar(canvas.span, result.box.unit), angle_colors(_RAMP)
    turned, strained = phi_pixels(phi), chi_pixels(chi, labels, len(result.sums["grain"]))
    pieces = outline(label_pixels(subdomains, result.sums["orientation"], result.fold), subdomains, 0.7)
    return [
        *maps,
        Map("Orientation field φ", turned, *bar, hues, ("0°", "dark: disorder", period)),
        Map("Deformation field χ", strained, *bar, heat_colors(), ("low", "χ", "high")),
        Map("Subdomains", pieces, *bar, hues, ("0°", "orientation", period)),
        Map("Grains", outline(grains, labels), *bar, hues, ("0°", "orientation", period)),
    ]


def _closeup(file: h5py.File, whole: Canvas, longest: int) -> Map:
    scale = whole.box.width / file.attrs["width"]  # if the result has been brought into another unit
    (width, height), view = scale * file["previews/closeup_size"][()], file["previews/closeup"][()]
    canvas = Canvas(
        dataclasses.replace(whole.box, width=width, height=height, periodic=(False, False)), longest
    )
    greys = np.repeat(np.arange(256, dtype=np.uint8)[:, None], 3, axis=1)
    pixels = greys[np.rint(255 * stretch(canvas.values(reader(view), view.shape))).astype(int)]
    bar = scale_bar(canvas.span, whole.box.unit)
    return Map("Density ψ, close-up", pixels, *bar, greys, ("low", "ψ", "high"))
