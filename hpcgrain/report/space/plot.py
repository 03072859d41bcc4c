"""A result in space on Matplotlib axes."""

from numbers import Real

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from ...core.errors import InputError
from ...extraction.segmentation import Segmentation
from ..canvas import Canvas, outline, reader
from ..drawing import font
from .faces import box_image, seen_faces
from .poles import key, palette
from .slices import flat_box, grain_pixels, heat_pixels, height_of, plane_of

_LONGEST = 900  # pixels


def plane_at(result: Segmentation, z: float | None) -> int:
    """The plane of the maps that is nearest to `z`; for None, the middle one."""
    box, planes = result.box, result.map_shape[0]
    if z is None:
        return planes // 2
    if not isinstance(z, Real) or not box.origin[2] <= float(z) <= box.origin[2] + box.depth:
        raise InputError(f"z must be from {box.origin[2]:g} to {box.origin[2] + box.depth:g}, not {z!r}")
    return min(planes - 1, round((z - box.origin[2]) / box.depth * planes))


def draw(result: Segmentation, name: str, ax: Axes, z: float | None) -> None:
    """The grains on the box's faces, or any map in the slice at `z`. Collective if the maps are split."""
    box, domain, plane = result.box, result.domain, plane_at(result, z)
    if name == "grains" and z is None:
        colors = palette(result.orientations, result.spatial)
        ax.imshow(np.asarray(box_image(seen_faces(result.labels, domain), box, colors)))
        ax.set_axis_off()
    else:
        (left, low, _), unit = box.origin, f" ({box.unit})" if box.unit else ""
        ax.imshow(_pixels(result, name, plane), extent=(left, left + box.width, low, low + box.height))
        ax.set_xlabel("x" + unit, parse_math=False)
        ax.set_ylabel("y" + unit, parse_math=False)
        ax.set_title(f"z = {height_of(result, plane):.4g} {box.unit}".strip(), parse_math=False)
    if name in ("phi", "chi"):
        ax.figure.colorbar(ScalarMappable(cmap="magma"), ax=ax, label="|φ|" if name == "phi" else "χ")
    elif name != "boundaries":
        beside = ax.inset_axes((1.02, 0.6, 0.4, 0.4))
        beside.imshow(np.asarray(key(result.spatial, font())))
        beside.set_axis_off()


def _pixels(result: Segmentation, name: str, plane: int) -> np.ndarray:
    domain = result.domain
    values = plane_of(getattr(result, "labels" if name in ("grains", "boundaries") else name), plane, domain)
    if name in ("phi", "chi"):
        return heat_pixels(result, values, _LONGEST)
    if name == "boundaries":
        labels = Canvas(flat_box(result.box), _LONGEST).labels(reader(values), values.shape)
        return outline(np.full((*labels.shape, 3), 255, np.uint8), labels)
    orientations = result.orientations
    if name == "subdomains":  # only rank 0 knows them
        orientations = (
            domain.team.on_root(lambda: result.sums["orientation"]) if domain else result.sums["orientation"]
        )
    return grain_pixels(result, values, orientations, _LONGEST)
