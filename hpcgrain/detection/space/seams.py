"""Whether a volume is periodic: does it run on across each seam as smoothly as it does beside it?"""

import numpy as np

from ...readers.samples import Volume
from ...readers.stores import Trimmed

_DEPTH, _PATCH = 12, 256  # samples on either side of a seam, and at most along it
_ROUGHER = 1.5  # than the roughest plane nearby, and the seam is a cut


def settle_faces(volume: Volume) -> None:
    """Set `volume.periodic`, and drop a last plane that only repeats the first."""
    volume.periodic = tuple(_joins(volume, axis) for axis in (2, 1, 0))


def _joins(volume: Volume, axis: int) -> bool:
    shape = volume.values.shape
    depth, window = min(_DEPTH, shape[axis] // 2), [slice(0, n, -(-n // _PATCH)) for n in shape]
    ends = slice(shape[axis] - depth, shape[axis]), slice(0, depth)
    halves = [volume.values[(*window[:axis], end, *window[axis + 1 :])] for end in ends]
    planes = np.nan_to_num(
        np.moveaxis(np.concatenate(halves, axis), axis, 0).astype(float), posinf=0, neginf=0
    )
    if depth < 6:
        return False
    before, across = (np.abs(planes[at] - planes[at + 1]).max() for at in (depth - 2, depth - 1))
    if across < 1e-6 * before:  # the grid includes both ends of its period
        volume.values = Trimmed(volume.values, tuple(n - (at == axis) for at, n in enumerate(shape)))
        volume.notes.append(f"dropped the last plane along {'zyx'[axis]}, which repeats the first")
        return True
    # Fourth differences show the least break in clean data, and first ones show it through noise.
    for order in (4, 1):
        rough = np.square(np.diff(planes, order, axis=0)).mean(axis=(1, 2))
        if rough[depth - order : depth].max() > _ROUGHER * np.r_[rough[: depth - order], rough[depth:]].max():
            return False
    return True
