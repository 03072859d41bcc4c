"""Polycrystals in space whose grains are known, as atoms and as fields. They use none of hpcgrain."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

_FCC = np.array([(0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)]) / 2
_HEXAGON = np.array([(1, 0, 0), (-0.5, 0.75**0.5, 0), (0, 0, (8 / 3) ** 0.5)])
# For a lattice constant of 1: the cell, its atoms as shares of that, and the distance between nearest atoms.
UNITS = {
    "sc": (np.eye(3), np.zeros((1, 3)), 1),
    "bcc": (np.eye(3), np.array([(0, 0, 0), (0.5, 0.5, 0.5)]), 0.75**0.5),
    "fcc": (np.eye(3), _FCC, 0.5**0.5),
    "diamond": (np.eye(3), np.r_[_FCC, _FCC + 0.25], 0.1875**0.5),
    "hcp": (_HEXAGON, np.array([(0, 0, 0), (1 / 3, 2 / 3, 0.5)]), 1),
}
GROUPS = dict.fromkeys(UNITS, "O") | {"hcp": "D6", "icosahedral": "I"}
# The wave vectors of a density, one of each kind, for q = 1.
_WAVES = {
    "bcc": [(0.5**0.5, 0.5**0.5, 0)],
    "fcc": [(3**-0.5,) * 3, (2 * 3**-0.5, 0, 0)],
    "icosahedral": [(1, 0, 0), ((1 + 5**0.5) / 2, 0, 0)],
}
TWIN = Rotation.from_rotvec(np.full(3, np.pi / 3 / 3**0.5))
Owner = Callable[[np.ndarray], np.ndarray]  # the grain, from 0, at each point; −1 where there is none


@dataclass
class Grains:
    """The lattice of each grain has a site at its centre."""

    cell: np.ndarray
    centres: np.ndarray
    rotations: Rotation
    owner: Owner

    def offsets(self, points: np.ndarray, grains: np.ndarray) -> np.ndarray:
        """From the nearest image of each point's centre."""
        shares = (points - self.centres[grains]) @ np.linalg.inv(self.cell)
        return (shares - np.rint(shares)) @ self.cell


def voronoi(cell: np.ndarray | float, count: int, seed: int) -> Grains:
    """Periodic Voronoi cells with random orientations."""
    rng, cell = np.random.default_rng(seed), np.eye(3) * cell if np.ndim(cell) < 2 else np.array(cell, float)
    centres = rng.random((count, 3)) @ cell
    tree = cKDTree(
        np.concatenate([centres + np.array(lap) @ cell for lap in itertools.product((0, -1, 1), repeat=3)])
    )
    rotations = Rotation.from_quat(rng.normal(size=(count, 4)))
    return Grains(cell, centres, rotations, lambda points: tree.query(points)[1] % count)


def placed(side: float, rotations: list[Rotation], owner: Owner) -> Grains:
    """Grains of any shape in a cube. `owner` is given points from the cube's centre."""
    centres = np.full((len(rotations), 3), side / 2)
    return Grains(
        np.eye(3) * side, centres, Rotation.concatenate(rotations), lambda points: owner(points - side / 2)
    )


def twinned(grains: Grains, thickness: float) -> Grains:
    """Each grain with a coherent twin through it, from its centre to this height along [111]."""
    count = len(grains.centres)
    normals = grains.rotations.apply(np.full(3, 3**-0.5))

    def owner(points: np.ndarray) -> np.ndarray:
        parents = grains.owner(points)
        heights = (grains.offsets(points, parents) * normals[parents]).sum(axis=1) - 0.01
        return parents + count * ((heights > 0) & (heights < thickness))

    rotations = Rotation.concatenate([grains.rotations, grains.rotations * TWIN])
    return Grains(grains.cell, np.tile(grains.centres, (2, 1)), rotations, owner)


