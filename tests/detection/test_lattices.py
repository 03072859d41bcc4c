"""Lattices of every kind in pictures: their symmetry, constants and angles, and the doubts about them."""

import re
import warnings

import numpy as np
import pytest
from PIL import Image

import hpcgrain
from hpcgrain.cli.main import main

from helpers import on_ranks
from specimens import angle_errors, drawn, extract, grain_points, micrograph

Y, X = np.mgrid[:384, :384]
NOISE = np.random.default_rng(0).normal(size=X.shape)
HEXAGONAL, CUBIC_110 = np.exp(1j * np.pi / 3), 0.5 + 0.5j * 2**0.5
PINWHEEL = [(0.18, 0.68), (0.82, 0.32), (0.68, 0.82), (0.32, 0.18)]


def bicrystal(second, degrees, a=11, basis=((0, 0),), shear=0.0, stretch=1.0):
    """Atoms on the cell (1, `second`)·a, turned by one of `degrees` on each side of a slanted line."""
    z = (X + shear * Y - 1j * stretch * Y) / a * np.exp(-1j * np.radians(np.where(X < 170 + Y / 9, *degrees)))
    v = z.imag / second.imag
    u, width = z.real - v * second.real, 0.2 / len(basis) ** 0.5
    offsets = ((u - p) % 1 - i + ((v - q) % 1 - j) * second for p, q in basis for i, j in np.ndindex(2, 2))
    values = sum(np.exp(-(np.abs(offset) ** 2) / (2 * width**2)) for offset in offsets)
    return values / values.std()


def sure(values, **choices):
    with warnings.catch_warnings(action="error"):
        return extract(values + 0.6 * NOISE, **{"kind": "image"} | choices)


def misorientation(result):
    assert len(result.grains["id"]) == 2 and result.labels.all()
    return result.boundaries["misorientation"][0]


@pytest.mark.parametrize(
    "second, name, cell",
    [
        (1.4j, "rectangular", (11, 15.4, 90)),
        (CUBIC_110, "centred rectangular", (11, 15.56, 90)),
        (0.5 + 1.3j, "centred rectangular", (11, 28.6, 90)),
        (0.25 + 1.4j, "oblique", (11, 15.64, 100.1)),
    ],
)
@pytest.mark.parametrize("turn", [28, 70.5])
def test_twofold_lattices(second, name, cell, turn):
    result = sure(bicrystal(second, (7, 7 + turn)))
    lattice = result.settings["lattice"]
    assert (result.fold, lattice["type"]) == (2, name) and misorientation(result) == pytest.approx(
        turn, abs=0.5
    )
    assert (lattice["a"], lattice["b"], lattice["angle"]) == pytest.approx(cell, rel=0.015)


@pytest.mark.parametrize(
    "second, fold, shear, stretch",
    [(HEXAGONAL, 6, 0.12, 1.15), (1j, 4, -0.1, 0.92), (CUBIC_110, 2, 0.05, 1.03)],
)
def test_drift_is_told_from_the_cell_and_taken_out(second, fold, shear, stretch):
    turn = 55 if fold == 2 else 24
    result = sure(bicrystal(second, (3, 3 + turn), shear=shear, stretch=stretch))
    assert result.fold == fold and misorientation(result) == pytest.approx(turn, abs=0.7)


def test_one_distorted_grain_names_both_readings():
    with pytest.warns(UserWarning, match="--fold 6.*--fold 2"):
        extract(bicrystal(HEXAGONAL, (3, 3), shear=0.12), kind="image")


def test_a_cell_of_four_atoms():
    result = sure(bicrystal(1j, (3, 33), 20, PINWHEEL))
    assert result.fold == 4 and result.settings["lattice"]["a"] == pytest.approx(20, rel=0.01)
    assert misorientation(result) == pytest.approx(30, abs=0.5)


def waves(degrees, k, directions, weights=(1,) * 6):
    turns = (np.radians(degrees + direction) for direction in directions)
    return sum(w * np.cos(k * (X * np.cos(turn) - Y * np.sin(turn))) for w, turn in zip(weights, turns))


def test_a_blunt_tip_does_not_make_stripes():
    result = sure(2 * waves(np.where(X < 200, 4, 31), 0.6, (0, 90), (1, 0.3)))
    assert result.fold == 4 and angle_errors(result, (4, 31)).max() < 0.3


def test_twelve_strong_peaks_outweigh_six_weak_ones():
    assert sure(waves(9, 1, range(0, 180, 30)) + 0.25 * waves(24, 0.518, (0, 60, 120))).fold == 12


def test_two_lattices_are_both_named():
    with pytest.warns(UserWarning, match="(?=.*--fold 4 --q)(?=.*--fold 6 --q)"):
        extract(np.where(Y < 192, bicrystal(1j, (5, 5)), bicrystal(HEXAGONAL, (9, 9))), kind="image")


def test_grains_under_the_least_size_draw_a_warning():
    rng = np.random.default_rng(0)
    points = grain_points("triangular", (26, 26), rng.uniform(0, 60, 45), rng.uniform(size=(45, 2)))
    with pytest.warns(UserWarning, match="--min-size"):
        extract(points, fold=6)


