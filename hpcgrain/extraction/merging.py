"""Subdomains into grains, from their sums alone: no map, no transform and no MPI."""

import numpy as np

from ..core.box import Box
from ..core.lattices import LATTICE_CONSTANT
from ..symmetry.base import Symmetry
from ..symmetry.planar import Planar
from .options import Options
from .regions import SIDE, absorb_crumbs, add_up, combine, join, least_of_each
from .segmentation import Table
from .tables import describe, neighbours, summed_phi

# Lengths are in lattice constants, and angles in degrees. A grain's width is 2 × area / perimeter.
# Its spread is how much its orientation varies. Steadiness is 0 on a defect, and 1 in a perfect crystal.
_NARROW = 4  # under this width a grain's orientation is less sure, so its merge limit grows in proportion
_CORNER = 2  # wide grains that share a shorter border meet only at a junction, and do not merge there
_BEND = 4  # isolated dislocations turn a crystal by at most so many θ*, and so many of its spreads
_NONE_AROUND = 0.5  # an outline that holds fewer dislocations has no room for one

# A border is only a few separate dislocations if:
_FEW = 3.5  # it holds fewer than this many,
_STEADY = 0.2  # and its mean steadiness is above this.

# A patch is only turned by the few dislocations round it if:
_FEW_AROUND = 5.5  # its whole outline holds fewer than this many,
_OPEN = 0.02  # the border's mean steadiness is above this, which that of a true boundary is not,
_BENT = 0.12  # both sides have a spread of over this share of the turn,
_NOISE = 0.35  # and of over this angle, which noise does not reach,
_TURN = 7.0  # and the turn is under this angle, at which dislocations lie eight lattice constants apart.

_BLURRED = 0.6  # a patch with less than this share of its neighbours' |φ| is a blur, and no grain of its own
_CANCELLED = 1.0  # a grain loses the |φ| of so wide a band where it meets the opposite φ


def merge(sums: Table, contacts: Table, options: Options) -> np.ndarray:
    """The grain, from 1, of each subdomain."""
    graph = _Graph(sums, contacts, options.planar)
    if options.method == "paper":
        graph.join(graph.gaps < options.merge_limit)
    else:
        _merge_closest_first(graph, options.merge_limit, LATTICE_CONSTANT / options.q)
    _absorb_small(graph, (options.min_size * LATTICE_CONSTANT / options.q) ** 2, LATTICE_CONSTANT / options.q)
    return (graph.grains + 1).astype(np.int32)


