"""Bicrystals: their boxes, the minimiser, and the energies that come out."""

import functools
import itertools
import math

import numpy as np
import pytest
from scipy.optimize import curve_fit, minimize

from hpcgrain.analysis.boundary_energies import TERMS, fit_formation_energy, quasicrystal_row
from hpcgrain.core.box import Box
from hpcgrain.core.lattices import LATTICE_CONSTANT, LATTICES
from hpcgrain.models.polynomial import PaperModel
from hpcgrain.parallel.team import alone
from hpcgrain.pfc.bicrystal.boxes import bicrystals, commensurate, wave_vectors
from hpcgrain.pfc.bicrystal.relax import Relaxed, boundary_energy, relax_bicrystal, relax_reference
from hpcgrain.pfc.relaxation import Relaxation
from hpcgrain.pfc.stepper import Stepper
from hpcgrain.spectral.transform import Transform, domain_for

from crystals import crystal

HEXAGONAL = LATTICES["hexagonal"]


@functools.cache
def reference(name):
    return relax_reference(alone(), LATTICES[name])


@functools.cache
def relaxed(name, tilt, width=None, height=None, scale=1, tolerance=1e-3, spacing=0.75):
    """The realised tilt, γ, and the box."""
    case = bicrystals(name, tilt, width, height, scale)[0]
    box = relax_bicrystal(alone(), case, reference(name), tolerance, 2000, spacing=spacing)
    return case.tilt, boundary_energy(box.width, box.free_energy, reference(name).free_energy), box


@pytest.mark.parametrize("name", ["square", "hexagonal"])
def test_the_tilt_is_the_nearest_of_all_that_fit(name):
    lattice, random = LATTICES[name], np.random.default_rng(1)
    a = 2 * np.pi if name == "square" else LATTICE_CONSTANT
    m, n = np.mgrid[-60:61, -60:61]
    vectors = a * (1j * m + n * (1 if name == "square" else np.exp(1j * np.pi / 6)))
    for tilt, longest in zip(random.uniform(0, 360 / lattice.fold, 40), random.uniform(10, 250, 40)):
        found, period = commensurate(lattice, tilt, longest)
        short = vectors[(abs(vectors) > 1) & (abs(vectors) <= longest)]
        tilts = 2 * np.degrees(np.arctan2(short.real, short.imag))
        tilts = tilts[(tilts > -1e-6) & (tilts < 360 / lattice.fold + 1e-6)]
        assert abs(found - tilt) == pytest.approx(np.abs(tilts - tilt).min(), abs=1e-6)
        for sign in (1, -1):
            windings = wave_vectors(lattice, sign * found / 2)[:, 1] * period / (2 * np.pi)
            assert windings == pytest.approx(np.rint(windings), abs=1e-6)


def test_coincidence_tilts_get_their_shortest_period():
    assert commensurate(LATTICES["square"], 53.1, 200) == pytest.approx((53.130102, 2 * np.pi * 5**0.5))
    assert commensurate(HEXAGONAL, 38.2, 200) == pytest.approx((38.213211, LATTICE_CONSTANT * 7**0.5))


@pytest.mark.parametrize("name", ["decagonal", "dodecagonal"])
@pytest.mark.parametrize("tilt", [3, 7, 9, 11, 13, 19, 26])
def test_a_quasicrystal_has_four_widths_and_four_heights_that_fit_it(name, tilt):
    cases = bicrystals(name, tilt, None, None, 1)
    widths, heights = (np.unique([getattr(case, side) for case in cases]) for side in ("width", "height"))
    assert [(case.width, case.height) for case in cases] == list(itertools.product(widths, heights))
    assert widths / widths[0] == pytest.approx([1, 2, 3, 4])
    assert len(heights) == 4 and np.diff(heights).min() >= 40
    # A height taken at random leaves an RMS phase of π/√3 = 1.8.
    phases = np.angle(np.exp(1j * np.outer(heights, wave_vectors(LATTICES[name], tilt / 2)[:, 1])))
    assert np.sqrt(np.mean(phases**2)) < 1


