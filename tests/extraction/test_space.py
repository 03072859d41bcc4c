"""Grains in fields of three dimensions, against shapes and rotations that are known."""

import dataclasses
import itertools

import numpy as np
import pytest
import solids
from scipy import special
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

import hpcgrain
from hpcgrain.analysis.voronoi import realization
from hpcgrain.core.box import Box
from hpcgrain.extraction.space.survey import measure_labels
from hpcgrain.symmetry import rotations
from hpcgrain.symmetry.harmonics import even_directions, harmonics
from hpcgrain.symmetry.spatial import Spatial

from helpers import TESTS, on_ranks


def test_harmonics_are_scipys_up_to_sign():
    x, y, z = (directions := even_directions(50)).T
    for m in range(7):
        scale = (4 * np.pi / 13 * (1 + (m > 0)) * special.factorial(6 - m) / special.factorial(6 + m)) ** 0.5
        expected = (
            (-1) ** m * scale * (13 / 4 / np.pi) ** 0.5 * special.lpmv(m, 6, z) * np.cos(m * np.arctan2(y, x))
        )
        assert harmonics(directions)[:, 6 + m] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("lattice", ["bcc", "fcc", "hcp", "icosahedral"])
def test_orientations_are_recovered_and_compared_as_scipy_does(lattice):
    symmetry, turns = Spatial(lattice), Rotation.random(40, random_state=1)
    found = symmetry.orientation(symmetry.perfect(np.roll(turns.as_quat(), 1, axis=1)))
    assert max(map(solids.degrees_between, turns, solids.turns_of(found), [lattice] * 40)) < 1e-3
    expected = [solids.degrees_between(turns[n], turns[n + 20], lattice) for n in range(20)]
    assert symmetry.misorientation(found[:20], found[20:]) == pytest.approx(expected, abs=1e-3)


def test_mackenzies_curve_has_its_known_mean():
    angles, density = rotations.random_angles("O")
    assert density.sum() * angles[1] == pytest.approx(1, abs=0.002)
    assert np.average(angles, weights=density) == pytest.approx(40.74, abs=0.05)


@pytest.mark.parametrize("lattice, side, n", [("bcc", 150, 80), ("fcc", 170, 90), ("icosahedral", 150, 108)])
def test_a_field_needs_no_flags(lattice, side, n):
    grains = solids.voronoi(side, 6, seed=3)
    result = hpcgrain.extract(solids.field_of(grains, lattice, (n,) * 3), dimensions=3, dx=side / n)
    assert result.settings["lattice"]["type"] == lattice and result.q == pytest.approx(1, rel=0.005)
    points = np.random.default_rng(0).uniform(0, side, (20_000, 3))
    share, labels = solids.matched(grains.owner(points), result.label_at(*points.T))
    assert len(result.grains["id"]) == 6 and share > 0.96
    found = solids.turns_of(result._data.orientations[labels - 1])
    assert max(map(solids.degrees_between, grains.rotations, found, [lattice] * 6)) < 0.3


@pytest.mark.parametrize("outside", [1, -1], ids=["in a crystal", "in a vacuum"])
def test_a_sphere_has_its_volume_and_area(outside):
    turns = list(Rotation.random(2, random_state=4))
    grains = solids.placed(
        160, turns, lambda points: np.where(np.linalg.norm(points, axis=1) < 55, 0, outside)
    )
    result = hpcgrain.extract(solids.field_of(grains, "bcc", (80,) * 3), lattice="bcc", dx=2)
    sphere = {name: column[result.label_at(80, 80, 80) - 1] for name, column in result.grains.items()}
    assert len(result.grains["id"]) == 1 + (outside > 0)
    assert sphere["volume"] == pytest.approx(4 / 3 * np.pi * 55**3, rel=0.03)
    assert sphere["surface_area"] == pytest.approx(4 * np.pi * 55**2, rel=0.03)
    assert [sphere[name] for name in "xyz"] == pytest.approx([80] * 3, abs=0.3)


