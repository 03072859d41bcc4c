"""Regions in space into grains, from their sums alone: no map, no transform and no MPI."""

import numpy as np

from ...core.lattices import LATTICE_CONSTANT
from ...symmetry import rotations
from ...symmetry.harmonics import SENSITIVITY
from ...symmetry.spatial import Spatial, tangents, unit
from ..options import Options
from ..regions import add_up, join, least_of_each
from ..segmentation import Table
from ..tables import neighbours

TWIN_TOLERANCE = 4.0  # degrees from Σ3. Twins in strained grains keep within it, and 0.2% of random pairs
# In a region under so many blurs across, a boundary of this many degrees has no room for one dislocation.
_NARROW, _SLIGHT = 14, 2.5
_LOOSEST = 3  # the merge limit of such a region grows, by at most this factor
_UNTURNED = 0.4  # how much a difference in φ counts if no turn explains it, as with noise, strain or a twin


class Graph:
    """Grains in the making, numbered from 0, and the pairs `a`, `b` of them that are neighbours."""

    def __init__(self, sums: Table, contacts: Table, symmetry: Spatial, q: float) -> None:
        pairs = neighbours(contacts, area=contacts["area"])
        self.a, self.b = pairs["a"].astype(np.int64) - 1, pairs["b"].astype(np.int64) - 1
        self.area, self.volume, self.phi, self.weight = (
            pairs["area"],
            sums["volume"],
            sums["phi"],
            sums["weight"],
        )
        self.symmetry, self.blur = symmetry, symmetry.blur / q
        self.grains = np.arange(len(self.volume))  # of each of the first regions

    def estimated_gaps(self) -> np.ndarray:
        """The misorientation of each pair, from φ alone. It holds up to a few degrees."""
        phi = unit(self.phi).astype(np.float32)
        others = phi[self.b]
        turns = np.einsum("nap,np->na", tangents(phi).astype(np.float32)[self.a], others) / SENSITIVITY
        chords = np.linalg.norm(others - phi[self.a], axis=1)
        return np.degrees(np.maximum(np.linalg.norm(turns, axis=1), _UNTURNED * chords) / SENSITIVITY)

    def turns(self) -> np.ndarray:
        """The least rotation between the two of each pair."""
        orientations = self.symmetry.orientation(self.phi)
        return rotations.between(orientations[self.a], orientations[self.b], self.symmetry.crystal.group)

    def surfaces(self) -> np.ndarray:
        """The area that each grain shares with others."""
        return np.bincount(np.r_[self.a, self.b], np.tile(self.area, 2), len(self.volume))

    def limits(self, limit: float) -> np.ndarray:
        """The merge limit of each pair. That of a small region is larger, since strain alone can turn it."""
        # 6V/A is the side of a cube. It is less for a sliver, and for parts of one crystal that interlock.
        widths = np.minimum(np.cbrt(self.volume), 6 * self.volume / np.maximum(self.surfaces(), self.blur**2))
        leeway = np.clip(_NARROW * self.blur / np.minimum(widths[self.a], widths[self.b]), 1, _LOOSEST)
        return np.maximum(limit, min(limit, _SLIGHT) * leeway)

    def join_smaller(self, allowed: np.ndarray, gaps: np.ndarray) -> bool:
        """Join each grain to the closest of the larger ones that it is `allowed`. Says whether any did.

        No grain joins two others at once, so no small one can bridge a boundary between large ones.
        """
        a, b = self.a[allowed], self.b[allowed]
        best = least_of_each(np.where(self.volume[a] < self.volume[b], a, b), gaps[allowed])
        if len(best):
            self.join(np.flatnonzero(allowed)[best])
        return len(best) > 0

    def join(self, chosen: np.ndarray) -> None:
        """Merge the chosen pairs."""
        a, b = self.a[chosen], self.b[chosen]
        sets, _ = join(len(self.volume), a, b, np.zeros((len(a), 0), int))
        count = int(sets.max(initial=-1)) + 1
        self.volume, self.phi, self.weight = (
            add_up(sets, x, count) for x in (self.volume, self.phi, self.weight)
        )
        self.grains, a, b = sets[self.grains], sets[self.a], sets[self.b]
        keys, pairs = np.unique((np.minimum(a, b) * count + np.maximum(a, b))[a != b], return_inverse=True)
        self.a, self.b = np.divmod(keys, count or 1)
        self.area = np.bincount(pairs, self.area[a != b], len(keys))


def merge(sums: Table, contacts: Table, options: Options) -> np.ndarray:
    """The grain, from 1, of each subdomain."""
    graph = Graph(sums, contacts, options.spatial, options.q)
    least = (options.min_size * LATTICE_CONSTANT / options.q) ** 3
    gaps = rotations.degrees(graph.turns())
    for limit in (options.merge_limit / 2, options.merge_limit):  # the closest first
        while graph.join_smaller(gaps < graph.limits(limit), gaps):
            gaps = rotations.degrees(graph.turns())
    while graph.join_smaller(np.minimum(graph.volume[graph.a], graph.volume[graph.b]) < least, gaps):
        gaps = rotations.degrees(graph.turns())
    if options.merge_twins:
        graph.join(are_twins(graph.turns(), options.spatial))
    return (graph.grains + 1).astype(np.int32)


def are_twins(turns: np.ndarray, symmetry: Spatial) -> np.ndarray:
    """Which of these least rotations between two lattices are Σ3. Only cubic lattices have it."""
    return (rotations.degrees_from_twin(turns) < TWIN_TOLERANCE) & symmetry.crystal.is_cubic