def atoms_of(
    grains: Grains, lattice: str, a: float, shake: float = 0.05, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The atoms, shaken by so many bonds along each axis, and their grains. Of two that clash, one goes."""
    (unit, basis, bond), inverse = UNITS[lattice], np.linalg.inv(grains.cell)
    probes = np.array([*itertools.product(np.arange(0.5, 32) / 32, repeat=3)]) @ grains.cell
    probed, parts = grains.owner(probes), []
    for grain, (centre, rotation) in enumerate(zip(grains.centres, grains.rotations)):
        edges, hull = rotation.apply(a * unit), grains.offsets(probes[probed == grain], grain)
        hull = hull if len(hull) > 100 else probes - grains.cell.sum(axis=0) / 2
        spans, margin = hull @ np.linalg.inv(edges), np.abs(grains.cell).sum() / 32 / a + 1
        ranges = (
            np.arange(np.floor(low - margin), high + margin) for low, high in zip(spans.min(0), spans.max(0))
        )
        corners = np.stack(np.meshgrid(*ranges), axis=-1).reshape(-1, 1, 3)
        shares = (corners + basis).reshape(-1, 3) @ edges @ inverse
        points = (
            (shares[((shares >= -0.5 - 1e-9) & (shares < 0.5 - 1e-9)).all(axis=1)] + centre @ inverse)
            % 1
            @ grains.cell
        )
        parts.append(points[grains.owner(points) == grain])
    points, owners = np.concatenate(parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))
    shares, rim = points @ inverse, a * np.linalg.norm(inverse, axis=0)
    copies, numbers = shares, np.arange(len(points))
    for axis in range(3):
        near = copies[:, axis] < rim[axis]
        copies, numbers = np.r_[copies, copies[near] + np.eye(3)[axis]], np.r_[numbers, numbers[near]]
    clashes = numbers[cKDTree(copies @ grains.cell).query_pairs(0.7 * bond * a, output_type="ndarray")]
    kept = ~np.isin(np.arange(len(points)), clashes.max(axis=1, initial=-1))
    return points[kept] + np.random.default_rng(seed).normal(0, shake * bond * a, (kept.sum(), 3)), owners[
        kept
    ]


def field_of(grains: Grains, lattice: str, shape: tuple[int, int, int]) -> np.ndarray:
    """A sum of plane waves with q = 1 in each grain, as `[z, y, x]`, and 0 outside all."""
    turns = Rotation.create_group(GROUPS[lattice])
    waves = np.unique(np.concatenate([turns.apply(wave) for wave in _WAVES[lattice]]).round(6) + 0.0, axis=0)
    waves, psi = waves[: len(waves) // 2].astype(np.float32), np.empty(shape, np.float32)
    matrices, (y, x) = grains.rotations.as_matrix(), np.indices(shape[1:]).reshape(2, -1)
    for z in range(shape[0]):
        points = np.column_stack([x, y, 0 * x + z]) / shape[::-1] @ grains.cell
        owners = grains.owner(points)
        inside = np.einsum("pi,pij->pj", grains.offsets(points, owners), matrices[owners]).astype(np.float32)
        psi[z] = (np.cos(inside @ waves.T).sum(axis=1) * (owners >= 0)).reshape(shape[1:])
    return psi


def write_dump(
    path: Path, points: np.ndarray, cell: np.ndarray, faces: str = "pp pp pp", step: int = 0
) -> None:
    """Add a frame to a LAMMPS dump, with a cell of any shape."""
    edges = "".join("{!r} {!r} {!r} 0\n".format(*edge) for edge in cell.tolist())
    box = f"abc origin {faces}\n{edges}"
    if np.array_equal(cell, np.diag(np.diag(cell))):
        box = f"{faces}\n" + "".join(f"0 {side!r}\n" for side in np.diag(cell).tolist())
    with open(path, "a") as file:
        file.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(points)}\nITEM: BOX BOUNDS {box}")
        file.write("ITEM: ATOMS id type x y z\n")
        for start in range(0, len(points), 100_000):
            rows = np.c_[np.arange(len(some := points[start : start + 100_000])) + start + 1, some]
            file.write("%d 1 %.4f %.4f %.4f\n" * len(rows) % tuple(rows.ravel().tolist()))


def matched(owners: np.ndarray, labels: np.ndarray) -> tuple[float, np.ndarray]:
    """The share of the points that are in the right grain, and the label of each true grain, one to one."""
    overlaps = np.zeros((owners.max() + 1, max(labels.max(), owners.max() + 1) + 1))
    np.add.at(overlaps, (owners, labels), 1)
    rows, columns = linear_sum_assignment(overlaps[:, 1:], maximize=True)
    return overlaps[rows, columns + 1].sum() / len(owners), columns + 1


def degrees_between(a: Rotation, b: Rotation, lattice: str) -> float:
    """The least angle between two lattices, by trying every rotation of the point group."""
    return float(np.degrees((a.inv() * b * Rotation.create_group(GROUPS[lattice])).magnitude().min()))


def turns_of(quaternions: np.ndarray) -> Rotation:
    """From hpcgrain's order, in which w comes first."""
    return Rotation.from_quat(np.roll(quaternions, -1, axis=-1))
