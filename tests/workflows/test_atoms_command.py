"""`hpcgrain atoms`, against the authors' atoms and against the bonds that graphene must have."""

import ase.io
import numpy as np
import pytest
from scipy.spatial import cKDTree

from hpcgrain import InputError, Simulation
from hpcgrain.parallel.split import Split
from hpcgrain.parallel.team import alone
from hpcgrain.report.atom_files import write_lammps

from helpers import TESTS, outcome, refusal


def read(path):
    atoms = ase.io.read(path, format="lammps-data" if path.suffix == ".data" else "extxyz", parallel=False)
    sides = atoms.cell.lengths()[:2]
    return atoms, cKDTree(atoms.positions[:, :2] % sides, boxsize=sides)


def neighbours(tree, distance):
    return tree.query_ball_point(tree.data, distance, return_length=True) - 1


def test_the_authors_atoms(tmp_path):
    data = np.load(TESTS / "data" / "authors_graphene.npz")
    simulation = Simulation("graphene", init=data["psi_4000"], dx=0.8, dy=0.75)
    found = simulation.write_atoms(tmp_path / "a.data")
    atoms, tree = read(tmp_path / "a.data")
    distances, nearest = tree.query(data["atoms"])
    assert len(atoms) == len(set(nearest)) == 814 and distances.max() < 0.1
    assert found["cell"] == pytest.approx(data["cell"]) and set(atoms.symbols) == {"C"}
    assert found["rings"]["5"] == found["rings"]["7"] and sum(found["rings"].values()) == 814 // 2


def test_a_grown_sheet_has_three_bonds_an_atom_and_one_file_on_any_ranks(tmp_path):
    simulation = Simulation("graphene", "9x42nm", grains=12, relax_box=True, precision="single")
    simulation.advance(2000)
    simulation.save(tmp_path / "state.h5")
    found = simulation.write_atoms(tmp_path / "one.xyz")
    assert (
        outcome("atoms", tmp_path / "state.h5", "-o", tmp_path / "many.xyz", ranks=4)["rings"]
        == found["rings"]
    )
    assert (tmp_path / "one.xyz").read_bytes() == (tmp_path / "many.xyz").read_bytes()
    atoms, tree = read(tmp_path / "one.xyz")
    assert np.mean(neighbours(tree, 1.85) == 3) >= 0.998 and not neighbours(tree, 1.0).any()

    # An atom's bonds lie along its grain's first wave vectors.
    bond = (tree.data[tree.query(tree.data, 2)[1][:, 1]] - tree.data) @ [1, 1j]
    turn = np.angle((bond * np.exp(-1j * np.radians(atoms.arrays["grain_angle"]))) ** 6, deg=True) / 6
    assert np.median(np.abs(turn)) < 2 and len(set(atoms.arrays["grain"])) == found["grains"]


@pytest.mark.parametrize("name, bonds", [("hexagonal", 6), ("square", 4)])
def test_other_lattices_get_an_atom_on_each_peak(tmp_path, name, bonds):
    simulation = Simulation(name, 384, grains=2)
    simulation.advance(200)
    with pytest.raises(InputError, match="--lattice-constant"):
        simulation.write_atoms(tmp_path / "a.xyz")
    simulation.write_atoms(tmp_path / "a.xyz", lattice_constant=3.0, element="Cu")
    atoms, tree = read(tmp_path / "a.xyz")
    assert np.mean(neighbours(tree, 3.6) == bonds) > 0.85 and set(atoms.symbols) == {"Cu"}
    distances = tree.query(tree.data, 2)[0][:, 1]
    assert np.median(distances) == pytest.approx(3, rel=0.03) and distances.min() > 1.5


def test_a_flake_in_its_melt_has_atoms_only_there(tmp_path):
    simulation = Simulation(
        size=256, start="seeds", centres=[[100, 100, 7]], seed_radius=50, amplitude=-0.19, mean_density=0.27
    )
    simulation.step(20)
    simulation.write_atoms(tmp_path / "a.xyz")
    radii = np.hypot(*(read(tmp_path / "a.xyz")[1].data - 100 * 2.46 / 7.255).T)
    assert radii.max() < 70 * 2.46 / 7.255 and np.count_nonzero(radii < 12) == pytest.approx(
        0.3816 * np.pi * 144, rel=0.05
    )


@pytest.mark.parametrize("settings", [{"noise": 0}, {"noise": 0.1}, {"lattice": "graphene", "noise": 0.3}])
def test_a_liquid_is_refused(tmp_path, settings):
    with pytest.raises(InputError, match="no atoms"):
        Simulation(start="noise", **settings).write_atoms(tmp_path / "a.data", lattice_constant=2)
    assert not list(tmp_path.iterdir())


def test_bad_names_are_refused(tmp_path):
    Simulation("graphene", 64).save(tmp_path / "state.h5")
    (tmp_path / "mine.data").write_text("my structure")
    for out, cause in [("mine.data", "will not replace"), ("a.pdb", "end it in .data")]:
        assert cause in refusal("atoms", "state.h5", "-o", out, cwd=tmp_path)
    assert (tmp_path / "mine.data").read_text() == "my structure"


@pytest.mark.parametrize("element, mass", [("Cu", 63.546), ("Si", 28.085), ("X", 1)])
def test_a_data_file_gives_lammps_its_mass(tmp_path, element, mass):
    write_lammps(
        tmp_path / "a.data", Split.by_counts(alone(), 1), np.ones((1, 2)), (5, 5), [element], np.zeros(1, int)
    )
    assert float((tmp_path / "a.data").read_text().split("Masses")[1].split()[1]) == mass


def test_hbn_has_the_like_bonds_that_a_search_for_neighbours_finds(tmp_path):
    simulation = Simulation("hbn", (256, 128), centres=[[45, 40, 10], [135, 40, 70]])
    simulation.advance(100)
    simulation.save(tmp_path / "state.h5")
    found = simulation.write_atoms(tmp_path / "one.xyz")
    assert (
        outcome("atoms", tmp_path / "state.h5", "-o", tmp_path / "three.xyz", ranks=3)["bonds"]
        == found["bonds"]
    )
    assert (tmp_path / "one.xyz").read_bytes() == (tmp_path / "three.xyz").read_bytes()
    atoms, tree = read(tmp_path / "one.xyz")
    nearest = np.array(atoms.get_chemical_symbols())[tree.query(tree.data, 4)[1]]  # itself, and three more
    assert found["bonds"] == {f"{x}-{x}": np.sum(nearest[nearest[:, 0] == x, 1:] == x) / 2 for x in "BN"}
    assert 0 < sum(found["bonds"].values()) < 0.05 * 1.5 * len(atoms)
    assert atoms.symbols.count("B") == pytest.approx(tree.boxsize.prod() / (3**0.5 / 2 * 2.504**2), rel=0.03)
