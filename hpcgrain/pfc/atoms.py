"""Atoms from a density: its peaks, or for a honeycomb the corners between its rings."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import Delaunay

from ..core.box import Box
from ..core.jit import kernel
from ..parallel.domain import Domain
from ..parallel.split import Split
from ..parallel.team import Team

# In lattice constants.
_STRIP = 64  # is triangulated at a time, so that the pieces do not depend on the ranks
_MARGIN = 4.0  # round a strip
_WIDEST = 1.15  # the circumradius of a triangle that is no hole
_ONE_ATOM = 0.6  # wavelengths: about half of the distance between two atoms in space


def peaks(domain: Domain, values: np.ndarray, q: float) -> np.ndarray:
    """The place, the height and the row's number of each local maximum in this rank's block. Collective.

    Each is refined between the grid points, to the top of the quadratic through its neighbours.
    `q` is the wave number of the model's shortest waves.
    """
    if (axes := values.ndim) == 2:
        found = _planar_peaks(domain.halo(values, 1), domain.rows.start)
    else:
        found = _spatial_peaks(domain, values, _ONE_ATOM * 2 * np.pi / q)
    found[:, :axes] *= domain.spacing
    found[:, :axes] %= domain.box.sides
    return found


def _spatial_peaks(domain: Domain, values: np.ndarray, radius: float) -> np.ndarray:
    """Those that are highest within a `radius`: in a boundary, one atom may have two tops."""
    padded = domain.halo(values, depth := max(1, int(radius / min(domain.spacing))))
    strides = np.array(padded.strides[::-1]) // padded.itemsize  # along x, y and z
    steps = np.array(list(itertools.product(range(-depth, depth + 1), repeat=3)))
    distances = np.hypot.reduce(steps * domain.spacing, axis=1)
    is_near = (distances <= radius) | (np.abs(steps).max(axis=1) == 1)
    offsets = (steps[is_near] @ strides)[np.argsort(distances[is_near])]
    points = _maxima(padded, depth, offsets[offsets > 0])

    def at(offset: Any) -> np.ndarray:
        return padded.reshape(-1)[points + offset].astype(float)

    def second_derivative(a: int, b: int) -> np.ndarray:
        return at(a) + at(-a) - 2 * at(0) if a == b else (at(a + b) - at(a - b) - at(b - a) + at(-a - b)) / 4

    slopes = np.array([(at(a) - at(-a)) / 2 for a in strides]).T
    curvatures = np.array([[second_derivative(a, b) for a in strides] for b in strides]).T
    curvatures[np.linalg.det(curvatures) >= 0] = -np.eye(3)  # where a quadratic has no top
    moves = np.linalg.solve(curvatures, -slopes[..., None])[..., 0].clip(-1, 1)
    z, y, x = (j - depth + own.start for j, own in zip(np.unravel_index(points, padded.shape), domain.block))
    return np.column_stack([np.column_stack([x, y, z]) + moves, at(0), z * domain.shape[1] + y])


@kernel
def _maxima(padded: np.ndarray, rim: int, ahead: np.ndarray) -> np.ndarray:
    """The flat indices of the local maxima. Of two equal neighbours, the first wins."""
    (depth, height, width), values, found = padded.shape, padded.reshape(-1), []
    for z, y, x in np.ndindex(depth - 2 * rim, height - 2 * rim, width - 2 * rim):
        point = ((z + rim) * height + y + rim) * width + x + rim
        for offset in ahead:
            if values[point] < values[point + offset] or values[point] <= values[point - offset]:
                break
        else:
            found.append(point)
    return np.array(found)


@kernel
def _planar_peaks(values: np.ndarray, top: int) -> np.ndarray:
    found = []
    for j in range(1, len(values) - 1):
        below, line, above = values[j - 1], values[j], values[j + 1]
        for i in range(1, values.shape[1] - 1):
            left, right, here = i - 1, i + 1, np.float64(line[i])
            # Of two equal neighbours, the first wins.
            if here <= max(line[left], below[left], below[i], below[right]):
                continue
            if here < max(line[right], above[left], above[i], above[right]):
                continue
            slope_x, slope_y = (line[right] - line[left]) / 2, (above[i] - below[i]) / 2
            xx, yy = line[right] + line[left] - 2 * here, above[i] + below[i] - 2 * here
            xy = (above[right] - above[left] - below[right] + below[left]) / 4
            curvature = xx * yy - xy * xy
            dx = min(max((xy * slope_y - yy * slope_x) / curvature, -1.0), 1.0) if curvature > 0 else 0.0
            dy = min(max((xy * slope_x - xx * slope_y) / curvature, -1.0), 1.0) if curvature > 0 else 0.0
            found.append((i - 1 + dx, top + j - 1 + dy, here, top + j - 1))
    table = np.empty((len(found), 4))
    for n, (x, y, height, row) in enumerate(found):
        table[n, 0], table[n, 1], table[n, 2], table[n, 3] = x, y, height, row
    return table


def honeycomb(team: Team, centres: np.ndarray, box: Box, spacing: float) -> "Honeycomb":
    """An atom in each triangle of ring `centres`, of which each rank has its own. Collective.

    The density's own maxima fade at boundaries, where atoms would be missed. Here each atom has three
    neighbours by construction. In a sheared box, all places are those that they would have in an upright one.
    """
    margin, count = (
        _MARGIN * spacing * math.hypot(1, box.shear),
        max(1, round(box.height / (_STRIP * spacing))),
    )
    rings = Split.by_counts(team, len(centres))
    strips = Split(team, count * np.arange(team.size + 1) // team.size)
    number, point, home = _near_strips(rings, strips, centres, box, margin)
    atoms, corners_of = (
        [np.empty((0, 2))],
        [[np.arange(0)], [np.arange(0)]],
    )  # of solid triangles, and of holes
    leaning = point @ np.array(box.axes)
    for strip in range(strips.start, strips.stop):
        middle, half = (strip + 0.5) * box.height / count, box.height / count / 2
        if len(some := np.flatnonzero(np.abs(point[:, 1] - middle) < half + margin)) < 4:
            continue
        # A triangle belongs to its corner with the lowest number.
        corners = np.sort(some[Delaunay(leaning[some]).simplices], axis=1)
        corners = corners[home[corners[:, 0]] == strip]
        corners = corners[np.lexsort(corners.T[::-1])]
        solid = _circumradius(leaning[corners]) < _WIDEST * spacing
        atoms.append(point[corners[solid]].mean(axis=1) % box.sides)
        for found, chosen in zip(corners_of, (solid, ~solid)):
            found.append(number[corners[chosen]].ravel())
    sizes, holes = (_tally(rings, np.concatenate(found)) for found in corners_of)
    return Honeycomb(
        np.concatenate(atoms), np.concatenate(corners_of[0]).reshape(-1, 3), rings, sizes * (holes == 0)
    )


class Honeycomb(NamedTuple):
    """This rank's atoms, and its rings."""

    atoms: np.ndarray
    corners: np.ndarray  # the numbers of each atom's three rings, in rising order
    rings: Split
    sizes: np.ndarray  # the atoms round each ring: 0 for one that lies on a hole

    def like_bonds(self, kinds: np.ndarray, count: int) -> list[int]:
        """For each of `count` kinds, how many bonds join two atoms of it. Collective."""
        # Two atoms are bonded if they share two rings.
        sides = np.column_stack([self.corners[:, [0, 1, 0, 2, 1, 2]].reshape(-1, 2), kinds.repeat(3)])
        ranks, team = self.rings.owners(sides[:, 0]), self.rings.team
        own = np.concatenate([sides[:0], *team.deliver({r: sides[ranks == r] for r in np.unique(ranks)})])
        sides, counts = np.unique(own, axis=0, return_counts=True)
        return team.sum(np.bincount(sides[counts > 1, 2], minlength=count)).tolist()


