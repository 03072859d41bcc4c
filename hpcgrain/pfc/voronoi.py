"""A start that is grown round centres: a Voronoi polycrystal, or seeds in a melt."""

import itertools

import numpy as np
from scipy.spatial import cKDTree

from ..core.box import Box
from ..core.field import Rows
from .crystals import Crystal

_STRIDE = 16  # points between those whose cell is looked up first


def cells(shape: tuple[int, ...], box: Box, crystal: Crystal, centres: np.ndarray, radius: float) -> Rows:
    """Round each centre, the crystal in its orientation. That fills its cell, up to `radius` from it."""
    sides, axes = np.array(box.sides), len(shape)
    images = np.array(list(itertools.product((-1, 0, 1), repeat=axes))) * sides
    sites = (centres[:, :axes] % sides + images[:, None]).reshape(-1, axes)
    tree, turns = cKDTree(sites), crystal.turns(centres[:, axes:])
    x = np.arange(shape[-1]) * (box.width / shape[-1])

    def nearest(points: np.ndarray) -> np.ndarray:
        """Cells are convex, so a stretch of a row that has both ends in one lies in it."""
        ends = tree.query(points[:, np.r_[: len(x) : _STRIDE, -1]])[1]
        found, unsure = (
            x.repeat(_STRIDE, axis=1)[:, : shape[-1]] for x in (ends[:, :-1], np.diff(ends) != 0)
        )
        found[unsure] = tree.query(points[unsure])[1]
        return found

    def rows(start: int, stop: int) -> np.ndarray:
        numbers = np.unravel_index(np.arange(start, stop), shape[:-1])[::-1]
        across = [(j * side / n)[:, None] for j, side, n in zip(numbers, sides[1:], shape[-2::-1])]
        site = nearest(points := np.stack(np.broadcast_arrays(x, *across), axis=-1))
        offsets = np.ascontiguousarray(np.moveaxis(points - sites[site], -1, 0))
        values = crystal.density(offsets, turns, site % len(centres))
        return values * (np.hypot.reduce(offsets) <= radius) if radius < np.inf else values

    return rows
