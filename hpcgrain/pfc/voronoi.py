"""A start that is grown round centres: a Voronoi polycrystal, or seeds in a melt."""

import itertools

import numpy as np
from scipy.spatial import cKDTree

from ..core.box import Box
from ..core.field import Rows

_STRIDE = 16  # points between those whose cell is looked up first


def random_centres(box: Box, count: int, seed: int) -> np.ndarray:
    """Rows of x, y and an angle in degrees."""
    return np.random.default_rng(seed).random((count, 3)) * (box.width, box.height, 360)


def cells(
    shape: tuple[int, ...], box: Box, waves: np.ndarray, amplitude: float, centres: np.ndarray, radius: float
) -> Rows:
    """Round each centre, plane waves turned by its angle. They fill its cell, up to `radius` from it."""
    sides = np.array([box.width, box.height])
    images = np.array(list(itertools.product((-1, 0, 1), repeat=2))) * sides
    sites = (centres[:, :2] % sides + images[:, None]).reshape(-1, 2)
    tree, x = cKDTree(sites), np.arange(shape[1]) * (box.width / shape[1])
    turns = np.tile(np.exp(-1j * np.radians(centres[:, 2])), len(images))

    def nearest(y: float) -> np.ndarray:
        """Cells are convex, so a stretch that has both ends in one lies in it."""
        marks = np.r_[x[::_STRIDE], x[-1]]
        ends = tree.query(np.column_stack([marks, np.full(len(marks), y)]))[1]
        found, unsure = (np.repeat(each, _STRIDE)[: len(x)] for each in (ends[:-1], np.diff(ends) != 0))
        found[unsure] = tree.query(np.column_stack([x[unsure], np.full(unsure.sum(), y)]))[1]
        return found

    def row(y: float) -> np.ndarray:
        site = nearest(y)
        z = (x - sites[site, 0] + 1j * (y - sites[site, 1])) * turns[site]  # in the grain's own frame
        return (
            amplitude * sum(np.cos(k.real * z.real + k.imag * z.imag) for k in waves) * (np.abs(z) <= radius)
        )

    return lambda start, stop: np.array([row(j * box.height / shape[0]) for j in range(start, stop)])
