"""Atoms from a density: its peaks, or for a honeycomb the corners between its rings."""

import numpy as np
from scipy.spatial import Delaunay

from ..core.box import Box
from ..core.jit import kernel
from ..parallel.split import Split
from ..parallel.team import Team

_STRIP = (
    64  # lattice constants that are triangulated at a time, so that the pieces do not depend on the ranks
)
_MARGIN, _WIDEST = (
    4.0,
    1.15,
)  # in lattice constants: round a strip, and the radius of a triangle that is no hole


def peaks(rows: Split, values: np.ndarray, box: Box) -> np.ndarray:
    """Rows of x, y and the height of each local maximum in this rank's rows. Collective.

    Each is refined between the grid points, to the top of the quadratic through its eight neighbours.
    """
    found = _peaks(rows.halo(values, 1, periodic=True), rows.start)
    found[:, :2] *= box.width / values.shape[1], box.height / rows.n
    found[:, :2] %= box.width, box.height
    return found


@kernel
def _peaks(values: np.ndarray, top: int) -> np.ndarray:
    width, found = values.shape[1], []
    for j in range(1, len(values) - 1):
        below, line, above = values[j - 1], values[j], values[j + 1]
        for i in range(width):
            left, right, here = i - 1, (i + 1) % width, np.float64(line[i])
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
            found.append((i + dx, top + j - 1 + dy, here))
    table = np.empty((len(found), 3))
    for n, (x, y, height) in enumerate(found):
        table[n, 0], table[n, 1], table[n, 2] = x, y, height
    return table


def honeycomb(team: Team, centres: np.ndarray, box: Box, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """An atom in each triangle of ring `centres`, which every rank holds. Collective.

    The density's own maxima fade at boundaries, where atoms would be missed. Here each atom has three
    neighbours by construction. Returns this rank's atoms, and on all ranks the atoms round each ring:
    0 for one that lies on a hole.
    """
    sides, margin = np.array([box.width, box.height]), _MARGIN * spacing
    # Periodic images that reach into the margin. Those of a tiny box may lie several boxes away.
    laps = [range(-int(margin / side) - 1, int(margin / side) + 2) for side in sides]
    numbers, points = list[np.ndarray](), list[np.ndarray]()
    for shift in (np.array([i, j]) * sides for j in laps[1] for i in laps[0]):
        near = np.flatnonzero((np.abs(centres + shift - sides / 2) < sides / 2 + margin).all(axis=1))
        numbers, points = [*numbers, near], [*points, centres[near] + shift]
    number, point = np.concatenate(numbers), np.concatenate(points)
    # A triangle belongs to its corner with the lowest number. Equal numbers are told apart by their image.
    order = np.argsort(number, kind="stable")
    number, point = number[order], point[order]

    count = max(1, round(box.height / (_STRIP * spacing)))
    strip_of = np.minimum((centres[:, 1] * (count / box.height)).astype(int), count - 1)
    is_original = (point == centres[number]).all(axis=1)
    atoms, sizes, holes = (
        [np.empty((0, 2))],
        np.zeros(len(centres), np.int32),
        np.zeros(len(centres), np.int32),
    )
    for strip in range(count * team.rank // team.size, count * (team.rank + 1) // team.size):
        middle, half = (strip + 0.5) * box.height / count, box.height / count / 2
        if len(some := np.flatnonzero(np.abs(point[:, 1] - middle) < half + margin)) < 4:
            continue
        corners = np.sort(some[Delaunay(point[some]).simplices], axis=1)
        corners = corners[is_original[corners[:, 0]] & (strip_of[number[corners[:, 0]]] == strip)]
        corners = corners[np.lexsort(corners.T[::-1])]
        solid = _circumradius(point[corners]) < _WIDEST * spacing
        atoms.append(point[corners[solid]].mean(axis=1) % sides)
        np.add.at(sizes, number[corners[solid]], 1)
        np.add.at(holes, number[corners[~solid]], 1)
    return np.concatenate(atoms), team.sum(sizes) * (team.sum(holes) == 0)


def _circumradius(triangles: np.ndarray) -> np.ndarray:
    a, b, c = np.moveaxis(triangles @ [1, 1j], 1, 0)
    area = np.abs(((b - a).conj() * (c - a)).imag) / 2
    return np.abs(a - b) * np.abs(b - c) * np.abs(c - a) / np.maximum(4 * area, 1e-300)
