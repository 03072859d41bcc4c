"""Distances between points, without the half second that SciPy's trees take to import."""

import numpy as np

from .jit import kernel


@kernel
def nearest(points: np.ndarray, which: int, stride: int) -> np.ndarray:
    """For every `stride`th point, the distance to its `which`th neighbour. The points are sorted by x."""
    found, squares = np.empty(len(points[::stride])), np.empty(which)
    for at in range(0, len(points), stride):
        squares[:] = np.inf
        for step in (-1, 1):
            other = at + step
            while 0 <= other < len(points) and (points[other, 0] - points[at, 0]) ** 2 < squares[-1]:
                square = 0.0
                for axis in range(points.shape[1]):
                    square += (points[other, axis] - points[at, axis]) ** 2
                for place in range(which if square < squares[-1] else 0):  # which keeps them in order
                    squares[place], square = min(square, squares[place]), max(square, squares[place])
                other += step
        found[at // stride] = np.sqrt(squares[-1])
    return found
