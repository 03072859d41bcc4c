"""Strain and stress, against finite differences and a plain NumPy step in a box of any shape."""

import numpy as np
import pytest

from hpcgrain import InputError, Model, Simulation, crystal
from hpcgrain.core.deformation import Deformed

from helpers import on_ranks

STRAIN = np.array([[0.01, 0.2, 0.02], [0.03, -0.01, -0.1], [0, 0.01, 0.02]])
OWN = Model(lambda k: -0.18 + (1 - k**2) ** 2, lambda psi: psi**4 / 4, mean_density=-0.25)
PLANE, SPACE = {"size": (64, 48), "tile": 20}, {"lattice": "bcc", "size": (32, 30, 24), "tile": 12}


def squares(edges, shape):
    """k² of a whole spectrum, for a box with these edges as columns."""
    numbers = np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in shape), indexing="ij")[::-1]
    return np.square(2 * np.pi * np.stack(numbers, -1) @ np.linalg.inv(edges)).sum(-1)


@pytest.mark.parametrize("settings", [PLANE, PLANE | {"size": (70, 49)}, PLANE | {"model": OWN}, SPACE])
def test_the_stress_is_the_slope_of_the_free_energy(settings):
    simulation = Simulation(**settings)
    simulation.step(20)
    unit, h = np.eye(n := len(settings["size"])), 1e-4
    simulation.deform(STRAIN[:n, :n])
    simulation.step(5)
    stress = simulation.stress()
    for i, j in np.ndindex(n, n):
        energies = []
        for strain in np.multiply.outer((h, -h), np.outer(unit[i], unit[j])):
            simulation.deform(strain)
            energies.append(simulation.free_energy())
            simulation.deform(np.linalg.inv(unit + strain) - unit)
        assert stress[i, j] == pytest.approx((energies[0] - energies[1]) / (2 * h), abs=1e-7)
    assert np.abs(stress).max() > 1e-4


@pytest.mark.parametrize("settings", [PLANE, PLANE | {"model": OWN, "dx": 0.8}, SPACE])
def test_steps_under_load_are_those_of_numpy(settings):
    n, dt = len(settings["size"]), 0.3
    rates = {"xx": 1e-3, "xy": 3e-3} | ({"yz": -2e-3, "xz": 1e-3} if n == 3 else {})
    simulation = Simulation(**settings, scheme="paper", dt=dt, strain_rate=rates)
    psi, r = simulation.psi, -0.18 if n == 2 else -0.12
    sides = np.multiply(settings["size"], simulation.settings["dx"])
    for step in range(20):
        edges = np.eye(n)
        for name, rate in rates.items():
            edges["xyz".index(name[0]), "xyz".index(name[1])] += rate * step * dt
        k2 = squares(edges * sides, psi.shape)
        linear = r + (1 - k2) ** 2
        growth = np.expm1(-k2 * linear * dt)
        psi = np.fft.ifftn((1 + growth) * np.fft.fftn(psi) + growth / linear * np.fft.fftn(psi**3)).real
    simulation.step(20)
    # In a sheared box, a mode at Nyquist's wave number has two values of k², and either will do.
    difference = np.fft.fftn(simulation.psi - psi, norm="forward")[k2 < 4]
    assert np.abs(difference).max() < 1e-8 and np.abs(simulation.psi - psi).max() < 1e-5


def test_each_box_holds_the_same_sample_as_the_sheared_one():
    random = np.random.default_rng(0)
    for _ in range(50):
        sides = tuple(random.uniform(20, 40, 3))
        old, new = (Deformed(sides, tuple(random.uniform(-3, 3, 3))) for _ in "ab")
        laps = []
        for cell in (old, new):
            (xy, xz, yz), edges = cell.shears, np.array(cell.box().cell())
            laps.append(
                edges @ np.linalg.inv(np.array([[1, 0, 0], [xy, 1, 0], [xz, yz, 1]]) * np.c_[[*sides]])
            )
            assert (
                laps[-1] == pytest.approx(laps[-1].round())
                and (2 * np.abs(np.tril(edges, -1)) <= sides).all()
            )
        for edge, axis, count in new.slides_from(old):
            laps[0][edge] -= count * laps[0][axis]
        assert laps[0] == pytest.approx(laps[1])


@pytest.mark.parametrize("settings, i, j", [(PLANE, 0, 1), (SPACE, 0, 1), (SPACE, 0, 2), (SPACE, 1, 2)])
def test_nothing_jumps_where_the_box_is_swapped(settings, i, j):
    size, ends = settings["size"], []
    for nudge in (-1e-9, 1e-9):
        simulation = Simulation(**settings, dx=0.6, cutoff=0, dt=1)
        strain = np.zeros((len(size),) * 2)
        strain[i, j] = size[i] / size[j] / 2 + nudge
        simulation.step(10)
        simulation.deform(strain / 8)
        for _ in range(7):  # slowly enough for the atoms to find places
            simulation.step(10)
            simulation.deform(strain / 8)
        simulation.step(10)
        ends.append((simulation.free_energy(), simulation.stress(), simulation.psi))
    assert ends[0][0] == pytest.approx(ends[1][0], rel=1e-6)
    assert ends[0][1] == pytest.approx(ends[1][1], abs=1e-6)
    assert np.abs(ends[0][2] - ends[1][2]).max() > 0.1  # the grids differ


