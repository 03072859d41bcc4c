"""Densities with known grains, from plain NumPy."""

import numpy as np
from scipy.spatial import cKDTree

from hpcgrain.core.lattices import LATTICES

BY_FOLD = {lattice.fold: lattice for lattice in LATTICES.values()}


def crystal(x, y, fold, degrees):
    """A sum of plane waves with q = 1, whose first wave vector points along `degrees`."""
    rings = zip(BY_FOLD[fold].q, BY_FOLD[fold].turns) if fold in BY_FOLD else [(1.0, 0.0)]
    waves = [(q, np.radians(degrees + turn + 360 * j / fold)) for q, turn in rings for j in range(fold // 2)]
    return 0.1 * sum(np.cos(q * (x * np.cos(angle) + y * np.sin(angle))) for q, angle in waves)


def polycrystal(shape, dx, fold, degrees, seed=0):
    """A periodic Voronoi polycrystal with one grain for each of `degrees`: ψ, and its grains from 1."""
    sides = np.array(shape[::-1]) * dx
    centres = np.random.default_rng(seed).uniform(0, sides, (len(degrees), 2))
    points = np.stack(np.meshgrid(np.arange(shape[1]), np.arange(shape[0])), -1) * dx
    cell = cKDTree(centres, boxsize=sides).query(points)[1]
    offset = (points - centres[cell] + sides / 2) % sides - sides / 2
    return crystal(offset[..., 0], offset[..., 1], fold, np.asarray(degrees, float)[cell]), cell + 1


def dislocated(fold, points, seed, count=8):
    """One crystal at dx = 0.8, strained by edge dislocations at least four lattice constants apart."""
    rng, a = np.random.default_rng([seed, fold]), 4 * np.pi / 3**0.5
    z = np.add.outer(1j * np.arange(points), np.arange(points)) * 0.8
    places = np.zeros(count)
    while np.sort(np.abs(places[:, None] - places).ravel())[count] < 4 * a:
        places = rng.uniform(0.1, 0.9, (count, 2)) @ [1, 1j] * points * 0.8
    degrees, moved = rng.uniform(0, 360), z.copy()
    for place, turn in zip(places, degrees + rng.integers(0, fold, count) * 360 / fold):
        b = (2 * np.pi if fold == 4 else 1j * a) * np.exp(1j * np.radians(turn))
        w = (z - place) / b  # Volterra's displacement, for a Poisson ratio of 1/3
        moved -= b / (2 * np.pi) * (np.angle(w) - 0.25j * np.log(np.abs(w)) - 0.375j * w / w.conj())
    return crystal(moved.real, moved.imag, fold, degrees)
