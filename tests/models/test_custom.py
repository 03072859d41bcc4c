"""The user's own model against plain NumPy, and with ranks, checkpoints and changes."""

import functools

import h5py
import numpy as np
import pytest

import hpcgrain
from hpcgrain import InputError, Model, Simulation

from helpers import hpcgrain as command
from helpers import on_ranks, refusal
from runs import assert_same_run, history

SOURCE = """
import hpcgrain
model = hpcgrain.Model(lambda k, r=-0.25: r + (1 - k**2) ** 2, lambda psi: psi**4 / 4, mean_density=-0.25)
"""
EXACT = {"scheme": "paper", "dx": 0.7, "dt": 0.1}


def quartic(r=-0.25):
    return Model(lambda k, r=r: r + (1 - k**2) ** 2, lambda psi: psi**4 / 4)


def ripples(*shape, mean=-0.25):
    return mean + 0.1 * np.random.default_rng(3).uniform(-1, 1, shape)


def twin(psi, linear, forces, mobility, steps):
    """First-order exponential steps of `[field, ...]`. Couplings are explicit, as in the authors' program."""
    axes = range(1, psi.ndim)
    k = np.sqrt(
        sum(
            x**2
            for x in np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n, 0.7) for n in psi.shape[1:]), indexing="ij")
        )
    )
    matrix = np.array([[entry + 0 * k for entry in row] for row in linear(k)])
    rate = -0.1 * np.array([each + 0 * k for each in mobility(k)])
    z = rate * np.einsum("uu...->u...", matrix)
    weight = rate * np.where(z == 0, 1, np.expm1(z) / np.where(z == 0, 1, z))
    for _ in range(steps):
        modes = np.fft.fftn(psi, axes=axes)
        potential = np.einsum("uv...,v...->u...", matrix, modes) + np.fft.fftn(forces(*psi), axes=axes)
        psi = np.fft.ifftn(modes + weight * potential, axes=axes).real
    return psi


@pytest.mark.parametrize("shape, engine", [((60, 48), "lanes"), ((14, 22, 12), "fftw")])
def test_logarithms_mobility_and_an_external_potential(shape, engine):
    def linear(k):
        return 0.2 - np.exp(-8 * (k - 1) ** 2)

    model = Model(
        linear, lambda n: (1 + n) * np.log(1 + n) + np.exp(-n) / 5 + n**6, mobility=lambda k: 1 / (1 + k)
    )
    simulation = Simulation(model=model, size=shape[::-1], engine=engine, start="noise", noise=0.01, **EXACT)
    psi, outside = ripples(*shape), ripples(*shape, mean=0)[::-1]
    simulation.psi, simulation.external = psi, outside
    simulation.step(20)

    def forces(n):
        return [np.log(1 + n) + 1 - np.exp(-n) / 5 + 6 * n**5 + outside]

    (expected,) = twin(psi[None], lambda k: [[linear(k)]], forces, lambda k: [k**2 / (1 + k)], 20)
    assert np.abs(simulation.psi - expected).max() < 1e-12 < np.abs(psi - expected).max() - 0.01
    assert simulation.external == pytest.approx(outside, abs=1e-14)
    energy, simulation.external = simulation.free_energy(), None
    assert energy - simulation.free_energy() == pytest.approx(np.mean(outside * expected), abs=1e-13)


def test_two_fields_of_which_one_is_conserved(tmp_path):
    def linear(k):
        return [[-0.3 + (1 - k**2) ** 2, 0.1 * np.exp(-k)], [0.1 * np.exp(-k), 0.5 + k**2]]

    model = Model(
        linear, lambda a, b: (a**4 + b**4) / 4 + 0.3 * a**2 * b, conserved=[True, False], mobility=[1, 2]
    )
    psi = ripples(2, 40, 48)
    simulation = Simulation(model=model, init=psi, **EXACT)
    simulation.step(10)
    simulation.save(tmp_path / "two.h5")
    simulation = Simulation.resume(tmp_path / "two.h5", model=model)
    simulation.step(10)
    expected = twin(
        psi, linear, lambda a, b: [a**3 + 0.6 * a * b, b**3 + 0.3 * a**2], lambda k: [k**2, 2], 20
    )
    assert np.abs(simulation.psi - expected).max() < 1e-12
    again = Simulation(model=model, init=tmp_path / "two.h5", **EXACT)
    again.step(10)
    assert np.abs(again.psi - expected).max() < 1e-12
    assert simulation.extract().extent == pytest.approx((48 * EXACT["dx"], 40 * EXACT["dx"]))
    with pytest.raises(InputError, match="has 2 fields"):
        hpcgrain.extract(tmp_path / "two.h5")


@pytest.mark.parametrize("model", [None, quartic()], ids=["preset", "own"])
def test_a_change_is_a_new_simulation_from_the_same_density(model, tmp_path):
    simulation = Simulation(model=model, init=ripples(48, 40), r=-0.25, **EXACT)
    scheduled = Simulation(model=model, init=ripples(48, 40), r=-0.25, changes=[[0.5, "r", -0.4]], **EXACT)
    simulation.step(5)
    fresh = Simulation(model=model, init=simulation.psi, r=-0.4, **EXACT)
    simulation.change(r=-0.4)
    simulation.save(tmp_path / "state.h5")
    resumed = Simulation.resume(tmp_path / "state.h5", model=model)
    for each in (simulation, fresh, resumed):
        each.step(5)
    scheduled.step(10)
    for each in (fresh, resumed, scheduled):
        assert np.abs(each.psi - simulation.psi).max() < 1e-13
    with pytest.raises(InputError, match="cannot change 'dx'"):
        simulation.change(dx=1)
    with h5py.File(tmp_path / "state.h5") as file:
        assert file.attrs["format_version"] == 3


