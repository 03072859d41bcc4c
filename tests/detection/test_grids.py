"""The lattice, edges and voids that are worked out from a field."""

import numpy as np
import pytest

from hpcgrain import InputError
from hpcgrain.detection.lattice import find_lattice
from hpcgrain.detection.seams import with_edges
from hpcgrain.readers.samples import Raster

from crystals import crystal, polycrystal
from specimens import angle_errors, extract, labels_at

PSI = polycrystal((96, 120), 0.8, 6, [5, 25])[0]
Y, X = np.mgrid[:256, :300] * 0.8


def lattice_of(psi, dx=1.0, dy=None, q=None, fold=None):
    found = find_lattice(Raster(name="it", values=psi, spacing=(dx, dy or dx)), q, fold)
    return found.q, found.fold


def edges_of(psi, q=0.8, is_image=False):
    return with_edges(Raster(name="it", values=psi, is_image=is_image), q).periodic


@pytest.mark.parametrize("grains", [1, 5, 60])
@pytest.mark.parametrize("fold", [2, 4, 6, 8, 10, 12])
def test_q_and_fold_for_one_grain_or_many(fold, grains):
    degrees = np.random.default_rng(fold).uniform(0, 360, grains)
    psi = polycrystal((640, 600), 1.0, fold, degrees)[0]
    psi += np.random.default_rng(0).normal(0, psi.std(), psi.shape)
    assert lattice_of(psi, dx=0.25) == (pytest.approx(4, rel=0.01), fold)


@pytest.mark.parametrize("points, dx", [(64, 0.8), (200, 2.3), (1300, 0.07)])
def test_lattices_sampled_coarsely_or_finely(points, dx):
    y, x = np.mgrid[:points, :points] * dx
    assert lattice_of(crystal(x, y, 6, 11), dx) == (pytest.approx(1, rel=0.01), 6)


@pytest.mark.parametrize("given", [{}, {"fold": 6}, {"q": 1}])
def test_a_small_seed_in_a_wide_field(given):
    psi = np.zeros((2600, 2600), np.float32)
    psi[1900:2156, 700:1000] = crystal(X, Y, 6, 9) * (np.hypot(X - 100, Y - 100) < 50)
    assert lattice_of(psi, 0.8, **given) == (pytest.approx(1, rel=0.01), 6)


def test_unequal_spacings():
    assert lattice_of(crystal(X, Y / 2, 4, 11), 0.8, 0.4) == (pytest.approx(1, rel=0.005), 4)


@pytest.mark.parametrize("fold, ratio, turn", [(6, 3**0.5, 30), (4, 2**0.5, 45), (2, 2, 0)])
def test_the_first_ring_need_not_be_the_strongest(fold, ratio, turn):
    def ring(q, degrees):
        angles = np.radians(degrees + np.arange(fold // 2) * 360 / fold)
        return sum(np.cos(q * (X * np.cos(angle) + Y * np.sin(angle))) for angle in angles)

    assert lattice_of(ring(1, 7) + 4 * ring(ratio, 7 + turn), 0.8) == (pytest.approx(1, rel=0.01), fold)


def test_hexagonal_grains_at_30_degrees_are_not_twelvefold():
    assert lattice_of(polycrystal((400, 400), 0.8, 6, [0, 30] * 8)[0], 0.8)[1] == 6


def ring_noise(shape):
    k = np.hypot(*np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n, 0.8) for n in shape[::-1])))
    spectrum = np.fft.fft2(np.random.default_rng(1).normal(size=shape)) * np.exp(-((k - 1) ** 2) / 0.02)
    return np.fft.ifft2(spectrum).real


@pytest.mark.parametrize(
    "psi",
    [
        np.ones(X.shape),
        np.random.default_rng(0).normal(size=X.shape),
        X + Y,
        np.hypot(X - 100, Y - 100) < 50,
        np.abs(X - 100) < 30,
        ring_noise(X.shape),
    ],
    ids=["flat", "noise", "slope", "disc", "band", "liquid"],
)
def test_no_lattice_is_said_and_names_the_flag(psi):
    with pytest.raises(InputError, match="no lattice.*--fold"):
        extract(psi)


def test_a_liquid_has_no_grains_even_with_the_lattice_given():
    assert len(extract(ring_noise(X.shape), fold=6, q=1, dx=0.8).grains["id"]) == 0