class _Graph:
    """Grains in the making, numbered from 0, and the pairs `a`, `b` of them that are neighbours."""

    def __init__(self, sums: Table, contacts: Table, symmetry: Planar) -> None:
        phi, length = summed_phi(sums), contacts["length"]
        # Along each boundary, the sum of length × how steady φ is: 0 on defects, 1 in a perfect crystal.
        pairs = neighbours(contacts, length=length, steady=length * contacts["order"] / contacts["crossings"])
        self.area, self.phi, self.symmetry = sums["area"], phi, symmetry
        self.a, self.b = pairs["a"].astype(np.int64) - 1, pairs["b"].astype(np.int64) - 1
        self.size, self.grains = sums["phi_size"].astype(float), np.arange(len(self.area))
        self._strength = sums.get("strength")  # of each subdomain, in a micrograph
        self.length, self.steady = pairs["length"], pairs["steady"]
        # The sum of length × the turn from `a` to `b` between the subdomains that meet.
        self.turn = self.length * np.exp(1j * np.angle(self.phi[self.b] * self.phi[self.a].conj()))
        self._compare()

    def _compare(self) -> None:
        angles = self.symmetry.orientation(self.phi)
        self.gaps = self.symmetry.misorientation(angles[self.a], angles[self.b])  # of each pair
        self.spreads = self.symmetry.spread(self.phi, self.size)  # within each grain

    def steps(self) -> np.ndarray:
        """The misorientation of each pair where they meet, which a bend in either leaves small."""
        return np.degrees(np.abs(np.angle(self.turn))) / self.symmetry.fold

    def around(self, values: np.ndarray) -> np.ndarray:
        """For each grain, the sum of these values over its pairs."""
        return np.bincount(np.r_[self.a, self.b], np.tile(values, 2), len(self.area))

    def widths(self) -> np.ndarray:
        """2A/P of each pair's narrower grain: the width of a strip, or the radius of a disc."""
        ends = np.array([self.a, self.b])
        return (2 * self.area[ends] / self.around(self.length)[ends]).min(axis=0)

    def faint(self, a: float) -> np.ndarray:
        """Which grains have far less |φ| than those round them, and than their own outlines account for."""
        if self._strength is None:
            return np.zeros(len(self.area), bool)
        level = np.bincount(self.grains, self._strength, len(self.area)) / self.area
        ends, others, length = np.r_[self.a, self.b], np.r_[self.b, self.a], np.tile(self.length, 2)
        own, around = (np.bincount(ends, length * level[at], len(level)) for at in (ends, others))
        # Across a sharp boundary, the two lattices' φ cancel in a band, the more the further they are turned.
        cancelled = self.around(self.length * np.sin(np.radians(self.gaps) * self.symmetry.fold / 2) ** 2)
        return own < _BLURRED * around * (1 - _CANCELLED * a * cancelled / self.area)

    def closest(self, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The grains in `allowed` pairs, and for each the one of those that is closest in orientation."""
        pairs = np.flatnonzero(allowed).repeat(2)
        ends = np.column_stack([self.a[allowed], self.b[allowed]]).ravel()
        best = least_of_each(ends, self.gaps[pairs])
        return ends[best], pairs[best]

    def join(self, chosen: np.ndarray) -> None:
        """Merge the chosen pairs."""
        a, b = self.a[chosen], self.b[chosen]
        sets, _ = join(len(self.area), a, b, np.zeros((len(a), 0), int))
        count = int(sets.max(initial=-1)) + 1
        self.area, self.phi, self.size = (add_up(sets, x, count) for x in (self.area, self.phi, self.size))
        self.grains, a, b = sets[self.grains], sets[self.a], sets[self.b]
        keys, pairs = np.unique((np.minimum(a, b) * count + np.maximum(a, b))[a != b], return_inverse=True)
        self.a, self.b = np.divmod(keys, count or 1)
        turn = np.where(a < b, self.turn, self.turn.conj())
        sums = (add_up(pairs, x[a != b], len(keys)) for x in (self.length, self.steady, turn))
        self.length, self.steady, self.turn = sums
        self._compare()


def _merge_closest_first(graph: _Graph, limit: float, a: float) -> None:
    """Merge grains that are each other's best match, and compare again, so that no chain of steps forms."""

    def side_by_side() -> np.ndarray:
        return graph.length >= np.minimum(_CORNER * a, graph.widths())

    graph.join(side_by_side() & (graph.gaps < limit / 8))  # far under the limit, the order does not matter
    while (close := side_by_side() & ~_are_parted(graph, limit, a)).any():
        _, pairs = graph.closest(close)
        graph.join(np.bincount(pairs, minlength=len(close)) == 2)


def _are_parted(graph: _Graph, limit: float, a: float) -> np.ndarray:
    """The pairs with a true boundary: one that turns the lattice measurably, abruptly and by dislocations."""
    ends, gaps = np.array([graph.a, graph.b]), graph.gaps
    # An orientation is less sure if it varies within its grain, or if that is narrow, like a tip or a sliver.
    varies = np.minimum(graph.spreads[ends].max(axis=0), _BEND * limit)
    measurable = gaps >= np.maximum(limit * np.maximum(1, _NARROW * a / graph.widths()), varies)
    abrupt = graph.steps() >= limit  # a gentle bend is no boundary
    # By Frank's rule a boundary holds θL/a dislocations. A few, far apart, only bend the crystal round them.
    count, steady = np.radians(gaps) * graph.length / a, graph.steady / graph.length
    few = (count < _FEW) & (steady > _STEADY) & (gaps < _BEND * np.minimum(varies, limit))
    # So do the few round a whole patch, however close they lie. They bend it, and its surroundings too.
    outline, bend = graph.around(count)[ends].min(axis=0), graph.spreads[ends].min(axis=0)
    patch = (outline < _FEW_AROUND) & (steady > _OPEN) & (bend > np.maximum(_BENT * gaps, _NOISE))
    patch &= gaps < _TURN
    has_none = (outline < _NONE_AROUND) & (gaps < _BEND * limit)
    return measurable & abrupt & ~(few | patch | has_none)


def _absorb_small(graph: _Graph, least_area: float, a: float) -> None:
    """Join each small grain to its neighbour nearest in orientation, until none is left that has one.

    In a micrograph, so do faint ones up to twice as wide.
    """
    while True:
        small = graph.area < least_area * np.where(graph.faint(a), 4, 1)
        grains, pairs = graph.closest(small[graph.a] | small[graph.b])
        if not len(grains):
            return
        graph.join(pairs[small[grains]])


def sweep_crumbs(
    sums: Table, contacts: Table, least_count: float, shape: tuple[int, ...]
) -> tuple[np.ndarray, Table, Table]:
    """Join each region of fewer samples to its neighbour nearest in orientation."""

    def turn(regions: Table, pairs: Table) -> np.ndarray:
        phi = summed_phi(regions)
        return np.abs(np.angle(phi[pairs["a"] - 1] * phi[pairs["b"] - 1].conj()))

    return absorb_crumbs(sums, contacts, least_count, shape, turn)


def grain_tables(
    sums: Table, contacts: Table, groups: np.ndarray, box: Box, shape: tuple[int, ...], symmetry: Symmetry
) -> tuple[np.ndarray, Table, Table]:
    """Join neighbours of the same group: each subdomain's grain, and the grain and boundary tables."""
    a, b = contacts["a"] - 1, contacts["b"] - 1
    links = (b >= 0) & (contacts["touch"] == SIDE) & (groups[a] == groups[np.maximum(b, 0)])
    grains, regions, contacts = combine(sums, contacts, links, shape)
    return grains, *describe(regions, contacts, box, shape, symmetry)