@pytest.mark.parametrize("name", ["square", "hexagonal"])
def test_the_reference_is_the_least_f_over_density_and_spacing(name):
    lattice, n = LATTICES[name], 20
    width, height = (2 * np.pi, 2 * np.pi) if name == "square" else (4 * np.pi, LATTICE_CONSTANT)
    modes = 2 * np.pi * np.fft.fftfreq(n, 1 / n)
    k2 = (modes / width) ** 2 + (modes[:, None] / height) ** 2
    start = 1.7 * crystal(np.arange(n) * width / n, np.arange(n)[:, None] * height / n, lattice.fold, 0)

    def least(spacing):
        linear = lattice.r + np.prod([(q * q - k2 / spacing**2) ** 2 for q in lattice.q], axis=0)
        ease = (k2 > 0) / np.sqrt(1 + np.abs(linear))

        def filtered(field, weights):
            return np.fft.ifft2(weights * np.fft.fft2(field.reshape(n, n))).real

        def total(values):
            psi = lattice.mean_density + filtered(values, ease)
            pulled = filtered(psi, linear)
            return np.sum(psi * pulled / 2 + psi**4 / 4), filtered(pulled + psi**3, ease).ravel()

        return minimize(total, start.ravel(), jac=True, method="L-BFGS-B", tol=1e-14).fun / n**2

    found = reference(name)
    assert found.free_energy == pytest.approx(least(found.spacing), abs=1e-10)
    assert found.free_energy < min(least(found.spacing - 1e-4), least(found.spacing + 1e-4))


def test_the_minimiser_ends_where_the_dynamics_do():
    shape, model = (27, 80), PaperModel(HEXAGONAL.r, HEXAGONAL.q)
    box = Box(60.0, LATTICE_CONSTANT * 7**0.5)
    x, y = np.arange(80) * box.width / 80, np.arange(27)[:, None] * box.height / 27
    psi = 1.9 * crystal(np.minimum(x, box.width - x), y + 0.5 * (x > 30), 6, 38.213211 / 2)
    psi += HEXAGONAL.mean_density - psi.mean()
    with Relaxation(alone(), model, shape, box, lambda a, b: psi[a:b], HEXAGONAL.mean_density) as state:
        energies = []
        for _ in range(1000):  # long past the minimum, where round-off must not grow
            state.iterate()
            energies.append(state.free_energy())
        assert state.psi.mean() == pytest.approx(HEXAGONAL.mean_density, abs=1e-13)
    stepper = Stepper(transform := Transform(domain_for(alone(), shape)), model, box)
    stepper.restore(transform.forward(psi))
    for _ in range(8000):
        stepper.step(1.0)
    assert np.diff(energies).max() < 1e-15
    assert energies[-1] == pytest.approx(stepper.free_energy(), abs=1e-8)
    assert energies[-1] > reference("hexagonal").free_energy + 1e-4


@pytest.mark.parametrize("name, tilt", [("hexagonal", 0), ("hexagonal", 60), ("square", 0), ("square", 90)])
def test_a_perfect_crystal_has_no_boundary_energy(name, tilt):
    _, energy, box = relaxed(name, tilt)
    assert abs(energy) < 1e-6 and box.intact


@pytest.mark.parametrize("name, tilt", [("hexagonal", 13.17), ("hexagonal", 38.2), ("square", 22.6)])
def test_doubling_the_box_leaves_the_energy(name, tilt):
    (realised, energy, box), (_, doubled, large) = relaxed(name, tilt), relaxed(name, tilt, scale=2)
    assert large.height == 2 * box.height and large.width > 1.9 * box.width
    assert doubled == pytest.approx(energy, rel=0.02)
    assert box.intact and box.measured_tilt == pytest.approx(realised, abs=0.02)


@pytest.mark.parametrize("name, tilt", [("hexagonal", 38.2), ("square", 22.6)])
def test_a_finer_grid_and_tolerance_leave_the_energy(name, tilt):
    fine = relaxed(name, tilt, tolerance=1e-5, spacing=0.4)
    assert fine[2].drift <= 1e-5 and relaxed(name, tilt)[1] == pytest.approx(fine[1], rel=2e-3)


