"""The whole extraction, on fields with known grains."""

import numpy as np
import pytest

from hpcgrain.core.box import Box
from hpcgrain.core.errors import InputError
from hpcgrain.core.field import Field
from hpcgrain.core.lattices import LATTICE_CONSTANT, default_theta
from hpcgrain.extraction import orientation
from hpcgrain.extraction.deformation import deformation_field
from hpcgrain.extraction.intake import Intake
from hpcgrain.extraction.options import METHODS, Options
from hpcgrain.extraction.orientation import map_domain, orientation_field
from hpcgrain.extraction.pipeline import extract_field
from hpcgrain.extraction.remerging import remerge
from hpcgrain.parallel.team import alone
from hpcgrain.parallel.world import world
from hpcgrain.spectral.spectrum import Spectrum
from hpcgrain.spectral.transform import Transform
from hpcgrain.storage.results import read_result, write_result
from hpcgrain.symmetry.planar import Planar

from crystals import crystal, dislocated, polycrystal
from helpers import TESTS, on_ranks

OPEN = {"periodic": (False, False)}


def field_of(psi, dx, dy=None, valid=None, **box):
    box = Box(psi.shape[1] * dx, psi.shape[0] * (dy or dx), **box)
    mask = None if valid is None else lambda start, stop: valid[start:stop]
    return Field(psi.shape, box, lambda start, stop: psi[start:stop], mask)


def grains_of(field, fold=6, team=None, **options):
    return extract_field(team or alone(), field, Options(fold, **options))


def order_at_full_resolution(field, fold):
    intake = Intake(alone(), field, 1.0)
    spectrum = Spectrum(transform := Transform(intake.domain), intake.modes(transform), 1.0)
    return orientation_field(intake, spectrum, Planar(fold), intake.domain, transform.band)


def test_phi_and_chi_match_the_authors_program():
    data = np.load(TESTS / "data" / "authors_program.npz")
    maps = order_at_full_resolution(field_of(data["psi_200"], 0.8, 0.75), 6)
    assert np.abs(maps.phi - data["phi"]).max() < 1e-5
    assert np.abs(deformation_field(maps, 2, [2, 4, 8]) - data["chi"]).max() < 1e-5


@pytest.mark.parametrize("fold", [4, 6, 10, 12])
def test_coarse_maps_match_those_at_full_resolution(fold):
    field = field_of(polycrystal((480, 512), 0.8, fold, [0, 9, 17])[0], 0.8)
    fine, intake = order_at_full_resolution(field, fold), Intake(alone(), field, 1)
    coarse = orientation_field(
        intake, intake.spectrum(), Planar(fold), map_domain(intake.domain, 1, field.box)
    )
    assert coarse.phi.shape == (240, 256)
    assert np.abs(coarse.phi - fine.phi[::2, ::2]).max() < 0.01
    chi = [deformation_field(maps, 1, [7, 14, 28]) for maps in (fine, coarse)]
    assert np.abs(chi[1] - chi[0][::2, ::2]).max() < 0.01 * chi[0].max()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fold", [2, 4, 6, 8, 10, 12])
def test_a_perfect_crystal_is_one_grain_at_its_angle(fold, method):
    y, x = np.mgrid[:400, :450] * 0.7
    result = grains_of(field_of(crystal(x, y, fold, 13), 0.7, **OPEN), fold, method=method)
    assert np.all(result.labels == 1)
    assert result.grains["orientation"] == pytest.approx([13], abs=0.05)
    assert result.grains["area"] == pytest.approx([400 * 450 * 0.49])
    assert result.grains["on_edge"].all() and not result.grains["wraps"].any()


@pytest.mark.parametrize("method", METHODS)
def test_a_crystal_that_fits_its_box_is_one_subdomain(method):
    dx, dy = 4 * np.pi * 10 / 160, 4 * np.pi / np.sqrt(3) * 16 / 150
    y, x = np.mgrid[:150, :160]
    result = grains_of(field_of(crystal(x * dx, y * dy, 6, 0), dx, dy), method=method)
    assert np.all(result.subdomains == 1) and result.grains["wraps"].all()
    assert Planar(6).misorientation(result.grains["orientation"], 0) < 1e-6
    assert all(np.isfinite(column).all() for column in result.grains.values())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fold", [4, 6, 10, 12])
@pytest.mark.parametrize("share, count", [(0.85, 1), (1.15, 2)])
def test_bicrystals_part_at_the_merge_limit(fold, share, count, method):
    y, x = np.mgrid[-400:400, -400:400] * 1.0
    psi = crystal(x, y, fold, np.where(x < 0, 5, 5 + share * default_theta(fold)))
    assert len(grains_of(field_of(psi, 1.0, **OPEN), fold, method=method).grains["id"]) == count


