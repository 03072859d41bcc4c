"""Distances between points, against SciPy's."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from hpcgrain.core.neighbours import nearest


@pytest.mark.parametrize("count, axes, which, stride", [(500, 2, 6, 3), (500, 3, 1, 1), (4, 2, 6, 1)])
def test_distances_are_those_of_a_tree(count, axes, which, stride):
    points = np.unique(np.random.default_rng(0).normal(size=(count, axes)).round(1), axis=0)
    expected = cKDTree(points).query(points[::stride], [which + 1])[0][:, 0]
    assert nearest(points, which, stride) == pytest.approx(expected)
