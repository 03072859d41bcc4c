"""Perfect crystals against analytic limits and real runs, and the models that are built in."""

import math

import numpy as np
import pytest

from hpcgrain import Simulation, crystal
from hpcgrain.core.lattices import PRESETS
from hpcgrain.settings.defaults import resolve
from hpcgrain.storage.settings_file import read_settings
from hpcgrain.workflows.crystal import doubts, lowest_phases

from helpers import TESTS


def test_weak_stripes_have_the_one_mode_energy():
    found = crystal(r=-0.01, mean_density=0, fold=2)
    assert found["free_energy"] == pytest.approx(-(0.01**2) / 6, rel=1e-3) and found["lowest"] == "stripes"
    assert found["lattice_constant"] == pytest.approx(2 * math.pi, rel=1e-5)


def test_coexistence_is_a_common_tangent():
    found = crystal(r=-0.25)
    solid, liquid = found["solid_density"], found["liquid_density"]
    assert (solid, liquid) == pytest.approx((-0.2940, -0.3415), abs=1e-4)
    low, own, high = (crystal(r=-0.25, mean_density=solid + x)["free_energy"] for x in (-1e-4, 0, 1e-4))
    slope, energy = 0.75 * liquid + liquid**3, 0.75 * liquid**2 / 2 + liquid**4 / 4
    assert [(high - low) / 2e-4, (own - energy) / (solid - liquid)] == pytest.approx([slope] * 2, rel=1e-5)


@pytest.mark.parametrize("lattice", ["graphene", "bcc", "fcc"])
def test_the_presets_lattice_constants(lattice):
    assert crystal(lattice)["lattice_constant"] == pytest.approx(PRESETS[lattice].period, abs=1e-4)


def test_a_cell_has_the_energy_of_a_relaxed_run():
    a = crystal("hbn")["lattice_constant"]
    simulation = Simulation("hbn", (48, 32), dx=a * 3**0.5 / 24, dy=a * 2 / 32, centres=[[0, 0, 0]], cutoff=0)
    simulation.advance(30)
    assert simulation.free_energy() == pytest.approx(crystal("hbn")["free_energy"], rel=1e-6)
    boron, nitrogen = simulation.psi
    assert np.corrcoef(boron.ravel(), nitrogen.ravel())[0, 1] < -0.3  # they take turns


def test_the_phases_of_the_papers_model_and_their_warnings():
    densities = [0.0, -0.25, -0.45]
    assert lowest_phases({}, {"mean_density": densities, "r": [-0.25]}) == [
        ["stripes", "hexagonal", "liquid"]
    ]
    stripes, fine, melts = (doubts(resolve({"r": -0.25, "mean_density": mean})) for mean in densities)
    assert "stripes is lower" in stripes[0] and not fine and "will melt" in melts[0]


@pytest.mark.parametrize(
    "path", sorted((TESTS.parent / "jobs/xpfc").glob("*.toml")), ids=lambda path: path.stem
)
def test_each_xpfc_example_is_its_models_lowest_phase(path):
    s = resolve(read_settings(path))
    assert s.peaks and doubts(s) == []


def test_an_inversion_boundary_parts_two_grains_of_hbn():
    simulation = Simulation("hbn", (256, 128), centres=[[45, 40, 10], [135, 40, 70]])
    simulation.advance(20)
    result = simulation.extract()
    assert np.sort(result.grains["orientation"]) == pytest.approx([10, 70], abs=0.5)
    assert result.grains["area"] == pytest.approx(256 * 128 * 0.7**2 / 2, rel=0.05)
    assert result.boundaries["misorientation"] == pytest.approx([60], abs=1)


def test_each_grain_of_a_heterostructure_has_its_phase(tmp_path):
    # The upper and lower halves are each other's inversion, which graphene does not notice.
    simulation = Simulation("graphene-hbn", 256, centres=[[90, 45, 10], [90, 135, 70]])
    simulation.advance(20)
    result = simulation.extract()
    grains = result.grains
    order = np.lexsort((grains["polar_orientation"], grains["phase"]))
    assert grains["phase"][order].tolist() == [0, 1, 1]
    assert grains["polar_orientation"][order] == pytest.approx([10, 10, 70], abs=1)
    side = 256 * 0.7  # each of the two interfaces must lie within half a lattice constant
    assert grains["area"][order] / side**2 == pytest.approx([0.5, 0.25, 0.25], abs=7.3 / side)
    assert result.merge(theta=20).grains["phase"].tolist() == grains["phase"].tolist()

    found = simulation.write_atoms(tmp_path / "sheet.xyz")
    symbols, x = np.loadtxt(tmp_path / "sheet.xyz", str, skiprows=2, usecols=(0, 1)).T
    shares = [np.mean(symbols == element) for element in "CBN"]
    assert shares == pytest.approx([0.5, 0.25, 0.25], abs=0.03) and min(found["bonds"].values()) > 0
    assert np.mean((symbols == "C") == (x.astype(float) < found["cell"][0] / 2)) > 0.95


@pytest.mark.parametrize("lattice", ["hbn", "graphene-hbn"])
def test_growing_steps_follow_fixed_ones(lattice):
    growing, fixed = (Simulation(lattice, (96, 64), tile=35, **steps) for steps in ({}, {"dt": 0.05}))
    start = growing.free_energy()
    for each in (growing, fixed):
        each.advance(200)
    assert growing.steps < fixed.steps / 5
    assert start - growing.free_energy() == pytest.approx(start - fixed.free_energy(), rel=0.005)