@pytest.mark.parametrize("method", METHODS)
def test_a_polycrystal_gives_its_grains(method):
    angles = [3, 14, 25, 36, 47, 55]
    psi, truth = polycrystal((500, 601), 0.8, 6, angles, seed=3)
    result = grains_of(field_of(psi, 0.8), method=method)
    order = np.argsort(result.grains["orientation"])
    assert result.grains["orientation"][order] == pytest.approx(angles, abs=0.5)
    assert result.grains["area"][order] == pytest.approx(np.bincount(truth.ravel())[1:] * 0.64, rel=0.05)


@pytest.mark.parametrize("fold", [4, 6, 10, 12])
@pytest.mark.parametrize("share", [0.15, 0.4, 0.95])  # of the largest misorientation
@pytest.mark.parametrize("shape", ["disc", "ellipse", "triangle"])
def test_a_grain_eight_lattice_constants_across_has_its_area(fold, share, shape):
    y, x = np.mgrid[-150:150, -150:150] * 0.8
    radius, z = 4 * LATTICE_CONSTANT, (x + 1j * y) * np.exp(0.4j)
    inside = {
        "disc": np.abs(z) < radius,
        "ellipse": np.hypot(z.real / 1.4, z.imag * 1.4) < radius,
        "triangle": np.max([(z * np.exp(2j * np.pi * n / 3)).real for n in range(3)], 0) < 0.78 * radius,
    }[shape]
    psi = crystal(x, y, fold, 5 + inside * share * 180 / fold)
    areas = np.sort(grains_of(field_of(psi, 0.8, **OPEN), fold).grains["area"])
    assert areas[:-1] == pytest.approx([inside.sum() * 0.64], rel=0.08)


@pytest.mark.parametrize("periodic, y_down, shear", [(True, False, 0), (False, True, 0), (False, False, 0.4)])
def test_a_small_grain_has_its_area_with_noise_a_wrong_q_and_any_box(periodic, y_down, shear):
    y, x = np.mgrid[-200:200, -150:150] * np.array([0.6, 0.8])[:, None, None]
    x = x + shear * y
    inside = np.hypot(x, y) < 4 * LATTICE_CONSTANT
    psi = crystal(1.03 * x, 1.03 * y, 6, 50 + 7 * inside)
    psi += np.random.default_rng(0).normal(0, psi.std(), psi.shape)
    shift = (200, 150) if periodic else (0, 0)  # over all four corners
    field = field_of(
        np.roll(psi, shift, (0, 1)), 0.8, 0.6, periodic=(periodic,) * 2, y_down=y_down, shear=shear
    )
    grains = grains_of(field).grains
    assert grains["area"].min() == pytest.approx(inside.sum() * 0.48, rel=0.08)
    assert grains["circularity"][grains["area"].argmin()] > 0.93


@pytest.mark.parametrize("fold", [4, 6])
def test_a_grain_just_over_the_size_limit_is_kept(fold):
    y, x = np.mgrid[-150:150, -150:150] * 0.8
    psi = crystal(x, y, fold, np.where(np.hypot(x, y) < 3 * LATTICE_CONSTANT, 25, 5))
    assert len(grains_of(field_of(psi, 0.8, **OPEN), fold).grains["id"]) == 2


@pytest.mark.parametrize("fold", [4, 6, 10, 12])
def test_a_long_thin_grain_at_a_low_angle_stays_apart(fold):
    y, x = np.mgrid[-160:160, -400:400] * 0.8
    angles = np.select([y < 0, y < 6 * LATTICE_CONSTANT], [5, 5 + 2 * default_theta(fold)], 5 + 170 / fold)
    result = grains_of(field_of(crystal(x, y, fold, angles), 0.8, **OPEN), fold)
    assert np.sort(result.grains["orientation"]) == pytest.approx(np.unique(angles), abs=0.3)


@pytest.mark.parametrize("fold", [4, 6])
def test_a_crystal_with_eight_dislocations_is_one_grain(fold):
    for seed in range(900, 908):
        assert len(grains_of(field_of(dislocated(fold, 400, seed), 0.8, **OPEN), fold).grains["id"]) == 1


def test_units_and_mirroring_change_nothing_else():
    psi = polycrystal((300, 320), 0.8, 6, [5, 25, 40])[0]
    plain, scaled = grains_of(field_of(psi, 0.8)), grains_of(field_of(7 * psi + 3, 0.2, y_down=True), q=4)
    assert np.array_equal(plain.labels, scaled.labels)
    assert scaled.grains["perimeter"] == pytest.approx(plain.grains["perimeter"] / 4)
    assert scaled.grains["orientation"] == pytest.approx(60 - plain.grains["orientation"])
    closed = ~plain.grains["wraps"]  # a grain that runs round the box has no axis
    assert scaled.grains["axis_angle"][closed] == pytest.approx(180 - plain.grains["axis_angle"][closed])


