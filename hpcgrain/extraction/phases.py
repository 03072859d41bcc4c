"""Merging and tables in a plane, where graphene and h-BN may lie side by side.

The subdomains of such a sample have three more sums, in 256ths: `phase` counts their samples of h-BN, and
`polar_real` and `polar_imag` are the 3-fold φ of those. Any other sample passes straight through.
"""

import numpy as np

from ..core.box import Box
from ..symmetry.base import Symmetry
from . import merging
from .options import Options
from .regions import add_up
from .segmentation import Table, rows_of


def merge(sums: Table, contacts: Table, options: Options) -> np.ndarray:
    """As `merging.merge`, but never across a change of phase, or an inversion boundary."""
    if "phase" in sums:
        (is_hbn, polar), a, b = _phases(sums), contacts["a"] - 1, np.maximum(contacts["b"] - 1, 0)
        parted = (is_hbn[a] != is_hbn[b]) | (is_hbn[a] & ((polar[a] * polar[b].conj()).real < 0))
        contacts = rows_of(contacts, ~parted | (contacts["b"] <= 0))
    return merging.merge(sums, contacts, options)


def grain_tables(
    sums: Table, contacts: Table, groups: np.ndarray, box: Box, shape: tuple[int, ...], symmetry: Symmetry
) -> tuple[np.ndarray, Table, Table]:
    """As `merging.grain_tables`, with each grain's `phase` and `polar_orientation`."""
    numbers, grains, boundaries = merging.grain_tables(sums, contacts, groups, box, shape, symmetry)
    if "phase" in sums:
        is_hbn, polar = _phases({name: add_up(numbers - 1, x, len(grains["id"])) for name, x in sums.items()})
        is_inverted = is_hbn & ((polar * np.exp(-3j * np.radians(grains["orientation"]))).real < 0)
        grains |= {
            "phase": is_hbn.astype(np.int32),
            "polar_orientation": grains["orientation"] + 60 * is_inverted,
        }
    return numbers, grains, boundaries


def _phases(sums: Table) -> tuple[np.ndarray, np.ndarray]:
    return 2 * sums["phase"] > 256 * sums["count"], sums["polar_real"] + 1j * sums["polar_imag"]
