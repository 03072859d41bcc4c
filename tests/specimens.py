"""Points and micrographs with known grains, and a score for what is found in them."""

import numpy as np
from mpi4py import MPI
from scipy import ndimage
from scipy.spatial import cKDTree

import hpcgrain

ROOT3 = np.sqrt(3)
# Cell vectors and basis for a lattice constant of 1, with a first-ring wave vector along x.
CELLS = {
    "triangular": ([[ROOT3 / 2, 0.5], [0, 1]], [[0, 0]]),
    "honeycomb": ([[ROOT3 / 2, 0.5], [0, 1]], [[0, 0], [1 / 3, 1 / 3]]),
    "kagome": ([[ROOT3 / 2, 0.5], [0, 1]], [[0, 0], [0.5, 0], [0, 0.5]]),
    "square": ([[1, 0], [0, 1]], [[0, 0]]),
}
DEGREES = (4, 19, 33, 48)
CENTRES = np.array([[0.2, 0.25], [0.72, 0.2], [0.3, 0.75], [0.8, 0.7]])


def extract(source, **choices):
    return hpcgrain.extract(source, comm=MPI.COMM_SELF, **choices)


def turned(points, degrees):
    angle = np.radians(degrees)
    return points @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]


def lattice(kind, radius):
    """A disc of a lattice, or for a fold of 8, 10 or 12, of the vertices of a rhombus tiling."""
    if kind in CELLS:
        cell, basis = map(np.array, CELLS[kind])
        reach = int(1.5 * radius) + 2
        points = (np.mgrid[-reach:reach, -reach:reach].reshape(2, -1).T[:, None] + basis).reshape(
            -1, 2
        ) @ cell
    else:  # de Bruijn's multigrid
        n = kind // 2
        angles, shifts = np.arange(n) * np.pi / n, np.random.default_rng(0).uniform(size=n)
        normals, reach = np.column_stack([np.cos(angles), np.sin(angles)]), int(2 * radius / n) + 3
        lines, corners = np.mgrid[-reach:reach, -reach:reach].reshape(2, -1).T, []
        for pair in map(list, zip(*np.triu_indices(n, 1))):
            crossings = np.linalg.solve(normals[pair], (lines - shifts[pair]).T).T
            indices = np.ceil(crossings @ normals.T + shifts)
            for step in [(0, 0), (0, 1), (1, 0), (1, 1)]:
                indices[:, pair] = lines + step
                corners.append(indices.copy())
        points = np.unique(np.concatenate(corners), axis=0) @ normals
    return points[np.hypot(*points.T) < radius]


def true_grains(points, sides, centres=CENTRES, periodic=False):
    """The Voronoi cell, from 1, of each point."""
    sides = np.asarray(sides, float)
    return cKDTree(centres * sides, boxsize=sides if periodic else None).query(points)[1] + 1


def grain_points(kind, sides, degrees=DEGREES, centres=CENTRES, periodic=False, shake=0.0, seed=0):
    """Points of a polycrystal in a box from the origin, with none too close at its boundaries."""
    sides, disc = np.asarray(sides, float), lattice(kind, 0.75 * np.hypot(*sides))
    parts = []
    for grain, (centre, angle) in enumerate(zip(centres * sides, degrees), 1):
        points = turned(disc, angle)
        points = (
            (points[(np.abs(points) < sides / 2).all(axis=1)] + centre) % sides
            if periodic
            else points + centre
        )
        points = points[((points >= 0) & (points < sides)).all(axis=1)]
        parts.append(points[true_grains(points, sides, centres, periodic) == grain])
    points = np.concatenate(parts)
    nearest = cKDTree(disc).query(disc, [2])[0].min()
    close = cKDTree(points, boxsize=sides if periodic else None).query_pairs(
        0.8 * nearest, output_type="ndarray"
    )
    points = np.delete(points, close[:, 1], axis=0)
    return points + np.random.default_rng(seed).normal(0, shake, points.shape)


def liquid(sides, density, seed=0):
    """Soft discs, pushed apart from a random start for long enough to give a liquid's first ring."""
    rng, sides = np.random.default_rng(seed), np.asarray(sides, float)
    points = rng.uniform(0, sides, (int(density * sides.prod()), 2))
    for _ in range(40):
        a, b = cKDTree(points, boxsize=sides).query_pairs(1.0, output_type="ndarray").T
        apart = (points[a] - points[b] + sides / 2) % sides - sides / 2
        push = 0.4 * apart * (1 / np.hypot(*apart.T) - 1)[:, None]
        np.add.at(points, a, push)
        np.add.at(points, b, -push)
        points = (points + rng.normal(0, 0.06, points.shape)) % sides
    return points


def drawn(points, sides, pixels, width=0.18):
    """Bright spots, `pixels` to a unit of length, with row 0 at the top."""
    shape = [int(side * pixels) for side in sides[::-1]]
    image = np.histogram2d(sides[1] - points[:, 1], points[:, 0], shape, [(0, sides[1]), (0, sides[0])])[0]
    image = ndimage.gaussian_filter(image, width * pixels)
    return image / np.quantile(image, 0.995)


def micrograph(image, seed=0, noise=0.25, banner=0, inset=True):
    """8-bit pixels of `image` under uneven light, with noise, dust, a scale bar and a banner."""
    rng, (ny, nx) = np.random.default_rng(seed), image.shape
    y, x = np.mgrid[:ny, :nx]
    light = 0.3 + 0.7 * np.exp(-((x / nx - 0.25) ** 2 + (y / ny - 0.3) ** 2) / 0.35)
    pixels = light * (90 + 60 * (image + rng.normal(0, noise, image.shape)))
    for row, column in rng.uniform(0, image.shape, (6, 2)):
        pixels += 170 * np.exp(-((x - column) ** 2 + (y - row) ** 2) / 40)
    letters = np.kron(rng.uniform(size=(5, 24)) < 0.4, np.ones((3, 3), bool))
    if inset:
        pixels[-22:-16, 20:130] = 255
        pixels[-42:-27, 40:112][letters] = 255
    strip = np.zeros((banner, nx))
    if banner:
        strip[10:25, 30:102] = strip[10:25, -120:-48] = 255 * letters
        strip[2:8, nx // 2 :: 25] = 255
    return np.clip(np.vstack([pixels, strip]), 0, 255).astype(np.uint8)


def labels_at(result, points):
    """The result's label at points in its own coordinates."""
    box = result._data.box
    ends = np.add(box.origin, [(0, 0), result.extent])
    return result.label_at(*np.where(box.periodic, points, points.clip(*ends)).T)


def purity(found, truth):
    """The share of points that lie in the one found grain that holds most of their true grain."""
    best = [np.bincount(found[truth == grain], minlength=2)[1:].argmax() + 1 for grain in np.unique(truth)]
    return np.mean(found == np.array(best)[np.unique(truth, return_inverse=True)[1]]) * (
        len(set(best)) == len(best)
    )


def angle_errors(result, degrees):
    """How far each of `degrees` is from the nearest grain's orientation."""
    period = 360 / result.fold
    gaps = (result.grains["orientation"] - np.array(degrees)[:, None] + period / 2) % period - period / 2
    return np.abs(gaps).min(axis=1)
