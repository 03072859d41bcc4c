"""The grain of each atom. The map says which grains are near it, and its bonds decide among those."""

import numpy as np

from ...core.jit import inlined, kernel
from ...extraction.lookup import labels_near
from ...extraction.regions import EDGE
from ...extraction.segmentation import Segmentation
from ...parallel.domain import Domain
from ...parallel.team import Team
from ...symmetry import rotations
from .cloud import Cloud
from .density import dealt

_AROUND = 2  # samples of the map on each side of an atom that have a say
_MAP_WIDTH = 0.45  # bonds: the σ of their weights
_MAP_WEIGHT = 4.0  # a grain that has all those samples is so many well-placed neighbours ahead
_SLACK = 0.17  # bonds: the σ of a well-placed neighbour's distance from its site
_BEYOND = 1.12  # times the longest of a lattice's bonds: nearer atoms are neighbours
_LOOSE = 0.2  # how well a neighbour is placed by chance. An atom that does no better is in no grain
_EXPOSED = 1.7  # bonds: the sum of an atom's bonds is longer at a vacuum, where it belongs to the grain
_POLLED, _MANY = 4000, 0.1  # atoms, and the share of them outside all grains that a surface cannot explain
_MOST = 64  # neighbours of an atom, and grains near it


def grains_of_atoms(team: Team, cloud: Cloud | None, result: Segmentation) -> np.ndarray:
    """On rank 0, which holds the `cloud`, the grain of every atom of the file, or 0. Collective."""
    domain, crystal = result.domain or Domain(team, result.labels.shape, result.box), result.spatial.crystal
    counts, bond = np.array(domain.shape[::-1]), crystal.bond / result.q
    cell = domain.cell / bond
    kinds = [rotations.equivalent_vectors(kind, crystal.group) for kind in crystal.bonds]
    sites = np.concatenate([np.empty((0, 3)), *kinds])
    cutoff = _BEYOND * np.linalg.norm(sites, axis=1).max(initial=1)
    reaches = cutoff * np.linalg.norm(np.linalg.inv(cell), axis=0)  # in samples, along x, y and z

    places, chosen = np.empty((0, 3), np.float32), np.empty(0, bool)
    if cloud:
        places, chosen = (cloud.shares.clip(-1, 2) * counts).astype(np.float32), cloud.chosen
    layout = [("place", np.float32, 3), ("number", np.int32), ("is_chosen", bool)]

    def rows(near: np.ndarray) -> np.ndarray:
        near = near[((places[near] >= 0) & (places[near] <= counts)).all(axis=1)]
        table = np.empty(len(near), layout)
        table["place"], table["number"], table["is_chosen"] = places[near] % counts, near, chosen[near]
        return table

    atoms = dealt(domain, places, (int(reaches[2]) + 2, int(reaches[1]) + 2), rows)
    bins = np.maximum(1, (counts / reaches).astype(int))
    keys = np.ravel_multi_index(
        (atoms["place"] * (bins / counts)).astype(int).T[::-1], bins[::-1], mode="clip"
    )
    order = np.argsort(keys, kind="stable")
    atoms, first = atoms[order], np.r_[0, np.cumsum(np.bincount(keys, minlength=bins.prod()))]

    turned = np.zeros((len(result.orientations) + 1, 3, len(sites)), np.float32)
    turned[1:] = rotations.matrices(result.orientations) @ sites.T
    grid = counts, bins, np.array(result.box.periodic), np.array([own.start for own in domain.block[::-1]])
    found, padded = np.full(len(atoms), -1, np.int32), domain.halo(result.labels, _AROUND, EDGE)
    own, marks = np.ascontiguousarray(atoms["place"]), np.ascontiguousarray(atoms["is_chosen"])
    _assign(own, marks, first, grid, cell, padded, turned, cutoff, found)

    grains = np.zeros(len(places), np.int32)
    for numbers, part in team.gather((atoms["number"][found >= 0], found[found >= 0])):
        grains[numbers] = part
    return grains


def doubts_of_atoms(cloud: Cloud | None, result: Segmentation) -> list[str]:
    """On rank 0, a warning if many atoms of its `cloud` are in no grain. Collective."""
    shares = cloud.shares[cloud.some(_POLLED)] if cloud else np.empty((0, 3))
    outside = labels_near(result, *(result.box.origin + shares @ result.box.cell()).T) == 0
    if not cloud or not _MANY < outside.mean() < 1:
        return []
    return [f"{outside.mean():.0%} of the atoms are in no grain: they are liquid, glass, or a second phase"]


@inlined
def _squared(cell: np.ndarray, u: float, v: float, w: float, out: np.ndarray) -> float:
    for axis in range(3):
        out[axis] = u * cell[0, axis] + v * cell[1, axis] + w * cell[2, axis]
    return out[0] ** 2 + out[1] ** 2 + out[2] ** 2


