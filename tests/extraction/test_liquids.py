"""No crystal is found in round-off or in thermal noise, and liquid parts the crystals in it."""

import numpy as np
import pytest
from extraction.test_extraction import field_of, grains_of

from hpcgrain import Simulation
from hpcgrain.extraction.options import METHODS

from crystals import crystal, polycrystal


def count(psi, **options):
    return len(grains_of(field_of(psi, 0.8), **options).grains["id"])


@pytest.mark.parametrize("method", METHODS)
def test_round_off_is_no_crystal_however_it_is_stored(method):
    simulation = Simulation(size=256, tile=40, r=-0.15, precision="single")
    simulation.advance(2e4)
    psi = simulation.psi
    assert np.ptp(psi) > 0 and not len(simulation.extract(method=method).grains["id"])
    wide = psi.astype(float)
    for values in (psi, wide, wide + 100, wide - wide.mean(), psi - psi.mean(), 1e3 * wide, wide.round(7)):
        assert count(values, method=method) == 0


@pytest.mark.parametrize(
    "scale, offset, dtype", [(1, 3e3, "f"), (1e-4, -0.25, "f"), (1e-12, 0, "f"), (1, 1e5, "d")]
)
def test_a_faint_crystal_is_still_one(scale, offset, dtype):
    psi = polycrystal((256, 256), 0.8, 6, [5, 25, 45], seed=1)[0]
    assert count((scale * psi + offset).astype(dtype), voids=True) == count(psi, voids=True) == 3


@pytest.mark.parametrize("lattice, size", [("hexagonal", 256), ("hexagonal", 96), ("square", 256)])
def test_thermal_noise_is_no_crystal(lattice, size):
    for seed in range(3):
        simulation = Simulation(lattice, size, seed, temperature=1e-5, start="noise", noise=1e-3)
        simulation.advance(300)
        assert [len(simulation.extract(method=method).grains["id"]) for method in METHODS] == [0, 0]


def test_one_seed_in_a_hot_melt_is_found():
    simulation = Simulation(size=512, r=-0.25, mean_density=-0.32, temperature=1e-3, grains=1, start="seeds")
    simulation.advance(30)
    assert len(simulation.extract().grains["id"]) == 1


@pytest.mark.parametrize("fold", [4, 6, 12])
@pytest.mark.parametrize("gap, grains", [(-10, 1), (16, 2), (24, 2)])
def test_two_like_seeds_are_one_grain_only_if_they_touch(fold, gap, grains):
    y, x = np.mgrid[-150:150, -200:200] * 0.8
    psi = crystal(x, y, fold, 10) * (np.hypot(np.abs(x) - 45 - gap / 2, y) < 45)
    result = grains_of(field_of(psi, 0.8), fold, voids=True)
    assert len(result.grains["id"]) == grains and not len(result.boundaries["a"])


def test_a_grain_that_wraps_the_box_has_no_circularity():
    y, x = np.mgrid[:400, :128] * 0.8
    grains = grains_of(field_of(crystal(x, y, 6, np.where(y < 240, 0, 30)), 0.8)).grains
    assert grains["wraps"].all() and grains["circularity"].tolist() == [0, 0]
