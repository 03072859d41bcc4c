"""The rings of a honeycomb of atoms, such as graphene: the faces of the net of its bonds."""

import math

import numpy as np

from ...core.box import Box
from ...core.jit import kernel

_BOND = 0.75  # lattice constants, at most: first neighbours lie at 0.58 of one, and second ones at 1
_MOST_BONDS, _LARGEST = 4, 12  # of an atom; and the atoms of a ring, since a larger one is a hole
_THREEFOLD, _GLANCE = 0.6, 12  # in a honeycomb, this share has three bonds, within so many lattice constants


def ring_counts(points: np.ndarray, box: Box, spacing: float) -> dict[str, int] | None:
    """How many rings have 5, 6, 7 and any other number of atoms; None unless the atoms form a honeycomb.

    `points` are rows of x, y and z inside the box, and `spacing` is their lattice constant.
    """
    near = points[np.abs(points[:, 0] - points[len(points) // 2, 0]) < _GLANCE * spacing]
    if np.mean(_bonds(near, box, spacing)[0] == 3) < _THREEFOLD:
        return None
    sizes = np.zeros(_LARGEST + 1, int)
    _count_faces(*_bonds(points, box, spacing), sizes)
    return {str(n): int(sizes[n]) for n in (5, 6, 7)} | {"other": int(sizes.sum() - sizes[5:8].sum())}


def _bonds(points: np.ndarray, box: Box, spacing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each atom's number of bonds, its partners, and the directions to them."""
    side = max(_BOND * spacing * math.hypot(1, box.shear), math.sqrt(box.volume / len(points) / 2))
    first = np.full([max(1, int(length / side)) for length in box.sides[::-1]], -1, np.int32)
    counts, partners = np.zeros(len(points), np.int8), np.zeros((len(points), _MOST_BONDS), np.int32)
    angles, frame = np.zeros(partners.shape, np.float32), (*box.origin, *box.sides, box.shear)
    periodic = np.array(box.periodic)
    _find_bonds(points, np.array(frame, float), periodic, _BOND * spacing, first, counts, partners, angles)
    return counts, partners, angles


@kernel
def _find_bonds(
    points: np.ndarray,
    frame: np.ndarray,
    periodic: np.ndarray,
    longest: float,
    first: np.ndarray,
    counts: np.ndarray,
    partners: np.ndarray,
    angles: np.ndarray,
) -> None:
    """Each atom bonds to the earlier ones in the nine cells round it. A cell lists them from its `first`."""
    left, bottom, width, height, shear = frame
    (ny, nx), following = first.shape, np.empty(len(points), np.int32)
    for a in range(len(points)):
        y = points[a, 1] - bottom
        row = min(max(int(y / height * ny), 0), ny - 1)
        column = min(max(int((points[a, 0] - left - shear * y) / width * nx), 0), nx - 1)
        for j in range(row - 1, row + 2):
            for i in range(column - 1, column + 2):
                up, right = (j >= ny) - (j < 0), (i >= nx) - (i < 0)
                is_beyond = (up and not periodic[1]) or (right and not periodic[0])
                b = -1 if is_beyond else first[j - up * ny, i - right * nx]
                while b >= 0:
                    dx = points[b, 0] - points[a, 0] + right * width + up * shear * height
                    dy, dz = points[b, 1] - points[a, 1] + up * height, points[b, 2] - points[a, 2]
                    if dx * dx + dy * dy + dz * dz < longest**2 and max(counts[a], counts[b]) < _MOST_BONDS:
                        partners[a, counts[a]], partners[b, counts[b]] = b, a
                        angles[a, counts[a]] = angle = math.atan2(dy, dx)
                        angles[b, counts[b]] = angle + math.pi
                        counts[a] += 1
                        counts[b] += 1
                    b = following[b]
        following[a], first[row, column] = first[row, column], a


@kernel
def _count_faces(counts: np.ndarray, partners: np.ndarray, angles: np.ndarray, sizes: np.ndarray) -> None:
    """Walk along each bond both ways, and turn as far left as can be, until the walk closes."""
    walked = np.zeros(partners.shape, np.bool_)
    for start in range(len(counts)):
        for first in range(counts[start]):
            atom, bond, size, turned = start, first, 0, 0.0
            while not walked[atom, bond]:
                walked[atom, bond], ahead, most, best = True, partners[atom, bond], -math.pi, 0
                for other in range(counts[ahead]):
                    turn = (angles[ahead, other] - angles[atom, bond] + 3 * math.pi) % (2 * math.pi) - math.pi
                    turn = -math.pi if partners[ahead, other] == atom else turn
                    if turn >= most:
                        most, best = turn, other
                atom, bond, size, turned = ahead, best, size + 1, turned + most
            if size <= _LARGEST and turned > math.pi:  # the outside of a flake turns the other way
                sizes[size] += 1
