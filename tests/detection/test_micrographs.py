"""Micrographs with known grains: their colours, banners, lighting and masks."""

import matplotlib.image
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from hpcgrain import InputError
from hpcgrain.detection.cleaning import mask_margins
from hpcgrain.detection.frames import read_sample
from hpcgrain.readers.request import Request

from crystals import polycrystal
from specimens import (
    DEGREES,
    angle_errors,
    drawn,
    extract,
    grain_points,
    labels_at,
    micrograph,
    purity,
    true_grains,
)

SIDES, PIXELS = (48, 40), 9
POINTS = grain_points("triangular", SIDES, shake=0.04)
SPOTS = drawn(POINTS, SIDES, PIXELS)
GREY = micrograph(SPOTS, banner=50)
IN_PIXELS = (POINTS * (1, -1) + (0, SIDES[1])) * PIXELS


def assert_true_grains(result):
    assert result.fold == 6 and len(result.grains["id"]) == 4
    assert result.q == pytest.approx(4 * np.pi / np.sqrt(3) / PIXELS, rel=0.01)
    assert angle_errors(result, DEGREES).max() < 0.5
    assert purity(labels_at(result, IN_PIXELS), true_grains(POINTS, SIDES)) > 0.92


def colored(name):
    return matplotlib.colormaps[name](np.clip(SPOTS, 0, 0.999), bytes=True)


WRITERS = {
    "grey.png": lambda path: Image.fromarray(GREY).save(path),
    "dark.JPG": lambda path: Image.fromarray(255 - GREY).convert("RGB").save(path, quality=75),
    "noisy.png": lambda path: Image.fromarray(micrograph(SPOTS, noise=1, banner=50)).save(path),
    "scanned.tif": lambda path: tifffile.imwrite(
        path, SPOTS + np.random.default_rng(0).normal(0, 0.6, (360, 1))
    ),
    "jet.png": lambda path: Image.fromarray(colored("jet")).save(path),
    "viridis.tif": lambda path: Image.fromarray(colored("viridis")[..., :3]).quantize(64).save(path),
    "clear.png": lambda path: Image.fromarray(
        np.dstack([0 * SPOTS, 255 * (SPOTS > 0.4)]).astype(np.uint8)
    ).save(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_grains_of_a_micrograph(tmp_path, name):
    WRITERS[name](tmp_path / name)
    result = extract(tmp_path / name)
    assert_true_grains(result)
    assert result.grains["on_edge"].all() and result._data.box.periodic == (False, False)
    banner = round(len(result.labels) * len(SPOTS) / result.extent[1]) + 1
    assert not result.labels[banner:].any()


def test_an_image_and_its_coordinates_give_the_same_angles():
    assert angle_errors(extract(POINTS), DEGREES).max() < 0.3
    assert_true_grains(extract(GREY, kind="image"))
    assert angle_errors(extract(SPOTS[::-1]), DEGREES).max() < 0.5  # a field's y points up
    assert angle_errors(extract(IN_PIXELS, y_down=True), DEGREES).max() < 0.3


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "I;16"])
def test_a_picture_is_the_same_as_a_file_and_as_any_array(tmp_path, mode):
    image = (
        Image.fromarray(GREY.astype(np.uint16) * 251)
        if mode == "I;16"
        else Image.fromarray(GREY).convert(mode)
    )
    image.save(path := tmp_path / "a.png")
    for source in (path, np.asarray(image), np.asarray(image, float), matplotlib.image.imread(path)):
        raster = read_sample(source, Request())
        assert raster.y_down and raster.is_image and np.allclose(raster.values, GREY / 255, atol=1e-6)
    assert not read_sample(np.asarray(image), Request(kind="field")).y_down


def test_stripes():
    degrees = (10, 55, 100, 150)
    psi, truth = polycrystal((420, 460), 0.7, 2, degrees, seed=3)
    result = extract(micrograph(5 * psi[::-1] + 0.5, banner=40, inset=False), kind="image")
    assert result.fold == 2 and angle_errors(result, degrees).max() < 1
    rows, columns = np.mgrid[:420:5, :460:5].reshape(2, -1)
    found = labels_at(result, np.c_[columns, rows])
    errors = (
        result.grains["orientation"][found - 1] - np.array(degrees)[truth[419 - rows, columns] - 1] + 90
    ) % 180 - 90
    assert np.mean((np.abs(errors) < 3) & (found > 0)) > 0.93


