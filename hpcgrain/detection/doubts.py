"""What a finished result shows of its own faults."""

import numpy as np

from ..core.lattices import LATTICE_CONSTANT
from ..extraction.regions import add_up
from ..extraction.segmentation import Segmentation
from ..extraction.tables import summed_phi

_COHERENT = 0.75  # the mean of φ / |φ| over a grain: one crystal has more, even if it is bent
_NOTABLE = 0.1  # of the grains' area


def doubts(result: Segmentation) -> list[str]:
    """Warnings about the grains. It needs their sums, which rank 0 holds."""
    sums, area, least = result.sums, result.grains["area"], result.settings["min_size"]
    if not len(area):
        return ["found no crystal: check --fold and --q, or try --no-voids"]
    # Each subdomain counts by its area, or the one steady patch in a mixed grain would speak for all of it.
    turns = sums["area"] * summed_phi(sums) / np.maximum(sums["phi_size"], 1)
    mixed = area[np.abs(add_up(sums["grain"] - 1, turns, len(area))) < _COHERENT * area].sum() / area.sum()
    if mixed < _NOTABLE or not least:
        return []
    return [
        f"{mixed:.0%} of the area is in grains whose parts differ in orientation. The true grains may be "
        f"under {least * LATTICE_CONSTANT / result.q:.3g} {result.box.unit}".strip()
        + f" across: give a --min-size under {least:g}"
    ]
