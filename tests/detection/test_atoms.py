"""Atoms and particles with known grains."""

import ase.io
import numpy as np
import pytest
from scipy.spatial import cKDTree

from hpcgrain import InputError
from hpcgrain.cli.main import main
from hpcgrain.core.box import Box
from hpcgrain.detection.deposit import Gaussians

from specimens import (
    DEGREES,
    angle_errors,
    extract,
    grain_points,
    labels_at,
    lattice,
    liquid,
    purity,
    true_grains,
    turned,
)

SIDES, A = np.array([44.0, 38.0]), 2.46
HONEYCOMB = grain_points("honeycomb", SIDES, periodic=True)
# As at 300 K: shaken in the plane by a twentieth of a bond, and buckled by several ångströms.
GRAPHENE = np.c_[HONEYCOMB * A, 3 * np.sin(2 * np.pi * HONEYCOMB / SIDES).prod(axis=1)]
GRAPHENE += np.random.default_rng(0).normal(0, 0.07, GRAPHENE.shape)
TRUTH, CELL = true_grains(HONEYCOMB, SIDES, periodic=True), [*SIDES * A, 30]


def through_files(tmp_path, atoms, *flags):
    """The atoms as the command writes them back, by ASE's writer and reader."""
    ase.io.write(tmp_path / "in.xyz", atoms)
    assert (
        main(["extract", str(tmp_path / "in.xyz"), "-o", str(tmp_path / "out.h5"), "--no-picture", *flags])
        == 0
    )
    return ase.io.read(tmp_path / "out.grains.xyz")


@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1], [2, 0, 1]])
def test_shaken_graphene_with_any_normal_and_atoms_outside_the_box(tmp_path, order):
    strayed = GRAPHENE + np.random.default_rng(1).integers(-1, 2, GRAPHENE.shape) * CELL * [1, 1, 0]
    strayed[:, 2] %= 30  # the sheet lies on a face of the cell
    atoms = ase.Atoms(f"C{len(strayed)}", strayed[:, order], cell=np.array(CELL)[order], pbc=True)
    back = through_files(tmp_path, atoms)
    assert np.allclose(back.positions, atoms.positions) and np.allclose(back.cell, atoms.cell)
    assert set(back.arrays["grain"]) == {1, 2, 3, 4} and purity(back.arrays["grain"], TRUTH) > 0.95
    assert np.median(np.abs(back.arrays["grain_angle"] - np.array(DEGREES)[TRUTH - 1])) < 0.2


def test_a_cell_that_is_turned(tmp_path):
    atoms = ase.Atoms(f"C{len(GRAPHENE)}", GRAPHENE, cell=CELL, pbc=True)
    atoms.rotate(-20, "z", rotate_cell=True)
    back = through_files(tmp_path, atoms)
    assert purity(back.arrays["grain"], TRUTH) > 0.95
    assert np.median(np.abs(back.arrays["grain_angle"] - (np.array(DEGREES)[TRUTH - 1] - 20) % 60)) < 0.2


@pytest.mark.parametrize("tilt", [0.5, -0.5, 1.5])
def test_a_perfect_crystal_in_a_triclinic_cell(tmp_path, tilt):
    cell = [[2.5, 0, 0], [2.5 * tilt, 2.5 * 3**0.5 / 2, 0], [0, 0, 20]]
    unit = ase.Atoms("BN", [[0, 0, 5], [0, 2.5 / 3**0.5, 5]], cell=cell, pbc=True)
    back = through_files(tmp_path, unit.repeat((24, 20, 1)))
    assert set(back.arrays["grain"]) == {1} and np.allclose(back.arrays["grain_angle"], 30, atol=0.01)


def test_species_choose_a_sublattice(tmp_path):
    grid = np.mgrid[:30, :30].reshape(2, -1).T
    salt = ase.Atoms(
        np.where(grid.sum(axis=1) % 2, "Na", "Cl"), np.c_[grid, 0 * grid[:, 0]], cell=[30, 30, 9], pbc=True
    )
    assert np.allclose(through_files(tmp_path, salt, "--species", "na").arrays["grain_angle"], 45, atol=0.01)
    assert extract(tmp_path / "in.xyz").q == pytest.approx(2 * np.pi, rel=0.002)
    with pytest.raises(InputError, match="no species 'k': it has Cl, Na"):
        extract(tmp_path / "in.xyz", species="K")


