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
