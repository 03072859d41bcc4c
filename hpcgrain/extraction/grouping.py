"""The steps from the sums of subdomains to the tables, for a plane and for space. They need no map."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.box import Box
from . import phases, tables
from .options import Options
from .segmentation import Segmentation, Table
from .space import merging as space_merging
from .space import tables as space_tables


class Grouping(NamedTuple):
    """`Any` stands for the symmetry of that dimension."""

    complete: Callable[[Table, Table, Box, tuple[int, ...], Any], None]  # adds sizes and orientations
    merge: Callable[[Table, Table, Options], np.ndarray]
    tables: Callable[[Table, Table, np.ndarray, Box, tuple[int, ...], Any], tuple[np.ndarray, Table, Table]]
    boundaries: Callable[[Table, np.ndarray, Any], Table]  # from contacts and orientations


_BY_DIMENSIONS = {
    2: Grouping(tables.complete, phases.merge, phases.grain_tables, tables.boundaries_of),
    3: Grouping(
        space_tables.complete, space_merging.merge, space_tables.grain_tables, space_tables.boundaries_of
    ),
}


def grouping(box: Box) -> Grouping:
    """The steps for maps over this box."""
    return _BY_DIMENSIONS[len(box.sides)]


def subdomain_pairs(result: Segmentation) -> Table:
    """One row for each pair of neighbouring subdomains, with its size and misorientation."""
    return grouping(result.box).boundaries(result.contacts, result.sums["orientation"], result.symmetry)
