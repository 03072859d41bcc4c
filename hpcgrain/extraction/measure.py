"""Sums over the regions of a distributed map, and the contacts between them.

Each rank sums over the connected pieces of its slab. Rank 0 joins pieces that meet across slabs and
periodic edges. Everything is an integer, so the order of summation cannot show.
"""

import numpy as np

from ..core.box import Box
from ..core.jit import inlined, typed
from ..parallel.domain import Domain
from ..parallel.team import Team, alone
from ..symmetry.planar import Planar
from .regions import CORNER, EDGE, FIXED_POINT, MOMENTS, SIDE, combine
from .segmentation import Table
from .sets import unite
from .tables import describe

# Cauchy-Crofton: a length is a weighted count of the crossings of lines in many directions. These twelve,
# as (y, x), measure a straight line to 1% however it is turned. The first two are sides, the next corners.
_LINES = np.array(
    [(0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1), (1, 3), (3, 1), (1, -3), (3, -1)]
)
_REACH = 3


def survey(domain: Domain, names: np.ndarray, votes: np.ndarray) -> tuple[np.ndarray, Table, Table]:
    """Number the connected regions of equal positive `names`. Collective.

    Returns this rank's map of them, and on rank 0 their sums and contacts. `votes` is the complex field,
    at most 1 in size, whose sum is a region's orientation. Names of 0 and EDGE stay as they are.
    """
    team, rows, shape = domain.team, domain.rows, domain.shape
    pieces = np.empty(names.shape, np.int32)
    count = _number_pieces(names, pieces, np.empty(names.size + 1, np.int32))
    sums = np.zeros((count, len(MOMENTS) + 1), np.int64)
    _sum_pieces(pieces, names, votes, rows.start, sums)
    np.add(pieces, int(team.each(count)[: team.rank].sum()), out=pieces, where=pieces > 0)

    padded = domain.halo(pieces, _REACH, EDGE)
    weights, slots = _crofton_weights(domain), 1 << max(10, (32 * len(sums)).bit_length())
    place, near = (rows.start, rows.n), np.ones(names.shape, bool)
    _clear_interiors(padded, near[: max(0, rows.n - _REACH - rows.start)])
    points = np.flatnonzero(near)
    while not _count_contacts(padded, votes, points, place, weights, table := np.zeros((slots, 9), np.int64)):
        slots *= 4

    parts = team.gather((sums, table[table[:, 0] > 0]))
    joined: tuple[np.ndarray, Table, Table] = np.empty(0), {}, {}
    if team.is_root:
        sums, met = (np.concatenate(part) for part in zip(*parts))
        joined = _join_pieces(sums, met, shape)
    return renumber(team, pieces, joined[0]), joined[1], joined[2]


