"""`agreement` and `merge`, on a polycrystal with known grains and low-angle boundaries."""

import dataclasses
import itertools
import json

import h5py
import numpy as np
import pytest
from PIL import Image, ImageDraw

from hpcgrain.cli.main import main
from hpcgrain.core.box import Box
from hpcgrain.core.field import Field
from hpcgrain.extraction.options import Options
from hpcgrain.extraction.pipeline import extract_field
from hpcgrain.parallel.team import alone
from hpcgrain.storage.results import read_result, write_result

from crystals import crystal, polycrystal
from helpers import on_ranks

ANGLES = [0, 6, 12, 30, 36, 45, 52, 20, 25, 41]
SHAPE, DX = (450, 600), 1.2


def extract(psi, box=None, **options):
    box = box or Box(psi.shape[1] * DX, psi.shape[0] * DX)
    return extract_field(alone(), Field(psi.shape, box, lambda a, b: psi[a:b]), Options(6, **options))


@pytest.fixture(scope="module")
def sample():
    psi, truth = polycrystal(SHAPE, DX, 6, ANGLES, seed=3)
    return psi, truth, extract(psi)


@pytest.fixture
def result(sample, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_result("result.h5", sample[2])
    return sample[2]


@pytest.fixture
def run(capsys):
    def command(line, status=0):
        assert main([*line.split(), "--json"]) == status, capsys.readouterr().err
        out, err = capsys.readouterr()
        return err if status else json.loads(out) | {"said": err}

    return command


@pytest.fixture
def no_plot(monkeypatch):
    monkeypatch.setattr("hpcgrain.report.agreement.write_curve", lambda *_: None)


def pairs_of(labels):
    sides = [np.stack([labels, np.roll(labels, 1, axis)], -1).reshape(-1, 2) for axis in (0, 1)]
    return [(a, b) for a, b in np.unique(np.sort(np.concatenate(sides)), axis=0) if a != b]


def same_grains(a, b):
    return len(np.unique(a.astype(int) * (b.max() + 1) + b)) == len(np.unique(a)) == len(np.unique(b))


def recoloured(result, run):
    """The export with three pairs of grains each in one colour, as by a paint bucket; and those labels."""
    run("merge result.h5 --export subdomains.png")
    pixels = np.array(Image.open("subdomains.png"))
    labels = result.labels.copy()
    for a, b in pairs_of(labels)[::9]:
        labels[labels == labels[result.labels == b][0]] = labels[result.labels == a][0]
    scale = len(pixels) // len(labels)
    shown = (labels if result.box.y_down else labels[::-1]).repeat(scale, 0).repeat(scale, 1)
    for grain in np.unique(labels):
        pixels[shown == grain] = pixels[shown == grain][0]
    return Image.fromarray(pixels), labels


def test_agreement_is_the_share_of_pairs_treated_alike(result, run, tmp_path):
    reference = np.where(result.labels <= 4, 1, result.labels)
    np.save("reference.npy", reference)
    ours, theirs = (dict(zip(result.subdomains.flat, labels.flat)) for labels in (result.labels, reference))
    alike = [(ours[a] == ours[b]) == (theirs[a] == theirs[b]) for a, b in pairs_of(result.subdomains)]
    outcome = run("agreement result.h5 reference.npy")
    assert outcome["pairs"] == len(alike) and outcome["agreement"] == pytest.approx(np.mean(alike))
    assert outcome["merged_only_in_reference"] == alike.count(False) > 0
    curve = np.loadtxt("result-agreement.csv", delimiter=",", skiprows=1)
    assert curve[:, 1].max() == outcome["best_agreement"] and curve[[0, -1], 0].tolist() == [0, 30]
    assert Image.open("result-agreement.png").width > 500 and (tmp_path / "result-agreement.pdf").exists()


@pytest.mark.parametrize("method", ["default", "paper"])
def test_merging_again_equals_extracting_again_and_the_sweep_finds_the_limit(
    sample, result, run, no_plot, method
):
    write_result("result.h5", extract(sample[0], method=method))
    fresh = extract(sample[0], method=method, theta=6.5, min_size=20)
    assert run("merge result.h5 --theta 6.5 --min-size 20 -o new.h5")["grains"] < len(ANGLES)
    merged = read_result("new.h5")
    assert np.array_equal(merged.labels, fresh.labels) and merged.settings == fresh.settings
    for name, column in fresh.grains.items():
        np.testing.assert_array_equal(merged.grains[name], column)

    run("merge result.h5 --theta 6.5 -o new.h5")
    outcome = run("agreement result.h5 new.h5")
    low, high = outcome["best_theta_range"]
    assert outcome["agreement"] < outcome["best_agreement"] == 1 and low <= 6.5 <= high < 12
    run(f"merge result.h5 --theta {outcome['best_theta']} -o best.h5")
    assert run("agreement best.h5 new.h5")["agreement"] == 1


def test_label_arrays_of_any_kind_and_resolution(sample, result, run, no_plot):
    psi, truth, _ = sample
    np.save("from-zero.npy", truth - 1)
    np.save("coarse.npy", truth[::10, ::10].astype(float))
    np.save("huge-numbers.npy", truth.astype(np.uint64) << np.uint64(55))
    np.save("turned.npy", truth[::-1].astype(">i2"))
    np.savez_compressed("case.npz", psi=psi, truth=truth, dx=DX)
    with h5py.File("plain.h5", "w") as file:
        file["deep/grains"], file["other"] = truth, truth * 0
    Image.fromarray((truth[::-1] + 300).astype(np.uint16)).save("labels.tif")
    Image.fromarray(truth[::-1].astype(np.uint8)).save("dark.png")
    for name in [
        "from-zero.npy",
        "coarse.npy",
        "huge-numbers.npy",
        "turned.npy",
        "case.npz",
        "labels.tif",
        "dark.png",
    ]:
        outcome = run(f"agreement result.h5 {name}")
        assert outcome["agreement"] == 1 and outcome["pairs"] == len(pairs_of(result.subdomains)), name
        assert ("upside down" in outcome["said"]) == (name == "turned.npy")
    assert "--dataset" in run("agreement result.h5 plain.h5", 2)
    assert run("agreement result.h5 plain.h5 --dataset /deep/grains")["agreement"] == 1


def test_unlabelled_places_are_left_out(result, run, no_plot):
    np.save("part.npy", np.where(result.labels == 1, np.nan, result.labels))
    skipped = set(result.subdomains[result.labels == 1])
    outcome = run("agreement result.h5 part.npy")
    assert outcome["pairs"] == sum(not skipped & {a, b} for a, b in pairs_of(result.subdomains))
    assert outcome["agreement"] == 1


def outlined(picture):
    draw = ImageDraw.Draw(picture := picture.copy())
    for y in range(0, picture.height, 97):
        draw.line((0, y, picture.width, y + 200), "black", 4)
    return picture


def rotated_with_exif(picture, path):
    exif = Image.Exif()
    exif[0x0112] = 6
    picture.transpose(Image.Transpose.ROTATE_90).save(path, quality=90, exif=exif)


SAVED = {
    "plain.png": Image.Image.save,
    "alpha.PNG": lambda picture, path: picture.convert("RGBA").save(path),
    "palette.png": lambda picture, path: picture.quantize(64).save(path),
    "dithered.gif": lambda picture, path: picture.convert("P").save(path),
    "paint.bmp": Image.Image.save,
    "print.tiff": lambda picture, path: picture.convert("CMYK").save(path, compression="tiff_lzw"),
    "lossy.jpg": lambda picture, path: picture.save(path, quality=40),
    "lossy.webp": lambda picture, path: picture.save(path, method=0),
    "smaller.png": lambda picture, path: picture.resize((333, 250), Image.Resampling.LANCZOS).save(path),
    "smaller.jpeg": lambda picture, path: picture.resize((200, 150)).save(path),
    "scribbled.png": lambda picture, path: outlined(picture).save(path),
    "phone.jpg": rotated_with_exif,
    "array.npy": lambda picture, path: np.save(path, np.asarray(picture)),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_recoloured_picture_is_applied_however_it_was_saved(result, run, name):
    picture, labels = recoloured(result, run)
    SAVED[name](picture, name)
    outcome = run(f"merge result.h5 --picture {name} -o new.h5")
    merged = read_result("new.h5")
    assert outcome["grains"] < len(ANGLES) and same_grains(merged.labels, labels)
    assert merged.grains["area"].sum() == pytest.approx(np.prod(SHAPE) * DX**2)
    assert merged.settings["merged_by"] == name and "upside" not in outcome["said"]


def test_the_picture_of_an_image_keeps_its_top_row_on_top(sample, result, run, no_plot):
    image = extract(sample[0], dataclasses.replace(result.box, periodic=(False, False), y_down=True))
    write_result("result.h5", image)
    picture, labels = recoloured(image, run)
    picture.save("painted.png")
    assert "upside" not in run("merge result.h5 --picture painted.png -o new.h5")["said"]
    assert (
        run("agreement new.h5 painted.png")["agreement"] == 1 > run("agreement result.h5 new.h5")["agreement"]
    )


def test_every_subdomain_has_its_own_colour_and_neighbours_differ_plainly(result, run):
    noise = extract(polycrystal((1536, 1536), DX, 6, np.arange(500) * 23.0)[0], method="paper")
    write_result("noise.h5", noise)
    count = run("merge noise.h5 --export noise.png")["subdomains"]
    pixels = np.array(Image.open("noise.png"), int)[::-1]
    scale = len(pixels) // len(noise.subdomains)
    colors = np.zeros((count + 1, 3), int)
    colors[noise.subdomains] = pixels[::scale, ::scale]
    assert np.array_equal(colors[noise.subdomains].repeat(scale, 0).repeat(scale, 1), pixels)
    assert len(np.unique(colors[1:], axis=0)) == count > 250
    assert min(np.abs(colors[a] - colors[b]).max() for a, b in pairs_of(noise.subdomains)) >= 40
    first = np.unique(noise.labels, return_index=True)[1]
    Image.fromarray(colors[noise.subdomains.flat[first]][noise.labels - 1][::-1].astype(np.uint8)).save(
        "g.png"
    )
    Image.open("g.png").resize(pixels.shape[:2], Image.Resampling.NEAREST).save("g.jpg", quality=90)
    assert "blurred" in run("merge noise.h5 --picture g.jpg -o grains.h5")["said"]
    assert same_grains(read_result("grains.h5").labels, noise.labels)
    assert run("merge noise.h5 --picture noise.png -o all.h5")["grains"] == count


def test_a_single_crystal_has_no_pairs_to_judge(result, run):
    box = Box(4 * np.pi * 20, 4 * np.pi / np.sqrt(3) * 36)  # which the crystal fits, so it is one subdomain
    y, x = np.mgrid[:256, :256] / 256
    write_result("one.h5", extract(crystal(x * box.width, y * box.height, 6, 0), box))
    outcome = run("agreement one.h5 one.h5")
    assert outcome["agreement"] is outcome["best_theta"] is None and "Not enough data" in outcome["said"]


def test_a_result_with_no_crystal_goes_through_every_command(result, run):
    write_result("none.h5", extract(np.zeros((128, 128))))
    assert run("merge none.h5 --theta 1 --export none.png -o new.h5")["grains"] == 0
    assert run("merge none.h5 --picture none.png -o new.h5")["mean_size"] is None
    assert run("agreement none.h5 none.png")["pairs"] == run("agreement none.h5 new.h5")["pairs"] == 0


def test_bad_input_is_named_and_nothing_is_overwritten(sample, result, run, no_plot, tmp_path):
    picture, _ = recoloured(result, run)
    picture.save("painted.png", pnginfo=None)
    picture.crop((0, 0, 700, 700)).save("cropped.png")
    np.save("density.npy", sample[0])
    np.save("objects.npy", np.array([{}]), allow_pickle=True)
    np.save("line.npy", np.arange(9))
    np.save("other.npy", polycrystal(SHAPE, DX, 6, range(40), seed=8)[1])
    (tmp_path / "cut.png").write_bytes((tmp_path / "painted.png").read_bytes()[:3000])
    (tmp_path / "notes.txt").write_text("grains")
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    causes = {"cropped.png": "proportions", "density.npy": "fractions", "objects.npy": "plain numbers"}
    causes |= {
        "line.npy": "2D array",
        "cut.png": "truncated",
        "notes.txt": "not a picture",
        "no": "cannot read",
    }
    commands = ("agreement result.h5", "merge result.h5 -o new.h5 --picture")
    for command, (name, cause) in itertools.product(commands, causes.items()):
        assert cause in run(f"{command} {name}", 2)
    assert "same sample" in run("agreement result.h5 other.npy")["said"]
    for line, cause in {
        "merge result.h5 --picture other.npy -o new.h5": "does not follow",
        "merge result.h5 --theta 3": "-o NEW.h5",
        "merge result.h5 --theta -1 -o new.h5": "zero or more",
        "merge result.h5 --min-size nan -o new.h5": "zero or more",
        "merge result.h5 --theta 3 --picture painted.png -o new.h5": "alone decides",
        "merge result.h5 --picture painted.png -o painted.png": "another -o",
        "merge result.h5 --export painted.png": "your recolouring",
        "merge result.h5 --export small.jpg": ".png",
        "agreement result.h5 painted.png -o painted.png": "would replace",
        "agreement painted.png result.h5": "not an HDF5",
    }.items():
        assert cause in run(line, 2), line
    assert files == {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "Wrote" in run("merge result.h5 --export subdomains.png")["said"]  # an untouched one may go


def test_merge_loads_nothing_heavy(result):
    script = """
        import sys
        from hpcgrain.cli.main import main
        assert main("merge result.h5 --theta 4 --export all.png -o new.h5".split()) == 0
        assert main("merge result.h5 --picture all.png -o new.h5".split()) == 0
        assert not {"numba", "mpi4py", "scipy", "matplotlib"} & set(sys.modules)
    """
    assert on_ranks(1, script).stderr.count("Wrote") == 3
