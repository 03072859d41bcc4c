"""What an extraction gives, as plain data. `hpcgrain.Result` is its public face."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.box import Box

if TYPE_CHECKING:
    from ..parallel.split import Split

Table = dict[str, np.ndarray]  # columns of equal length


@dataclass(eq=False, repr=False, kw_only=True)
class Segmentation:
    """The grains of one field. docs/files.md describes the maps and the tables."""

    labels: np.ndarray
    subdomains: np.ndarray
    phi: np.ndarray
    chi: np.ndarray
    grains: Table
    boundaries: Table
    settings: dict[str, Any]
    box: Box
    # These two are enough to merge again without the maps. They are empty on all ranks but rank 0.
    sums: Table  # one row per subdomain, with its `grain`
    contacts: Table  # one row per pair of subdomains and periodic image
    # Bounded views of the input: `overview` covers the box; `closeup` is its centre, `closeup_size` wide.
    previews: dict[str, np.ndarray] = field(default_factory=dict)
    split: "Split | None" = None  # which rows of the maps this rank holds; None when they are whole

    @property
    def fold(self) -> int:
        """The lattice's rotational symmetry."""
        return int(self.settings["fold"])

    @property
    def q(self) -> float:
        """The wave number of the first ring, in the inverse unit of length."""
        return float(self.settings["q"])

    @property
    def mean_size(self) -> float | None:
        """⟨d⟩ = √(S/N), for N grains that cover an area S; None if there are none."""
        areas = self.grains["area"]
        return math.sqrt(math.fsum(areas) / len(areas)) if len(areas) else None
