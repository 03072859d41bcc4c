"""The general model, graphene, thermal noise, box relaxation, and starts round centres."""

import numpy as np
import pytest

from hpcgrain import InputError, Simulation, extract, open_run
from hpcgrain.cli.main import main
from hpcgrain.core.box import Box
from hpcgrain.pfc import crystals, voronoi

from helpers import TESTS, hpcgrain, outcome
from runs import assert_same_run, state


def test_graphene_matches_the_authors_program():
    data = np.load(TESTS / "data" / "authors_graphene.npz")
    simulation = Simulation("graphene", init=data["psi_start"], dx=0.8, dy=0.75, scheme="paper", dt=1)
    simulation.step(200)
    assert np.abs(simulation.psi - data["psi_200"]).max() < 1e-10
    assert simulation.free_energy() == pytest.approx(-0.013772597485, abs=1e-11)


def squared_wave_numbers(shape, dx):
    return (2 * np.pi) ** 2 * (
        np.fft.fftfreq(shape[0], dx)[:, None] ** 2 + np.fft.rfftfreq(shape[1], dx) ** 2
    )


@pytest.mark.parametrize("conserved", [True, False])
@pytest.mark.parametrize("shape", [(48, 60), (37, 44)])
def test_the_general_model_matches_a_plain_twin(shape, conserved):
    terms = {"r": -0.2, "q": [1, 1.7], "weights": [1.3, 0.6], "offsets": [0.0, 0.05], "rigidity": 0.8}
    terms |= {"bias": 0.03, "cubic": -0.4, "quartic": 1.2, "conserved": conserved}
    psi, k2 = np.random.default_rng(0).normal(0.1, 0.2, shape), squared_wave_numbers(shape, 0.5)
    simulation = Simulation(init=psi, dx=0.5, scheme="paper", dt=0.1, **terms)
    simulation.step(30)
    linear = -0.2 + 0.8 * 1.3 * (1 - k2) ** 2 * (0.6 * (1.7**2 - k2) ** 2 + 0.05)
    decay = np.expm1(-0.1 * linear * (k2 if conserved else 1))
    for _ in range(30):
        force = np.fft.rfft2(0.03 - 0.4 * psi**2 + 1.2 * psi**3)
        psi = np.fft.irfft2((1 + decay) * np.fft.rfft2(psi) + decay / linear * force, shape)
    density = (
        psi * np.fft.irfft2(linear * np.fft.rfft2(psi), shape) / 2
        + 0.03 * psi
        - 0.4 * psi**3 / 3
        + 0.3 * psi**4
    )
    assert np.abs(simulation.psi - psi).max() < 1e-12
    assert simulation.free_energy() == pytest.approx(density.mean(), abs=1e-13)


@pytest.mark.parametrize("conserved, size, dt", [(True, 48, None), (False, 49, 0.5), (True, 48, 1.0)])
def test_a_warm_liquid_has_its_analytic_structure_factor(conserved, size, dt):
    mean = -0.3 if conserved else 0.0
    model = {"r": 0.1, "mean_density": mean, "conserved": conserved, "start": "noise", "noise": 0}
    simulation = Simulation(size=size, temperature=1e-5, noise_cutoff=1.8, dt=dt, **model)
    simulation.advance(200)
    power = 0
    for _ in range(600):
        simulation.advance(4)
        power += np.abs(np.fft.rfft2(simulation.psi - mean, norm="forward")) ** 2 / 600
    k = np.sqrt(k2 := squared_wave_numbers((size, size), 0.8))
    ratio = power * (0.8 * size) ** 2 * (0.1 + (1 - k2) ** 2 + 3 * mean**2) / 1e-5
    for low, high in [(0.1, 0.7), (0.7, 1.2), (1.2, 1.8)]:
        assert ratio[(low < k) & (k < high)].mean() == pytest.approx(1, abs=0.04)
    assert ratio[1:9, 0].mean() == pytest.approx(1, abs=0.1) and ratio[k > 1.8].max() < 0.01
    assert ratio[0, 0] == pytest.approx(0 if conserved else 1, abs=0.2)


def test_noise_and_a_moving_box_are_the_same_on_any_ranks_and_across_a_resume(tmp_path, capsys):
    common = "run --lattice graphene --size 5x4nm --grains 2 "
    common += "--temperature 0.002 --relax-box --frames 1 --no-report"
    assert main([*common.split(), "--time", "60", "--out", str(tmp_path / "whole")]) == 0
    hpcgrain(*common.split(), "--frames", 0, "--time", 27, "--out", tmp_path / "parts", ranks=3)
    assert main([*common.split(), "--time", "60", "--out", str(tmp_path / "parts")]) == 0
    assert_same_run(tmp_path / "parts", tmp_path / "whole")
    assert np.array_equal(state(tmp_path / "parts")[1], state(tmp_path / "whole")[1])
    assert "warning" not in capsys.readouterr().err

    run = open_run(tmp_path / "parts")
    sides = np.array([run.history["width"], run.history["height"]])
    assert sides[:, 0] == pytest.approx(np.array([50, 40]) * 7.2621 / 2.46) and np.all(
        sides[:, 0] != sides[:, -1]
    )
    for result in (run.frames[-1], extract(tmp_path / "parts/checkpoint.h5")):
        assert result.extent == pytest.approx(sides[:, -1], rel=1e-12)