def values_at(domain: Domain, block: np.ndarray, points: np.ndarray) -> np.ndarray:
    """In a plane, the samples nearest to this rank's points, from the ranks that hold them. Collective."""
    team, (x, y) = domain.team, (np.rint(points / domain.spacing).astype(int) % domain.shape[::-1]).T
    ranks, values = domain.rows.owners(y), np.empty(len(points))
    asked = np.unique(ranks).tolist()
    questions = team.deliver({rank: (team.rank, x[ranks == rank], y[ranks == rank]) for rank in asked})
    answers = team.deliver({rank: block[j - domain.rows.start, i] for rank, i, j in questions})
    for rank, answer in zip(asked, answers):
        values[ranks == rank] = answer
    return values


def _near_strips(
    rings: Split, strips: Split, centres: np.ndarray, box: Box, margin: float
) -> list[np.ndarray]:
    """The centres within a `margin` of this rank's strips, periodic images too. Collective.

    Each has its ring's number, its place, and its own strip, or −1 if it is an image. They are in the order
    of those numbers.
    """
    sides, per_length = np.array(box.sides), strips.n / box.height
    home = np.minimum((centres[:, 1] * per_length).astype(int), strips.n - 1)
    laps = [range(-int(margin / side) - 1, int(margin / side) + 2) for side in sides]  # many, in a tiny box
    parts = []
    for shift in (np.array([i, j]) * sides for j in laps[1] for i in laps[0]):
        near = np.flatnonzero((np.abs(centres + shift - sides / 2) < sides / 2 + margin).all(axis=1))
        parts.append((rings.start + near, centres[near] + shift, np.where(shift.any(), -1, home[near])))
    columns = [np.concatenate(column) for column in zip(*parts)]
    reached = (columns[1][:, 1:] + (-2 * margin, 2 * margin)) * per_length  # no strip lies between these
    ranks = strips.owners(reached.astype(int).clip(0, strips.n - 1))
    letters = {
        r: [x[(ranks == r).any(axis=1)] for x in columns] for r in {strips.team.rank, *np.unique(ranks)}
    }
    columns = [np.concatenate(column) for column in zip(*strips.team.deliver(letters))]
    order = np.argsort(columns[0], kind="stable")
    return [column[order] for column in columns]


def _tally(rings: Split, numbers: np.ndarray) -> np.ndarray:
    """How often each of this rank's rings is among all ranks' `numbers`. Collective."""
    ranks = rings.owners(numbers)
    own = rings.team.deliver({rank: numbers[ranks == rank] for rank in np.unique(ranks)})
    return np.bincount(np.concatenate([numbers[:0], *own]) - rings.start, minlength=rings.count)


def _circumradius(triangles: np.ndarray) -> np.ndarray:
    a, b, c = np.moveaxis(triangles @ [1, 1j], 1, 0)
    area = np.abs(((b - a).conj() * (c - a)).imag) / 2
    return np.abs(a - b) * np.abs(b - c) * np.abs(c - a) / np.maximum(4 * area, 1e-300)
