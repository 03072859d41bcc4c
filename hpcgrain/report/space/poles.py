"""The colours of an inverse pole figure: which direction of the crystal points along z."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ...symmetry import rotations
from ...symmetry.spatial import Spatial
from ..canvas import VOID

_CORNERS = {
    "O": ("[001]", "[101]", "[111]"),
    "D6": ("[0001]", "[2 -1 -1 0]", "[1 0 -1 0]"),
    "I": ("2-fold", "3-fold", "5-fold"),
}
_PALEST = 0.16  # white that is mixed into every colour, on which dark outlines then show
KEY_SIZE = 300, 270
TEXT = (28, 30, 38)


def direction_colors(directions: np.ndarray, group: str) -> np.ndarray:
    """RGB bytes: red, green and blue at the corners of the standard triangle, and white between them."""
    shares = rotations.standard_directions(directions, group) @ np.linalg.inv(rotations.corners(group))
    shares = np.sqrt(np.maximum(shares, 0) / shares.max(axis=1, keepdims=True))
    return np.rint(245 * (_PALEST + (1 - _PALEST) * shares**1.5)).astype(np.uint8)


def palette(orientations: np.ndarray, symmetry: Spatial) -> np.ndarray:
    """The colour of each label: first that of 0, and last that of −1."""
    colors = direction_colors(rotations.matrices(orientations)[:, 2], symmetry.crystal.group)
    return np.vstack([VOID, colors, VOID]).astype(np.uint8)


def key(symmetry: Spatial, font: ImageFont.FreeTypeFont | ImageFont.ImageFont) -> Image.Image:
    """The standard triangle in stereographic projection, with its corners named."""
    group, (width, height), fine = symmetry.crystal.group, KEY_SIZE, 3
    corners = rotations.corners(group)
    flat = corners[:, :2] / (1 + corners[:, 2:])
    scale, left, bottom = (
        min(220, 170 * flat[:, 0].max() / flat[:, 1].max()) / flat[:, 0].max(),
        36,
        height - 34,
    )
    y, x = np.mgrid[: height * fine, : width * fine] / fine
    x, y = (x.ravel() - left) / scale, (bottom - y.ravel()) / scale
    directions = np.column_stack([2 * x, 2 * y, 1 - x * x - y * y])
    inside = (directions @ np.linalg.inv(corners) >= 0).all(axis=1)
    pixels = np.full((len(x), 3), 255, np.uint8)
    pixels[inside] = direction_colors(directions[inside], group)
    image = Image.fromarray(pixels.reshape(height * fine, width * fine, 3)).reduce(fine)
    draw = ImageDraw.Draw(image)
    draw.text((width / 2, 2), "crystal direction along z", TEXT, font, anchor="ma")
    for name, (u, v) in zip(_CORNERS[group], flat):
        place = left + u * scale, bottom - v * scale + (-16 if v > 0 else 16)
        draw.text(place, name, TEXT, font, anchor="mm")
    return image
