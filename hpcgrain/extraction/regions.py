"""Joining regions by their sums alone: pieces into subdomains, and subdomains into grains.

Regions are numbered from 1. Their table has the integer MOMENTS, in samples, of one connected copy of each.
A row of contacts says that region `a` meets the copy of `b` that lies (`image_x`, `image_y`) boxes away.
In space there is also a z of each.
"""

import itertools

import numpy as np

from .segmentation import Table

MOMENTS = ("count", "sum_x", "sum_y", "sum_xx", "sum_xy", "sum_yy", "phi_real", "phi_imag", "phi_size")
FIXED_POINT = 2**28  # the integer that stands for 1 in sums of φ and of crossings
EDGE = -1  # in place of a region: past an open edge, or masked. 0 is a void
CORNER, SIDE = 1, 2  # `touch`: how two regions' samples meet; 0 if they only come close
_SUMS = ("phi_real", "phi_imag", "phi", "phi_size", "weight")  # besides the moments, in a plane or in space


def moments(dimensions: int) -> list[str]:
    """The names of the sums of 1, of the coordinates, and of their products."""
    axes = "xyz"[:dimensions]
    products = map("".join, itertools.combinations_with_replacement(axes, 2))
    return ["count", *(f"sum_{term}" for term in (*axes, *products))]


def join(count: int, a: np.ndarray, b: np.ndarray, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Union-find on members 0 … count − 1, in which `a` is linked to a periodic image of `b`.

    Returns each member's set, numbered from 0 by lowest member, and the image of it that fits the rest.
    """
    parents, places = np.arange(count), np.zeros((count, images.shape[1]), np.int64)
    while (apart := parents[a] != parents[b]).any():
        a, b, images = a[apart], b[apart], images[apart]
        low, high = np.minimum(parents[a], parents[b]), np.maximum(parents[a], parents[b])
        moves = (places[a] + images - places[b]) * np.where(parents[b] == high, 1, -1)[:, None]
        chosen = least_of_each(high, low)
        parents[high[chosen]], places[high[chosen]] = low[chosen], moves[chosen]
        while (parents != parents[parents]).any():
            places, parents = places + places[parents], parents[parents]
    return (np.cumsum(parents == np.arange(count)) - 1)[parents], places


def least_of_each(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each group that occurs, the index of its least value; the first of equals."""
    order = np.lexsort((values, groups))
    return order[np.flatnonzero(np.diff(groups[order], prepend=-1))]


def add_up(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The sum of `values` in each of `count` groups, in their own type."""
    totals = np.zeros((count, *values.shape[1:]), values.dtype)
    np.add.at(totals, groups, values)
    return totals


def combine(
    regions: Table, contacts: Table, links: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, Table, Table]:
    """Join regions across the contacts where `links` holds: their new numbers, and the two new tables."""
    a, b = contacts["a"] - 1, contacts["b"] - 1
    axes = "xyz"[: len(shape)]
    images = np.stack([contacts[f"image_{x}"] for x in axes], axis=1)
    links = links | ((a == b) & (contacts["touch"] >= CORNER))
    sets, places = join(len(regions["count"]), a[links], b[links], images[links])
    count = int(sets.max(initial=-1)) + 1

    # A set that meets its own image has no one connected copy along that axis: its members stay put.
    wraps = np.zeros((count, len(axes)), bool)
    np.logical_or.at(wraps, sets[a[links]], (places[a[links]] + images[links] - places[b[links]]) != 0)
    places[wraps[sets]] = 0
    size = np.array(shape[::-1])
    samples = add_up(sets, regions["count"], count)
    for axis, name in enumerate(f"sum_{x}" for x in axes):  # take the copy whose centroid is in the box
        total = add_up(sets, regions[name] + regions["count"] * places[:, axis] * size[axis], count)
        places[:, axis] -= (total // (samples * size[axis]))[sets]

    moved = _moved(regions, dict(zip(axes, (places * size).T)))
    joined = {
        name: add_up(sets, moved[name], count) for name in (*moments(len(axes)), *_SUMS) if name in moved
    }
    joined["wraps"] = np.logical_or.reduce(wraps, axis=1)
    solid = b >= 0
    images = np.where(solid[:, None], images + places[a] - places[np.maximum(b, 0)], 0)
    b = np.where(solid, sets[np.maximum(b, 0)] + 1, b + 1)
    return (sets + 1).astype(np.int32), joined, _pooled(sets[a] + 1, b, images, contacts)


def _moved(regions: Table, shifts: Table) -> Table:
    n, moved = regions["count"], dict(regions)
    for x, shift in shifts.items():
        moved[f"sum_{x}"] = regions[f"sum_{x}"] + n * shift
    for x, y in itertools.combinations_with_replacement(shifts, 2):
        change = shifts[x] * regions[f"sum_{y}"] + shifts[y] * moved[f"sum_{x}"]
        moved[f"sum_{x}{y}"] = regions[f"sum_{x}{y}"] + change
    return moved


def _pooled(a: np.ndarray, b: np.ndarray, images: np.ndarray, contacts: Table) -> Table:
    """One row for each contact, however it was met, and none inside a region."""
    backwards = images[np.arange(len(images)), (images != 0).argmax(axis=1)] < 0
    flip = (b > 0) & ((a > b) | ((a == b) & backwards))
    keys = np.column_stack(
        [np.where(flip, b, a), np.where(flip, a, b), np.where(flip[:, None], -images, images)]
    )
    order = np.flatnonzero((a != b) | images.any(axis=1))
    order = order[np.lexsort(keys[order].T[::-1])]
    starts = np.flatnonzero(np.diff(keys[order], axis=0, prepend=0).any(axis=1))
    pooled = dict(zip(("a", "b", "image_x", "image_y", "image_z"), keys[order[starts]].T))
    for name in filter(contacts.__contains__, ("crossings", "order", "slant")):
        pooled[name] = np.add.reduceat(contacts[name][order], starts)
    pooled["touch"] = np.maximum.reduceat(contacts["touch"][order], starts)
    return pooled
