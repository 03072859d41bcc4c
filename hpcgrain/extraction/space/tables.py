"""From the sums of regions in space to the measures of grains and boundaries."""

import math

import numpy as np

from ...core.box import Box
from ...symmetry import rotations
from ...symmetry.spatial import Spatial, unit
from ..regions import EDGE, FIXED_POINT, SIDE, add_up, combine, least_of_each
from ..segmentation import QUATERNION, Table, rows_of
from ..tables import neighbours, normals, sample_area
from .merging import are_twins

_SAME_CRYSTAL = 15.0  # degrees from a grain's largest subdomain: others, like twins, leave its orientation be


def with_sizes(sums: Table, contacts: Table, box: Box, shape: tuple[int, ...]) -> None:
    """Add the volumes of regions, and the areas of their contacts."""
    sums["volume"] = sums["count"] * sample_area(box, shape)
    contacts["area"] = contacts["crossings"] * (sample_area(box, shape) ** (2 / 3) / FIXED_POINT)


def complete(sums: Table, contacts: Table, box: Box, shape: tuple[int, ...], symmetry: Spatial) -> None:
    """Add their sizes and orientations to the tables of the subdomains."""
    with_sizes(sums, contacts, box, shape)
    sums["orientation"] = symmetry.orientation(sums["phi"])


def sweep_crumbs(
    sums: Table, contacts: Table, least_count: float, shape: tuple[int, ...]
) -> tuple[np.ndarray, Table, Table]:
    """Join each region of fewer samples to the neighbour that it touches most, or drop it if it has none.

    Returns the regions' new numbers and tables. Moving borders cuts off crumbs too small to see.
    """
    numbers = np.arange(1, len(sums["count"]) + 1, dtype=np.int32)
    while True:
        a, b, small = contacts["a"] - 1, contacts["b"] - 1, sums["count"] < least_count
        rows = np.flatnonzero((b >= 0) & (a != b) & (contacts["touch"] == SIDE))
        ends, rows = np.r_[a[rows], b[rows]], np.tile(rows, 2)
        ends, rows, links = ends[small[ends]], rows[small[ends]], np.zeros(len(a), bool)
        if not len(rows):
            break
        links[rows[least_of_each(ends, -contacts["crossings"][rows])]] = True
        joined, sums, contacts = combine(sums, contacts, links, shape)
        numbers = joined[numbers - 1]
    kept = np.r_[0, np.cumsum(~small) * ~small, EDGE]
    contacts = rows_of(contacts, ~small[a] & ~np.r_[small, False, False][b])
    contacts |= {end: kept[contacts[end]] for end in "ab"}
    return kept[numbers].astype(np.int32), rows_of(sums, ~small), contacts


def grain_tables(
    sums: Table, contacts: Table, groups: np.ndarray, box: Box, shape: tuple[int, ...], symmetry: Spatial
) -> tuple[np.ndarray, Table, Table]:
    """Join neighbours of the same group: each subdomain's grain, and the grain and boundary tables."""
    a, b = contacts["a"] - 1, contacts["b"] - 1
    links = (b >= 0) & (contacts["touch"] == SIDE) & (groups[a] == groups[np.maximum(b, 0)])
    grains, regions, contacts = combine(sums, contacts, links, shape)
    largest = sums["orientation"][least_of_each(grains, -sums["count"])][grains - 1]
    counts = symmetry.misorientation(sums["orientation"], largest) < _SAME_CRYSTAL
    regions["phi"] = add_up(grains[counts] - 1, sums["phi"][counts], len(regions["count"]))
    return grains, *describe(regions, contacts, box, shape, symmetry.orientation(regions["phi"]), symmetry)


def boundaries_of(contacts: Table, orientations: np.ndarray, symmetry: Spatial) -> Table:
    """One row for each pair of neighbours. The axis of the disorientation is in the crystal's own axes."""
    pairs, group = neighbours(contacts, area=contacts["area"]), symmetry.crystal.group
    turns = rotations.between(orientations[pairs["a"] - 1], orientations[pairs["b"] - 1], group)
    axes = rotations.standard_directions(unit(turns[:, 1:]), group)
    pairs |= {"misorientation": rotations.degrees(turns)} | {f"axis_{x}": v for x, v in zip("xyz", axes.T)}
    if "slant" in contacts:
        normal, flatness = normals(contacts)
        pairs |= {f"normal_{x}": part for x, part in zip("xyz", _signed(normal).T)} | {"flatness": flatness}
    return pairs | {"twin": are_twins(turns, symmetry)}


def describe(
    regions: Table,
    contacts: Table,
    box: Box,
    shape: tuple[int, ...],
    orientations: np.ndarray,
    symmetry: Spatial,
) -> tuple[Table, Table]:
    """The tables of grains and of boundaries, for regions of a map of this `shape`."""
    with_sizes(regions, contacts, box, shape)
    count, a, b, volume = len(regions["count"]), contacts["a"], contacts["b"], regions["volume"]
    boundaries, outer = (
        boundaries_of(contacts, orientations, symmetry),
        np.where(a != b, contacts["area"], 0.0),
    )
    surface = add_up(a - 1, outer, count) + add_up(b[b > 0] - 1, outer[b > 0], count)
    # A grain that meets its own image has no closed surface, and so no sphericity.
    is_closed = (surface > 0) & ~regions["wraps"]
    grains: Table = {"id": np.arange(1, count + 1, dtype=np.int32), "volume": volume, "size": np.cbrt(volume)}
    grains |= _centroids_and_axes(regions, box, shape) | dict(zip(QUATERNION, orientations.T))
    grains |= {
        "surface_area": surface,
        "sphericity": np.divide(np.cbrt(36 * math.pi * volume**2), surface, np.zeros(count), where=is_closed),
        "neighbors": np.bincount(np.r_[boundaries["a"], boundaries["b"]] - 1, minlength=count).astype(
            np.int32
        ),
        "on_edge": np.isin(grains["id"], a[(b == EDGE) & (contacts["touch"] == SIDE)]),
        "wraps": regions["wraps"],
    }
    return grains, boundaries


def _centroids_and_axes(regions: Table, box: Box, shape: tuple[int, ...]) -> Table:
    """The semi-axes are those of the ellipsoid with the same second moments, the longest first."""
    n, cell = regions["count"][:, None], np.array(box.cell(shape))
    mean = np.column_stack([regions[f"sum_{x}"] for x in "xyz"]) / n
    squares = np.column_stack([regions[f"sum_{min(u, v)}{max(u, v)}"] for u in "xyz" for v in "xyz"]) / n
    # A sample is a little cell, with a variance of 1/12 of its own.
    spread = squares.reshape(-1, 3, 3) - mean[:, :, None] * mean[:, None, :] + np.eye(3) / 12
    variances, directions = np.linalg.eigh(cell.T @ spread @ cell)
    lengths, longest = np.sqrt(5 * variances[:, ::-1]), _signed(directions[:, :, -1])
    table = dict(zip("xyz", (box.origin + mean @ cell).T))
    table |= {f"semi_axis_{name}": length for name, length in zip("abc", lengths.T)}
    table |= {f"axis_{x}": part for x, part in zip("xyz", longest.T)}
    return table | {"aspect_ratio": lengths[:, 2] / lengths[:, 0]}


def _signed(axes: np.ndarray) -> np.ndarray:
    """Each with its largest component positive."""
    return axes * np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], axis=1))
