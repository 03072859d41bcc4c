"""A distributed watershed that does not depend on the partition, in any dimension.

Each point drains to its steepest lower neighbour, of 8 in a plane and of 26 in space. A point on a plateau
drains towards the plateau's nearest outlet, and a plateau with no outlet is one minimum. Ties go to the
nearest neighbour, and then to the first in the order of an array.

Each rank joins the points of its block into *sets* that drain alike. Rank 0 then joins the sets that meet at
the blocks' faces in one union-find, so a basin is named at once, however many ranks it spans.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.jit import typed
from ..parallel.domain import Domain
from .regions import join, least_of_each
from .sets import unite

_MINIMUM, _OUTSIDE = 100, 101  # in place of the number of the step to a lower neighbour
_SETS = 1 << 40  # more than a rank can have. Those of rank r are numbered from r times this
_NO_BASIN = (0, -1)


class Basins(NamedTuple):
    """Two maps, which are 0 and −1 outside all basins."""

    names: np.ndarray  # 1 + the index in the whole grid of the first minimum of each point's basin
    marks: np.ndarray  # a small number that was given to that minimum


def watershed(
    domain: Domain, heights: np.ndarray, mark: Callable[[np.ndarray], np.ndarray] = np.zeros_like
) -> Basins:
    """The basins of the `heights` that are not +∞. `mark` is given the flat indices of minima. Collective."""
    heights, own = domain.halo(heights, 1, np.inf), (slice(1, -1),) * heights.ndim
    steps = np.array(sorted(itertools.product((-1, 0, 1), repeat=heights.ndim), key=np.count_nonzero)[1:])
    offsets = steps @ heights.strides // heights.itemsize
    drains = _drains(domain, heights, offsets, np.hypot.reduce(steps[:, ::-1] @ domain.cell, axis=1))

    sets, first = np.arange(heights.size).reshape(heights.shape), domain.team.rank * _SETS
    is_reached = np.zeros(heights.shape, bool)
    count = _link(drains.ravel(), *_own_rows(heights), offsets, first, sets.ravel(), is_reached.ravel())
    is_reached[own] = False
    # A point of the halo that a set has reached belongs to one of its own rank's sets too.
    seam = np.flatnonzero(is_reached)
    here = sets.flat[seam]
    domain.refresh(sets, 1)
    links = np.column_stack([here, sets.flat[seam]])

    minima = np.flatnonzero(drains[own] == _MINIMUM)
    named, firsts = np.unique(sets[own][np.unravel_index(minima, np.maximum(domain.block_shape, 1))], True)
    known = np.column_stack([domain.indices(minima[firsts]) + 1, mark(minima[firsts])])
    table = np.tile(_NO_BASIN, (count, 1))
    table[named - first] = known
    table[here - first] = domain.team.consult((links, named, known), _join_seams)
    numbers = sets[own] - first
    return Basins(table[:, 0].take(numbers), table[:, 1].astype(np.int16).take(numbers))


def _drains(domain: Domain, heights: np.ndarray, offsets: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """For each point of a block with its halo, the number of the step by which it drains."""
    drains = np.full(heights.shape, _OUTSIDE, np.int8)
    closeness, scratch = (
        (1 / distances).astype(heights.dtype),
        np.empty((2, heights.shape[-1]), heights.dtype),
    )
    _descend(
        heights.reshape(-1), *_own_rows(heights), offsets, closeness, scratch, flat := drains.reshape(-1)
    )
    waiting = np.flatnonzero(flat == _MINIMUM)
    while True:  # one layer of the plateaus at a time
        domain.refresh(drains, 1, _OUTSIDE)
        _drain_layer(heights.reshape(-1), flat, waiting, offsets, chosen := np.empty(len(waiting), np.int8))
        flat[waiting], waiting = chosen, waiting[chosen == _MINIMUM]
        if not domain.team.any(len(waiting) < len(chosen)):
            return drains


def _own_rows(padded: np.ndarray) -> tuple[np.ndarray, int]:
    """The flat index of the first point of each row of a block within its halo, and their length."""
    rows = np.arange(0, padded.size, padded.shape[-1]).reshape(padded.shape[:-1])
    return rows[(slice(1, -1),) * rows.ndim].ravel() + 1, padded.shape[-1] - 2


def _join_seams(parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> list[np.ndarray]:
    """The name and the mark for each of each rank's links, from those of the sets that have a minimum."""
    links, named, known = (np.concatenate(column) for column in zip(*parts))
    members, numbers = np.unique(np.r_[links.ravel(), named], return_inverse=True)
    a, b = numbers[: links.size].reshape(-1, 2).T
    basins, _ = join(len(members), a, b, np.zeros((len(a), 0), int))
    answers = known[least_of_each(basins[numbers[links.size :]], known[:, 0])][basins[a]]
    return np.split(answers, np.cumsum([len(part[0]) for part in parts[:-1]], dtype=int))


@typed("f4[::1], i8[::1], i8, i8[::1], f4[::1], f4[:, ::1], i1[::1]")
def _descend(
    heights: np.ndarray,
    rows: np.ndarray,
    width: int,
    offsets: np.ndarray,
    closeness: np.ndarray,
    scratch: np.ndarray,
    drains: np.ndarray,
) -> None:
    steepest, best = scratch[0], scratch[1]
    for first in rows:
        here = heights[first:]
        for x in range(width):
            steepest[x], best[x] = 0, _MINIMUM
        for step in range(len(offsets)):
            there, number = heights[first + offsets[step] :], np.float32(step)
            for x in range(width):
                slope = (here[x] - there[x]) * closeness[step]
                best[x] = number if slope > steepest[x] else best[x]
                steepest[x] = slope if slope > steepest[x] else steepest[x]
        for x in range(width):
            drains[np.uint64(first + x)] = _OUTSIDE if here[x] == np.inf else best[x]


@typed("f4[::1], i1[::1], i8[::1], i8[::1], i1[::1]")
def _drain_layer(
    heights: np.ndarray, drains: np.ndarray, waiting: np.ndarray, offsets: np.ndarray, chosen: np.ndarray
) -> None:
    for n, point in enumerate(waiting):
        chosen[n] = _MINIMUM
        for step, offset in enumerate(offsets):
            if heights[point + offset] == heights[point] and drains[point + offset] < _MINIMUM:
                chosen[n] = step
                break


@typed("i1[::1], i8[::1], i8, i8[::1], i8, i8[::1], b1[::1]")
def _link(
    drains: np.ndarray,
    rows: np.ndarray,
    width: int,
    offsets: np.ndarray,
    first: int,
    sets: np.ndarray,
    is_reached: np.ndarray,
) -> int:
    """Join each point to the one that it drains to, and minima that touch, which are level.

    Then number the `sets` from `first` on, and return their count. Points outside all basins are the first.
    """
    for row in rows:
        for point in range(row, row + width):
            own = drains[point]
            if own != _OUTSIDE:
                for step in range(len(offsets)) if own == _MINIMUM else range(own, own + 1):
                    if own != _MINIMUM or drains[point + offsets[step]] == _MINIMUM:
                        unite(sets, point, point + offsets[step])
                        is_reached[point + offsets[step]] = True
    count = 1
    for point in range(len(sets)):  # a parent comes before its children, so it has its number by then
        if drains[point] == _OUTSIDE:
            sets[point] = first
        elif sets[point] == point:
            sets[point], count = first + count, count + 1
        else:
            sets[point] = sets[sets[point]]
    return count