def test_shear_past_one_is_the_same_on_any_ranks_and_after_a_resume(tmp_path):
    script = """
        import sys
        import numpy as np
        from mpi4py import MPI
        from hpcgrain import Simulation
        for settings in (
            {"size": (50, 50), "strain_rate": {"xy": 2e-4}, "relax_box": True, "tolerance": 0.04},
            {"lattice": "bcc", "size": 20, "strain_rate": "xy=2e-4,yz=-2e-4", "dt": 4},
        ):
            shared, alone = (Simulation(tile=12, comm=c, **settings) for c in (MPI.COMM_WORLD, MPI.COMM_SELF))
            n = len(alone.block)
            for each in (shared, alone):
                each.deform(np.array([[0, 1.47, 0], [0, 0, -0.48], [0, 0, 0]])[:n, :n])
                each.advance(70)
            shared.save(sys.argv[1])
            shared = Simulation.resume(sys.argv[1])
            for each in (shared, alone):
                each.advance(230)
            assert np.array_equal(shared.psi, alone.psi[shared.block])
            assert np.array_equal(shared.stress(), alone.stress())
            assert abs(alone.extract().settings["strain"]["xy"] - 1.53) < 1e-9
    """
    on_ranks(4, script, tmp_path / "state.h5", env={"HPCGRAIN_PROCESS_GRID": "2x2"})


def test_graphene_has_the_authors_elastic_constants():
    found = crystal("graphene")
    assert (found["youngs_modulus"], found["poisson_ratio"]) == pytest.approx((0.2653, 0.334), abs=6e-4)
    assert found["c44"] == pytest.approx((found["c11"] - found["c12"]) / 2, rel=1e-3)  # as it is isotropic


@pytest.mark.parametrize("lattice, size", [("hexagonal", (32, 36)), ("bcc", (18, 18, 18))])
def test_a_crystal_under_a_constant_stress_takes_the_strain_of_its_constants(lattice, size):
    found = crystal(lattice)
    a, modulus = found["lattice_constant"], found["youngs_modulus"]
    sides = (2 * 3**0.5 * a, 4 * a) if lattice == "hexagonal" else (2 * a,) * 3
    spacing = dict(zip(("dx", "dy", "dz"), np.divide(sides, size)))
    origin = [[0, 0, 0]] if lattice == "hexagonal" else [[0, 0, 0, 1, 0, 0, 0]]
    ends = []
    for stress in (0, 1e-3 * modulus):
        simulation = Simulation(
            lattice, size, centres=origin, stress={"xx": stress}, relax_box=True, **spacing
        )
        simulation.step(400)
        ends.append([simulation.settings[name] for name in ("dx", "dy")])
    strains = np.divide(ends[1], ends[0]) - 1
    assert strains == pytest.approx([1e-3, -1e-3 * found["poisson_ratio"]], rel=0.03)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"strain_rate": "xz=1e-6"}, "is 2D, so it has no xz"),
        ({"strain_rate": "yx=1e-6"}, "they are xx, yy"),
        ({"strain_rate": "xx=1e-6,xx=0"}, "once for each"),
        ({"strain_rate": {"xy": 1e-2}}, "cannot follow: use at most 0.00025"),
        ({"strain_rate": {"xx": 1e-6}, "stress": {"xx": 0}}, "both a strain rate and a stress"),
        ({"strain_rate": {"xx": 1e-6, "yy": 0}, "relax_box": True}, "no side left"),
        ({"start": "disc"}, "give --angle"),
        ({"angle": 5}, "belongs to --start disc or bicrystal"),
        ({"start": "disc", "angle": 5, "radius": 30}, "would meet itself"),
        ({"start": "disc", "angle": 5, "mean_density": -0.6}, "no stable cell"),
    ],
)
def test_bad_loads_and_starts_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Simulation(size=64, **settings)


@pytest.mark.parametrize(
    "strain, message",
    [
        (0.1, "2 × 2 matrix"),
        ([[0, np.nan], [0, 0]], "matrix"),
        ([[-2, 0], [0, 0]], "inside out"),
        ([[1, 0], [0, 0]], "too much"),
    ],
)
def test_a_bad_strain_changes_nothing(strain, message):
    simulation = Simulation(size=32)
    before = simulation.free_energy()
    with pytest.raises(InputError, match=message):
        simulation.deform(strain)
    assert simulation.free_energy() == before