def test_a_faint_patch_on_a_boundary_is_no_grain():
    patch, angles = np.exp(-((np.hypot(X - 190, Y - 200) / 40) ** 4)), np.where(Y < 200, 10, 26)
    values = waves(angles, 0.6, (0, 60, 120)) * (1 - patch) + 0.4 * patch * waves(18, 0.6, (0, 60, 120))
    result = sure(values + NOISE)
    assert len(result.grains["id"]) == len(result.merge(theta=2).grains["id"]) == 2


@pytest.mark.parametrize("fold, turn", [(6, 30), (6, 18), (4, 45)])
def test_a_sharp_grain_over_the_size_limit_is_kept(fold, turn):
    inside = np.hypot((X - 150) / 30, (Y - 200) / 50) < 1
    result = sure(waves(4 + turn * inside, 0.64, range(0, 180, 360 // fold)))
    assert misorientation(result) == pytest.approx(turn, abs=1)


@pytest.mark.parametrize("weights", [(1.6, 0.7, 0.7), (1, 1, 1)])  # the second has no first ring
def test_columns_that_are_stacked_otherwise_are_no_void(weights):
    sites = [bicrystal(HEXAGONAL, (9, 9), 16, [(at, at)] * 3) for at in (0, 1 / 3, 2 / 3)]
    result = sure(np.where(Y < 250, sites[0] + 0.3 * sites[1], np.tensordot(weights, sites, 1)))
    assert len(result.grains["id"]) == 1 and result.labels.all()


@pytest.mark.parametrize("tones", [(0.9,), (2.4536, 0.2181), (0.77, 1.31)])
def test_hum_is_not_taken_for_a_lattice_without_a_warning(tones):
    hum = sum(np.cos(tone * (768 * Y + X)) for tone in tones)
    with pytest.warns(UserWarning) as caught:
        extract(hum + NOISE, kind="image")
    assert any("too few waves confirm" in str(one.message) for one in caught)


@pytest.mark.parametrize("dtype", [np.uint16, float])
def test_hot_pixels_change_nothing(dtype):
    counts = (100 + 10 * (bicrystal(HEXAGONAL, (3, 25)) + NOISE)).astype(dtype)
    counts[200, 300] = counts[40, 41] = 60_000
    assert misorientation(extract(counts)) == pytest.approx(22, abs=0.3)


def test_a_close_up_is_read_with_a_warning_or_refused_for_its_size():
    with pytest.warns(UserWarning):
        result = extract(bicrystal(0.3 + 1.1j, (9, 9), 90, PINWHEEL) + 0.3 * NOISE, kind="image")
    assert result.settings["lattice"]["a"] == pytest.approx(90, rel=0.02)
    with pytest.raises(hpcgrain.InputError, match="only 4 rows fit"):
        extract(waves(9, 2 * np.pi * 4 / 384, (0,)) + 0.3 * NOISE, kind="image")


def test_dirt_is_void_and_dim_lattice_is_not_in_an_array_of_floats():
    dirt = np.exp(-((np.hypot(X - 384, Y - 384) / 120) ** 8))
    result = sure(bicrystal(HEXAGONAL, (3, 25)) * (0.5 + X / 300) * (1 - dirt) + 20 * dirt, kind=None)
    assert len(result.grains["id"]) == 2 and result.label_at(370, 370) == 0
    assert np.mean(result.labels == 0) == pytest.approx(np.mean(dirt > 0.2), abs=0.04)


def test_the_command_leaves_out_the_banner_and_rings_the_peaks(tmp_path, capsys):
    image = micrograph(drawn(grain_points("triangular", (40, 33)), (40, 33), 8), banner=80, inset=False)
    Image.fromarray(image).save(tmp_path / "a.png")
    assert main(["extract", str(tmp_path / "a.png"), "-o", str(tmp_path)]) == 0
    said, previews = capsys.readouterr().err, hpcgrain.load(tmp_path / "a.h5")._data.previews
    assert float(re.search(r"hexagonal, a = ([\d.]+)", said)[1]) == pytest.approx(8, abs=0.01)
    assert "of the area is crystal" not in said
    columns, rows = (previews["spectrum_peaks"] * (len(previews["spectrum"]) - 1)).round().astype(int).T
    assert np.sort(previews["spectrum"][rows, columns])[-6] > 200
    assert Image.open(tmp_path / "a.grains.png").width > 1500


def test_matched_peaks_give_the_same_grains_on_any_number_of_ranks(tmp_path):
    Image.fromarray(np.uint8(40 + 30 * bicrystal(CUBIC_110, (5, 60), shear=0.04))).save(tmp_path / "a.png")
    script = """
        import sys, numpy as np, hpcgrain, specimens
        one, many = specimens.extract(sys.argv[1]), hpcgrain.extract(sys.argv[1])
        assert one.fold == 2 and np.array_equal(many.phi, one.phi[many.rows])
        assert np.array_equal(many.labels, one.labels[many.rows])
    """
    on_ranks(3, script, tmp_path / "a.png")
