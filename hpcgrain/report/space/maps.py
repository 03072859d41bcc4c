"""What the report shows of a frame in space."""

from collections.abc import Iterator

import numpy as np

from ...analysis.sources import Frame
from ...core.box import Box
from ...storage.hdf5 import open_file
from ..canvas import scale_bar
from ..drawing import font
from ..layers import heat_colors
from ..maps import Map
from .faces import box_image, seen_faces
from .poles import key, palette
from .slices import grain_pixels, grey_pixels, heat_pixels, height_of

_GREYS = np.repeat(np.arange(256, dtype=np.uint8)[:, None], 3, axis=1)


def draw_box(frame: Frame, longest: int) -> list[Map]:
    """ψ (if the file has a close-up), |φ| and χ halfway up, the colours' key, and the box's faces."""
    result, maps = frame.result, []
    bar, small = scale_bar(result.box.width, result.box.unit), min(longest, 560)
    with open_file(frame.path, "result") as file:
        if "previews/closeup" in file:
            sides = file["previews/closeup_size"][()] * result.box.width / file.attrs["width"]
            pixels = grey_pixels(file["previews/closeup"][()], Box(sides[0], sides[1], (False, False)), small)
            maps.append(
                Map("Density ψ", pixels, *scale_bar(sides[0], result.box.unit), _GREYS, ("low", "ψ", "high"))
            )
        for name, title, symbol in (("phi", "Order |φ|", "|φ|"), ("chi", "Deformation field χ", "χ")):
            pixels = heat_pixels(result, file[name][len(file[name]) // 2], small)
            maps.append(Map(title, pixels, *bar, heat_colors(), ("low", symbol, "high")))
        faces = seen_faces(file["labels"])
    box = box_image(faces, result.box, palette(result.orientations, result.spatial), longest)
    return [*maps, _key(frame), Map("Grains", np.asarray(box))]


def draw_slices(frame: Frame, count: int, longest: int) -> Iterator[tuple[str, list[Map]]]:
    """Up to `count` slices from the bottom to the top, each with its caption."""
    result, colours = frame.result, _key(frame)
    bar = scale_bar(result.box.width, result.box.unit)
    with open_file(frame.path, "result") as file:
        planes = len(file["labels"])
        for plane in np.unique(np.arange(count) * planes // count).tolist():
            order = heat_pixels(result, file["phi"][plane], longest // 2)
            grains = grain_pixels(result, file["labels"][plane], result.orientations, longest)
            maps = [Map("Order |φ|", order, *bar, heat_colors(), ("low", "|φ|", "high")), colours]
            yield (
                f"z = {height_of(result, plane):.4g} {result.box.unit}".strip(),
                [*maps, Map("Grains", grains, *bar)],
            )


def _key(frame: Frame) -> Map:
    return Map("Colour key", np.asarray(key(frame.result.spatial, font())))
