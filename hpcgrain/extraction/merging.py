"""Subdomains into grains, from their sums alone: no map, no transform and no MPI."""

import numpy as np

from ..core.box import Box
from ..core.lattices import LATTICE_CONSTANT
from .options import Options
from .regions import SIDE, add_up, combine, join, least_of_each
from .segmentation import Table
from .tables import describe, misorientation, neighbours, orientation, spread, summed_phi

_NARROW = 4  # in lattice constants: the limit grows for grains narrower than this
_DISORDERED = 40  # degrees of spread in arg φ
_LONE, _STEADY = 1.6, 0.15  # a boundary with fewer dislocations, and a steadier φ on average, is none
_BLURRED = 0.6  # of its neighbours' |φ|: a patch with less is no grain of its own
_WIDEST = 4  # the most, in θ*, that doubt about an orientation can excuse


def merge(sums: Table, contacts: Table, options: Options) -> np.ndarray:
    """The grain, from 1, of each subdomain."""
    graph = _Graph(sums, contacts, options.fold)
    if options.method == "paper":
        graph.join(graph.gaps < options.merge_limit)
    else:
        _merge_closest_first(graph, options.merge_limit, LATTICE_CONSTANT / options.q)
    _absorb_small(graph, (options.min_size * LATTICE_CONSTANT / options.q) ** 2, options.method != "paper")
    return (graph.grains + 1).astype(np.int32)


class _Graph:
    """Grains in the making, numbered from 0, and the pairs `a`, `b` of them that are neighbours."""

    def __init__(self, sums: Table, contacts: Table, fold: int) -> None:
        phi, length = summed_phi(sums), contacts["length"]
        # Along each boundary, the sum of length × how steady φ is: 0 on defects, 1 in a perfect crystal.
        pairs = neighbours(contacts, length=length, steady=length * contacts["order"] / contacts["crossings"])
        self.area, self.phi, self.fold = sums["area"], phi, fold
        self.a, self.b = pairs["a"].astype(np.int64) - 1, pairs["b"].astype(np.int64) - 1
        self.size, self.grains = sums["phi_size"].astype(float), np.arange(len(self.area))
        self._strength = sums.get("strength")  # of each subdomain, in a micrograph
        self.length, self.steady = pairs["length"], pairs["steady"]
        # The sum of length × the turn from `a` to `b` between the subdomains that meet.
        self.turn = self.length * np.exp(1j * np.angle(self.phi[self.b] * self.phi[self.a].conj()))
        self._compare()

    def _compare(self) -> None:
        angles = orientation(self.phi, self.fold)
        self.gaps = misorientation(angles[self.a], angles[self.b], self.fold)  # of each pair
        self.spreads = spread(self.phi, self.size, self.fold)  # within each grain

    def steps(self) -> np.ndarray:
        """The misorientation of each pair where they meet, which a bend in either leaves small."""
        return np.degrees(np.abs(np.angle(self.turn))) / self.fold

    def around(self, values: np.ndarray) -> np.ndarray:
        """For each grain, the sum of these values over its pairs."""
        return np.bincount(np.r_[self.a, self.b], np.tile(values, 2), len(self.area))

    def widths(self) -> np.ndarray:
        """2A/P of each grain: the width of a strip, or the radius of a disc."""
        return 2 * self.area / np.maximum(self.around(self.length), 1e-300)

    def faint(self) -> np.ndarray:
        """Which grains have far less |φ| than those round them."""
        if self._strength is None:
            return np.zeros(len(self.area), bool)
        level = np.bincount(self.grains, self._strength, len(self.area)) / self.area
        ends, others, length = np.r_[self.a, self.b], np.r_[self.b, self.a], np.tile(self.length, 2)
        own, around = (np.bincount(ends, length * level[at], len(level)) for at in (ends, others))
        return own < _BLURRED * around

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
    """Merge grains that are each other's best match, and compare again, so that no chain of steps forms.

    A step is no boundary either if it is within the doubt about one side's orientation, as in a narrow tip
    or a sliver, or if it is under the limit where the two sides meet, as in a gentle bend.
    """
    graph.join(graph.gaps < limit / 8)  # far under the limit, the order does not matter
    while True:
        doubt = np.maximum(graph.spreads, limit * _NARROW * a / graph.widths())
        close = graph.gaps < np.clip(np.maximum(doubt[graph.a], doubt[graph.b]), limit, _WIDEST * limit)
        close |= (graph.steps() < limit) | _too_few_dislocations(graph, limit, a)
        if not close.any():
            return
        _, pairs = graph.closest(close)
        graph.join(np.bincount(pairs, minlength=len(close)) == 2)


