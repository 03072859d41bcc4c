"""From the sums of regions to the paper's measures of grains and boundaries."""

import math

import numpy as np

from ..core.box import Box
from ..symmetry.base import Symmetry
from ..symmetry.planar import within
from .regions import EDGE, FIXED_POINT, SIDE, add_up
from .segmentation import Table


def summed_phi(regions: Table) -> np.ndarray:
    """Each region's sum of φ, in fixed-point units."""
    return regions["phi_real"] + 1j * regions["phi_imag"]


def sample_area(box: Box, shape: tuple[int, ...]) -> float:
    """The area, or the volume, that one sample of a map stands for."""
    return box.volume / math.prod(shape)


def lengths(contacts: Table, box: Box, shape: tuple[int, ...]) -> np.ndarray:
    """The length of each contact."""
    return contacts["crossings"] * (math.sqrt(sample_area(box, shape)) / FIXED_POINT)


def neighbours(contacts: Table, **totals: np.ndarray) -> Table:
    """One row for each pair of regions that share a side: a < b, and `totals` summed over their contacts."""
    between = (contacts["b"] > 0) & (contacts["a"] != contacts["b"])
    keys, rows = np.unique(contacts["a"][between] << 32 | contacts["b"][between], return_inverse=True)
    touching = np.bincount(rows, contacts["touch"][between] == SIDE, len(keys)) > 0
    pairs = {"a": (keys[touching] >> 32).astype(np.int32), "b": keys[touching].astype(np.int32)}
    return pairs | {name: add_up(rows, each[between], len(keys))[touching] for name, each in totals.items()}


def complete(sums: Table, contacts: Table, box: Box, shape: tuple[int, ...], symmetry: Symmetry) -> None:
    """Add their sizes and orientations to the tables of the subdomains."""
    sums["area"] = sums["count"] * sample_area(box, shape)
    sums["orientation"] = symmetry.orientation(summed_phi(sums))
    contacts["length"] = lengths(contacts, box, shape)


def boundaries_of(contacts: Table, angles: np.ndarray, symmetry: Symmetry) -> Table:
    """One row for each pair of neighbours, with its length, its misorientation and which way it runs."""
    pairs = neighbours(contacts, length=contacts["length"])
    one, other = angles[pairs["a"] - 1], angles[pairs["b"] - 1]
    pairs["misorientation"] = symmetry.misorientation(one, other)
    if "slant" in contacts:  # earlier releases did not sum it
        (normal, straightness), half = normals(contacts), symmetry.widest
        direction = within(np.degrees(np.arctan2(-normal[:, 0], normal[:, 1])), 180)
        middle = one + ((other - one + half) % (2 * half) - half) / 2
        inclination = (direction - middle + half) % (2 * half) - half
        pairs |= {"direction": direction, "inclination": inclination, "straightness": straightness}
    return pairs


def normals(contacts: Table) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of `neighbours`, its boundary's mean normal, and its flatness: 1, or 0 if round.

    Lines cross a boundary most often along its normal n. Their mean dyad is (1 + n n) / (dimensions + 1).
    """
    sums, dimensions = neighbours(contacts, slant=contacts["slant"])["slant"], 2 + ("image_z" in contacts)
    dyads = np.zeros((len(sums), dimensions, dimensions))
    dyads[:, *np.triu_indices(dimensions)] = sums
    values, vectors = np.linalg.eigh(dyads, "U")
    flatness = (dimensions + 1) * (values[:, -1] - values[:, -2]) / values.sum(axis=1).clip(1)
    return vectors[..., -1], flatness.clip(0, 1)


def describe(
    regions: Table, contacts: Table, box: Box, shape: tuple[int, ...], symmetry: Symmetry
) -> tuple[Table, Table]:
    """The tables of grains and of boundaries, for regions of a map of this `shape`."""
    count, a, b = len(regions["count"]), contacts["a"], contacts["b"]
    area, length = regions["count"] * sample_area(box, shape), lengths(contacts, box, shape)
    angles = symmetry.orientation(summed_phi(regions))
    boundaries = boundaries_of(contacts | {"length": length}, angles, symmetry)
    outer = np.where(a != b, length, 0.0)
    perimeter = add_up(a - 1, outer, count) + add_up(b[b > 0] - 1, outer[b > 0], count)
    is_closed = (perimeter > 0) & ~regions["wraps"]
    grains: Table = {"id": np.arange(1, count + 1, dtype=np.int32), "area": area, "size": np.sqrt(area)}
    grains |= _centroids_and_axes(regions, box, shape)
    grains |= {
        "orientation": angles,
        "perimeter": perimeter,
        # A grain that meets its own image has no closed outline, and so no circularity.
        "circularity": np.divide(4 * np.pi * area, perimeter**2, np.zeros(count), where=is_closed),
        "neighbors": np.bincount(np.r_[boundaries["a"], boundaries["b"]] - 1, minlength=count).astype(
            np.int32
        ),
        "on_edge": np.isin(grains["id"], a[(b == EDGE) & (contacts["touch"] == SIDE)]),
        "wraps": regions["wraps"],
    }
    return grains, boundaries


def _centroids_and_axes(regions: Table, box: Box, shape: tuple[int, ...]) -> Table:
    """Aspect ratio is the ratio of the standard deviations along the two principal axes."""
    n, dx, dy = regions["count"], box.width / shape[1], box.height / shape[0]
    i, j = regions["sum_x"] / n, regions["sum_y"] / n
    # A sample is a little cell, with a variance of 1/12 of its own.
    xx = (regions["sum_xx"] / n - i * i + 1 / 12) * dx * dx
    yy = (regions["sum_yy"] / n - j * j + 1 / 12) * dy * dy
    xy = (regions["sum_xy"] / n - i * j) * dx * dy
    xx, xy = xx + 2 * box.shear * xy + box.shear**2 * yy, xy + box.shear * yy
    mean, spread = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    x = i * dx + box.shear * j * dy
    return {
        "x": box.origin[0] + (x % box.width if box.periodic[0] else x),
        "y": box.origin[1] + j * dy,
        "aspect_ratio": np.sqrt((mean - spread) / (mean + spread)),
        "axis_angle": within(np.degrees(np.arctan2(-2 * xy if box.y_down else 2 * xy, xx - yy)) / 2, 180),
    }
