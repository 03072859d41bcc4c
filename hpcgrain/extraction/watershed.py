"""A distributed watershed that does not depend on the partition.

Each point drains to its steepest lower neighbour of eight. A point on a plateau drains towards the
plateau's nearest outlet, and a plateau with no outlet is one minimum. Ties go to the first in `_STEPS`.
"""

from collections.abc import Callable

import numpy as np

from ..core.box import Box
from ..core.jit import kernel
from ..parallel.split import Split
from .sets import find, unite

_STEPS = np.array([(-1, 0), (0, -1), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)])  # as (y, x)
_MINIMUM, _OUTSIDE = 8, 9  # in place of a step's number
_UNNAMED = np.iinfo(np.int64).max


def watershed(
    rows: Split,
    heights: np.ndarray,
    box: Box,
    rename: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda names, minima: names,
) -> np.ndarray:
    """Name each point's basin: 1 + the global index of its first minimum, or 0 where `heights` is +∞.

    `rename` may give other names, in the same order, from those and the minima's flat indices in `heights`.
    """
    team, width = rows.team, heights.shape[1]
    wrap_x, wrap_y = box.periodic
    dy, dx = box.height / rows.n * _STEPS[:, 0], box.width / width * _STEPS[:, 1]
    heights = rows.halo(heights, 1, wrap_y, np.inf)
    steps = np.full(heights.shape, _OUTSIDE, np.int8)
    _descend(heights, 1 / np.hypot(dx + box.shear * dy, dy), wrap_x, steps)

    waiting = np.flatnonzero(steps == _MINIMUM)
    while True:  # one layer of the plateaus at a time
        steps[[0, -1]] = rows.borders(steps[1:-1], 1, wrap_y, _OUTSIDE)[:, 0]
        _drain_layer(heights, steps, waiting, wrap_x, chosen := np.empty(len(waiting), np.int8))
        drained = chosen != _MINIMUM
        if not team.any(drained.any()):
            break
        waiting = waiting[~drained]

    roots = np.arange(heights.size).reshape(heights.shape)
    _link(steps, wrap_x, roots.reshape(-1))
    names = np.full(heights.size, _UNNAMED)
    minima = waiting - width  # without the halo
    np.minimum.at(names, roots.reshape(-1)[waiting], rename(minima + rows.start * width + 1, minima))
    named, ends = np.empty((rows.count, width), np.int64), [0, -1] if rows.count else []
    while True:  # a name crosses one slab at a time, uphill
        named[ends] = names[roots[1:-1][ends]]
        offered = rows.borders(named, 1, wrap_y, _UNNAMED)[:, 0]
        before = names[roots[[0, -1]]]
        np.minimum.at(names, roots[[0, -1]], offered)
        if not team.any((offered < before).any()):
            break
    names[names == _UNNAMED] = 0
    return names[roots[1:-1]]


@kernel
def _column(x: int, width: int, wrap: bool) -> int:
    """Column `x` brought into the map, or −1 past an open edge."""
    if 0 <= x < width:
        return x
    return x % width if wrap else -1


@kernel
def _descend(heights: np.ndarray, closeness: np.ndarray, wrap: bool, steps: np.ndarray) -> None:
    width = heights.shape[1]
    for y in range(1, len(heights) - 1):
        for x in range(width):
            here, best, steepest = heights[y, x], _MINIMUM, 0.0
            if here == np.inf:
                continue
            for step in range(8):
                column = _column(x + _STEPS[step, 1], width, wrap)
                slope = (here - heights[y + _STEPS[step, 0], column]) * closeness[step]
                if slope > steepest and column >= 0:
                    best, steepest = step, slope
            steps[y, x] = best


@kernel
def _drain_layer(
    heights: np.ndarray, steps: np.ndarray, waiting: np.ndarray, wrap: bool, chosen: np.ndarray
) -> None:
    width = heights.shape[1]
    for n, point in enumerate(waiting):
        y, x = divmod(point, width)
        chosen[n] = _MINIMUM
        for step in range(8):
            row, column = y + _STEPS[step, 0], _column(x + _STEPS[step, 1], width, wrap)
            if column >= 0 and heights[row, column] == heights[y, x] and steps[row, column] < _MINIMUM:
                chosen[n] = step
                break
    for n, point in enumerate(waiting):
        steps[point // width, point % width] = chosen[n]


@kernel
def _link(steps: np.ndarray, wrap: bool, roots: np.ndarray) -> None:
    """Join each point to the one it drains to, and minima that touch, which are level."""
    width = steps.shape[1]
    for y in range(1, len(steps) - 1):
        for x in range(width):
            own = steps[y, x]
            if own == _OUTSIDE:
                continue
            for step in range(8) if own == _MINIMUM else range(own, own + 1):
                row, column = y + _STEPS[step, 0], _column(x + _STEPS[step, 1], width, wrap)
                if column >= 0 and (own != _MINIMUM or steps[row, column] == _MINIMUM):
                    unite(roots, y * width + x, row * width + column)
    for point in range(len(roots)):
        roots[point] = find(roots, point)
