"""Relaxing a bicrystal, and the perfect crystal that it is compared with."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.box import Box, fast_length
from ...core.lattices import LATTICE_CONSTANT, PRESETS, RING_WIDTH, Preset
from ...models.polynomial import Polynomial, polynomial_model
from ...parallel.team import Team
from ..relaxation import Relaxation
from .boxes import Bicrystal, best_period, misorientation_of, wave_vectors

SPACING = 0.75  # of the grid, at the most: it holds the band below CUTOFF for every preset
_ROUND = 20  # iterations between two looks at γ, and two adjustments of the box
_NEGLIGIBLE = 1e-4  # of γ, for the tolerance: a perfect crystal's 0 has no relative error
_SLIDE, _NOISE = 0.3, 0.01  # a start with an exact mirror plane or period would stop on a saddle


@dataclass(frozen=True)
class Reference:
    """The unstrained crystal at the preset's mean density."""

    free_energy: float  # f_eq
    spacing: float  # as a multiple of the one at which the first ring has q = 1
    power: float  # of its first ring


@dataclass(frozen=True)
class Relaxed:
    """What became of a bicrystal."""

    width: float
    height: float
    free_energy: float  # per unit area
    iterations: int
    drift: float  # how far γ still moved at the end, as a share of it
    measured_tilt: float
    intact: bool  # both grains are still there, turned as they were meant to be


def boundary_energy(width: float, f: float, f_eq: float) -> float:
    """γ = L⊥ (f − f_eq) / 2, as a periodic bicrystal has two boundaries."""
    return width * (f - f_eq) / 2


def grid(width: float, height: float, spacing: float = SPACING) -> tuple[int, int]:
    """The shape of the grid for a box."""
    ny, nx = (fast_length(math.ceil(side / spacing), even=False) for side in (height, width))
    return ny, nx


def _model(lattice: Preset) -> Polynomial:
    return polynomial_model(lattice.r, lattice.q, cubic=lattice.cubic, conserved=lattice.conserved)


def relax_reference(team: Team, lattice: Preset) -> Reference:
    """Relax one cell of the crystal and its spacing. A close approximant stands in for a quasicrystal."""
    waves = wave_vectors(lattice, 0)
    box = Box(best_period(waves[:, 0]), best_period(waves[:, 1]))
    sides = np.array([box.width, box.height])
    waves = np.rint(waves * sides / (2 * np.pi)) * 2 * np.pi / sides
    # The cell is aligned with the grid, where aliasing would add up, so the grid is finer.
    shape = ny, nx = grid(box.width, box.height, 0.5)
    x, y = np.arange(nx) * box.width / nx, np.arange(ny) * box.height / ny

    def start(first: int, stop: int) -> np.ndarray:
        return _plane_waves(lattice, waves, x, y[first:stop])

    with Relaxation(team, _model(lattice), shape, box, start, lattice.mean_density) as state:
        for _ in range(12):
            for _ in range(10):
                state.iterate()
            state.stretch(along_y=True)
        power = abs(_first_ring(state, lattice, np.ones(nx)))
        return Reference(state.free_energy(), state.box.width / box.width, power)


def relax_bicrystal(
    team: Team,
    case: Bicrystal,
    reference: Reference,
    tolerance: float,
    max_iterations: int,
    must_stop: Callable[[], bool] = lambda: False,
    spacing: float = SPACING,
) -> Relaxed | None:
    """Minimise γ over ψ and the width, until it has settled. None if any rank's `must_stop` came first."""
    lattice, shape = PRESETS[case.lattice], grid(case.width, case.height, spacing)
    box = Box(case.width * reference.spacing, case.height * reference.spacing)
    model, start = _model(lattice), _sharp_interface(case, shape)
    with Relaxation(team, model, shape, box, start, lattice.mean_density) as state:
        energies: list[float] = []
        iterations, drift = 0, math.inf
        while drift > tolerance and iterations < max_iterations:
            if team.any(must_stop()):
                return None
            for _ in range(min(_ROUND, max_iterations - iterations)):
                state.iterate()
                iterations += 1
            # The boundaries take up room. With this tension the least of width × (f − f_eq) is found,
            # where the grains are as free of stress as the reference.
            state.stretch(along_y=False, tension=state.free_energy() - reference.free_energy)
            f = state.free_energy()
            energies.append(boundary_energy(state.box.width, f, reference.free_energy))
            drift = _drift(energies)
        tilt, intact = _inspect(state, case, reference)
        return Relaxed(state.box.width, state.box.height, f, iterations, drift, tilt, intact)