def renumber(team: Team, regions: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """A map in which region r has become `numbers[r - 1]`; 0 and EDGE stay. Collective.

    Only rank 0 holds `numbers`. Each rank is sent those of the regions in its own rows.
    """
    lookup = np.zeros(int(regions.max(initial=0)) + 2, np.int32)
    lookup[regions] = 1
    present = np.flatnonzero(lookup[1:-1])
    lookup[present + 1], lookup[0], lookup[-1] = team.look_up(numbers, present), 0, EDGE
    return lookup[regions]


def summed(team: Team, regions: np.ndarray, maps: Table, count: int) -> Table:
    """On rank 0, the sum of each of the `maps`, in 256ths, over each of `count` regions. Collective."""
    columns = {name: np.zeros(count, np.int64) for name in maps}
    for name, values in maps.items():
        own = np.bincount(np.maximum(regions, 0).ravel(), np.rint(256.0 * values).ravel())[1:]
        for present, part in team.gather((np.flatnonzero(own), own[own != 0])):
            columns[name][present] += part.astype(np.int64)
    return columns if team.is_root else {}


def measure_labels(labels: np.ndarray, box: Box) -> tuple[Table, Table]:
    """The grain and boundary tables of a whole map of positive labels, which have no orientations."""
    domain, votes = Domain(alone(), labels.shape, box), np.zeros(labels.shape, np.complex64)
    _, regions, contacts = survey(domain, labels.astype(np.int64), votes)
    return describe(regions, contacts, box, labels.shape, Planar(2))


def _join_pieces(
    sums: np.ndarray, met: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, Table, Table]:
    image_y, image_x = np.divmod(met[:, 2], 3)
    contacts = {"a": met[:, 0], "b": met[:, 1], "image_x": image_x - 1, "image_y": image_y - 1}
    contacts |= {"crossings": met[:, 3], "touch": met[:, 4], "order": met[:, 5], "slant": met[:, 6:]}
    names = np.concatenate([[0], sums[:, -1], [EDGE]])
    same = (names[met[:, 0]] == names[met[:, 1]]) & (met[:, 4] >= CORNER)
    return combine(dict(zip(MOMENTS, sums.T)), contacts, same, shape)


def _crofton_weights(domain: Domain) -> np.ndarray:
    """The length that one crossing of each line stands for, in units of √(a sample's area) / FIXED_POINT."""
    dx, dy = domain.spacing
    lines = _LINES[:, 1] * dx + (domain.box.shear + 1j) * _LINES[:, 0] * dy
    angles = np.angle(lines) % np.pi
    ordered = np.sort(angles)
    shares = (np.roll(ordered, -1) - np.roll(ordered, 1)) % np.pi / 2
    weights = shares[np.searchsorted(ordered, angles)] * np.sqrt(dx * dy) / (2 * np.abs(lines))
    directions = np.column_stack([lines.real, lines.imag * (-1 if domain.box.y_down else 1)])
    return with_slants(np.rint(weights * FIXED_POINT), directions)


def with_slants(weights: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Each line's weight, and then that times each product of two components of its unit vector."""
    i, j = np.triu_indices(lines.shape[1])
    products = lines[:, i] * lines[:, j] / np.square(lines).sum(axis=1)[:, None]
    return np.rint(weights[:, None] * np.c_[np.ones(len(lines)), products]).astype(np.int64, order="C")


@typed("i8[:, ::1], i4[:, ::1], i4[::1]")
def _number_pieces(names: np.ndarray, pieces: np.ndarray, parents: np.ndarray) -> int:
    """Number the 8-connected pieces from 1, in the order of their first points."""
    (height, width), count = names.shape, 0
    for y in range(height):
        for x in range(width):
            name, piece = names[y, x], 0
            if name <= 0:
                piece = name
            elif y and names[y - 1, x] == name:  # the other three touch this one already
                piece = pieces[y - 1, x]
            else:
                for row, column in ((y, x - 1), (y - 1, x - 1), (y - 1, x + 1)):
                    if row >= 0 and 0 <= column < width and names[row, column] == name:
                        if piece:
                            unite(parents, piece, pieces[row, column])
                        piece = pieces[row, column]
                if not piece:
                    count += 1
                    parents[count] = piece = count
            pieces[y, x] = piece
    total = 0
    for piece in range(1, count + 1):  # a parent comes before its children, so it has its number by then
        total += parents[piece] == piece
        parents[piece] = total if parents[piece] == piece else parents[parents[piece]]
    for y in range(height):
        for x in range(width):
            if pieces[y, x] > 0:
                pieces[y, x] = parents[pieces[y, x]]
    return total


@typed("i4[:, ::1], i8[:, ::1], c8[:, ::1], i8, i8[:, ::1]")
def _sum_pieces(pieces: np.ndarray, names: np.ndarray, votes: np.ndarray, top: int, sums: np.ndarray) -> None:
    """Fill in MOMENTS, and last the name."""
    for row in range(pieces.shape[0]):
        y = top + row
        for x in range(pieces.shape[1]):
            piece = pieces[row, x] - 1
            if piece >= 0:
                vote = votes[row, x] * FIXED_POINT
                size = np.sqrt(vote.real**2 + vote.imag**2)
                terms = 1, x, y, x * x, x * y, y * y, int(vote.real), int(vote.imag), int(size)
                for n in range(len(terms)):
                    sums[piece, n] += terms[n]
                sums[piece, -1] = names[row, x]


@typed("i4[:, ::1], b1[:, ::1]")
def _clear_interiors(padded: np.ndarray, near: np.ndarray) -> None:
    """Clear `near` where no line meets another piece, a void or the box's side: at most samples."""
    for y in range(len(near)):
        inner, here = near[y, _REACH:-_REACH], padded[y + _REACH, 2 * _REACH :]
        for x in range(len(inner)):
            inner[x] = False
        for line in range(len(_LINES)):
            dy, dx = _LINES[line, 0], _LINES[line, 1]
            ahead, behind = (
                padded[y + _REACH + dy, 2 * _REACH + dx :],
                padded[y + _REACH - dy, 2 * _REACH - dx :],
            )
            for x in range(len(inner)):
                inner[x] |= (here[x] != ahead[x]) | (behind[x] <= 0)


@typed("i4[:, ::1], c8[:, ::1], i8[::1], UniTuple(i8, 2), i8[:, ::1], i8[:, ::1]")
def _count_contacts(
    padded: np.ndarray,
    votes: np.ndarray,
    points: np.ndarray,
    place: tuple[int, int],
    weights: np.ndarray,
    table: np.ndarray,
) -> bool:
    """Fill a hash table with rows (a, b, b's image, crossings, touch, order, slant); False if it is full.

    Only lines from these `points` are followed. Order weighs each crossing by the vote's size there.
    `place` is the first row and the map's height.
    """
    top, height = place
    width, free = padded.shape[1] - 2 * _REACH, len(table) // 2
    for point in points:
        row, x = divmod(point, width)
        a, y = padded[row + _REACH, x + _REACH], top + row
        for line in range(len(_LINES) if a > 0 else 0):
            dy, dx = _LINES[line, 0], _LINES[line, 1]
            b, behind = padded[row + _REACH + dy, x + _REACH + dx], padded[row + _REACH - dy, x + _REACH - dx]
            touch = SIDE if line < 2 else CORNER if line < 4 else 0
            image = 4 + 3 * (y + dy >= height) + (x + dx >= width) - (x + dx < 0) if b > 0 else 4
            if b != a or image != 4:
                free -= count_crossing(table, a, b, image, weights[line], touch, votes[row, x])
            if behind <= 0:  # no piece counts this from its own side
                free -= count_crossing(table, a, behind, 4, weights[line], touch, 0j)
        if free < 0:
            return False
    return True


@inlined
def count_crossing(
    table: np.ndarray, a: int, b: int, image: int, weights: np.ndarray, touch: int, vote: complex
) -> bool:
    """Count a crossing, and say whether its contact is new."""
    slot = (a * 2654435761 + b * 40503 + image) & (len(table) - 1)
    while table[slot, 0] and (table[slot, 0] != a or table[slot, 1] != b or table[slot, 2] != image):
        slot = (slot + 1) & (len(table) - 1)
    new = table[slot, 0] == 0
    table[slot, 0], table[slot, 1], table[slot, 2] = a, b, image
    table[slot, 3] += weights[0]
    for n in range(1, len(weights)):
        table[slot, 5 + n] += weights[n]
    table[slot, 4] = max(table[slot, 4], touch)
    table[slot, 5] += int(weights[0] * np.sqrt(vote.real**2 + vote.imag**2))
    return new
