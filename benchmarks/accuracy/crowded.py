"""How well each method finds crowded grains whose true outlines are known. It times nothing."""

from typing import Any

import numpy as np
from scipy.spatial import cKDTree

import hpcgrain
from hpcgrain.core.lattices import LATTICE_CONSTANT, LATTICES
from hpcgrain.pfc.crystals import ring_waves

from ..record import Record, table

SIZE, SEEDS = 2048, range(501, 517)
_GRAIN_AREA = 100.0**2  # about 14 lattice constants across
_BEND = 6.0  # how far boundaries wander from straight lines
METHODS = ("paper", "default")


def known_polycrystal(name: str, size: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """ψ and its grains from 0: periodic Voronoi cells with wavy sides, healed for a time of 4."""
    lattice, rng = LATTICES[name], np.random.default_rng(seed)
    side = size * lattice.dx
    centres = rng.uniform(0, side, (round(side**2 / _GRAIN_AREA), 2))
    y, x = np.mgrid[:size, :size] * lattice.dx
    k = 2 * np.pi * round(side / 120) / side
    u, v = x[::2, ::2], y[::2, ::2]  # every other point is fine enough, and four times quicker
    bent = np.stack([u + _BEND * np.sin(k * v), v + _BEND * np.sin(k * u)], axis=-1) % side % side
    truth = cKDTree(centres, boxsize=side).query(bent)[1].repeat(2, 0).repeat(2, 1)

    # Neighbours within θ* are one grain by definition, so each is kept well clear of that.
    pairs = np.unique(np.concatenate([_pairs(truth, axis) for axis in (0, 1)]))
    a, b = np.divmod(pairs, len(centres))
    period, angles = 360 / lattice.fold, np.zeros(len(centres))
    redo = np.arange(len(centres))
    while len(redo):
        angles[redo] = rng.uniform(0, period, len(redo))
        redo = a[np.abs((angles[a] - angles[b] + period / 2) % period - period / 2) < 1.5 * lattice.theta]

    near = [(at - centres[truth, i] + side / 2) % side - side / 2 for i, at in enumerate((x, y))]
    place = ((near[0] + 1j * near[1]) * np.exp(-1j * np.radians(angles))[truth]).astype(np.complex64)
    waves = ring_waves(lattice.fold, lattice.q, lattice.turns).astype(np.complex64)
    psi = lattice.amplitude * sum(np.cos((place * wave.conj()).real) for wave in waves).astype(float)
    with hpcgrain.Simulation(name, init=psi - psi.mean() + lattice.mean_density, dt=0.2) as simulation:
        simulation.step(20)
        return simulation.psi, truth


def _pairs(truth: np.ndarray, axis: int) -> np.ndarray:
    other = np.roll(truth, 1, axis)
    return (np.minimum(truth, other) * (truth.max() + 1) + np.maximum(truth, other))[truth != other]


def score(truth: np.ndarray, labels: np.ndarray, dx: float) -> tuple[float, float]:
    """Area and F1, over the points more than two lattice constants from a true boundary.

    Area is the share of points in a true grain and a found one that are each other's best match. F1
    counts the matches whose intersection is at least 0.7 of their union.
    """
    truth = truth[::2, ::2]
    reach = round(LATTICE_CONSTANT / dx)
    disc = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1]) <= reach
    edges = (truth != np.roll(truth, 1, 0)) | (truth != np.roll(truth, 1, 1))
    near = np.zeros(truth.shape, bool)
    y, x = np.nonzero(edges)
    for j, i in np.argwhere(disc) - reach:
        near[(y + j) % len(near), (x + i) % len(near)] = True
    samples = np.rint(np.arange(len(truth)) * len(labels) / len(truth)).astype(int) % len(labels)
    overlap = np.zeros((truth.max() + 1, labels.max() + 1))
    np.add.at(overlap, (truth[~near], labels[np.ix_(samples, samples)][~near]), 1)
    true = np.flatnonzero(overlap.argmax(axis=0)[overlap.argmax(axis=1)] == np.arange(len(overlap)))
    found = overlap.argmax(axis=1)[true]
    shared = overlap[true, found]
    hits = (shared >= 0.7 * (overlap.sum(axis=1)[true] + overlap.sum(axis=0)[found] - shared)) & (shared > 0)
    return shared.sum() / overlap.sum(), 2 * hits.sum() / (len(overlap) + labels.max())


def scores(name: str, size: int, seed: int) -> dict[str, tuple[float, float]]:
    """Area and F1 of each method, on a clean field and with white noise as strong as the pattern."""
    lattice = LATTICES[name]
    clean, truth = known_polycrystal(name, size, seed)
    noisy = clean + np.random.default_rng(seed).normal(0, clean.std(), clean.shape)
    known = {"fold": lattice.fold, "dx": lattice.dx, "q": 1.0, "periodic": True}
    return {
        method + suffix: score(truth, hpcgrain.extract(psi, method=method, **known).labels, lattice.dx)
        for method in METHODS
        for suffix, psi in (("", clean), (" noisy", noisy))
    }


def summary(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """For each method, the mean area and F1 over seeds, and then their standard errors."""
    values = {key: np.array([run[key] for run in runs]) for key in runs[0]}
    return {key: np.r_[v.mean(0), v.std(0, ddof=1) / np.sqrt(len(v))] for key, v in values.items()}


def measure() -> dict[str, Any]:
    """The `summary` of each lattice."""
    return {name: summary([scores(name, SIZE, seed) for seed in SEEDS]) for name in LATTICES}


def publish(record: Record, numbers: dict[str, Any]) -> None:
    """Fill in the table."""
    cells = {"area": ("", 0), "F1": ("", 1), "F1 with noise": (" noisy", 1)}
    rows = [
        [
            name,
            method,
            *(f"{got[method + key][n]:.4f} ± {got[method + key][n + 2]:.4f}" for key, n in cells.values()),
        ]
        for name, got in numbers.items()
        for method in METHODS
    ]
    record.fill("validation.md", "accuracy", table(["lattice", "method", *cells], rows))
