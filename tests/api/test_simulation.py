"""The public Simulation, and its initial states."""

import numpy as np
import pytest

from hpcgrain import InputError, Simulation, open_run
from hpcgrain.cli.main import main
from hpcgrain.core.box import Box
from hpcgrain.core.lattices import LATTICES
from hpcgrain.pfc import crystals, initial

from helpers import on_ranks


def test_tiles_are_turned_sums_of_plane_waves():
    waves = crystals.ring_waves(12, (1.0, 1.93), (0, 15))
    psi = initial.tiles((61, 90), Box(45, 24.4), crystals.PlanarCrystal(waves, 0.1), 14, seed=5)(0, 61)
    for j, (top, bottom) in enumerate([(0, 30), (30, 61)]):
        for i, turn in enumerate(360 * np.random.default_rng([5, j]).random(3)):
            y, x = np.mgrid[top:bottom, 30 * i : 30 * i + 30]
            x, y = (x - 30 * i - 15) * 0.5, (y - (top + bottom) / 2) * 0.4
            rings = [(q, np.radians(turn + a + 30 * n)) for q, a in [(1, 0), (1.93, 15)] for n in range(6)]
            expected = sum(0.1 * np.cos(q * (x * np.cos(a) + y * np.sin(a))) for q, a in rings)
            np.testing.assert_allclose(psi[top:bottom, 30 * i : 30 * i + 30], expected, atol=1e-12)


@pytest.mark.parametrize("name", ["decagonal", "dodecagonal"])
def test_a_quasicrystals_tiles_share_no_phase(name):
    """Tiles that all peak at their middles add up to a ring pattern, which favours the grains that fit it."""
    means = {}
    for start in (None, "tiles"):
        psi = Simulation(name, 960, dx=0.4, tile=24, start=start).psi.reshape(16, 60, 16, 60)
        means[start] = psi.mean(axis=(0, 2)).std() / psi.std()
    assert means[None] == pytest.approx(1 / 16, rel=0.3)  # that of 256 independent tiles
    assert means["tiles"] > 0.5


@pytest.mark.parametrize("q", [None, (1, 1.93)])
def test_a_slid_tile_is_the_same_crystal_elsewhere(q):
    plain, slid = (
        Simulation("dodecagonal", 256, 5, q=q, dx=0.4, start=start).psi for start in ("tiles", "slid-tiles")
    )
    plain, slid, window = plain - plain.mean(), slid - slid.mean(), np.outer(*[np.hanning(256)] * 2)
    spectra = [np.abs(np.fft.rfft2(window * psi)) for psi in (plain, slid)]
    assert np.abs(spectra[0] - spectra[1]).max() < 0.02 * spectra[0].max()
    assert np.mean(slid**3) == pytest.approx(np.mean(plain**3), rel=0.1)  # its waves stay in step
    assert np.std(slid - plain) > 0.5 * np.std(plain)


@pytest.mark.parametrize("name", LATTICES)
def test_tiles_grow_and_keep_their_mean(name):
    with Simulation(name, size=(250, 201)) as simulation:
        before = simulation.free_energy()
        simulation.step(30)
        assert simulation.psi.shape == (201, 250) and simulation.psi.std() > 0.1
        assert simulation.psi.mean() == pytest.approx(LATTICES[name].mean_density, abs=1e-14)
        assert simulation.free_energy() < before
        assert (simulation.steps, simulation.time) == (30, 30 * simulation.settings["dt"])


def test_noise_has_its_deviation_and_crystallises():
    with Simulation(size=128, start="noise", noise=0.1) as simulation:
        assert simulation.psi.std() == pytest.approx(0.1)
        simulation.step(100)
        assert simulation.psi.std() > 0.2


@pytest.mark.parametrize("scheme", ["etd2", "paper"])
@pytest.mark.parametrize(
    "model",
    [
        {"r": -0.9, "mean_density": -0.45},
        {"r": -0.3, "mean_density": 0, "fold": 2, "start": "noise"},
        {"q": [2.0], "r": -1.0, "mean_density": -0.5, "dy": 0.3},
        {"lattice": "dodecagonal", "r": -0.4},
    ],
)
def test_other_models_are_stable_at_their_default_step(model, scheme):
    with Simulation(size=64, scheme=scheme, **model) as simulation:
        energies = []
        for _ in range(6):
            simulation.step(25)
            energies.append(simulation.free_energy())
        assert np.all(np.diff(energies) < 0) and simulation.psi.std() > 0.1


