"""Sums over the regions of a distributed map in space, and the contacts between them.

As in a plane, each rank sums over the connected pieces of its block, and rank 0 joins the pieces that meet.
"""

import functools
import itertools
import math

import numpy as np

from ...core.box import Box
from ...core.jit import kernel
from ...parallel.domain import Domain
from ...parallel.team import alone
from ...symmetry.harmonics import even_directions
from ...symmetry.spatial import Spatial
from ..measure import count_crossing, renumber, with_slants
from ..regions import EDGE, FIXED_POINT, SIDE, combine, moments
from ..segmentation import Table
from ..sets import unite
from .tables import describe, sweep_crumbs

# Cauchy-Crofton: an area is a weighted count of the crossings of lines in many directions. These, as
# (z, y, x), are those of the kinds ⟨100⟩, ⟨110⟩, ⟨111⟩, ⟨210⟩ and ⟨211⟩, with the three sides first.
_STEPS = sorted(itertools.product(range(-2, 3), repeat=3), key=lambda step: np.dot(step, step))
_LINES = np.array([step for step in _STEPS if step > (0, 0, 0) and np.dot(step, step) in (1, 2, 3, 5, 6)])
_SIDES = 3
_SPECK = 27  # samples
_OWN = len(moments(3))  # columns of a piece's sums before those of φ


def survey(
    domain: Domain, names: np.ndarray, phi: np.ndarray, weights: np.ndarray, roughly: bool = False
) -> tuple[np.ndarray, Table, Table]:
    """Number the regions of equal positive `names` whose samples share sides. Collective.

    Returns this rank's map of them, and on rank 0 their sums and contacts. Each sample adds its φ times its
    weight. Names of 0 and EDGE stay as they are. Areas that are found `roughly` may be a third off.
    """
    team, lines = domain.team, _LINES[:_SIDES] if roughly else _LINES
    corner, shape = np.array([own.start for own in domain.block]), np.array(domain.shape)
    pieces = np.empty(names.shape, np.int32)
    count = _number_pieces(names, pieces, np.empty(names.size + 1, np.int32))
    sums = np.zeros((count, _OWN + len(phi) + 4), np.int64)
    _sum_pieces(pieces, names, phi, weights, corner, shape, sums)
    np.add(pieces, int(team.each(count)[: team.rank].sum()), out=pieces, where=pieces > 0)

    padded, areas = domain.halo(pieces, int(lines.max()), EDGE), _crofton_weights(domain, len(lines))
    slots = 1 << max(10, (32 * count).bit_length())
    while not _count_contacts(padded, lines, areas, corner, shape, table := np.zeros((slots, 12), np.int64)):
        slots *= 4

    parts = team.gather((sums, table[table[:, 0] > 0]))
    joined: tuple[np.ndarray, Table, Table] = np.empty(0), {}, {}
    if team.is_root:
        sums, met = (np.concatenate(part) for part in zip(*parts))
        joined = _join_pieces(sums, met, domain.shape)
    return renumber(team, pieces, joined[0]), joined[1], joined[2]


def measure_labels(labels: np.ndarray, box: Box) -> tuple[Table, Table]:
    """The grain and boundary tables of a whole map of positive labels, which have no orientations.

    A region's sharp corners break into specks, and those join their neighbours.
    """
    domain, nothing = Domain(alone(), labels.shape, box), np.zeros(labels.shape, np.float32)
    _, regions, contacts = survey(
        domain, labels.astype(np.int64), np.empty((0, *labels.shape), np.float32), nothing
    )
    _, regions, contacts = sweep_crumbs(regions, contacts, _SPECK, labels.shape)
    unturned = np.tile([1.0, 0, 0, 0], (len(regions["count"]), 1))
    return describe(regions, contacts, box, labels.shape, unturned, Spatial("sc"))


def _join_pieces(
    sums: np.ndarray, met: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, Table, Table]:
    # In the order of their first samples, which is the same however the blocks lie.
    order = np.argsort(sums[:, -1])
    sums, numbers = sums[order], np.r_[0, np.argsort(order) + 1, EDGE]
    a, b = numbers[met[:, 0]], numbers[met[:, 1]]
    images = dict(
        zip(("image_z", "image_y", "image_x"), np.array(np.unravel_index(met[:, 2], (3, 3, 3))) - 1)
    )
    contacts = {"a": a, "b": b, **images, "crossings": met[:, 3], "touch": met[:, 4], "slant": met[:, 6:]}
    regions = dict(zip(moments(3), sums.T))
    regions |= {"phi": sums[:, _OWN:-4], "phi_size": sums[:, -4], "weight": sums[:, -3]}
    names = np.r_[0, sums[:, -2], EDGE]
    joined, regions, contacts = combine(
        regions, contacts, (names[a] == names[b]) & (met[:, 4] == SIDE), shape
    )
    return joined[numbers[1:-1] - 1], regions, contacts


def _crofton_weights(domain: Domain, count: int) -> np.ndarray:
    """The area that one crossing of each line stands for, in units of (a sample's volume)^⅔ / FIXED_POINT."""
    cell = domain.cell / math.cbrt(domain.box.volume / math.prod(domain.shape))
    return with_slants(_fitted_weights(tuple(cell.ravel().round(6)), count), _LINES[:count, ::-1] @ cell)


