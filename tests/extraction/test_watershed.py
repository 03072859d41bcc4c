"""The distributed watershed against a simple serial one, on seeded random landscapes."""

import numpy as np
import pytest
from skimage.measure import label
from skimage.morphology import local_minima

from hpcgrain.core.box import Box
from hpcgrain.extraction.watershed import watershed
from hpcgrain.parallel.split import Split
from hpcgrain.parallel.team import alone
from hpcgrain.parallel.world import world

from helpers import on_ranks

STEPS = [(-1, 0), (0, -1), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)]


def serial_watershed(heights, periodic):
    ny, nx = heights.shape
    points = [point for point in np.ndindex(ny, nx) if heights[point] < np.inf]

    def around(y, x):
        for dy, dx in STEPS:
            if (periodic[1] or 0 <= y + dy < ny) and (periodic[0] or 0 <= x + dx < nx):
                yield ((y + dy) % ny, (x + dx) % nx), 1 / np.hypot(dy, dx)

    def level(point):
        return [other for other, _ in around(*point) if heights[other] == heights[point]]

    drains = {}
    for point in points:
        slopes = [((heights[point] - heights[other]) * near, other) for other, near in around(*point)]
        slope, other = max(slopes, key=lambda pair: pair[0], default=(0, None))
        if slope > 0:
            drains[point] = other
    while layer := {p: o for p in points if p not in drains for o in reversed(level(p)) if o in drains}:
        drains |= layer

    names = np.zeros((ny, nx), int)
    for point in points:
        flood = [] if point in drains else [point]
        for member in flood:
            if not names[member]:
                names[member] = point[0] * nx + point[1] + 1
                flood += level(member)
    for point in points:
        end = point
        while end in drains:
            end = drains[end]
        names[point] = names[end]
    return names


def landscapes(count):
    rng = np.random.default_rng(0)
    for case in range(count):
        shape = rng.integers(1, 22, 2)
        y, x = np.indices(shape)
        bowl = np.hypot(y - rng.uniform(0, shape[0]), x - rng.uniform(0, shape[1]))
        kinds = rng.random(shape), rng.integers(0, 3, shape), bowl, bowl // 5, rng.random(shape) > 0.03
        heights = kinds[case % 5].astype(float)
        heights[rng.random(shape) < 0.25 * (case % 3 == 0)] = np.inf
        yield heights, tuple(map(bool, rng.random(2) < 0.7))


def compare_with_serial():
    for heights, periodic in landscapes(100):
        rows = Split(world(), len(heights))
        mine = slice(rows.start, rows.stop)
        names = watershed(rows, heights[mine], Box(*heights.shape[::-1], periodic))
        assert np.array_equal(names, serial_watershed(heights, periodic)[mine])


@pytest.mark.parametrize("ranks", [1, 2, 3, 7])
def test_matches_a_serial_watershed(ranks):
    on_ranks(ranks, "from extraction import test_watershed; test_watershed.compare_with_serial()")


def test_there_is_one_basin_for_each_minimum_that_scikit_image_finds():
    heights = np.random.default_rng(1).integers(0, 6, (60, 70)).astype(float)
    names = watershed(Split(alone(), 60), heights, Box(70, 60, (False, False)))
    minima = label(local_minima(heights, connectivity=2), connectivity=2)
    assert len(np.unique(names)) == minima.max() == len(set(zip(names[minima > 0], minima[minima > 0])))
