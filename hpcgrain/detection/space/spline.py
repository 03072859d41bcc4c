"""Atoms as a density: each is spread over 4 × 4 × 4 samples by a cubic B-spline."""

import numpy as np

from ...core.jit import inlined, kernel


def response(cycles: np.ndarray) -> np.ndarray:
    """What the spline leaves of a wave with so many `cycles` per sample, along one axis."""
    return np.sinc(cycles) ** 4


@inlined
def _weights(place: float) -> tuple[int, tuple[float, float, float, float]]:
    """The first of the four samples round a place, and the weights of all."""
    first = int(np.floor(place))
    t = np.float32(place - first)
    s, half, sixth, most = np.float32(1) - t, np.float32(0.5), np.float32(1 / 6), np.float32(2 / 3)
    inner = most - t * t + half * t * t * t, most - s * s + half * s * s * s
    return first - 1, (sixth * s * s * s, inner[0], inner[1], sixth * t * t * t)  # type: ignore[return-value]


@inlined
def _wrapped(index: int, count: int) -> int:
    return index if 0 <= index < count else index % count


@kernel
def spread(
    places: np.ndarray, masses: np.ndarray, shape: np.ndarray, corner: np.ndarray, block: np.ndarray
) -> None:
    """Add atoms at `places` `[n, xyz]`, in samples, to the `block` at this `corner` of a periodic grid."""
    flat, (depth, height, width) = block.reshape(-1), block.shape
    for atom in range(len(places)):
        left, (a, b, c, d) = _weights(places[atom, 0])
        top, along_y = _weights(places[atom, 1])
        bottom, along_z = _weights(places[atom, 2])
        i, m = _wrapped(left, width), _wrapped(left + 1, width)
        n, o = _wrapped(left + 2, width), _wrapped(left + 3, width)
        for k in range(4):
            z = _wrapped(bottom + k, shape[0]) - corner[0]
            for j in range(4):
                y = _wrapped(top + j, shape[1]) - corner[1]
                if 0 <= z < depth and 0 <= y < height:
                    row, weight = (z * height + y) * width, masses[atom] * along_z[k] * along_y[j]
                    flat[np.uint64(row + i)] += weight * a
                    flat[np.uint64(row + m)] += weight * b
                    flat[np.uint64(row + n)] += weight * c
                    flat[np.uint64(row + o)] += weight * d