def test_the_papers_model_as_functions_grows_the_same_grains():
    preset = Simulation(size=192, seed=2, grains=3)
    own = Simulation(model=quartic(-0.18), init=preset.psi, dx=0.8)
    for each in (preset, own):
        each.advance(500)
    assert own.steps < 0.5 * 500 / own.settings["dt"] and own.settings["cutoff"] >= 3.4
    assert own.free_energy() == pytest.approx(preset.free_energy(), rel=1e-4)
    assert np.sort(own.extract().grains["area"]) == pytest.approx(
        np.sort(preset.extract().grains["area"]), rel=0.02
    )


def test_a_run_resumes_through_a_heat_pulse_on_other_ranks_and_only_with_its_model(tmp_path):
    (model := tmp_path / "mine.py").write_text(SOURCE)
    np.save(tmp_path / "u.npy", 0.01 * np.cos(np.arange(96) * np.pi / 4) * np.ones((80, 1)))
    changes = "changes=[[8, 'temperature', 1e-4], [12, 'temperature', 0], [12, 'r', -0.35]]"
    flags = [
        "run",
        "--model",
        model,
        "--size",
        "96x80",
        "--set",
        changes,
        "--set",
        "r=-0.3",
        "--frame-every",
        10,
    ]
    flags += ["--set", f"external={tmp_path / 'u.npy'}", "--no-report"]
    command(*flags, "--time", 20, "--out", tmp_path / "whole")
    command(*flags, "--time", 10, "--out", out := tmp_path / "parts", ranks=3)
    again = ["run", "--time", 20, "--out", out]
    assert "model of your own" in refusal(*again)
    (other := tmp_path / "other.py").write_text(SOURCE.replace("/ 4", "/ 3"))
    assert "not the one that this run began with" in refusal(*again, "--model", other)
    command(*again, "--model", model, ranks=2)
    assert_same_run(out, tmp_path / "whole")
    assert float(history(out)[-1]["time"]) == 20
    assert b"lambda" not in (out / "checkpoint.h5").read_bytes()
    assert len(hpcgrain.open_run(out).frames) == 2


def test_ranks_set_the_whole_or_their_block():
    source = """
        import numpy as np, hpcgrain
        from mpi4py import MPI
        whole = np.random.default_rng(1).uniform(-0.4, -0.2, (2, 50, 48))
        comms = None, MPI.COMM_SELF
        shared, alone = (hpcgrain.Simulation("hbn", (48, 50), cutoff=0, comm=c) for c in comms)
        shared.psi, shared.external = whole[:, shared.rows], whole / 9
        alone.psi, alone.external = whole, whole / 9
        shared.advance(3), alone.advance(3)
        assert np.array_equal(shared.psi, alone.psi[:, shared.rows]) and shared.steps > 3
        shared, alone = (hpcgrain.Simulation("hbn", (160, 128), grains=3, comm=c).extract() for c in comms)
        assert np.array_equal(shared.labels, alone.labels[shared.rows]) and alone.labels.max() > 1
    """
    on_ranks(3, source)


def test_only_arguments_with_a_number_as_their_default_are_the_models_numbers():
    def linear(k, rings=(1,), *, r):
        return r + (rings[0] - k**2) ** 2

    model = Model(functools.partial(linear, r=-0.1), lambda psi: psi**4 / 4)
    found = hpcgrain.crystal(model=model, r=-0.25)["free_energy"]
    assert found == pytest.approx(hpcgrain.crystal(r=-0.25)["free_energy"], rel=1e-9)


@pytest.mark.parametrize(
    "linear, potential, message",
    [
        (lambda k: -(k**2), lambda p: p**4, "not bounded below"),
        (lambda k: k**2, lambda p: p**3, "not bounded below"),
        (lambda k: np.sqrt(k - 1), lambda p: p**4, "linear gives NaN"),
        (lambda k: k[:3], lambda p: p**4, "a real number for each k"),
        (lambda k: k**2, lambda a, b: a**4 + b**4, "2 rows of 2"),
        (lambda k: [[k, 1], [0, k]], lambda a, b: a**4 + b**4, "not symmetric"),
        (lambda k: k**2, lambda p: np.sin(p) + p**4, "sin"),
        (lambda k: k**2, lambda p: p**4 if p > 0 else p**2, "uses greater, which cannot be compiled"),
    ],
)
def test_bad_models_are_named(linear, potential, message):
    with pytest.raises(InputError, match=message):
        Model(linear, potential)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"model": quartic(), "cubic": 1}, "your own model has no use for cubic"),
        ({"model": quartic(), "changes": [[5, "s", 1]]}, "cannot change 's'"),
        ({"model": "mine.py"}, "give it again"),
        ({"model": len}, "must be a hpcgrain.Model"),
        ({"lattice": "hbn", "mean_density": [0, 0, 0]}, "3 values, but the model has 2 fields"),
        ({"lattice": "hbn", "r": -0.2}, "no use for r"),
        ({"peaks": [1, 2], "widths": [0.1]}, "one for each of the peaks"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        Simulation(size=32, **settings)
