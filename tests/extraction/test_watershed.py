"""The distributed watershed against a simple serial one, on seeded random landscapes."""

import itertools

import numpy as np
import pytest
from skimage.measure import label
from skimage.morphology import local_minima

from hpcgrain.core.box import Box
from hpcgrain.extraction.watershed import watershed
from hpcgrain.parallel.domain import Domain
from hpcgrain.parallel.team import alone
from hpcgrain.parallel.world import world

from helpers import on_ranks

PLANAR = [(-1, 0), (0, -1), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)]
SPATIAL = [
    step for n in (1, 2, 3) for step in itertools.product((-1, 0, 1), repeat=3) if 3 - step.count(0) == n
]


def serial_watershed(heights, periodic):
    shape = heights.shape
    points = [point for point in np.ndindex(shape) if heights[point] < np.inf]

    def around(*point):
        for step in PLANAR if len(shape) == 2 else SPATIAL:
            other = [at + move for at, move in zip(point, step)]
            if all(wraps or 0 <= at < n for at, n, wraps in zip(other, shape, periodic[::-1])):
                yield tuple(at % n for at, n in zip(other, shape)), 1 / (len(step) - step.count(0)) ** 0.5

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

    names = np.zeros(shape, int)
    for point in points:
        flood = [] if point in drains else [point]
        for member in flood:
            if not names[member]:
                names[member] = np.ravel_multi_index(point, shape) + 1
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
        shape = rng.integers(1, 22, 2) if case % 4 else rng.integers(1, 9, 3)
        bowl = np.hypot.reduce([at - rng.uniform(0, n) for at, n in zip(np.indices(shape), shape)])
        kinds = rng.random(shape), rng.integers(0, 3, shape), bowl, bowl // 5, rng.random(shape) > 0.03
        heights = kinds[case % 5].astype(float)
        heights[rng.random(shape) < 0.25 * (case % 3 == 0)] = np.inf
        yield heights, tuple(map(bool, rng.random(len(shape)) < 0.7))


def compare_with_serial():
    for heights, periodic in landscapes(100):
        box = Box(0, 0, periodic).resized(heights.shape[::-1])
        domain, expected = Domain(world(), heights.shape, box), serial_watershed(heights, periodic)
        names, marks = watershed(domain, heights[domain.block], lambda at, d=domain: d.indices(at) % 50)
        assert np.array_equal(names, expected[domain.block])
        assert np.array_equal(marks, np.where(names, (names - 1) % 50, -1))


@pytest.mark.parametrize("ranks, grid", [(1, ""), (2, "1x2"), (6, "3x2"), (7, "")])
def test_matches_a_serial_watershed(ranks, grid):
    script = "from extraction import test_watershed; test_watershed.compare_with_serial()"
    on_ranks(ranks, script, env={"HPCGRAIN_PROCESS_GRID": grid})


def test_there_is_one_basin_for_each_minimum_that_scikit_image_finds():
    heights = np.random.default_rng(1).integers(0, 6, (60, 70)).astype(float)
    names = watershed(Domain(alone(), (60, 70), Box(70, 60, (False, False))), heights).names
    minima = label(local_minima(heights, connectivity=2), connectivity=2)
    assert len(np.unique(names)) == minima.max() == len(set(zip(names[minima > 0], minima[minima > 0])))