def test_too_long_a_step_is_caught_in_spite_of_the_noise():
    with pytest.raises(InputError, match="diverged"):
        Simulation(size=256, temperature=1e-4, dt=3.5).step(200)


def test_a_strained_sheet_relaxes_to_the_authors_constants():
    y, x = np.mgrid[:24, :40] / np.array([24, 40])[:, None, None] * 2 * np.pi
    psi = -0.07 - 0.3 * (np.cos(4 * x) + np.cos(2 * x + 2 * y) + np.cos(2 * x - 2 * y))
    sides = 7.2621 * np.array([2 * np.sqrt(3), 2])
    simulation = Simulation(
        "graphene", init=psi, dx=1.03 * sides[0] / 40, dy=0.98 * sides[1] / 24, relax_box=True, cutoff=0
    )
    simulation.advance(3000)
    assert simulation.extract().extent == pytest.approx(sides, rel=3e-5)
    assert (simulation.free_energy(), simulation.psi.mean()) == pytest.approx(
        (-0.0149474, -0.07201), abs=1e-5
    )


def test_graphene_coarsens_with_growing_steps():
    simulation, energies = Simulation("graphene", "12nm", grain_size="3nm"), []
    for time in np.diff(np.geomspace(10, 1e5, 10)):
        simulation.advance(time)
        energies.append(simulation.free_energy())
    assert np.all(np.diff(energies) < 1e-12) and simulation.steps < 4000


def test_cells_are_the_nearest_centres_waves():
    box, waves = Box(70, 45), crystals.ring_waves(4, (1.0, 1.4), (0, 45))
    planar = crystals.PlanarCrystal(waves, 0.2)
    centres = planar.random_centres(np.random.default_rng(3), 9, box.sides) + (70, -45, 0)
    y, x = np.mgrid[:50, :101] * np.array([0.9, 70 / 101])[:, None, None]
    z = (
        (x[..., None] - centres[:, 0] + 35) % 70
        - 35
        + 1j * ((y[..., None] - centres[:, 1] + 22.5) % 45 - 22.5)
    )
    own = np.take_along_axis(
        z * np.exp(-1j * np.radians(centres[:, 2])), np.abs(z).argmin(axis=2)[..., None], 2
    )
    expected = 0.2 * np.cos((own * waves.conj()).real).sum(axis=2) * (np.abs(own[..., 0]) < 11)
    np.testing.assert_allclose(
        voronoi.cells((50, 101), box, planar, centres, 11)(0, 50), expected, atol=1e-12
    )


@pytest.mark.parametrize(
    "text",
    [
        "59 59 10\n177 88.5 40\n",
        "\ufeffx (nm);y (nm);angle\r\n2,0;2,0;10\r\n6,0;3,0;40\r\n",
        "id,angle,x_A,y_A\n1,10,20,20\n2,40,60,30\n",
    ],
)
def test_a_file_of_centres_gives_those_grains(tmp_path, text):
    (path := tmp_path / "centres.csv").write_text(text)
    simulation = Simulation("graphene", "8nm", centres=path)
    simulation.step(10)
    result = simulation.extract()
    assert result.grains["orientation"][result.label_at([59, 177], [59, 88.5]) - 1] == pytest.approx(
        [10, 40], abs=1
    )
    np.testing.assert_allclose(simulation.settings["centres"], [[59, 59, 10], [177, 88.5, 40]], atol=0.2)


def test_seeds_grow_in_their_melt():
    simulation = Simulation(size=256, start="seeds", centres=[[50, 60, 0]], seed_radius=20)
    crystal = [np.mean(np.abs(simulation.psi + 0.25) > 0.1)]
    simulation.advance(300)
    assert crystal[0] < 0.04 and np.mean(np.abs(simulation.psi + 0.25) > 0.1) > 3 * crystal[0]


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"size": "9nm"}, "only graphene"),
        ({"lattice": "graphene", "tile": "-3nm"}, "positive length"),
        ({"weights": [1, 2]}, "one for each"),
        ({"temperature": 0.1, "tolerance": 0.01}, "fixed and first order"),
        ({"temperature": 0.1, "noise_cutoff": 3.7}, "past the wave numbers"),
        ({"grains": 3, "start": "tiles"}, "belong to the starts"),
        ({"grains": 10**5}, "less than one wave"),
        ({"centres": [[1, 2]]}, "rows"),
        ({"centres": str(TESTS / "data/README.md")}, "README.md"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        Simulation(**settings)


def test_a_graphene_boundary_has_its_known_energy(tmp_path):
    flags = ["--lattice", "graphene", "--tilts", 21.79, "--height", 20, "--width", 150, "--young", 340]
    found = outcome("boundary-energy", *flags, "-o", tmp_path)
    assert found["tilt"] == pytest.approx([21.787], abs=1e-3)
    assert found["energy"] == pytest.approx([0.0341], rel=0.03)
    assert found["reference_f_eq"] == pytest.approx(-0.0149474, abs=2e-7)
    # 340 N/m over the model's 0.2653, times 2.46 Å over its 7.2621, is 271 eV/nm.
    assert found["energy_ev_per_nm"] == pytest.approx([271.0 * found["energy"][0]], rel=1e-3)
