"""The step, the starts and the presets in three dimensions, against NumPy."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from benchmarks.accuracy import unit_cells
from hpcgrain import Simulation
from hpcgrain.core.lattices import SPATIAL

from helpers import on_ranks

SPACING = {"dx": 0.9, "dy": 0.8, "dz": 0.85}


def wave_numbers(shape, spacing):
    return np.meshgrid(
        *(2 * np.pi * np.fft.fftfreq(n, d) for n, d in zip(shape, spacing[::-1])), indexing="ij"
    )


def twin(name, psi, dt, steps):
    """The paper's step, and the free energy after it."""
    preset, k2 = SPATIAL[name], sum(k * k for k in wave_numbers(psi.shape, list(SPACING.values())))
    linear = preset.r + np.prod([(q * q - k2) ** 2 for q in preset.q], axis=0)
    a, b = np.exp(-k2 * linear * dt), np.expm1(-k2 * linear * dt) / linear
    for _ in range(steps):
        psi = np.fft.ifftn(a * np.fft.fftn(psi) + b * np.fft.fftn(psi**3)).real
    return psi, np.mean(psi * np.fft.ifftn(linear * np.fft.fftn(psi)).real / 2 + psi**4 / 4)


def compare_with_twin():
    for name, shape in zip(SPATIAL, [(20, 27, 50), (17, 14, 22), (25, 18, 45)]):
        start = np.random.default_rng(0).normal(SPATIAL[name].mean_density, 0.1, shape)
        simulation = Simulation(name, init=start, scheme="paper", **SPACING)
        simulation.step(15)
        psi, energy = twin(name, start, simulation.settings["dt"], 15)
        np.testing.assert_allclose(simulation.psi, psi[simulation.block], rtol=0, atol=1e-10)
        assert simulation.free_energy() == pytest.approx(energy, abs=1e-12)


def compare_with_one_rank():
    starts = {"tile": 15, "relax_box": True}, {"grains": 3}, {"start": "noise", "temperature": 1e-3}
    for settings, size in zip(starts, [(50, 27, 20), (22, 14, 17), (36, 25, 18)]):
        one, many = (Simulation("bcc", size, comm=comm, **settings) for comm in (MPI.COMM_SELF, None))
        for simulation in (one, many):
            simulation.advance(5 if "temperature" in settings else 100)
        assert np.array_equal(many.psi, one.psi[many.block]) and many.free_energy() == one.free_energy()


def test_the_step_matches_a_twin():
    compare_with_twin()


def test_pencils_of_3_by_4_ranks_match_the_twin_and_one_rank():
    script = "from pfc.test_spatial import *; compare_with_twin(); compare_with_one_rank()"
    on_ranks(12, script, env={"HPCGRAIN_PROCESS_GRID": "3x4", "HPCGRAIN_SHARED_RANKS": "6"})


@pytest.mark.parametrize("name", ["bcc", "fcc"])
def test_a_preset_is_the_lowest_phase_and_has_its_lattice_constant(name):
    preset = SPATIAL[name]
    model = preset.r, preset.q, preset.mean_density
    cells = {kind: unit_cells.periodic(kind, *model) for kind in ("bcc", "fcc", "hcp", "rods")}
    assert min(cells, key=lambda kind: cells[kind].free_energy) == name
    assert cells[name].sides[0] == pytest.approx(preset.period, abs=1e-4)

    strained = 1.01 * 2 * preset.period / 18
    crystal = Simulation(name, 18, dx=strained, centres=[[0, 0, 0, 1, 0, 0, 0]], relax_box=True)
    crystal.step(400)
    depth = unit_cells.liquid(*model) - cells[name].free_energy
    assert crystal.free_energy() == pytest.approx(cells[name].free_energy, abs=1e-3 * depth)
    assert [9 * crystal.settings[d] for d in SPACING] == pytest.approx([preset.period] * 3, rel=1e-4)


