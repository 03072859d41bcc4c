"""The fused step against the authors' numbers and against plain twins."""

import dataclasses

import numpy as np
import pytest
from mpi4py import MPI
from mpi4py_fft import PFFT

from hpcgrain.core.box import Box, fast_length
from hpcgrain.core.lattices import CUTOFF, LATTICES
from hpcgrain.models.polynomial import PaperModel
from hpcgrain.parallel.team import alone
from hpcgrain.parallel.world import world
from hpcgrain.pfc.stepper import Stepper
from hpcgrain.spectral.transform import Transform, domain_for

from crystals import crystal, polycrystal
from helpers import TESTS, on_ranks


def stepper_for(lattice, psi, team=None, second_order=False, dt=None, dtype=float, box=None):
    box = box or Box(psi.shape[1] * lattice.dx, psi.shape[0] * lattice.dx)
    transform = Transform(
        domain_for(team or alone(), psi.shape), box.band(CUTOFF, psi.shape) if second_order else None, dtype
    )
    stepper = Stepper(
        transform, PaperModel(lattice.r, lattice.q), box, *((2, lattice.shift) if second_order else ())
    )
    stepper.restore(transform.forward(lambda start, stop: psi[start:stop]))
    stepper.dt = dt or (lattice.second_order_dt if second_order else lattice.first_order_dt)
    return stepper


def advance(stepper, steps):
    for _ in range(steps):
        assert stepper.step(stepper.dt)
    return stepper.transform.backward()


def start_for(lattice, shape, degrees=(0, 7, 20)):
    waves = polycrystal(shape, lattice.dx, lattice.fold, degrees)[0] * lattice.amplitude / 0.1
    return waves - waves.mean() + lattice.mean_density


def plain_twin(lattice, psi, dt, steps):
    fft = PFFT(MPI.COMM_SELF, psi.shape, dtype=float, planner_effort="FFTW_ESTIMATE")
    ky, kx = np.fft.fftfreq(psi.shape[0], lattice.dx), np.fft.rfftfreq(psi.shape[1], lattice.dx)
    k2 = (2 * np.pi) ** 2 * (ky[:, None] ** 2 + kx**2)
    linear = lattice.r + np.prod([(q * q - k2) ** 2 for q in lattice.q], axis=0)
    a, b = np.exp(-k2 * linear * dt), np.expm1(-k2 * linear * dt) / linear
    for _ in range(steps):
        psi = fft.backward(a * fft.forward(psi) + b * fft.forward(psi**3)).copy()
    return psi


def test_matches_the_authors_program():
    data = np.load(TESTS / "data" / "authors_program.npz")
    stepper = stepper_for(LATTICES["hexagonal"], data["psi_start"], box=Box(192 * 0.8, 160 * 0.75))
    assert np.abs(advance(stepper, 200) - data["psi_200"]).max() < 1e-10
    assert stepper.free_energy() == pytest.approx(0.026362036128, abs=1e-11)


@pytest.mark.parametrize("shape", [(64, 96), (75, 53)])
@pytest.mark.parametrize("lattice", LATTICES.values(), ids=LATTICES)
def test_matches_a_plain_twin(lattice, shape):
    psi = start_for(lattice, shape)
    expected = plain_twin(lattice, psi, lattice.first_order_dt, 20)
    assert np.abs(advance(stepper_for(lattice, psi), 20) - expected).max() < 1e-12
    assert np.abs(advance(stepper_for(lattice, psi, dtype=np.float32), 20) - expected).max() < 1e-5


@pytest.mark.parametrize("second_order", [False, True])
@pytest.mark.parametrize("lattice", LATTICES.values(), ids=LATTICES)
def test_mass_is_conserved_and_energy_falls(lattice, second_order):
    stepper = stepper_for(lattice, start_for(lattice, (192, 200)), second_order=second_order)
    energies = [stepper.free_energy()]
    for _ in range(10):
        assert advance(stepper, 8).mean() == pytest.approx(lattice.mean_density, abs=1e-14)
        energies.append(stepper.free_energy())
    assert np.all(np.diff(energies) < 0)


@pytest.mark.parametrize("second_order", [False, True])
@pytest.mark.parametrize("lattice", LATTICES.values(), ids=LATTICES)
def test_symmetry_lasts(lattice, second_order):
    n = fast_length(round(94 / lattice.dx))
    lattice = dataclasses.replace(lattice, dx=30 * np.pi / n)  # 15 wavelengths, which all four nearly fit
    y, x = np.mgrid[:n, :n] * lattice.dx
    psi = crystal(x, y, lattice.fold, 0) * lattice.amplitude / 0.1
    stepper = stepper_for(lattice, psi - psi.mean() + lattice.mean_density, second_order=second_order)
    dt = lattice.second_order_dt if second_order else lattice.first_order_dt
    power = np.abs(np.fft.fft2(advance(stepper, round(320 / dt)))) ** 2
    k = 2 * np.pi * np.fft.fftfreq(n, lattice.dx)
    k = k + 1j * k[:, None]
    ring = np.abs(np.abs(k) - 1) < 0.15
    order = {
        m: abs(np.average(np.exp(1j * m * np.angle(k[ring])), weights=power[ring])) for m in range(2, 14, 2)
    }
    assert next(m for m in order if order[m] > 0.8) == lattice.fold


@pytest.mark.parametrize("lattice", LATTICES.values(), ids=LATTICES)
def test_the_default_scheme_is_second_order(lattice):
    psi = plain_twin(lattice, start_for(lattice, (96, 96)), 0.05, 400)
    ends = [advance(stepper_for(lattice, psi, second_order=True, dt=4 / n), n) for n in (16, 32, 256)]
    assert np.std(ends[0] - ends[2]) / np.std(ends[1] - ends[2]) > 3.3
    assert np.std(ends[2] - plain_twin(lattice, psi, 0.005, 800)) < 0.01 * np.std(ends[2] - psi)


def test_divergence_is_reported():
    lattice = LATTICES["hexagonal"]
    stepper = stepper_for(lattice, start_for(lattice, (64, 64)), dt=50.0)
    assert not all(stepper.step(50.0) for _ in range(30))


def compare_with_one_rank():
    for name, shape in [("hexagonal", (61, 90)), ("dodecagonal", (100, 77)), ("square", (5, 6))]:
        for second_order in (False, True):
            lattice = LATTICES[name]
            psi = start_for(lattice, shape)
            one, many = (stepper_for(lattice, psi, team, second_order) for team in (alone(), world()))
            expected = advance(one, 12)[many.transform.domain.block]
            np.testing.assert_array_equal(advance(many, 12), expected)
            assert many.free_energy() == one.free_energy()


# With 1, every transpose is a message; with 2, the machine acts as several nodes.
@pytest.mark.parametrize("ranks, sharing", [(2, ""), (3, "1"), (4, ""), (7, "2")])
def test_any_number_of_ranks_gives_the_same_density(ranks, sharing):
    script = "from pfc import test_stepper; test_stepper.compare_with_one_rank()"
    on_ranks(ranks, script, env={"HPCGRAIN_SHARED_RANKS": sharing})
