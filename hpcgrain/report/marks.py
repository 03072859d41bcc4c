"""The ⊥ that marks a dislocation, for pictures and for plots."""

import numpy as np

from ..core.lattices import LATTICE_CONSTANT
from ..extraction.segmentation import Segmentation

_SMALLEST = 1 / 200  # of the box's longer side: an arm of a mark is no shorter, so that it can be seen


def strokes(result: Segmentation) -> np.ndarray:
    """Lines as `[line, end, (x, y)]`, from the map's origin: a bar along b, and a stem on the extra row."""
    table, box = result.dislocations, result.box
    if not table:
        return np.empty((0, 2, 2))
    arm = max(0.9 * LATTICE_CONSTANT / result.q, _SMALLEST * max(box.width, box.height))
    x = table["x"] - box.origin[0]
    place = (x % box.width if box.shear else x) + 1j * (table["y"] - box.origin[1])  # the maps are upright
    along = arm * np.exp(1j * np.arctan2(table["by"], table["bx"]))
    ends = np.column_stack([np.r_[place - along, place], np.r_[place + along, place + 1.6j * along]])
    return np.stack([ends.real, ends.imag], axis=-1)