def _too_few_dislocations(graph: _Graph, limit: float, a: float) -> np.ndarray:
    """The pairs that are one crystal. By Frank's rule, a boundary has θL/a dislocations.

    Either the crystal is bent round a lone one, or the whole outline of one side has room for none.
    """
    gaps, spreads = graph.gaps, graph.spreads
    count = np.radians(gaps) * graph.length / a
    outline = graph.around(count)
    bent = gaps < _WIDEST * np.maximum(spreads[graph.a], spreads[graph.b])
    lone = bent & (count < _LONE) & (graph.steady > _STEADY * graph.length)
    return (lone | (np.minimum(outline[graph.a], outline[graph.b]) < 0.5)) & (gaps < _WIDEST * limit)


def _absorb_small(graph: _Graph, least_area: float, pockets: bool) -> None:
    """Join each small grain to its neighbour nearest in orientation, until none is left that has one.

    With `pockets`, so do those up to twice as wide that are faint or have no one orientation: junctions.
    """
    while True:
        small = graph.area < least_area
        if pockets:
            small |= (graph.area < 4 * least_area) & (
                (graph.spreads * graph.fold > _DISORDERED) | graph.faint()
            )
        grains, pairs = graph.closest(small[graph.a] | small[graph.b])
        if not len(grains):
            return
        graph.join(pairs[small[grains]])


def sweep_crumbs(
    sums: Table, contacts: Table, least_count: float, shape: tuple[int, int]
) -> tuple[np.ndarray, Table, Table]:
    """Join each region of fewer samples to its neighbour nearest in orientation.

    Returns the regions' new numbers and tables. Moving borders cuts off crumbs too small to see.
    """
    numbers = np.arange(1, len(sums["count"]) + 1, dtype=np.int32)
    while True:
        a, b, phi = contacts["a"] - 1, contacts["b"] - 1, summed_phi(sums)
        pairs = np.flatnonzero((b >= 0) & (a != b) & (contacts["touch"] == SIDE))
        ends, pairs = np.r_[a[pairs], b[pairs]], np.tile(pairs, 2)
        small = sums["count"][ends] < least_count
        if not small.any():
            return numbers, sums, contacts
        ends, pairs, links = ends[small], pairs[small], np.zeros(len(a), bool)
        gaps = np.abs(np.angle(phi[a[pairs]] * phi[b[pairs]].conj()))
        links[pairs[least_of_each(ends, gaps)]] = True
        joined, sums, contacts = combine(sums, contacts, links, shape)
        numbers = joined[numbers - 1]


def grain_tables(
    sums: Table, contacts: Table, groups: np.ndarray, box: Box, shape: tuple[int, int], fold: int
) -> tuple[np.ndarray, Table, Table]:
    """Join neighbours of the same group: each subdomain's grain, and the grain and boundary tables."""
    a, b = contacts["a"] - 1, contacts["b"] - 1
    links = (b >= 0) & (contacts["touch"] == SIDE) & (groups[a] == groups[np.maximum(b, 0)])
    grains, regions, contacts = combine(sums, contacts, links, shape)
    return grains, *describe(regions, contacts, box, shape, fold)
