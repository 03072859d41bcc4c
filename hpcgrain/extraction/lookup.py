"""Which grain lies at a place."""

import numpy as np

from ..core.box import Box


def labels_at(
    labels: np.ndarray, box: Box, x: np.ndarray, y: np.ndarray, top: int, height: int
) -> np.ndarray:
    """The label nearest to each point, or 0 past an open edge.

    `labels` holds the rows from `top` on of a map with `height` rows. Points in other rows get 0.
    """
    width, found = labels.shape[1], np.isfinite(x) & np.isfinite(y)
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
    rows = rows.clip(0, height - 1).astype(int) - top
    found &= (rows >= 0) & (rows < len(labels))
    result = np.zeros(found.shape, labels.dtype)
    result[found] = labels[rows[found], columns[found].astype(int)]
    return result