def _drift(energies: list[float]) -> float:
    """The relative range of γ over the last quarter of the rounds, and at least five of them."""
    count = 1 + max(5, len(energies) // 4)
    if len(energies) < count:
        return math.inf
    return float(np.ptp(energies[-count:])) / max(abs(energies[-1]), _NEGLIGIBLE)


def _plane_waves(lattice: Preset, waves: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return lattice.amplitude * np.sum([np.cos(kx * x + ky * y[:, None]) for kx, ky in waves], axis=0)


def _sharp_interface(case: Bicrystal, shape: tuple[int, int]) -> Callable[[int, int], np.ndarray]:
    """Rows of a grain beside its mirror image. A quasicrystal's seam is at y = 0."""
    lattice, (ny, nx) = PRESETS[case.lattice], shape
    waves = wave_vectors(lattice, case.tilt / 2)
    x, y = np.arange(nx) * case.width / nx, (np.arange(ny) / ny - 0.5) * case.height
    left, right = x[x < case.width / 2], case.width - x[x >= case.width / 2]
    # Later starts cut the lattice elsewhere, and slide the grains along the boundary.
    cut, slide = (
        np.random.default_rng(case.start).uniform(0, LATTICE_CONSTANT, 2) if case.start else (0, _SLIDE)
    )
    left, right = left + cut, right + cut

    def start(first: int, stop: int) -> np.ndarray:
        rows = y[first:stop]
        halves = _plane_waves(lattice, waves, left, rows + slide), _plane_waves(lattice, waves, right, rows)
        noise = [np.random.default_rng(row).normal(0, _NOISE, nx) for row in range(first, stop)]
        return np.hstack(halves) + np.array(noise)

    return start


def _inspect(state: Relaxation, case: Bicrystal, reference: Reference) -> tuple[float, bool]:
    """The tilt between the middles of the two halves, and whether they are the grains that were set up."""
    lattice, nx = PRESETS[case.lattice], state.transform.shape[1]
    wave = np.sin(2 * np.pi * np.arange(nx) / nx)
    left, right = (_first_ring(state, lattice, np.maximum(side * wave, 0) ** 4) for side in (1, -1))
    turned = math.degrees(np.angle(left * right.conjugate())) / lattice.fold
    error = math.remainder(turned - case.tilt, 360 / lattice.fold)
    crystalline = min(abs(left), abs(right)) > reference.power / 2
    return case.tilt + error, crystalline and abs(error) < max(misorientation_of(lattice, case.tilt) / 2, 0.1)


def _first_ring(state: Relaxation, lattice: Preset, window: np.ndarray) -> complex:
    """The power of the first ring under a `window` along x, with fold × the orientation as its phase."""
    spectrum = state.transform.forward((state.psi - lattice.mean_density) * window)
    kx, ky = state.transform.wave_vectors(state.box)
    ring = np.exp(-((np.hypot(kx, ky) - 1) ** 2) / (2 * RING_WIDTH**2)) * np.where(kx == 0, 1, 2)
    columns = (np.abs(spectrum) ** 2 * ring * np.exp(1j * lattice.fold * np.arctan2(ky, kx))).sum(axis=1)
    total = complex(state.team.exact_sum(columns.real), state.team.exact_sum(columns.imag))
    return total / float(np.mean(window**2))
