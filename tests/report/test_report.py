"""Which results are pooled, and the report's page and files."""

import csv
import dataclasses
import errno
import json
import re
import shutil
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from PIL import Image
from scipy import stats

import hpcgrain
from hpcgrain.analysis.quantities import samples_of
from hpcgrain.analysis.sources import find_ensembles
from hpcgrain.analysis.statistics import analyse
from hpcgrain.cli.main import main
from hpcgrain.core.cache import cache_folder
from hpcgrain.extraction.remerging import regroup
from hpcgrain.report.page import write_report
from hpcgrain.storage import files
from hpcgrain.storage.results import write_result

from crystals import crystal, polycrystal
from helpers import outcome
from runs import contents

TIMES = (100.0, 400.0, 1600.0, 6400.0, 25600.0)
HEADLINES = ("aspect_ratio", "size_ratio", "circularity", "neighbors", "growth_exponent")


def extracted(psi, fold=6, periodic=True):
    return hpcgrain.extract(psi, fold=fold, dx=1.0, q=1.0, periodic=periodic)._data


@pytest.fixture(scope="module")
def results():
    """Three hexagonal polycrystals and a square one."""
    angles = np.random.default_rng(0).uniform(0, 90, (4, 30))
    return [
        extracted(polycrystal((448, 512), 1.0, fold, angles[seed], seed)[0], fold)
        for seed, fold in enumerate((6, 6, 6, 4))
    ]


def write_run(folder, result, seed, times=TIMES, **run):
    """A run folder in which one structure is magnified, so that ⟨d⟩ grows as (t + 300)^0.25."""
    run = {"lattice": "hexagonal", "seed": seed, "start": "tiles", "r": -0.18, "dt": 1.0} | run
    for time in times:
        grains = result.grains | {"area": result.grains["area"] * ((time + 300) / 400) ** 0.5}
        settings = result.settings | {"step": int(time), "time": time, "run": run}
        frame = dataclasses.replace(result, grains=grains, settings=settings)
        write_result(folder / "frames" / f"step-{int(time):09}.h5", frame)
    return folder


def rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.fixture(scope="module")
def report(results, tmp_path_factory):
    """The folder and summary of a report on three hexagonal runs and a square one."""
    folder = tmp_path_factory.mktemp("runs")
    for seed in range(3):
        write_run(folder / f"hex {seed}", results[seed], seed)
    write_run(folder / "<b>&square", results[3], 0, TIMES[:1], lattice="square")
    return folder / "report", write_report([folder], folder / "report")


def test_lattices_stand_side_by_side_with_errors_across_realizations(report, results):
    summary = report[1]
    assert list(summary["lattices"]) == ["square", "hexagonal"] and summary["aspect_ratio"] is None
    pooled = summary["lattices"]["hexagonal"]
    for name in ("aspect_ratio", "circularity", "neighbors"):
        means = [result.grains[name].mean() for result in results[:3]]
        assert (pooled[name], pooled[f"{name}_error"]) == pytest.approx((np.mean(means), stats.sem(means)))
    assert (pooled["growth_exponent"], pooled["growth"]["t0"]) == pytest.approx((0.25, 300), rel=1e-4)
    assert [frame["time"] for frame in pooled["frames"]] == list(TIMES)
    alone = summary["lattices"]["square"]
    assert alone["aspect_ratio_error"] is None and "not enough data for standard errors" in alone["notes"][0]


def test_page_needs_nothing_else_and_its_links_lead_to_files(report):
    out, page = report[0], (report[0] / "index.html").read_text()
    assert all(source.startswith("data:") for source in re.findall(r'src="([^"]*)"', page))
    links = {link for link in re.findall(r'href="([^"]*)"', page) if not link.startswith(("#", "data:"))}
    assert links - {"summary.json"} == set(strict((out / "summary.json").read_text())["files"])
    assert all((out / link).is_file() for link in links)
    assert not re.search(r"https?://|<b>&square|\bnan\b|\bNone\b", re.sub(r'src="[^"]*"', "", page))
    assert page.count('class="view"') == 6 and 'type="range" min="0" max="4"' in page