def test_a_sheared_cell_gives_upright_maps_and_true_shapes():
    y, x = np.mgrid[:400, :400] * 0.8
    x = x + 0.5 * y
    psi = crystal(x, y, 6, np.where(np.hypot(x - 310, y - 160) < 70, 40, 12))
    result = grains_of(field_of(psi, 0.8, shear=0.5, periodic=(True, False)))
    disc = np.argmin(Planar(6).misorientation(result.grains["orientation"], 40))
    grain = {name: column[disc] for name, column in result.grains.items()}
    assert (grain["x"], grain["y"], grain["orientation"]) == pytest.approx((310, 160, 40), abs=1.5)
    assert grain["aspect_ratio"] > 0.97 and grain["circularity"] > 0.94
    ny, nx = result.labels.shape
    assert result.labels[ny // 2, nx * 40 // 320] == result.labels[ny // 2, nx * 260 // 320] == grain["id"]


def test_masked_data_is_in_no_grain():
    y, x = np.mgrid[:300, :300] * 0.8
    valid = y < 160
    result = grains_of(field_of(np.where(valid, crystal(x, y, 6, 10), 50.0), 0.8, valid=valid, **OPEN))
    assert result.grains["area"] == pytest.approx([160 * 240], rel=0.02)
    assert not result.labels[-len(result.labels) // 4 :].any()


def test_a_liquid_has_no_grains(tmp_path):
    write_result(tmp_path / "liquid.h5", grains_of(field_of(np.full((64, 64), -0.25), 0.8)))
    result = remerge(read_result(tmp_path / "liquid.h5"), 1.0)
    assert not result.labels.any() and len(result.grains["id"]) == 0 and result.mean_size is None


@pytest.mark.parametrize("method", METHODS)
def test_merging_a_saved_result_again_equals_extracting_again(tmp_path, method):
    field = field_of(polycrystal((400, 400), 0.8, 6, [3, 8, 25, 31, 47, 55])[0], 0.8)
    first = grains_of(field, method=method)
    write_result(tmp_path / "result.h5", first)
    saved, wider = read_result(tmp_path / "result.h5"), grains_of(field, method=method, theta=7)
    assert np.array_equal(remerge(saved).labels, first.labels)
    assert len(wider.grains["id"]) < len(first.grains["id"])
    assert np.array_equal(remerge(saved, theta=7).labels, wider.labels)


@pytest.mark.parametrize(
    "psi, dx, message",
    [
        (np.where(np.arange(4096).reshape(64, 64) == 130, np.nan, 0), 0.8, "nan at row 2, column 2"),
        (np.zeros((64, 64)), 4.0, "cannot resolve"),
        (np.zeros((64, 64)), 0.001, "under half a wavelength"),
        (np.zeros((2, 64)), 0.8, "too few"),
    ],
)
def test_bad_fields_are_refused(psi, dx, message):
    with pytest.raises(InputError, match=message):
        grains_of(field_of(psi, dx))


def compare_with_one_rank(folder):
    orientation._MIN_ROWS = 8  # so that these small maps are split, into slabs thinner than their halos
    psi = polycrystal((331, 410), 0.8, 6, np.arange(14) * 23.0)[0]
    fields = [field_of(psi, 0.8), field_of(psi, 0.8, **OPEN), field_of(psi[:30], 0.8)]
    for field, method in zip(fields + fields[:1], ["default"] * 3 + ["paper"]):
        one = grains_of(field, method=method, dislocations=True)
        write_result(f"{folder}/many.h5", grains_of(field, team=world(), method=method, dislocations=True))
        many = read_result(f"{folder}/many.h5")
        world().barrier()
        for name in ("labels", "subdomains", "phi", "chi"):
            assert np.array_equal(getattr(one, name), getattr(many, name)), name
        for name in (
            "grains",
            "boundaries",
            "sums",
            "contacts",
            "previews",
            "cores",
            "dislocations",
            "strain",
        ):
            np.testing.assert_equal(getattr(one, name), getattr(many, name))


@pytest.mark.parametrize("ranks", [2, 3, 4, 7])
def test_any_number_of_ranks_gives_the_same_file(ranks, tmp_path):
    on_ranks(
        ranks, "import sys, extraction.test_extraction as t; t.compare_with_one_rank(sys.argv[1])", tmp_path
    )
