"""Which basins of χ are crystals, from which the grains then grow.

The others are pockets in junctions, and patches of liquid, glass or vacuum. Their φ is faint, or is not that
of the lattice in any orientation. The *fit* of a region is the cosine between its φ and the nearest that is.
"""

from typing import NamedTuple

import numpy as np

from ...symmetry.spatial import Spatial, unit
from ..regions import add_up, least_of_each
from ..segmentation import Table
from .merging import Graph

_LIMIT = 1.25  # degrees between basins that are surely of one crystal
_EXACT = 0.992  # one patch of a liquid in a million fits so well by chance
_GOOD, _WIDE = 0.9, 8  # nor does one that fits this well and is so many blurs across
_LIKELY, _STRONG = 0.94, 0.6  # any other must fit this well, with this share of the |φ| of those round it
_BLEND = 2  # times its own squared misfit, which three free angles make smaller than a blend's
_FAINTEST = 0.02  # of the largest |φ|: less is only the tail of a crystal in a vacuum
_OTHERS = ("fcc", "bcc", "hcp", "icosahedral")  # φ of sc and of diamond is that of fcc
_OTHER_FIT, _THICK = 0.96, 5  # a second phase fits its own lattice so well, and is so many blurs thick


class Seeds(NamedTuple):
    """Crystals, numbered from 1. Row 0 of the tables stands for none."""

    phi: np.ndarray  # [seed, part], as unit vectors
    strengths: np.ndarray  # |φ| inside each
    phases: list[str]  # the lattice of each


def find_seeds(sums: Table, contacts: Table, symmetry: Spatial, q: float) -> tuple[np.ndarray, Seeds]:
    """The seed that each basin is part of, or 0, and the seeds."""
    graph = Graph(sums, contacts, symmetry, q)
    gaps = graph.estimated_gaps()
    for limit in (_LIMIT / 2, _LIMIT):
        while graph.join_smaller(gaps < graph.limits(limit), gaps):
            gaps = graph.estimated_gaps()

    strengths = np.linalg.norm(graph.phi.astype(float), axis=1) / np.maximum(graph.weight, 1)
    fits, visible = np.zeros(len(strengths)), strengths > _FAINTEST
    fits[visible] = symmetry.fit(graph.phi[visible])[1]
    phases = _phases(graph, fits, visible)
    sure = (fits > _EXACT) | ((fits > _GOOD) & (graph.volume > (_WIDE * graph.blur) ** 3))
    sure |= phases != symmetry.lattice
    chosen = sure | ((fits > _LIKELY) & (strengths > _STRONG * _levels(graph, strengths, sure)))
    chosen &= ~_are_blends(graph, fits, chosen)
    seeds = Seeds(
        np.pad(unit(graph.phi[chosen]), ((1, 0), (0, 0))).astype(np.float32),
        np.r_[0, strengths[chosen]].astype(np.float32),
        [symmetry.lattice, *phases[chosen]],
    )
    return (np.cumsum(chosen) * chosen).astype(np.int32)[graph.grains], seeds


def _levels(graph: Graph, strengths: np.ndarray, sure: np.ndarray) -> np.ndarray:
    """For each region, the mean |φ| of the sure crystals that it touches, or else of all; ∞ if none is."""
    if not sure.any():
        return np.full(len(sure), np.inf)
    ends, others = np.r_[graph.a, graph.b], np.r_[graph.b, graph.a]
    area = np.tile(graph.area, 2) * sure[others]
    total, weighted = (add_up(ends, x, len(sure)) for x in (area, area * strengths[others]))
    usual = np.full(len(sure), np.average(strengths[sure], weights=graph.volume[sure]))
    return np.divide(weighted, total, out=usual, where=total > 0)


def _are_blends(graph: Graph, fits: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Which small regions are as well explained by two larger neighbours, whose φ are blurred together.

    Such a blend of grains that differ by under 20° looks like a crystal halfway between them.
    """
    phi, blends = unit(graph.phi), np.zeros(len(fits), bool)
    is_first_smaller = graph.volume[graph.a] < graph.volume[graph.b]
    small, large = np.where(is_first_smaller, [graph.a, graph.b], [graph.b, graph.a])
    pairs = chosen[small] & chosen[large] & (graph.volume[small] < (_WIDE * graph.blur) ** 3)
    small, large = small[pairs], large[pairs]
    overlaps = (phi[small] * phi[large]).sum(axis=1)
    best = least_of_each(small, -overlaps)
    # What each other neighbour adds to the best one.
    rival = best[np.searchsorted(small[best], small)]
    alike = (phi[large] * phi[large[rival]]).sum(axis=1)
    added = np.maximum(overlaps - alike * overlaps[rival], 0) ** 2 / np.maximum(1 - alike**2, 1e-6)
    unexplained = 1 - overlaps[rival] ** 2 - added
    blends[small[(unexplained < _BLEND * (1 - fits[small] ** 2)) & (overlaps[rival] > 0)]] = True
    return blends


def _phases(graph: Graph, fits: np.ndarray, visible: np.ndarray) -> np.ndarray:
    """The lattice of each region. A stacking fault looks like hcp, and so only thick regions count."""
    phases, best = np.full(len(fits), graph.symmetry.lattice, object), np.maximum(fits, _OTHER_FIT)
    is_thick = graph.volume > _THICK * graph.blur * np.maximum(
        graph.surfaces() / 3, (_THICK * graph.blur) ** 2
    )
    doubtful = np.flatnonzero(visible & is_thick & (fits < _LIKELY))
    for lattice in _OTHERS if len(doubtful) else ():
        theirs = Spatial(lattice).fit(graph.phi[doubtful])[1]
        better = theirs > best[doubtful]
        phases[doubtful[better]], best[doubtful[better]] = lattice, theirs[better]
    return phases
