"""The plane of a sheet of atoms, and its cell in that plane."""

import math
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..readers.samples import Atoms

_THIN = 0.15  # a sheet's thickness, at most, as a share of its width
_UPRIGHT = 0.99  # the cosine between a sheet's normal and an axis: a smaller tilt is left as it is


@dataclass
class Plane:
    """Atoms in a frame whose third axis is the sheet's normal, and the cell's two vectors in the plane."""

    points: np.ndarray  # [atom, 3]
    cell: np.ndarray | None = None  # [[width, 0], [tilt, height]]
    corner: np.ndarray | None = None
    pbc: tuple[bool, bool] | None = None
    turn: float = 0.0  # degrees from the input's x axis to this frame's


def project(atoms: Atoms, notes: list[str]) -> Plane:
    """Look at the atoms along the normal of their sheet."""
    points = np.zeros((len(atoms.positions), 3))
    points[:, : atoms.positions.shape[1]] = atoms.positions
    frame = _frame(points[:: len(points) // 50_000 + 1], atoms.positions.shape[1] == 2, notes)
    if not np.array_equal(frame, np.eye(3)):
        points = points @ frame.T
    if atoms.cell is None or not atoms.cell.any():
        return Plane(points)

    vectors = atoms.cell @ frame.T
    lengths = np.linalg.norm(vectors, axis=1)
    first, second, across = np.argsort(
        np.where(lengths > 0, np.abs(vectors[:, 2]) / (lengths + 1e-300), 2), kind="stable"
    )
    if abs(vectors[second, 1]) * lengths[first] < abs(vectors[first, 1]) * lengths[second]:
        first, second = second, first  # the one nearest to x
    if (
        not lengths.max() < 1e30
        or abs(np.linalg.det(vectors[[first, second], :2])) <= 1e-9 * lengths[first] * lengths[second]
    ):
        raise InputError(f"the cell of {atoms.name} has no area in the plane of its atoms: give --box")
    if vectors[across, 2] and (atoms.pbc is None or atoms.pbc[across]):
        # A sheet that lies on the cell's face has its atoms on both sides of the cell.
        phases = points[:, 2] / vectors[across, 2]
        middle = np.angle(np.exp(2j * np.pi * phases[:: len(phases) // 5000 + 1]).sum()) / (2 * np.pi)
        points -= np.outer(np.rint(phases - middle), vectors[across])
    plane = Plane(points, vectors[[first, second], :2])
    plane.corner = None if atoms.corner is None else (frame @ atoms.corner)[:2]
    plane.pbc = None if atoms.pbc is None else (atoms.pbc[first], atoms.pbc[second])
    _align(plane, notes)
    return plane


def _frame(some: np.ndarray, flat: bool, notes: list[str]) -> np.ndarray:
    """Three unit vectors as rows, the normal last."""
    spans = np.ptp(some, axis=0)
    if flat or not spans[2]:
        return np.eye(3)
    # How much of each axis is occupied: a sheet may be split between the two ends of its normal.
    bins = ((some - some.min(axis=0)) / (spans + 1e-300) * 63).astype(int)
    filled = spans * [np.mean(np.bincount(axis, minlength=64) > len(some) / 5000) for axis in bins.T]
    normal = 2 - int(np.argmin(filled[::-1]))
    if filled[normal] >= _THIN * np.median(filled):
        variances, directions = np.linalg.eigh(np.cov(some.T))
        direction = directions[:, 0]
        normal = int(np.abs(direction).argmax())
        if variances[0] >= _THIN**2 * variances[1]:
            normal = 2 if filled[2] < 2 * filled.min() else int(filled.argmin())
            notes.append(f"the atoms are not a thin sheet: all their layers are seen along {'xyz'[normal]}")
        elif abs(direction[normal]) < _UPRIGHT:
            direction = direction * np.sign(direction[normal])
            along, up = (np.eye(3)[axis] for axis in range(3) if axis != normal)
            along = along - direction * (along @ direction)
            along /= np.linalg.norm(along)
            up = np.cross(direction, along) * np.sign(np.cross(direction, along) @ up)
            notes.append(
                f"projected along the sheet's normal, ({', '.join(f'{part:.3f}' for part in direction)})"
            )
            return np.array([along, up, direction])
    order = [axis for axis in range(3) if axis != normal]
    if normal != 2:
        names = " and ".join("xyz"[axis] for axis in order)
        notes.append(f"the sheet's normal is {'xyz'[normal]}: the result's x and y are its {names}")
    return np.eye(3)[[*order, normal]]


def _align(plane: Plane, notes: list[str]) -> None:
    """Make the first cell vector point along +x and the second upwards."""
    assert plane.cell is not None
    angle = math.atan(plane.cell[0, 1] / plane.cell[0, 0]) if plane.cell[0, 0] else math.pi / 2
    if abs(angle) > 1e-6:
        turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
        plane.points[:, :2], plane.cell = plane.points[:, :2] @ turn, plane.cell @ turn
        plane.corner, plane.turn = None if plane.corner is None else plane.corner @ turn, math.degrees(angle)
        notes.append(f"no cell vector lies along x: the result's x axis is at {plane.turn:.2f}° in the input")
    for axis in (0, 1):
        if plane.cell[axis, axis] < 0:
            plane.corner = None if plane.corner is None else plane.corner + plane.cell[axis]
            plane.cell[axis] *= -1
