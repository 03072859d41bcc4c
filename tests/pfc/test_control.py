"""Steps that grow: their coefficients, their accuracy, and the guard."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hpcgrain import InputError, Simulation
from hpcgrain.core.box import Box
from hpcgrain.core.lattices import LATTICES
from hpcgrain.models.polynomial import PaperModel
from hpcgrain.parallel.team import alone
from hpcgrain.pfc import control
from hpcgrain.pfc.relaxation import Relaxation
from hpcgrain.pfc.schemes import phi_functions
from hpcgrain.pfc.stepper import Stepper
from hpcgrain.spectral.tracing import loop, traced
from hpcgrain.spectral.transform import Transform, domain_for


def both_functions(z, first, second):
    for i in loop(z.size // 4):
        for array, value in zip((first, second), phi_functions(z.load(4 * i))):
            array.store(4 * i, value)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_phi_functions(dtype):
    z = np.r_[-np.geomspace(1e-12, 1e12, 3000), np.geomspace(1e-12, 3, 999), 0].astype(dtype)
    traced(both_functions, 4)(z, first := np.empty_like(z), second := np.empty_like(z))
    z = z.astype(np.longdouble)
    series = sum(z.clip(-1, 1) ** n / np.prod(np.arange(1, n + 3, dtype=z.dtype)) for n in range(20))
    exact = np.divide(np.expm1(z) - z, z * z, out=series, where=np.abs(z) > 1)
    np.testing.assert_allclose(second, exact, rtol=20 * np.finfo(dtype).eps)
    np.testing.assert_allclose(
        first, np.divide(np.expm1(z), z, out=1 + z, where=z != 0), rtol=5 * np.finfo(dtype).eps
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_phi_functions_do_not_depend_on_the_other_lanes(dtype):
    z = -np.geomspace(5, 500, 4000).astype(dtype)
    beside_small = np.c_[z, np.zeros((len(z), 3), dtype)].ravel()
    found = []
    for values in (z, beside_small):
        traced(both_functions, 4)(values, *(both := np.empty((2, len(values)), dtype)))
        found.append(both)
    np.testing.assert_array_equal(found[0], found[1][:, ::4])


@dataclass(frozen=True)
class Cubic(PaperModel):
    """A model that the stepper has never heard of: not conserved, and with a cubic term."""

    gamma: float

    def mobility(self, k2):
        return 0 * k2 + 1

    def potential(self, psi):
        return self.gamma * psi**3 * (1 / 3) + 0.25 * psi**4

    def nonlinear(self, psi):
        return self.gamma * psi**2 + psi**3

    def stiffness(self, psi):
        return 2 * self.gamma * psi + 3 * psi**2


def test_a_new_model_with_uneven_steps_follows_its_equation_and_relaxes_to_its_end():
    model, shape, box = Cubic(-0.15, (1.0,), 0.87), (16, 24), Box(14.5, 12.6)
    k2 = (2 * np.pi) ** 2 * (
        np.fft.fftfreq(16, 12.6 / 16)[:, None] ** 2 + np.fft.rfftfreq(24, 14.5 / 24) ** 2
    )
    y, x = np.mgrid[:16, :24] / np.array(shape)[:, None, None] * 2 * np.pi
    psi = -0.1 * (np.cos(2 * y) + np.cos(2 * x + y) + np.cos(2 * x - y + 0.3))

    def rate(_, flat):
        field = flat.reshape(shape)
        return -(
            np.fft.irfft2((-0.15 + (1 - k2) ** 2) * np.fft.rfft2(field)) + 0.87 * field**2 + field**3
        ).ravel()

    exact = solve_ivp(rate, (0, 6), psi.ravel(), "BDF", rtol=1e-9, atol=1e-11).y[:, -1].reshape(shape)
    errors = []
    for count in (20, 40):
        stepper = Stepper(transform := Transform(domain_for(alone(), shape)), model, box, order=2, shift=0.5)
        stepper.restore(transform.forward(psi))
        for n in range(count):  # both dt and the shift keep changing
            stepper.step(6 / count * (0.7, 1.3)[n % 2], next_shift=0.5 + 0.1 * (n % 3))
        errors.append(np.abs(transform.backward() - exact).max())
    assert errors[1] < 1e-3 and errors[0] / errors[1] > 3
    for _ in range(600):
        stepper.step(0.5)
    with Relaxation(alone(), model, shape, box, lambda a, b: psi[a:b], 0.0) as state:
        for _ in range(60):
            state.iterate()
        assert state.free_energy() == pytest.approx(stepper.free_energy(), abs=1e-7)


def energies(simulation, times):
    found = []
    for time in times:
        simulation.advance(time - simulation.time)
        assert simulation.time == pytest.approx(time, rel=1e-15)
        found.append(simulation.free_energy())
    return np.array(found)


@pytest.mark.parametrize(
    "model",
    [
        *({"lattice": name} for name in LATTICES),
        {"r": -0.9, "mean_density": -0.45},
        {"r": -0.3, "mean_density": 0, "fold": 2, "start": "noise"},
        {"q": [2.0], "r": -1.0, "mean_density": -0.5},
        {"lattice": "dodecagonal", "r": -0.4},
    ],
    ids=str,
)
def test_steps_grow_and_the_energy_falls(model):
    with Simulation(size=192, seed=3, **model) as simulation:
        dt = simulation.settings["dt"]
        found = energies(simulation, dt * np.geomspace(10, 30_000, 12))
        assert np.all(np.diff(found) < 1e-12) and simulation.steps < 4000
        assert simulation.psi.mean() == pytest.approx(simulation.settings["mean_density"], abs=1e-13)


def test_a_disc_shrinks_on_time_and_more_so_at_a_finer_tolerance():
    y, x = np.mgrid[-128:128, -128:128] * np.array([0.7936, 0.7854])[:, None, None]
    angles = np.radians(np.where(np.hypot(x, y) < 60, 8, 0) + np.array([0, 60, 120])[:, None, None])
    psi = 0.19 * np.cos(x * np.cos(angles) + y * np.sin(angles)).sum(axis=0)
    times, ends = np.arange(200, 4001, 200), {}
    for tolerance in (0, 0.0025, None, 0.015):
        simulation = Simulation(init=psi - psi.mean() - 0.25, dx=0.7854, dy=0.7936, tolerance=tolerance)
        excess = (found := energies(simulation, times)) - found[-1]
        ends[tolerance] = np.trapezoid(excess, times) / excess[0]  # its mean life
    fine, default, coarse = (abs(ends[tolerance] / ends[0] - 1) for tolerance in (0.0025, None, 0.015))
    assert fine < default < 0.02 and default < coarse


@pytest.mark.parametrize("name", ["square", "decagonal", "dodecagonal"])
def test_the_coarser_grid_costs_no_more_than_the_band(name):
    start, dt = Simulation(name, 240), LATTICES[name].second_order_dt
    start.step(50)
    ends = []
    for settings in ({"cutoff": 0}, {}, {"tolerance": 1e-9}):
        simulation = Simulation(name, init=start.psi, dt=dt, shift=0.9, **settings)
        simulation.advance(60 * dt)
        ends.append(simulation.psi)
    assert simulation._evolution.stepper.transform.shape[0] < 200
    assert np.std(ends[2] - ends[0]) < 1.1 * np.std(ends[1] - ends[0]) < 1e-5


def test_the_narrower_band_costs_a_fifth_of_the_error_of_growing_steps():
    start = Simulation(size=256, dt=1.0)
    start.advance(300)
    ends, bands = [], []
    for settings in ({"dt": 0.5}, {"cutoff": 3.501}, {}):
        simulation = Simulation(init=start.psi, **settings)
        simulation.advance(400)
        ends.append(simulation.psi)
        bands.append(simulation._evolution.stepper.transform.band)
    assert bands[2] < bands[1] == bands[0]
    assert np.std(ends[2] - ends[1]) < 0.2 * np.std(ends[1] - ends[0])


def test_with_dt_given_the_steps_are_fixed():
    timed, counted = (Simulation(size=48, dt=0.3) for _ in "ab")
    timed.advance(9.9)
    counted.step(33)
    assert timed.steps == 33 and timed.time == 9.9 and np.array_equal(timed.psi, counted.psi)
    timed.advance(0.4)
    assert timed.steps == 35 and timed.time == pytest.approx(10.3)


def test_a_tiny_advance_does_no_harm_to_the_long_steps_after_it():
    plain, broken = (Simulation(size=128, tile=40, precision="single") for _ in "ab")
    for simulation, rest in ((plain, [1000.001]), (broken, [0.001, 1000])):
        for time in (20_000, *rest):
            simulation.advance(time)
    assert np.abs(plain.psi - broken.psi).max() < 1e-2 and broken.steps < plain.steps + 20


def test_a_shift_that_is_too_small_is_raised(monkeypatch):
    times = np.geomspace(100, 20_000, 8)
    sound = energies(reference := Simulation(size=96, tile=40), times)
    monkeypatch.setattr(control, "stable_shift", lambda *_: 0.3)
    simulation = Simulation(size=96, tile=40, shift=0.3)
    assert np.all(np.diff(found := energies(simulation, times)) < 1e-12) and simulation.psi.std() > 0.2
    assert found[-1] == pytest.approx(sound[-1], rel=2e-3) and simulation.steps < 1.5 * reference.steps
    assert simulation._evolution.stepper.shift > 0.4


def test_long_fixed_steps_stop_if_the_energy_rises_or_by_time_get_a_larger_shift():
    start = Simulation("dodecagonal", 256, tile=50)
    start.advance(100)
    with pytest.raises(InputError, match="diverged.*try --dt 0.75"):
        Simulation("dodecagonal", init=start.psi, dt=5).step(400)
    found = energies(Simulation("dodecagonal", init=start.psi, dt=5), [50, 200, 1000])
    assert np.all(np.diff(found) < 0) and found[0] < start.free_energy()


def test_a_run_in_which_nothing_lowers_the_energy_stops(monkeypatch):
    monkeypatch.setattr(control.Control, "fault", lambda *_: control.ROSE)
    with pytest.raises(InputError, match="diverged"):
        Simulation(size=32).advance(1e6)


@pytest.mark.parametrize("seed", [1, 2])
def test_steps_that_flip_get_a_larger_shift(seed):
    stripes = {"r": -0.9, "mean_density": 0, "start": "noise", "fold": 2, "size": 64, "seed": seed}
    fitted, ample = Simulation(**stripes), Simulation(**stripes, shift=4)
    for simulation in (fitted, ample):
        simulation.advance(2e4)
    assert fitted.steps < 1.5 * ample.steps


@pytest.mark.parametrize(
    "start", [{"start": "noise", "noise": 0.6}, {"start": "noise", "noise": 30}, {"amplitude": 3}], ids=str
)
@pytest.mark.parametrize("precision", ["single", "double"])
def test_a_strong_start_gets_shorter_steps(start, precision, capsys):
    simulation = Simulation(size=48, precision=precision, **start)
    found = [simulation.free_energy(), *energies(simulation, [4, 8, 12, 100, 1000])]
    assert np.all(np.diff(found) < 0) and 0.1 < simulation.psi.std() < 0.4
    assert not capsys.readouterr().err


def test_checking_each_step_changes_no_bit_of_a_healthy_run(monkeypatch):
    ends = []
    for violent in (0, np.inf):
        monkeypatch.setattr(control, "_VIOLENT", violent)
        (simulation := Simulation(size=64, tile=25)).advance(2000)
        ends.append(simulation.psi)
    np.testing.assert_array_equal(*ends)


def test_a_simulation_guards_its_fixed_steps(capsys):
    with pytest.raises(InputError, match="each step undid the one before"):
        Simulation(size=128, scheme="paper", dt=3.5).step(20)
    Simulation(size=128, start="noise", noise=0.4).step(1)
    assert "warning: the free energy rose at step 1" in capsys.readouterr().err