@functools.lru_cache(8)
def _fitted_weights(cell: tuple[float, ...], count: int) -> np.ndarray:
    """The weights, none negative, with which a plane has most nearly the same area however it is turned."""
    crossings = np.abs(even_directions(1000) @ (_LINES[:count, ::-1] @ np.reshape(cell, (3, 3))).T)
    weights, target, overlaps = np.ones(count), crossings.sum(axis=0), crossings.T @ crossings
    for _ in range(300):  # each such step lowers the squared error, and keeps the signs
        weights *= target / (overlaps @ weights)
    return np.rint(weights / (crossings @ weights).mean() * FIXED_POINT / 256).astype(np.int64) * 256


@kernel
def _number_pieces(names: np.ndarray, pieces: np.ndarray, parents: np.ndarray) -> int:
    """Number the pieces from 1."""
    count = 0
    for z in range(names.shape[0]):
        for y in range(names.shape[1]):
            for x in range(names.shape[2]):
                name = names[z, y, x]
                piece = name if name <= 0 else pieces[z, y, x - 1] if x and names[z, y, x - 1] == name else 0
                if name > 0:
                    south = pieces[z, y - 1, x] if y and names[z, y - 1, x] == name else 0
                    below = pieces[z - 1, y, x] if z and names[z - 1, y, x] == name else 0
                    piece = piece or south or below
                    if not piece:
                        count += 1
                        parents[count] = piece = count
                    if south and south != piece:
                        unite(parents, piece, south)
                    if below and below != piece:
                        unite(parents, piece, below)
                pieces[z, y, x] = piece
    total, flat = 0, pieces.reshape(-1)
    for piece in range(1, count + 1):  # a parent comes before its children, so it has its number by then
        total += parents[piece] == piece
        parents[piece] = total if parents[piece] == piece else parents[parents[piece]]
    for point in range(len(flat)):
        if flat[point] > 0:
            flat[point] = parents[flat[point]]
    return total


@kernel
def _sum_pieces(
    pieces: np.ndarray,
    names: np.ndarray,
    phi: np.ndarray,
    weights: np.ndarray,
    corner: np.ndarray,
    shape: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill in the moments, the weighted sums of φ, |φ| and 1, the name, and the first sample's index.

    Each run of a piece along x is summed and then rounded. No rank has only a part of one.
    """
    width = pieces.shape[2]
    squares = np.empty(width, np.float32)
    for plane in range(pieces.shape[0]):
        for row in range(pieces.shape[1]):
            z, y, line, weight = corner[0] + plane, corner[1] + row, pieces[plane, row], weights[plane, row]
            squares[:] = 0
            for part in range(len(phi)):
                values = phi[part, plane, row]
                for x in range(width):
                    squares[x] += values[x] * values[x]
            stop = 0
            while stop < width:
                start, xs, xx, size, total = stop, 0, 0, 0.0, 0.0
                while stop < width and line[stop] == line[start]:
                    xs, xx, total = xs + stop, xx + stop * stop, total + weight[stop]
                    size += weight[stop] * np.sqrt(squares[stop])
                    stop += 1
                if line[start] <= 0:
                    continue
                own, n = sums[line[start] - 1], stop - start
                if not own[0]:
                    own[-2], own[-1] = names[plane, row, start], (z * shape[1] + y) * width + start
                for at, term in enumerate(
                    (n, xs, n * y, n * z, xx, xs * y, xs * z, n * y * y, n * y * z, n * z * z)
                ):
                    own[at] += term
                own[-4] += int(size * FIXED_POINT)
                own[-3] += int(total * FIXED_POINT)
                for part in range(len(phi)):
                    total = 0.0
                    for x in range(start, stop):
                        total += weight[x] * phi[part, plane, row, x]
                    own[_OWN + part] += int(total * FIXED_POINT)


@kernel
def _count_contacts(
    padded: np.ndarray,
    lines: np.ndarray,
    areas: np.ndarray,
    corner: np.ndarray,
    shape: np.ndarray,
    table: np.ndarray,
) -> bool:
    """Fill a hash table with rows (a, b, b's image, crossings, touch); False if it is too small."""
    reach, width, free = lines.max(), shape[2], len(table) // 2
    for z in range(reach, padded.shape[0] - reach):
        for y in range(reach, padded.shape[1] - reach):
            here = padded[z, y, reach:]
            for line in range(len(lines)):
                dz, dy, dx = lines[line, 0], lines[line, 1], lines[line, 2]
                ahead, behind = padded[z + dz, y + dy, reach + dx :], padded[z - dz, y - dy, reach - dx :]
                k, j = corner[0] + z - reach + dz, corner[1] + y - reach + dy
                laps = 13 + 9 * (k >= shape[0]) + 3 * ((j >= shape[1]) - (j < 0))
                area, touch = areas[line], SIDE if line < _SIDES else 0
                for x in range(width):
                    a, b = here[x], ahead[x]
                    if a == b and behind[x] > 0 and laps == 13 and reach <= x < width - reach:
                        continue
                    if a > 0:
                        image = laps + (x + dx >= width) - (x + dx < 0)
                        if b != a or image != 13:
                            free -= count_crossing(table, a, b, image if b > 0 else 13, area, touch, 0j)
                        if behind[x] <= 0:  # no piece counts this from its own side
                            free -= count_crossing(table, a, behind[x], 13, area, touch, 0j)
                        if free < 0:
                            return False
    return True
