"""Random periodic Voronoi tessellations, measured like grains: the paper's baseline."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from ..core.box import Box
from ..extraction.measure import measure_labels
from ..extraction.space import survey
from .fits import TRUNCATED_NORMAL
from .pooling import Distribution, bin_edges, pool, pool_all
from .quantities import Sample, shape_samples

_BLOCK = 4  # points along the side of a block that is filled at once


def default_size(cells: int, dimensions: int = 2) -> int:
    """Grid points along a side: about 100 for each cell, or 40 in space. Fewer miss small boundaries."""
    if dimensions == 3:
        return min(512, 32 * math.ceil(1.25 * math.cbrt(cells)))
    return min(8192, 128 * math.ceil(0.8 * math.sqrt(cells)))


def tessellate(seeds: np.ndarray, size: int) -> np.ndarray:
    """The number, from 1, of the nearest of `seeds` at each point of a periodic square or cubic grid."""
    axes = seeds.shape[1]
    images = np.array(list(itertools.product((-size, 0, size), repeat=axes)))
    tree = KDTree((seeds + images[:, None]).reshape(-1, axes))
    lines = [np.arange(0, size + _BLOCK, _BLOCK)] * axes
    corners = tree.query(np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1))[1].astype(np.int32)
    # Cells are convex, so a block whose corners lie in one cell lies in it, and needs no search.
    nearest, *others = (corners[at] for at in itertools.product((slice(-1), slice(1, None)), repeat=axes))
    mixed = np.logical_or.reduce([nearest != other for other in others])
    for axis in range(axes):
        nearest, mixed = (part.take(np.arange(size) // _BLOCK, axis) for part in (nearest, mixed))
    nearest[mixed] = tree.query(np.argwhere(mixed))[1]
    return nearest % len(seeds) + 1


def realization(cells: int, size: int, seed: int, number: int, dimensions: int = 2) -> dict[str, Sample]:
    """The quantities of one tessellation, which depends on `seed` and its `number` alone."""
    labels = tessellate(np.random.default_rng([seed, number]).uniform(0, size, (cells, dimensions)), size)
    # A cell so small that it holds no grid point leaves a gap in the numbers.
    present = np.bincount(labels.ravel()) > 0
    measure = measure_labels if dimensions == 2 else survey.measure_labels
    return shape_samples(*measure(np.cumsum(present, dtype=np.int32)[labels], Box.of([size] * dimensions)))


def pool_voronoi(realizations: Sequence[dict[str, Sample]]) -> dict[str, Distribution]:
    """As for grains, and with the truncated normal that the paper fits to these size ratios only."""
    ratios = [one["size_ratio"] for one in realizations]
    return pool_all(realizations) | {
        "size_ratio": pool(ratios, bin_edges("size_ratio", ratios), TRUNCATED_NORMAL)
    }
