"""What an extraction gives, as plain data. `hpcgrain.Result` is its public face."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.box import Box
from ..symmetry.planar import Planar
from ..symmetry.spatial import Spatial

if TYPE_CHECKING:
    from ..parallel.domain import Domain
    from ..parallel.split import Split

Table = dict[str, np.ndarray]  # columns of equal length
# The keys of `strain`, and what files and plots call those maps.
STRAIN_MAPS = {part: f"strain_{part}" for part in ("xx", "xy", "yy")}
STRAIN_MAPS |= {"rotation": "rotation", "orientation": "orientation"}
QUATERNION = ("qw", "qx", "qy", "qz")  # the columns of an orientation in space


def stacked(tables: list[Table]) -> Table:
    """The rows of like tables, one after the other."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def rows_of(table: Table, chosen: np.ndarray) -> Table:
    """Some rows of a table."""
    return {name: column[chosen] for name, column in table.items()}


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
    # These three are empty unless dislocations were asked for. Each rank holds the cores that lie in its own
    # part of the box, and unless `dislocation_rows` is None, only those dislocations.
    dislocations: Table = field(default_factory=dict)
    cores: Table = field(default_factory=dict)  # resolved or not: the dislocations follow from them
    strain: dict[str, np.ndarray] = field(default_factory=dict)  # maps
    psi: np.ndarray | None = None  # the whole density, if a file that was read holds it
    dislocation_rows: "Split | None" = None
    domain: "Domain | None" = None  # which block of the maps this rank holds; None when they are whole

    @property
    def dimensions(self) -> int:
        """2 or 3."""
        return len(self.box.sides)

    @property
    def symmetry(self) -> Planar | Spatial:
        """What its orientations mean."""
        return Planar(self.fold) if self.dimensions == 2 else self.spatial

    @property
    def spatial(self) -> Spatial:
        """The same, in three dimensions."""
        return Spatial(self.settings["lattice"]["type"], self.settings["smoothing"])

    @property
    def lattice_name(self) -> str:
        """`6-fold` or `fcc`."""
        return f"{self.fold}-fold" if self.dimensions == 2 else self.spatial.lattice

    @property
    def orientations(self) -> np.ndarray:
        """Of the grains: angles in a plane, and in space quaternions `[grain, (w, x, y, z)]`."""
        if self.dimensions == 2:
            return self.grains["orientation"]
        return np.column_stack([self.grains[name] for name in QUATERNION])

    @property
    def extents(self) -> np.ndarray:
        """The grains' areas in a plane, and their volumes in space."""
        return self.grains["area" if self.dimensions == 2 else "volume"]

    @property
    def map_shape(self) -> tuple[int, ...]:
        """Of the whole maps."""
        return self.domain.shape if self.domain else self.labels.shape

    @property
    def dislocation_count(self) -> int:
        """On all ranks together."""
        return self.dislocation_rows.n if self.dislocation_rows else len(self.dislocations.get("x", ()))

    def with_all_dislocations(self, everywhere: bool = True) -> "Segmentation":
        """The result with the whole table of them, on every rank or only on rank 0. Collective."""
        if not self.dislocation_rows:
            return self
        team = self.dislocation_rows.team
        whole = stacked(team.gather(self.dislocations) or [self.dislocations])
        whole = team.broadcast(whole) if everywhere else whole
        return dataclasses.replace(self, dislocations=whole, dislocation_rows=None)

    @property
    def fold(self) -> int:
        """The lattice's rotational symmetry; 0 in three dimensions."""
        return int(self.settings["fold"])

    @property
    def q(self) -> float:
        """The wave number of the first ring, in the inverse unit of length."""
        return float(self.settings["q"])

    @property
    def crystal_fraction(self) -> float:
        """The grains' share of the area or the volume, without a banner or a mask."""
        area = self.box.volume * self.settings.get("valid_share", 1)
        return min(1.0, round(math.fsum(self.extents) / area, 12))

    @property
    def dislocation_density(self) -> float | None:
        """Dislocations per area of crystal, with those in resolved boundaries; None if none were sought."""
        area = math.fsum(self.extents)
        return self.dislocation_count / area if self.dislocations and area else None

    @property
    def mean_size(self) -> float | None:
        """⟨d⟩ = √(S/N) for N grains that cover an area S, or ∛(V/N) for a volume; None if there are none."""
        extents, root = self.extents, math.sqrt if self.dimensions == 2 else math.cbrt
        return root(math.fsum(extents) / len(extents)) if len(extents) else None
