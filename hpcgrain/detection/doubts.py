"""What a finished result shows of its own faults."""

import numpy as np

from ..core.lattices import LATTICE_CONSTANT
from ..extraction.regions import add_up
from ..extraction.segmentation import Segmentation
from ..extraction.tables import summed_phi

_COHERENT = 0.85  # the mean of φ / |φ| over a grain: one crystal has more, even if it is bent
_NOTABLE = 0.1  # of the grains, by area or by number
_SCAN = 2.5  # degrees by which a step or a scan's faults can turn a lattice


def doubts(result: Segmentation) -> list[str]:
    """Warnings about the grains. It needs their sums, which rank 0 holds."""
    if result.dimensions == 3:
        return _in_space(result) + _lost_atoms(result)
    if not len(result.grains["id"]):
        return ["found no crystal: check --fold and --q, or try --no-voids"]
    return _mixed(result) + _split(result) + _lost_atoms(result)


def _lost_atoms(result: Segmentation) -> list[str]:
    """A dump's ids have gaps, and its box has a void that those atoms may have filled."""
    if min(share := result.settings.get("absent_ids", 0), 1 - result.crystal_fraction) < _NOTABLE / 2:
        return []
    return [
        f"{share:.0%} of the atoms' ids are absent: if each rank wrote a file, put them all in one folder"
    ]


def _in_space(result: Segmentation) -> list[str]:
    found = [
        f"{share:.1%} of the box is {phase}, which is left out of the grains: see --lattice {phase}"
        for phase, share in result.settings.get("other_phases", {}).items()
    ]
    if not len(result.grains["id"]):
        found.append("found no crystal: check --lattice and --q, or try a smaller --smoothing")
    return found


def _split(result: Segmentation) -> list[str]:
    """In a picture, noise and drift can turn a patch of one crystal past the merge limit."""
    sums, count, angles = result.sums, len(result.grains["id"]), result.grains["orientation"]
    if "strength" not in sums:  # only a micrograph has it
        return []
    phi, size = (add_up(sums["grain"] - 1, x, count) for x in (summed_phi(sums), sums["phi_size"]))
    spreads, a, b = result.symmetry.spread(phi, size), result.boundaries["a"] - 1, result.boundaries["b"] - 1
    gaps = result.symmetry.misorientation(angles[a], angles[b])
    # Grains under the merge limit are apart because they meet only at a junction.
    doubtful = gaps[(result.settings["theta"] <= gaps) & (gaps < np.maximum(spreads[a] + spreads[b], _SCAN))]
    if len(doubtful) < _NOTABLE * count:
        return []
    return [
        f"across {len(doubtful)} of the boundaries, the orientation changes less than it varies within the "
        f"grains. Noise or drift may have cut a grain: to join them, give --theta {int(doubtful.max()) + 1}"
    ]


def _mixed(result: Segmentation) -> list[str]:
    """Grains under the size limit are joined, whatever their orientations."""
    sums, area, least = result.sums, result.grains["area"], result.settings["min_size"]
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
