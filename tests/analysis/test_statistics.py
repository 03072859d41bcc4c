"""The paper's quantities on structures worked out by hand, pooling, and the Voronoi baseline."""

import json

import numpy as np
import pytest
from scipy import spatial, stats

from hpcgrain.analysis import baseline
from hpcgrain.analysis.pooling import bin_edges, pool
from hpcgrain.analysis.quantities import Sample, shape_samples
from hpcgrain.analysis.voronoi import realization, tessellate
from hpcgrain.cli.main import main

from helpers import outcome


def chain(**changes):
    """Four grains in a row."""
    grains = {
        "area": [100.0, 400.0, 100.0, 1600.0],
        "aspect_ratio": [0.5, 0.7, 0.75, 0.6],
        "axis_angle": [175.0, 15.0, 40.0, 90.0],
        "circularity": [0.6, 0.7, 0.8, 0.9],
        "neighbors": [1, 2, 2, 1],
        "on_edge": [False] * 4,
        "wraps": [False] * 4,
    }
    grains = {name: np.array(column) for name, column in (grains | changes).items()}
    return shape_samples(grains, {"a": np.array([1, 2, 3]), "b": np.array([2, 3, 4])}, min_size=5.0)


def test_definitions():
    samples, mean_size = chain(), np.sqrt(2200 / 4)
    assert samples["normalized_size"].values == pytest.approx(np.array([10, 20, 10, 40]) / mean_size)
    assert samples["normalized_size"].limit == pytest.approx(5 / mean_size)
    assert samples["size_ratio"].values == pytest.approx([1 / 2, 1 / 2, 1 / 4])
    assert samples["area_ratio"].values == pytest.approx([1 / 4, 1 / 4, 1 / 16])
    assert samples["misalignment"].values == pytest.approx([20])


def test_cut_grains_count_nowhere_and_wrapping_ones_have_no_shape():
    samples = chain(on_edge=[False, False, False, True], wraps=[True, False, False, False])
    assert samples["aspect_ratio"].values.tolist() == [0.7, 0.75]
    assert samples["circularity"].values.tolist() == [0.7, 0.8]
    assert samples["neighbors"].values.tolist() == [1, 2, 2]
    assert samples["size_ratio"].values.tolist() == [0.5, 0.5]
    assert samples["misalignment"].mean is None


def test_realizations_count_alike_whatever_their_size():
    rng = np.random.default_rng(0)
    values = [rng.random(n) ** power for n, power in ((50, 1), (500, 2), (5000, 3))]
    edges = np.linspace(0, 1, 6)
    pooled = pool([*map(Sample, values), Sample(np.empty(0))], edges)
    means = [one.mean() for one in values]
    densities = [np.histogram(one, edges, density=True)[0] for one in values]
    assert (pooled.mean, pooled.error) == pytest.approx((np.mean(means), stats.sem(means)))
    assert pooled.density == pytest.approx(np.mean(densities, axis=0))
    assert pooled.density_error == pytest.approx(stats.sem(densities))


@pytest.mark.parametrize("limit, first", [(0, 0), (2.5, 3), (3, 3), (3.1, 6), (99, 30)])
def test_bins_that_overlap_a_limit_are_left_out(limit, first):
    sample = Sample(np.array([1.0, 10.0, 29.0]), np.array([1.0, 6.0, 3.0]), limit)
    pooled = pool([sample], bin_edges("misorientation", [sample], fold=6))
    assert pooled.edges[0] == first and pooled.error is None
    assert pooled.mean == pytest.approx(14.8)
    assert pooled.density == pytest.approx(np.array([1, 0, 0, 6, 0, 0, 0, 0, 0, 3])[first // 3 :] / 30)


@pytest.mark.parametrize("cells, size", [(1, 9), (2, 30), (40, 101)])
def test_tessellation_is_the_nearest_seed_of_every_point(cells, size):
    seeds = np.random.default_rng(cells).uniform(0, size, (cells, 2))
    nearest = spatial.KDTree(seeds, boxsize=size).query(np.moveaxis(np.indices((size, size)), 0, -1))[1]
    assert np.array_equal(tessellate(seeds, size), nearest + 1)


def test_measured_cells_match_their_exact_polygons():
    seeds = np.random.default_rng([1, 0]).uniform(0, 1024, (100, 2))
    images = [seeds + 1024 * np.array([j, i]) for j in (0, -1, 1) for i in (0, -1, 1)]
    exact = spatial.Voronoi(np.concatenate(images))
    cells = [spatial.ConvexHull(exact.vertices[exact.regions[region]]) for region in exact.point_region[:100]]
    areas, perimeters = np.array([(cell.volume, cell.area) for cell in cells]).T
    samples = realization(100, 1024, 1, 0)
    assert np.sort(samples["normalized_size"].values) == pytest.approx(np.sort(areas**0.5) / 102.4, abs=0.005)
    assert samples["circularity"].mean == pytest.approx(np.mean(4 * np.pi * areas / perimeters**2), abs=0.015)


def test_voronoi_gives_the_papers_baseline(capsys):
    assert main(["voronoi", "--cells", "100", "--realizations", "16", "--json"]) == 0
    numbers = json.loads(capsys.readouterr().out)
    assert numbers["aspect_ratio"] == pytest.approx(0.63, abs=0.02)
    assert numbers["size_ratio"] == pytest.approx(0.80, abs=0.01)
    assert numbers["neighbors"] == pytest.approx(6.0, abs=0.03)
    assert 0 < numbers["aspect_ratio_error"] < 0.01


def test_voronoi_is_the_same_on_three_ranks(capsys, tmp_path):
    arguments = ["voronoi", "--cells", "30", "--realizations", "5", "--size", "128"]
    main([*arguments, "--json"])
    numbers = outcome(*arguments, "-o", tmp_path, ranks=3)
    written = json.loads((tmp_path / "voronoi.json").read_text())
    assert written.pop("command_line")[1] == "voronoi" and written.pop("libraries")
    assert numbers == json.loads(capsys.readouterr().out) == written
    assert json.loads((tmp_path / "data/voronoi-size_ratio.json").read_text())[0]["fit"]["sigma"] > 0
    assert (tmp_path / "figures/voronoi-size_ratio.pdf").read_bytes().startswith(b"%PDF")


def test_one_cell_is_not_enough_data(capsys):
    assert main(["voronoi", "--cells", "1", "--realizations", "1", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["aspect_ratio"] is None and "not enough data" in printed.err


@pytest.mark.parametrize(
    "flags", ["--cells 0", "--realizations -1", "--seed -1", "--size 20", "--size 99999"]
)
def test_voronoi_refuses(flags, capsys):
    assert main(["voronoi", *flags.split()]) == 2
    assert flags.split()[0] in capsys.readouterr().err


def test_cached_baseline_equals_the_measured_one_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setattr(baseline, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(baseline, "REALIZATIONS", 2)
    (tmp_path / "voronoi.json").write_text("[1, 2")
    measured = baseline.baseline.__wrapped__()
    monkeypatch.setattr("hpcgrain.analysis.voronoi.realization", None)
    for name, kept in baseline.baseline.__wrapped__().items():
        assert kept.mean == measured[name].mean and np.array_equal(kept.density, measured[name].density)