def test_every_figure_comes_with_its_numbers(report, results):
    out = report[0]
    for name in ("growth", *samples_of(results[0])):
        assert Image.open(out / f"figures/{name}.png").width == 2040
        assert (out / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert strict((out / f"data/{name}.json").read_text()) and rows(out / f"data/{name}.csv")
    bins = [row for row in rows(out / "data/aspect_ratio.csv") if row["time"] == "25600.0"]
    assert sum(float(row["density"]) * (float(row["bin_high"]) - float(row["bin_low"])) for row in bins) == (
        pytest.approx(1)
    )
    angles = [row for row in rows(out / "data/misorientation.csv") if row["lattice"] == "hexagonal"]
    assert min(float(row["bin_low"]) for row in angles) >= 2.5
    grains = [row for row in rows(out / "tables/hex_1-grains.csv") if row["step"] == "100"]
    assert [float(row["area"]) for row in grains] == results[1].grains["area"].tolist()
    assert len(rows(out / "tables/hex_1-boundaries.csv")) == 5 * len(results[1].boundaries["a"])


def test_xdmf_describes_the_datasets_of_each_frame(report, results):
    path = report[0] / "tables/hex_0.xdmf"
    grids = ElementTree.parse(path).findall("Domain/Grid[@CollectionType='Temporal']/Grid")
    assert [float(grid.find("Time").get("Value")) for grid in grids] == list(TIMES)
    ny, nx = results[0].labels.shape
    assert grids[0].findall("Geometry/DataItem")[1].text.split() == ["1.0", repr(448 / ny), repr(512 / nx)]
    for item in grids[-1].findall("Attribute/DataItem"):
        name, dataset = item.text.split(":")
        with h5py.File(path.parent / name) as file:
            assert item.get("Dimensions").split() == ["1", *map(str, file[dataset].shape)]
            assert file[dataset].dtype == f"{item.get('NumberType')[0].lower()}{item.get('Precision')}"


def test_misorientation_is_between_subdomains_and_weighted_by_length():
    y, x = np.indices((240, 600))
    stripes = extracted(crystal(x, y, 6, np.select([x < 200, x < 400], [5, 15], 33)), periodic=False)
    sample = samples_of(stripes)["misorientation"]
    assert sample.mean == pytest.approx(14, abs=0.5) and sample.weights.sum() == pytest.approx(480, rel=0.1)
    # As one grain, the first two stripes would be 23° from the third; their subdomains stay 18° from it.
    joined = regroup(stripes, (stripes.sums["orientation"] > 25).astype(int), {})
    assert samples_of(joined)["misorientation"].mean == pytest.approx(18, abs=0.5)


@pytest.mark.parametrize(
    "change",
    [
        {"r": -0.2},
        {"dt": 2.0},
        {"tile": 50.0},
        {"grains": 9},
        {"tolerance": 0.01},
        {"centres": [[0, 0, 0]]},
        {"of_tomorrow": 1},
    ],
)
def test_different_physics_is_refused(change, results, tmp_path, capsys):
    a, b = (
        write_run(tmp_path / "a", results[0], 1, [1.0]),
        write_run(tmp_path / "b", results[1], 2, [1.0], **change),
    )
    assert main(["report", str(a), str(b), "-o", str(tmp_path / "out")]) == 2
    assert f"they differ in {next(iter(change))}" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_harmless_settings_pool_and_counted_steps_have_no_tolerance(results, tmp_path):
    changes = [
        {"steps": 9, "tolerance": 0},
        {"time": 9, "tolerance": 0.004, "precision": "single", "frames": 3},
    ]
    for seed, change in enumerate([*changes, {"time": 9, "tolerance": 0.002}]):
        write_run(tmp_path / str(seed), results[seed], seed, [1.0], **change)
    assert len(find_ensembles([tmp_path / "0", tmp_path / "1"])[0].realizations) == 2
    with pytest.raises(hpcgrain.InputError, match="differ in tolerance"):
        find_ensembles([tmp_path])


@pytest.mark.parametrize(
    "change, exponent",
    [
        ({}, 0.21),
        ({"r": -0.3}, None),
        ({"temperature": 0.01}, None),
        ({"lattice": "graphene", "r": -0.15}, None),
    ],
)
def test_only_the_papers_models_stand_beside_its_numbers(change, exponent, results, tmp_path):
    summary = analyse(*find_ensembles([write_run(tmp_path, results[0], 1, **change)])).summary()
    assert (summary["paper"] or {}).get("growth_exponent") == exponent
    assert summary["growth"]["well_determined"] is summary["growth"]["pinned"] is True


@pytest.mark.parametrize("full", ["tables", "index.html"])
def test_a_report_that_fails_leaves_the_old_one_whole(full, report, results, tmp_path, monkeypatch):
    write_result(tmp_path / "a.h5", results[0])
    before, sync = contents(out := shutil.copytree(report[0], tmp_path / "out")), files._sync

    def failing(path):
        if full in path.name or full == path.parent.name:
            raise OSError(errno.ENOSPC, "full")
        sync(path)

    monkeypatch.setattr(files, "_sync", failing)
    assert main(["report", str(tmp_path / "a.h5"), "-o", str(out)]) == 2 and contents(out) == before


@pytest.mark.parametrize("change", [{"theta": 1.0}, {"q": 2.0}])
def test_different_extractions_are_refused(change, results, tmp_path):
    write_result(tmp_path / "a.h5", results[0])
    write_result(tmp_path / "b.h5", dataclasses.replace(results[1], settings=results[1].settings | change))
    with pytest.raises(hpcgrain.InputError, match=f"differ in {next(iter(change))}"):
        find_ensembles([tmp_path])


def test_a_copy_counts_once_and_a_short_run_sets_the_last_frame(results, tmp_path):
    a, b = write_run(tmp_path / "a", results[0], 1), write_run(tmp_path / "b", results[1], 2, TIMES[:3])
    copy = shutil.copytree(a, tmp_path / "copy")
    (ensemble,) = find_ensembles([a, *a.glob("frames/*"), copy, b])
    summary = analyse(ensemble).summary()
    assert (summary["time"], summary["realizations"]) == (1600, 2)
    assert "count once" in summary["notes"][0] and "end at different frames" in summary["notes"][1]
    assert analyse(ensemble, fit_from=400).growth.first_time == 400


def test_files_in_one_folder_are_series_by_their_input_or_else_realizations(results, tmp_path):
    for number, result in enumerate(results[:2]):
        write_result(tmp_path / "images" / f"{number}.h5", result)
        for time in (1.0, 2.0):
            settings = result.settings | {"time": time, "source": f"{number}.dump"}
            write_result(
                tmp_path / "dumps" / f"{number}-{time}.h5", dataclasses.replace(result, settings=settings)
            )
    with h5py.File(tmp_path / "images/field.h5", "w") as file:
        file["psi"] = np.zeros((2, 2))
    for folder, frames in (("images", 1), ("dumps", 2)):
        (ensemble,) = find_ensembles([tmp_path / folder])
        assert [len(one.frames) for one in ensemble.realizations] == [frames] * 2
        assert len({one.name for one in ensemble.realizations}) == 2


@pytest.mark.parametrize("grains", [0, 1])
def test_too_few_grains_are_not_enough_data(grains, report, tmp_path, capsys):
    y, x = np.indices((128, 128))
    psi = crystal(x, y, 6, 10) if grains else np.cos(np.pi * x)  # far from the ring at q = 1
    result = extracted(psi, periodic=not grains)
    box = dataclasses.replace(result.box, y_down=True, unit="<i>$µm$")
    write_result(tmp_path / "one.h5", dataclasses.replace(result, box=box))
    out = shutil.copytree(report[0], tmp_path / "out")
    (out / "figures/mine.png").write_text("kept")
    assert main(["report", str(tmp_path / "one.h5"), "-o", str(out), "--json"]) == 0
    summary, page = strict(capsys.readouterr().out), (out / "index.html").read_text()
    assert summary["grains"] == grains
    assert all(summary[key] is None and summary[f"{key}_error"] is None for key in HEADLINES)
    assert "not enough data" in page and "&lt;i&gt;$µm$" in page and "<i>$" not in page
    assert {path.name for path in (out / "figures").iterdir()} == {
        "mine.png",
        "maps-6-fold.png",
        "maps-6-fold.pdf",
    }


def test_a_micrograph_is_reported_in_a_microscopists_words(report, tmp_path, capsys):
    picture = polycrystal((300, 320), 0.8, 6, [5, 25, 40])[0]
    write_result(tmp_path / "a.h5", hpcgrain.extract(picture, kind="image", fold=6, q=0.8)._data)
    assert main(["report", str(tmp_path / "a.h5"), "-o", str(tmp_path / "out")]) == 0
    page, run = (
        re.sub(r"(?s)<(style|script)>.*?</\1>|<[^>]*>", " ", (out / "index.html").read_text())
        for out in (tmp_path / "out", report[0])
    )
    for word in ("realization", "ψ", "φ", "χ", "phase-field", "ubdomain"):
        assert word in run and word not in page
    said = capsys.readouterr().err
    assert all("1 image" in text and "two images or more" in text for text in (page, said))


def test_two_ranks_finish_when_the_baseline_must_be_measured(tmp_path):
    result = extracted(polycrystal((200, 200), 1.0, 6, [5, 25, 45])[0])
    write_result(tmp_path / "a.h5", result)
    (cache := tmp_path / "cache").mkdir()
    for kept in cache_folder().iterdir():  # compiled kernels
        if kept.name != "voronoi.json":
            (cache / kept.name).symlink_to(kept)
    env = {"HPCGRAIN_CACHE": str(cache)}
    summary = outcome("report", tmp_path / "a.h5", "-o", tmp_path / "out", ranks=2, env=env)
    assert summary["mean_size"] == result.mean_size and (cache / "voronoi.json").is_file()
    assert summary["voronoi"]["size_ratio"] == pytest.approx(0.80, abs=0.01)


def test_run_without_frames_gets_a_page_with_its_settings(tmp_path):
    (tmp_path / "settings.toml").write_text("seed = 4711")
    (tmp_path / "history.csv").touch()
    summary = write_report([tmp_path], tmp_path / "report")
    assert summary["growth_exponent"] is None and summary["runs_without_frames"] == [str(tmp_path)]
    assert re.search("no frames.*4711", (tmp_path / "report/index.html").read_text(), re.S)


@pytest.mark.parametrize("name", ["index.html", "summary.json"])
def test_files_of_someone_else_are_not_written_over(name, results, tmp_path):
    write_result(tmp_path / "a.h5", results[0])
    (tmp_path / name).write_text("mine")
    with pytest.raises(hpcgrain.InputError, match="would be lost"):
        write_report([tmp_path / "a.h5"], tmp_path)
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize(
    "name, cause", [("missing", "cannot read"), ("empty", "no results"), ("x.h5", "not an HDF5")]
)
def test_bad_sources(name, cause, tmp_path, capsys):
    (tmp_path / "empty").mkdir()
    (tmp_path / "x.h5").write_text("text")
    assert main(["report", str(tmp_path / name), "-o", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