def test_only_an_image_that_tiles_is_periodic():
    tile = 5 * polycrystal((300, 340), 0.7, 6, DEGREES)[0]
    noise = np.random.default_rng(0).normal(0, 0.2, tile.shape)
    assert extract(tile + noise, kind="image")._data.box.periodic == (True, True)
    lettered, framed = tile + noise, np.pad(tile[20:-20, 20:-20], 20) + noise
    lettered[-12:-6, 20:200] = lettered[100:250, 5:9] = 9
    for picture in (lettered[30:, 25:], framed):
        assert extract(picture, kind="image")._data.box.periodic == (False, False)


def test_a_flake_on_a_bare_ground():
    flake = POINTS[np.hypot(*(POINTS - (24, 20)).T) < 15]
    result = extract(micrograph(drawn(flake, SIDES, PIXELS), banner=50), kind="image")
    assert len(result.grains["id"]) == 4 and not result.grains["on_edge"].any()
    assert result.grains["area"].sum() == pytest.approx(np.pi * (15 * PIXELS) ** 2, rel=0.1)


def test_a_figure_frame_is_left_out_but_a_drawn_lattice_is_not():
    framed = read_sample(np.pad(GREY[:360], ((30, 60), (70, 25)), constant_values=255), Request(kind="image"))
    mask_margins(framed)
    assert np.array_equal(framed.valid, np.pad(np.ones((360, 432), bool), ((30, 60), (70, 25))))
    rows = grain_points("square", (30, 30), degrees=(0, 0, 0, 0), centres=np.array([[0.31, 0.31]]))
    discs = read_sample(drawn(rows, (30, 30), 16, 0.1) > 0.5, Request(kind="image"))
    mask_margins(discs)
    assert discs.valid is None


def test_a_mask_file(tmp_path):
    Image.fromarray(GREY).save(image := tmp_path / "image.png")
    Image.fromarray(np.broadcast_to(np.arange(432) > 270, GREY.shape)).save(mask := tmp_path / "mask.png")
    result = extract(image, mask=mask)
    assert len(result.grains["id"]) == 2 and angle_errors(result, DEGREES[1::2]).max() < 0.5
    with pytest.raises(InputError, match="same size"):
        extract(image, mask=np.ones((50, 50)))


@pytest.mark.parametrize("spacings, fold", [(1, 4), (0.4, 6), (2.6, 6), (45, 6)])
def test_a_given_lattice_that_the_picture_does_not_show_is_doubted(spacings, fold):
    with pytest.warns(UserWarning) as caught:
        extract(GREY, q=4 * np.pi / np.sqrt(3) / PIXELS / spacings, fold=fold)
    assert f"no {fold}-fold lattice shows" in str(caught[0].message)


@pytest.mark.filterwarnings("error")
def test_a_given_lattice_that_the_picture_shows_is_not_doubted():
    result = extract(GREY, q=4 * np.pi / np.sqrt(3) / PIXELS, fold=6)
    assert_true_grains(result)
    assert result.settings["lattice"]["a"] == pytest.approx(PIXELS, rel=0.01)


def test_a_unit_without_a_pixel_size_is_doubted():
    with pytest.warns(UserWarning, match="converts nothing, and lengths are in px"):
        extract(GREY, unit="nm")


@pytest.mark.filterwarnings("error")
def test_a_warped_crystal_is_one_grain():
    y, x = np.indices((500, 500))
    shifts = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(2, 500, 500)), (0, 30, 30))
    u, v = shifts * 1.8 / shifts.std()
    assert (
        len(extract(np.uint8(128 + 60 * (np.cos(0.7 * (x + u)) + np.cos(0.7 * (y + v))))).grains["id"]) == 1
    )


@pytest.mark.filterwarnings("error")
def test_a_crystal_that_noise_cuts_up_gets_a_warning_whose_remedy_works():
    y, x = np.indices((400, 400))
    picture = np.cos(0.7 * x + 0.1 * y) + np.cos(0.7 * y - 0.1 * x)
    picture += np.random.default_rng(0).normal(0, 4.5, x.shape)
    with pytest.warns(UserWarning, match="may have cut a grain") as caught:
        assert len(extract(picture, kind="image").grains["id"]) > 1
    theta = float(str(caught[0].message).split()[-1])
    assert len(extract(picture, kind="image", theta=theta).grains["id"]) == 1
