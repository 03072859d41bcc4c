"""Slices across z through the maps of a result in space. A slice of a leaning cell is drawn upright."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.box import Box
from ...extraction.segmentation import Segmentation
from ..canvas import Canvas, reader, stretch
from ..layers import heat_colors
from .faces import painted
from .poles import palette

if TYPE_CHECKING:
    from ...parallel.domain import Domain


def flat_box(box: Box) -> Box:
    """What a slice covers."""
    return Box(box.width, box.height, box.periodic[:2], origin=box.origin[:2], unit=box.unit)


def plane_of(values: Any, plane: int, domain: "Domain | None" = None) -> np.ndarray:
    """One plane of an array or an HDF5 dataset, or collectively of a block of a `domain`."""
    if domain is None:
        return np.asarray(values[plane])
    return domain.team.broadcast(domain.sample(values, np.array([plane]), *map(np.arange, domain.shape[1:])))[
        0
    ]


def height_of(result: Segmentation, plane: int) -> float:
    """The z of a plane of the maps."""
    return result.box.origin[2] + plane * result.box.depth / result.settings["map_shape"][0]


def grain_pixels(
    result: Segmentation, labels: np.ndarray, orientations: np.ndarray, longest: int
) -> np.ndarray:
    """A plane of grains or of subdomains, which have these `orientations`."""
    sides = result.box.width, result.box.height
    return painted(labels, palette(orientations, result.spatial), sides, longest)


def heat_pixels(result: Segmentation, values: np.ndarray, longest: int) -> np.ndarray:
    """A plane of |φ| or of χ, which lie from 0 to 1."""
    smooth, colors = Canvas(flat_box(result.box), longest).values(reader(values), values.shape), heat_colors()
    return colors[np.rint(smooth.clip(0, 1) * (len(colors) - 1)).astype(int)]


def grey_pixels(view: np.ndarray, box: Box, longest: int) -> np.ndarray:
    """A preview of ψ, which covers this flat `box`."""
    greys = np.rint(255 * stretch(Canvas(box, longest).values(reader(view), view.shape)))
    return np.repeat(greys.astype(np.uint8)[..., None], 3, axis=2)