def test_an_ellipsoid_across_the_corner_of_a_leaning_cell_has_its_axes():
    box = dataclasses.replace(Box.of((60, 50, 40)), skew=((1, 0, 0), (0.3, 1, 0), (-0.2, 0.1, 1)))
    shares = np.moveaxis(np.indices((40, 50, 60))[::-1], 0, -1) / (60, 50, 40) - 0.05
    turn = Rotation.random(random_state=2).as_matrix()
    inside = np.linalg.norm((shares - np.rint(shares)) @ box.cell() @ turn / (16, 12, 8), axis=-1) < 1
    grains = {name: column[0] for name, column in measure_labels(2 - inside, box)[0].items()}
    assert [grains[f"semi_axis_{name}"] for name in "abc"] == pytest.approx([16, 12, 8], rel=0.01)
    assert [grains[name] for name in "xyz"] == pytest.approx(np.full(3, 0.05) @ box.cell(), abs=0.05)
    assert abs([grains[f"axis_{name}"] for name in "xyz"] @ turn[:, 0]) > 0.999 and not grains["wraps"]


def test_voronoi_cells_have_the_faces_that_delaunay_gives():
    seeds = np.random.default_rng([1, 0]).uniform(0, 1, (100, 3))
    images = np.concatenate([seeds + lap for lap in itertools.product((0, 1, -1), repeat=3)])
    exact = np.diff(Delaunay(images).vertex_neighbor_vertices[0])[:100].mean()
    assert realization(100, 96, 1, 0, 3)["neighbors"].mean == pytest.approx(exact, rel=0.015)


def test_noise_and_a_uniform_field_have_no_grains():
    for psi in (np.random.default_rng(0).normal(size=(64,) * 3), np.ones((32,) * 3)):
        with pytest.warns(UserWarning) as caught:
            assert not hpcgrain.extract(psi, lattice="bcc", q=1, dx=2).labels.any()
        assert "found no crystal" in str(caught[-1].message)


SPLIT = """
    import sys
    import numpy as np
    import hpcgrain
    from hpcgrain.cli.main import main
    from hpcgrain.extraction.lookup import labels_near

    folder, out = sys.argv[1:]
    inputs = {"psi.npy": "--dimensions 3 --dx 2", "psi.npz": "--no-periodic", "atoms.dump": ""}
    for name, flags in inputs.items():
        assert main(["extract", f"{folder}/{name}", *flags.split(), "-o", f"{folder}/{out}-{name}.h5"]) == 0
    result, whole = hpcgrain.extract(f"{folder}/psi.npz"), hpcgrain.load(f"{folder}/{out}-psi.npy.h5")
    assert np.array_equal(result.labels, whole.labels[result.block])
    own = np.random.default_rng(result.block[0].start).uniform(-50, 200, (3, 100))
    assert np.array_equal(labels_near(result._data, *own), whole.label_at(*own))
    assert result.label_at(10, 20, 30) == whole.label_at(10, 20, 30)
"""


def test_results_are_the_same_on_slabs_and_on_pencils(tmp_path):
    psi = solids.field_of(solids.voronoi(np.array([128, 110, 94]), 4, seed=1), "bcc", (47, 55, 64))
    np.save(tmp_path / "psi.npy", psi)
    np.savez(tmp_path / "psi.npz", psi=psi, dx=2, dz=2)
    cell = np.array([[40, 0, 0], [6, 44, 0], [-5, 4, 38.0]])
    solids.write_dump(
        tmp_path / "atoms.dump", solids.atoms_of(solids.voronoi(cell, 4, 1), "fcc", 3.6)[0], cell, "pp ff pp"
    )
    for ranks, grid in ((1, "1x1"), (3, "3x1"), (4, "2x2")):
        on_ranks(ranks, SPLIT, tmp_path, ranks, env={"HPCGRAIN_PROCESS_GRID": grid})
        for name in ("psi.npy", "psi.npz", "atoms.dump"):
            one, many = (vars(hpcgrain.load(tmp_path / f"{n}-{name}.h5")._data) for n in (1, ranks))
            np.testing.assert_equal(many, one)
            assert one["labels"].max() >= 4
        for name in ("atoms.dump.grains.xyz", "psi.npz.grains.png"):
            assert (tmp_path / f"{ranks}-{name}").read_bytes() == (tmp_path / f"1-{name}").read_bytes()


def test_a_released_result_opens_and_merges():
    result = hpcgrain.load(TESTS / "data/format-3/result.h5")
    assert result.labels.ndim == 3 and result.settings["lattice"]["type"] == "fcc"
    assert result.boundaries["twin"].tolist() == [True]
    assert result.merge(merge_twins=True).grains["volume"] == pytest.approx([np.prod(result.extent)])