def test_low_angles_follow_read_shockley():
    # Near 60° the boundary is one wall of edge dislocations, with b across it.
    tilts, energies, _ = zip(*(relaxed("hexagonal", tilt) for tilt in (54, 55, 56, 58)))
    theta = np.radians(60 - np.array(tilts))
    slope, offset = np.polyfit(-np.log(theta), energies / theta, 1)
    assert theta * (offset - slope * np.log(theta)) == pytest.approx(energies, rel=0.01)
    # E₀ = Y b / 8π, and in the one-mode approximation Y = 8 A².
    mean = HEXAGONAL.mean_density
    amplitude = (-3 * mean + math.sqrt(-15 * HEXAGONAL.r - 36 * mean**2)) / 15
    assert slope == pytest.approx(amplitude**2 * LATTICE_CONSTANT / np.pi, rel=0.1)


def test_grains_that_merge_are_noticed():
    assert not relaxed("dodecagonal", 6.87, width=60, height=100)[2].intact
    assert relaxed("dodecagonal", 6.87, width=200, height=100)[2].intact


KNOWN = dict(zip(TERMS, (0.68, 0.04, 0.007, -0.3)))
WIDTH, HEIGHT = (np.array(list(itertools.product([1, 2, 3, 4], repeat=2))) * [200.0, 113.0]).T


def formation(sides, f_eq, energy, phason_energy, junction_energy):
    width, height = sides
    return f_eq * width * height + 2 * energy * height + phason_energy * width + 2 * junction_energy


def test_the_fit_recovers_known_coefficients():
    fit = fit_formation_energy(WIDTH, HEIGHT, formation((WIDTH, HEIGHT), **KNOWN))
    assert {name: fit[name] for name in TERMS} == pytest.approx(KNOWN, rel=1e-7)


def test_the_errors_of_the_fit_are_one_sigma():
    totals = formation((WIDTH, HEIGHT), **KNOWN) + np.random.default_rng(2).normal(0, 0.5, (500, 16))
    fits = [fit_formation_energy(WIDTH, HEIGHT, total) for total in totals]
    values = curve_fit(formation, (WIDTH, HEIGHT), totals[0])[0]
    for name, value in zip(TERMS, values):
        assert fits[0][name] == pytest.approx(value, abs=0.01 * fits[0][f"{name}_error"])
        errors = np.sqrt(np.mean([fit[f"{name}_error"] ** 2 for fit in fits]))
        assert errors == pytest.approx(np.std([fit[name] for fit in fits]), rel=0.1)


def test_the_strain_of_each_height_stays_out_of_the_boundary_energy():
    strain = np.random.default_rng(3).uniform(0, 0.03, 4)[np.unique(HEIGHT, return_inverse=True)[1]]
    fit = fit_formation_energy(WIDTH, HEIGHT, formation((WIDTH, HEIGHT), **KNOWN) + strain * WIDTH)
    assert fit["energy"] == pytest.approx(KNOWN["energy"], rel=1e-7) and fit["energy_error"] < 1e-8
    assert fit["phason_energy_error"] > 1e-3


@pytest.mark.parametrize("narrowest, energy", [(400, KNOWN["energy"]), (800, math.nan), (900, math.nan)])
def test_lost_boxes_stay_out_of_the_fit(narrowest, energy):
    f = formation((WIDTH, HEIGHT), **KNOWN) / (WIDTH * HEIGHT) - 0.01 * (narrowest > WIDTH)
    boxes = [Relaxed(*values, 100, 0.0, 7.0, values[0] >= narrowest) for values in zip(WIDTH, HEIGHT, f)]
    row = quasicrystal_row(7.0, boxes, 1e-3)
    assert row["energy"] == pytest.approx(energy, nan_ok=True)
    assert row["status"] == "lost" and not row["converged"] and row["boxes"] == sum(narrowest <= WIDTH)
