"""Which grain lies at a place."""

import numpy as np

from ..core.box import Box
from .segmentation import Segmentation


def labels_at(result: Segmentation, x: np.ndarray, y: np.ndarray, z: np.ndarray | None = None) -> np.ndarray:
    """The label nearest to each point, or 0 past an open edge. All ranks must give the same points."""
    if z is not None:
        return _in_space(result, np.stack([x, y, z], axis=-1), are_shared=True)
    found, rows, columns = _samples(result.box, result.map_shape, x, y)
    rows -= result.domain.rows.start if result.domain else 0
    found &= (rows >= 0) & (rows < len(result.labels))
    labels = np.zeros(found.shape, result.labels.dtype)
    labels[found] = result.labels[rows[found], columns[found]]
    return result.domain.team.max(labels) if result.domain else labels


def labels_near(
    result: Segmentation, x: np.ndarray, y: np.ndarray, z: np.ndarray | None = None
) -> np.ndarray:
    """Likewise, where each rank has points of its own. In a plane, they must lie in one strip of the box."""
    if z is not None:
        return _in_space(result, np.stack([x, y, z], axis=-1), are_shared=False)
    if not result.domain:
        return labels_at(result, x, y)
    found, rows, columns = _samples(result.box, result.map_shape, x, y)
    wanted, places = np.unique(rows[found], return_inverse=True)
    labels = np.zeros(found.shape, result.labels.dtype)
    labels[found] = result.domain.rows.fetch(result.labels, wanted)[places, columns[found]]
    return labels


def _in_space(result: Segmentation, points: np.ndarray, are_shared: bool) -> np.ndarray:
    from .space.places import nearest_samples

    found, places = nearest_samples(result.box, result.map_shape, points.reshape(-1, 3))
    labels, domain = np.zeros(len(found), result.labels.dtype), result.domain
    if domain is None:
        labels[found] = result.labels[tuple(places)]
    elif are_shared:
        labels[found] = domain.team.max(domain.own_values(result.labels, places))
    else:
        labels[found] = domain.fetch(result.labels, places)
    return labels.reshape(points.shape[:-1])


def _samples(box: Box, shape: tuple[int, ...], x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
    """Whether each point lies on a map of this `shape`, and the row and the column that are nearest to it."""
    (height, width), found = shape, np.isfinite(x) & np.isfinite(y)
    x, y = np.where(found, x - box.origin[0], 0), np.where(found, y - box.origin[1], 0)
    rows = np.rint(y * (height / box.height))
    if box.periodic[1]:  # the image above a sheared box lies further along x
        laps, rows = np.divmod(rows, height)
        x, y = x - laps * box.shear * box.height, y - laps * box.height
    else:
        found &= (rows >= 0) & (y <= box.height)
    if not box.periodic[0]:
        found &= (x - box.shear * y >= -box.width / width / 2) & (x - box.shear * y <= box.width)
    columns = np.rint(x * (width / box.width))
    columns = columns % width if box.periodic[0] or box.shear else columns.clip(0, width - 1)
    return found, rows.clip(0, height - 1).astype(int), columns.astype(int)