def test_the_quasicrystal_lies_below_bcc_and_has_the_energy_of_an_approximant():
    preset = SPATIAL["icosahedral"]
    model = preset.r, preset.q, preset.mean_density
    cell = unit_cells.approximant(*model, (2, 3, 5, 8))
    crystal = Simulation("icosahedral", init=cell.psi, dx=cell.sides[0] / len(cell.psi))
    crystal.step(30)
    depth = unit_cells.liquid(*model) - cell.free_energy
    assert crystal.free_energy() == pytest.approx(cell.free_energy, abs=2e-3 * depth)
    assert crystal.free_energy() < unit_cells.periodic("bcc", *model).free_energy


@pytest.mark.parametrize("name, directions", [("bcc", 6), ("fcc", 4), ("icosahedral", 15)])
def test_each_cell_has_its_own_turned_crystal(name, directions):
    preset, random = SPATIAL[name], np.random.default_rng(4)
    turns, sides = Rotation.random(3, 5), np.multiply((40, 30, 24), list(SPACING.values()))
    places = random.random((3, 3)) * sides
    centres = np.column_stack([places, np.roll(turns.as_quat(), 1, axis=1)]).tolist()
    psi = Simulation(name, (40, 30, 24), centres=centres, cutoff=0, **SPACING).psi

    points = np.moveaxis(np.indices(psi.shape)[::-1], 0, -1) * list(SPACING.values())
    cell = cKDTree(places, boxsize=sides).query(points)[1]
    inside = np.einsum(
        "...ij,...i", turns.as_matrix()[cell], (points - places[cell] + sides / 2) % sides - sides / 2
    )
    expected, group = 0, Rotation.create_group(preset.group)
    for q, direction in zip(preset.q, preset.directions):
        waves = group.apply(np.multiply(direction, q / np.linalg.norm(direction)))
        count = len(np.unique(waves.round(6) + 0.0, axis=0)) // 2
        assert count == directions or q != 1
        expected += preset.amplitude * count * np.cos(inside @ waves.T).mean(axis=-1)
    np.testing.assert_allclose(psi, expected - expected.mean() + preset.mean_density, atol=1e-12)


@pytest.mark.parametrize("name, end", [("bcc", 2000), ("fcc", 20000), ("icosahedral", 600)])
def test_growing_steps_follow_fixed_ones(name, end):
    growing, fixed = (Simulation(name, 48, 2, grains=3, **more) for more in ({}, {"tolerance": 0}))
    for simulation in (growing, fixed):
        simulation.advance(end / 20)
    early = fixed.free_energy()
    for simulation in (growing, fixed):
        simulation.advance(end)
    assert growing.steps < 0.8 * fixed.steps
    assert growing.free_energy() == pytest.approx(
        fixed.free_energy(), abs=0.1 * (early - fixed.free_energy())
    )


def test_a_liquid_shares_its_heat_equally_among_the_modes():
    temperature, shape = 1e-5, (20, 24, 30)
    liquid = Simulation(
        "bcc", shape[::-1], r=0.5, start="noise", noise=0, temperature=temperature, dt=0.3, **SPACING
    )
    k2, power = sum(k * k for k in wave_numbers(shape, list(SPACING.values()))), 0
    liquid.step(100)
    for _ in range(100):
        liquid.step(10)
        power += np.abs(np.fft.fftn(liquid.psi, norm="forward")) ** 2 / 100
    stiffness = 0.5 + (1 - k2) ** 2 + 3 * SPATIAL["bcc"].mean_density ** 2
    shares = power * stiffness * np.prod(shape) * np.prod(list(SPACING.values())) / temperature
    shaken = (k2 > 0.3) & (k2 < 1.49**2)
    # The plane kx = 0 has its own mirror images, so it is drawn otherwise.
    assert [shares[shaken].mean(), shares[..., 0][shaken[..., 0]].mean()] == pytest.approx([1, 1], rel=0.06)
    assert shares[k2 > 1.51**2].max() < 1e-3