def test_types_that_are_not_elements_stay_readable(tmp_path):
    points = lattice("square", 12)
    np.savetxt(
        tmp_path / "a.csv", np.c_[np.arange(len(points)) % 2 + 1, points], "%d", ",", header="type,x,y"
    )
    assert main(["extract", str(tmp_path / "a.csv"), "-o", str(tmp_path), "--no-picture"]) == 0
    back = ase.io.read(tmp_path / "a.grains.xyz")
    assert back.arrays["input_type"][:3].tolist() == [1, 2, 1] and back.arrays["grain"].mean() > 0.97


def test_an_oblique_sheet():
    leaning = np.c_[GRAPHENE[:, 0], turned(GRAPHENE[:, 1:], 35)]
    result = extract(leaning, periodic=False)
    assert (
        result.q == pytest.approx(4 * np.pi / 3**0.5 / A, rel=0.005)
        and angle_errors(result, DEGREES).max() < 0.5
    )


def test_periodicity_is_judged_by_the_bonds(tmp_path):
    def edges(points, **arrays):
        np.savez(tmp_path / "a.npz", positions=points, **arrays)
        return extract(tmp_path / "a.npz", fold=6, q=2.95)._data.box.periodic

    lower = GRAPHENE[GRAPHENE[:, 1] < 70]
    assert edges(GRAPHENE, box=CELL) == edges(GRAPHENE % CELL) == (True, True)
    assert edges(lower, box=[CELL[0], 70]) == edges(lower, box=[CELL[0], 77]) == (True, False)
    assert edges(lower) == edges(GRAPHENE, box=[40, 40]) == (False, False)


def test_a_box_above_the_data_and_bonds_below(tmp_path):
    rows = [
        f"{at} {x} {y} {z}"
        for at, (x, y, z) in enumerate(GRAPHENE + (GRAPHENE[:, :1] < 30) * CELL * [1, 0, 0])
    ]
    (path := tmp_path / "a.data").write_text("\n".join([*map(str, CELL[:2]), "0", *rows, *["1 2 3"] * 40]))
    result = extract(path)
    assert result.extent == tuple(CELL[:2]) and len(result.grains["id"]) == 4


@pytest.mark.parametrize("kind, fold", [("square", 4), ("kagome", 6), (8, 8), (10, 10), (12, 12)])
def test_lattices_and_quasicrystals_with_open_edges(kind, fold):
    degrees, sides = np.array([0.1, 0.35, 0.6, 0.85]) * 360 / fold, (56, 50)
    points = grain_points(kind, sides, degrees, shake=0.02)
    result = extract(points)
    assert result.fold == fold and result.grains["on_edge"].tolist() == [True] * 4
    assert purity(labels_at(result, points), true_grains(points, sides)) > 0.94
    # A tiling's first strong ring lies along its edges, or half-way between them.
    assert min(angle_errors(result, degrees + turn).max() for turn in (0, 180 / fold)) < 0.3


@pytest.mark.parametrize("density", [0, 0.1, 1.0])
def test_a_flake_in_vacuum_vapour_or_liquid(tmp_path, density):
    flake, around = turned(lattice("triangular", 12), 17), liquid(SIDES, density)
    around = around[np.hypot(*((around + SIDES / 2) % SIDES - SIDES / 2).T) > 12.7]
    np.savez(tmp_path / "a.npz", positions=np.r_[flake % SIDES, around], box=SIDES)  # across all four edges
    result = extract(tmp_path / "a.npz", periodic=True)
    assert (
        result.grains["area"] == pytest.approx([np.pi * 12**2], rel=0.1) and angle_errors(result, [17]) < 0.3
    )
    assert labels_at(result, flake).mean() > 0.95 and labels_at(result, around).sum() <= 0.06 * len(around)


