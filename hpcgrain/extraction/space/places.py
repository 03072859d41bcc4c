"""Where points lie on a grid in space."""

import numpy as np

from ...core.box import Box


def fractions(box: Box, points: np.ndarray) -> np.ndarray:
    """Points `[n, xyz]` as shares of the box's edges, from its corner."""
    inverse, shares = np.linalg.inv(box.cell()), np.zeros(points.shape)
    # Term by term, as a matrix product's last bits may depend on the number of points.
    for source, target in zip(*np.nonzero(inverse)):
        shares[:, target] += (points[:, source] - box.origin[source]) * inverse[source, target]
    return shares


def nearest_samples(box: Box, shape: tuple[int, ...], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which points lie on a map of this `shape`, and the indices `[zyx, n]` of their nearest samples."""
    found, counts = (np.abs(points) < 1e100).all(axis=1), np.array(shape[::-1])
    shares = fractions(box, np.where(found[:, None], points, 0))
    found &= (box.periodic | ((shares >= -0.5 / counts) & (shares <= 1))).all(axis=1)
    places = np.rint(shares[found] * counts)
    return found, np.where(box.periodic, places % counts, places.clip(0, counts - 1)).astype(int).T[::-1]
