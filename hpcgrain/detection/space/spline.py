"""Atoms as a density: each is spread over 4 × 4 × 4 samples by a cubic B-spline."""

import numpy as np

from ...core.jit import inlined, kernel


def response(cycles: np.ndarray) -> np.ndarray:
    """What the spline leaves of a wave with so many `cycles` per sample, along one axis."""
    return np.sinc(cycles) ** 4


@inlined
def _weights(place: float, count: int, start: int, weights: np.ndarray, indices: np.ndarray) -> None:
    first = int(np.floor(place))
    t = place - first
    weights[0], weights[3] = (1 - t) ** 3 / 6, t**3 / 6
    weights[1], weights[2] = 2 / 3 - t * t * (1 - t / 2), 2 / 3 - (1 - t) ** 2 * (1 + t) / 2
    for n in range(4):
        index = first + n - 1
        indices[n] = (index if 0 <= index < count else index % count) - start


@kernel
def spread(
    places: np.ndarray, masses: np.ndarray, shape: np.ndarray, corner: np.ndarray, block: np.ndarray
) -> None:
    """Add atoms at `places` `[n, xyz]`, in samples, to the `block` at this `corner` of a periodic grid."""
    weights, indices = np.empty((3, 4), np.float32), np.empty((3, 4), np.int64)
    for atom in range(len(places)):
        for axis in range(3):
            _weights(float(places[atom, 2 - axis]), shape[axis], corner[axis], weights[axis], indices[axis])
        for k in range(4):
            for j in range(4):
                z, y = indices[0, k], indices[1, j]
                if 0 <= z < block.shape[0] and 0 <= y < block.shape[1]:
                    weight = masses[atom] * weights[0, k] * weights[1, j]
                    for i in range(4):
                        block[z, y, indices[2, i]] += weight * weights[2, i]
