"""Random periodic Voronoi tessellations, measured like grains: the paper's baseline."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ..core.box import Box
from ..extraction.measure import measure_labels
from .fits import TRUNCATED_NORMAL
from .pooling import Distribution, bin_edges, pool, pool_all
from .quantities import Sample, shape_samples

_BLOCK = 4  # points along the side of a block that is filled at once


def default_size(cells: int) -> int:
    """Grid points along a side: about 100 for each cell, as coarser grids miss the shortest boundaries."""
    return min(8192, 128 * math.ceil(0.8 * math.sqrt(cells)))


def tessellate(seeds: np.ndarray, size: int) -> np.ndarray:
    """The number, from 1, of the nearest of `seeds` (rows y, x) at each point of a periodic square grid."""
    images = np.array(list(itertools.product((-size, 0, size), repeat=2)))
    tree = KDTree((seeds + images[:, None]).reshape(-1, 2))
    lines = np.arange(0, size + _BLOCK, _BLOCK)
    corners = tree.query(np.stack(np.meshgrid(lines, lines, indexing="ij"), axis=-1))[1].astype(np.int32)
    # Cells are convex, so a block whose corners lie in one cell lies in it, and needs no search.
    first = corners[:-1, :-1]
    mixed = (first != corners[1:, :-1]) | (first != corners[:-1, 1:]) | (first != corners[1:, 1:])
    nearest, mixed = (part.repeat(_BLOCK, 0).repeat(_BLOCK, 1)[:size, :size] for part in (first, mixed))
    nearest[mixed] = tree.query(np.argwhere(mixed))[1]
    return nearest % len(seeds) + 1


def realization(cells: int, size: int, seed: int, number: int) -> dict[str, Sample]:
    """The quantities of one tessellation, which depends on `seed` and its `number` alone."""
    labels = tessellate(np.random.default_rng([seed, number]).uniform(0, size, (cells, 2)), size)
    # A cell so small that it holds no grid point leaves a gap in the numbers.
    present = np.bincount(labels.ravel()) > 0
    return shape_samples(*measure_labels(np.cumsum(present, dtype=np.int32)[labels], Box(size, size)))


def pool_voronoi(realizations: Sequence[dict[str, Sample]]) -> dict[str, Distribution]:
    """As for grains, and with the truncated normal that the paper fits to these size ratios only."""
    ratios = [one["size_ratio"] for one in realizations]
    return pool_all(realizations) | {
        "size_ratio": pool(ratios, bin_edges("size_ratio", ratios), TRUNCATED_NORMAL)
    }