def starts():
    """This rank's rows of some starts, the last with fewer columns of modes than the test has ranks."""
    for settings in ({"size": (75, 61), "tile": 20}, {"size": (75, 61), "start": "noise"}, {"size": 4}):
        with Simulation(seed=7, **settings) as simulation:
            yield simulation.rows, simulation.psi


def test_a_seed_gives_the_same_start_on_any_ranks(tmp_path):
    np.savez(tmp_path / "one.npz", *[psi for _, psi in starts()])
    source = """
        import sys, numpy as np
        from api.test_simulation import starts
        for (rows, psi), whole in zip(starts(), np.load(sys.argv[1]).values(), strict=True):
            np.testing.assert_allclose(psi, whole[rows], rtol=0, atol=1e-14)
    """
    on_ranks(4, source, tmp_path / "one.npz")
    with Simulation(size=32, seed=1) as first, Simulation(size=32, seed=2) as second:
        assert np.abs(first.psi - second.psi).max() > 0.1


def test_extraction_records_the_run_and_takes_other_limits():
    with Simulation(size=256, precision="single") as simulation:
        simulation.step(10)
        assert simulation.psi.dtype == np.float32
        result, merged = simulation.extract(), simulation.extract(theta=30)
    assert len(result.grains["id"]) > len(merged.grains["id"]) == 1
    assert (result.settings["step"], result.settings["run"]["size"]) == (10, [256, 256])
    with pytest.raises(InputError, match="closed"):
        simulation.step()


def test_an_array_is_a_start():
    field = np.random.default_rng(1).normal(-0.2, 0.05, (20, 31))
    with Simulation(init=field, scheme="paper") as simulation:
        np.testing.assert_allclose(simulation.psi, field, atol=1e-14)
        assert simulation.settings["mean_density"] == pytest.approx(field.mean())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"init": np.zeros(9)}, "2-D"),
        ({"init": np.zeros((9, 9), complex)}, "real"),
        ({"init": np.full((9, 9), np.inf)}, "infinite"),
        ({"init": np.zeros((9, 9)), "size": 8}, "9x9"),
        ({"steps": 5}, "step"),
        ({"sceme": "paper"}, "scheme"),
        ({"size": 10**7}, "nodes"),
    ],
)
def test_bad_arguments(settings, message):
    with pytest.raises(InputError, match=message):
        Simulation(**settings)


def test_divergence_names_a_step():
    with Simulation(size=64, scheme="paper", dt=50) as simulation, pytest.raises(InputError, match="dt 0.4"):
        simulation.step(200)


def test_an_extraction_from_the_steppers_spectrum_is_that_of_its_density():
    script = """
        import numpy as np, hpcgrain
        from mpi4py import MPI
        for lattice, scheme, method in (("hexagonal", "etd2", "default"), ("square", "paper", "paper")):
            settings = {"size": (270, 250), "tile": 70, "scheme": scheme, "method": method}
            with hpcgrain.Simulation(lattice, **settings) as simulation:
                simulation.step(20)
                direct, s = simulation.extract(), simulation.settings
                psi = np.concatenate(MPI.COMM_WORLD.allgather(simulation.psi))
            known = {"fold": direct.fold, "q": 1.0, "dx": s["dx"], "periodic": True, "method": method}
            again = hpcgrain.extract(psi, voids=method != "paper", **known)
            np.testing.assert_allclose(direct.phi, again.phi, atol=1e-6)
            assert len(direct.grains["id"]) > 1
            assert np.array_equal(direct.labels, again.labels)
    """
    on_ranks(3, script)


def test_the_settings_follow_a_box_that_relaxes():
    with Simulation("graphene", size=60, relax_box=True) as simulation:
        simulation.step(40)
        settings, psi, energy = simulation.settings, simulation.psi, simulation.free_energy()
        result = simulation.extract()
    assert (60 * settings["dx"], 60 * settings["dy"]) == pytest.approx(result.extent) and settings[
        "dx"
    ] != 0.7
    assert simulation.settings == settings and result.settings["run"]["dx"] == 0.7
    same = Simulation("graphene", init=psi, dx=settings["dx"], dy=settings["dy"], cutoff=0)
    assert same.free_energy() == pytest.approx(energy, rel=1e-9)


def test_the_settings_of_a_run_make_its_simulation(tmp_path):
    assert (
        main(["run", "--size", "64", "--time", "900", "--frames", "1", "--no-report", "-o", str(tmp_path)])
        == 0
    )
    run = open_run(tmp_path)
    (simulation := Simulation(**run.settings)).advance(run.frames[-1].time)
    assert (simulation.time, simulation.steps) == (900, run.frames[-1].step)
    np.testing.assert_array_equal(simulation.psi, Simulation.resume(tmp_path).psi)