@pytest.mark.parametrize("noise", [0, 0.3])
def test_periodic_and_open_edges(noise):
    for seed in range(5):
        psi = polycrystal((300, 340), 0.8, 6, [3, 17, 29, 44, 52], seed)[0]
        psi += np.random.default_rng(seed).normal(0, noise * psi.std(), psi.shape)
        assert edges_of(psi) == (True, True)
        assert edges_of(psi[:250]) == (True, False)
        assert edges_of(psi[:, 40:]) == (False, True)
        assert edges_of(psi[:250], is_image=True) == edges_of(psi[30:, 45:]) == (False, False)


@pytest.mark.parametrize("is_image", [False, True])
@pytest.mark.parametrize("fold", [4, 6, 12])
def test_the_equal_edges_of_a_mirror_image_do_not_join(fold, is_image):
    for half in (110, 121, 140):
        y, x = np.mgrid[-half : half + 1, -half : half + 1] * 0.4
        assert edges_of(crystal(x, y, fold, 0), 0.4, is_image) == (False, False)


@pytest.mark.parametrize("fold, q", [(4, 1), (12, 1), (6, 0.7), (6, 1.35)])
def test_a_given_lattice_is_checked_against_a_field(fold, q):
    psi = polycrystal((300, 340), 0.8, 6, [3, 17, 29, 44, 52])[0]
    assert "warnings" not in extract(psi, dx=0.8, fold=6, q=1).settings
    with pytest.warns(UserWarning) as caught:
        extract(psi, dx=0.8, fold=fold, q=q)
    assert f"no {fold}-fold lattice shows" in str(caught[0].message)


def test_a_dim_part_is_no_void_and_nor_are_its_boundaries():
    psi = crystal(X, Y, 6, np.where(Y < 100, 5, 33)) * np.where(X < 110, 1, 0.4)
    result = extract(psi, dx=0.8)
    assert len(result.grains["id"]) == 2 and result.labels.all()


def test_a_repeated_last_row_and_column_are_dropped():
    result = extract(np.pad(PSI, (0, 1), "wrap"), dx=0.8)
    assert result.extent == (96.0, pytest.approx(76.8)) and result._data.box.periodic == (True, True)


@pytest.mark.parametrize("fold", [2, 4, 6, 8, 10, 12])
def test_a_single_crystal_is_one_grain_at_its_angle(fold):
    result = extract(crystal(X * 0.75, Y * 0.75, fold, 13), dx=0.6)
    assert result.fold == fold and result.grains["on_edge"].tolist() == [True]
    assert angle_errors(result, [13]) < 0.05 and result.labels.all()


def test_a_dense_polycrystal_has_no_void():
    result = extract(polycrystal((400, 400), 0.8, 6, np.arange(24) * 17.0)[0], dx=0.8)
    assert (
        result.labels.all()
        and result._data.box.periodic == (True, True)
        and not result.grains["on_edge"].any()
    )


@pytest.mark.parametrize("disorder", [0, 0.6])
def test_a_crystal_in_vacuum_or_liquid(disorder):
    lattice, around = crystal(X, Y, 6, 20), ring_noise(X.shape)
    psi = np.where(np.hypot(X - 120, Y - 100) < 60, lattice, around * disorder * lattice.std() / around.std())
    result = extract(psi, dx=0.8)
    assert result.grains["size"] == pytest.approx([60 * np.sqrt(np.pi)], rel=0.04)
    assert labels_at(result, np.array([[120, 100], [10, 10]])).tolist() == [1, 0]
    assert extract(psi, dx=0.8, voids=False).labels.all()


def test_crop_and_mask():
    psi = np.where(X < 120, crystal(X, Y, 6, 5), crystal(X, Y, 6, 30))
    cropped, masked = extract(psi, dx=0.8, crop=(160, 20, 300, 200)), extract(psi, dx=0.8, mask=X < 110)
    assert cropped.grains["orientation"] == pytest.approx([30], abs=0.1)
    assert (cropped.grains["x"], cropped.grains["y"]) == pytest.approx((184, 88), abs=2)
    assert masked.grains["orientation"] == pytest.approx([5], abs=0.1)
    assert masked.grains["area"] == pytest.approx([110 * 204.8], rel=0.03)