@kernel
def _assign(
    places: np.ndarray,
    chosen: np.ndarray,
    first: np.ndarray,
    grid: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    cell: np.ndarray,
    padded: np.ndarray,
    sites: np.ndarray,
    cutoff: float,
    found: np.ndarray,
) -> None:
    """Fill in the grains of the atoms in this rank's block. They are sorted by bin, each from its `first`."""
    labels, votes, bonds = np.empty(_MOST, np.int32), np.empty(_MOST), np.empty((_MOST + 1, 3), np.float32)
    corner = grid[3]
    for atom in range(len(places)):
        x, y, z = int(places[atom, 0]), int(places[atom, 1]) - corner[1], int(places[atom, 2]) - corner[2]
        if not (0 <= z < padded.shape[0] - 2 * _AROUND and 0 <= y < padded.shape[1] - 2 * _AROUND):
            continue
        cube = padded[z + 1 : z + 2 * _AROUND + 1, y + 1 : y + 2 * _AROUND + 1, x + 1 : x + 2 * _AROUND + 1]
        count = _vote(cube, places[atom], cell, labels, votes, bonds[0])
        neighbours = _neighbours(places, chosen, first, grid, cell, atom, cutoff, bonds) if count > 1 else 0
        best, total = -np.inf, votes[:count].sum()
        for n in range(count):
            score = _MAP_WEIGHT * votes[n] / total
            if not labels[n] and count > 1 and chosen[atom] and _is_exposed(bonds, neighbours):
                continue
            score += _well_placed(bonds, neighbours, sites[labels[n]]) if labels[n] else _LOOSE * neighbours
            if score > best:
                best, found[atom] = score, labels[n]


@kernel
def _vote(
    cube: np.ndarray,
    place: np.ndarray,
    cell: np.ndarray,
    labels: np.ndarray,
    votes: np.ndarray,
    room: np.ndarray,
) -> int:
    """List the `labels` in the `cube` of samples round a place, with their `votes`. Returns their count."""
    own, is_mixed, count = cube[_AROUND - 1, _AROUND - 1, _AROUND - 1], False, 0
    for label in cube.flat:
        is_mixed |= label != own
    if not is_mixed:
        labels[0], votes[0] = own, 1.0
        return 1
    u, v, w = place[0] % 1 + (_AROUND - 1), place[1] % 1 + (_AROUND - 1), place[2] % 1 + (_AROUND - 1)
    for k, j, i in np.ndindex(cube.shape):
        if cube[k, j, i] != EDGE:
            n = 0
            while n < count and labels[n] != cube[k, j, i]:
                n += 1
            if n == count:
                labels[n], votes[n], count = cube[k, j, i], 0.0, count + 1
            votes[n] += _bell(_squared(cell, i - u, j - v, k - w, room) / _MAP_WIDTH**2) + 1e-9
    return count


@inlined
def _bell(square: float) -> float:
    """Nearly exp(−square / 2), and quicker."""
    return max(0.0, 1 - square / 9) ** 4


@kernel
def _neighbours(
    places: np.ndarray,
    chosen: np.ndarray,
    first: np.ndarray,
    grid: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    cell: np.ndarray,
    atom: int,
    cutoff: float,
    bonds: np.ndarray,
) -> int:
    """List the vectors from a chosen atom to its chosen neighbours, and return their count."""
    counts, bins, periodic, _ = grid
    x, y, z = places[atom]
    home, count = (
        (int(x * bins[0] / counts[0]), int(y * bins[1] / counts[1]), int(z * bins[2] / counts[2])),
        0,
    )
    if not chosen[atom]:
        return 0
    for k in range(home[2] - 1, home[2] + 2):
        for j in range(home[1] - 1, home[1] + 2):
            for i in range(home[0] - 1, home[0] + 2):
                a, b, c = _lap(i, bins[0]), _lap(j, bins[1]), _lap(k, bins[2])
                if (a and not periodic[0]) or (b and not periodic[1]) or (c and not periodic[2]):
                    continue
                key = ((k - c * bins[2]) * bins[1] + j - b * bins[1]) * bins[0] + i - a * bins[0]
                u, v, w = a * counts[0] - x, b * counts[1] - y, c * counts[2] - z
                for other in range(first[key], first[key + 1]):
                    square = _squared(
                        cell, places[other, 0] + u, places[other, 1] + v, places[other, 2] + w, bonds[count]
                    )
                    count += (square < cutoff**2) & (other != atom) & chosen[other] & (count < _MOST)
    return count


@kernel
def _is_exposed(bonds: np.ndarray, count: int) -> bool:
    return count < 3 or (bonds[:count].sum(axis=0) ** 2).sum() > _EXPOSED**2


@inlined
def _lap(index: int, count: int) -> int:
    return 1 if index >= count else -1 if index < 0 else 0


@kernel
def _well_placed(bonds: np.ndarray, count: int, sites: np.ndarray) -> float:
    """How many of the first `bonds` end on one of the `sites` `[xyz, n]`, or opposite one."""
    total = 0.0
    for n in range(count):
        x, y, z, least = bonds[n, 0], bonds[n, 1], bonds[n, 2], np.inf
        for site in range(sites.shape[1]):
            a, b, c = sites[0, site], sites[1, site], sites[2, site]
            least = min(least, a * a + b * b + c * c - 2 * abs(a * x + b * y + c * z))
        total += _bell((least + x * x + y * y + z * z) / _SLACK**2)
    return total