def test_a_small_crystal_in_a_wide_vapour():
    vapour = np.random.default_rng(0).uniform(0, 200, (1200, 2))
    result = extract(np.r_[turned(lattice("triangular", 9), 17) + (60, 130), vapour], box=(200, 200))
    assert (
        result.grains["size"] == pytest.approx([9 * np.pi**0.5], rel=0.1) and angle_errors(result, [17]) < 0.5
    )


def test_a_vast_empty_box_is_refused():
    with pytest.raises(InputError, match="past the limit.*--crop"):
        extract(lattice("square", 9) + 50, box=(9000, 9000))


def test_a_stray_atom_does_not_stretch_the_box():
    result = extract(np.r_[lattice("triangular", 15), [[1e9, 3]]])
    assert max(result.extent) < 32 and len(result.grains["id"]) == 1


@pytest.mark.parametrize(
    "points, message",
    [
        (liquid((30, 30), 1.0), "no lattice.*--fold"),
        (np.random.default_rng(0).uniform(size=(3000, 2)), "no lattice.*--fold"),
        (np.zeros((100, 3)), "line|coincide"),
        (np.c_[np.arange(100.0), np.zeros(100)], "line"),
        (GRAPHENE[:5], "too few"),
        (np.r_[GRAPHENE, [[0, np.nan, 0]]], "has the coordinate nan"),
    ],
)
def test_points_with_no_lattice_are_refused(points, message):
    with pytest.raises(InputError, match=message):
        extract(points)


@pytest.mark.parametrize("shear", [0, 0.4])
def test_the_density_is_the_sum_of_gaussians(shear):
    box, u = Box(12, 9, shear=shear), np.random.default_rng(0).uniform(0, (12, 9), (30, 2))
    grid = Gaussians(np.c_[u[:, 0] + shear * u[:, 1], u[:, 1], 0 * u[:, 0]], box, (20, 30), 0.5)
    dy, dx = (np.mgrid[:20, :30].T * (0.45, 0.4)).T[..., None] - u.T[::-1, None, None]
    dx, dy = (dx + 6) % 12 - 6, (dy + 4.5) % 9 - 4.5
    assert np.allclose(grid[:, :], np.exp(-((dx + shear * dy) ** 2 + dy**2) / 0.5).sum(axis=2), atol=0.01)
    assert np.array_equal(grid[3:9, 20:], grid[:, :][3:9, 20:])


def test_the_rings_of_graphene_with_turned_bonds_in_a_tilted_cell(tmp_path):
    cell = 2.46 * 20 * np.array([[1, 0], [0.5, 3**0.5 / 2]])
    sites = np.mgrid[:20, :20].reshape(2, -1).T[:, None] + np.array([[1, 1], [2, 2]]) / 3
    pairs = sites @ cell / 20
    for at in (0, 110, 265):  # each turns four hexagons into two pentagons and two heptagons
        pairs[at] = turned(pairs[at] - pairs[at].mean(axis=0), 90) + pairs[at].mean(axis=0)
    points = pairs.reshape(-1, 2) + np.random.default_rng(0).normal(0, 0.01, (800, 2))
    result = extract(points, box=(cell[0, 0], cell[1, 1], cell[1, 0]))
    assert result.settings["rings"] == {"5": 6, "6": 388, "7": 6, "other": 0}
    # Euler's formula gives the faces of a flake.
    flake = lattice("honeycomb", 9)
    bonds = len(cKDTree(flake).query_pairs(0.6))
    assert extract(flake).settings["rings"] == {"5": 0, "6": bonds - len(flake) + 1, "7": 0, "other": 0}
    assert all("rings" not in extract(lattice(kind, 9)).settings for kind in ("triangular", "kagome"))


def test_a_given_lattice_is_checked_against_atoms():
    points, q = lattice("triangular", 14), 4 * np.pi / 3**0.5
    assert "warnings" not in extract(points, fold=6, q=q).settings
    for fold, wrong in ((4, q), (6, 0.7 * q)):
        with pytest.warns(UserWarning) as caught:
            extract(points, fold=fold, q=wrong)
        assert f"no {fold}-fold lattice shows" in str(caught[0].message)
