"""Areas, centroids, axes, perimeters and neighbours, against geometry and scikit-image."""

import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import label, regionprops

from hpcgrain.core.box import Box
from hpcgrain.extraction.measure import measure_labels, survey
from hpcgrain.extraction.merging import merge
from hpcgrain.extraction.options import Options
from hpcgrain.extraction.regions import SIDE
from hpcgrain.parallel.domain import Domain
from hpcgrain.parallel.team import alone
from hpcgrain.parallel.world import world

from helpers import on_ranks


def measure(labels, dx=1.0, dy=1.0, **box):
    return measure_labels(labels, Box(labels.shape[1] * dx, labels.shape[0] * dy, **box))


def smallest(grains):
    return {name: column[grains["area"].argmin()] for name, column in grains.items()}


@pytest.mark.parametrize("dy", [1.0, 0.8])
@pytest.mark.parametrize("sides", [4, 6, 200])
def test_circularity_is_free_of_the_staircase(sides, dy):
    y, x = np.mgrid[-80:80, -80:80]
    for turn in np.radians([0, 4, 9, 13, 22.5, 30, 37, 45]):
        normals = turn + 2 * np.pi * np.arange(sides) / sides
        inside = np.all([(x + 0.3) * np.cos(n) + (y + 0.2) * dy * np.sin(n) < 38 for n in normals], axis=0)
        expected = np.pi / (sides * np.tan(np.pi / sides))
        assert smallest(measure(1 + inside, dy=dy)[0])["circularity"] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("centre", [(60, 50), (2, 50), (60, 97), (119, 1)])
def test_an_ellipse_is_the_same_across_periodic_edges(centre):
    y, x = np.mgrid[:100, :120]
    z = ((x - centre[0] + 60) % 120 - 60 + 1j * ((y - centre[1] + 50) % 100 - 50)) * np.exp(-1j * np.pi / 6)
    grain = smallest(measure(1 + ((z.real / 36) ** 2 + (z.imag / 18) ** 2 < 1), 0.5, 0.5)[0])
    assert (grain["x"], grain["y"]) == pytest.approx(np.array(centre) / 2)
    assert grain["area"] == pytest.approx(np.pi * 18 * 9, rel=0.01)
    assert grain["aspect_ratio"] == pytest.approx(0.5, abs=0.01)
    assert grain["axis_angle"] == pytest.approx(30, abs=0.5)
    assert not grain["wraps"] and not grain["on_edge"] and grain["neighbors"] == 1


def test_bands_wrap_unless_the_edge_is_open():
    labels = np.repeat([1, 2, 3, 1], 10)[:, None] * np.ones(50, int)
    grains, boundaries = measure(labels)
    assert grains["wraps"].all() and list(grains["area"]) == [1000, 500, 500]
    assert grains["y"][0] == pytest.approx(39.5)
    assert list(zip(boundaries["a"], boundaries["b"])) == [(1, 2), (1, 3), (2, 3)]
    assert boundaries["length"] == pytest.approx(50, rel=0.01)
    grains, boundaries = measure(labels, periodic=(False, False))
    assert not grains["wraps"].any() and grains["on_edge"].all() and list(grains["neighbors"]) == [1, 2, 2, 1]


def blobs(seed, shape):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.5, mode="wrap")
    return np.digitize(noise, [-0.2, 0, 0.15]).astype(np.int64)  # 0 is a void


@pytest.mark.parametrize("seed", range(3))
def test_moments_match_scikit_image(seed):
    names = blobs(seed, (70, 90))
    grains, _ = measure(names, periodic=(False, False))
    regions = regionprops(label(names, connectivity=2))
    assert list(grains["area"]) == [region.area for region in regions]
    assert np.c_[grains["y"], grains["x"]] == pytest.approx(np.array([region.centroid for region in regions]))
    variances = np.array([region.inertia_tensor_eigvals for region in regions]) + 1 / 12
    assert grains["aspect_ratio"] == pytest.approx(np.sqrt(variances[:, 1] / variances[:, 0]))


def compare_with_one_rank():
    for seed in range(30):
        names = blobs(seed, (4 + seed, 25))
        votes, box = np.exp(1j * names), Box(25, len(names), (seed % 4 > 0, seed % 5 > 0))
        domain = Domain(world(), names.shape, box)
        mine = domain.block
        one, many = (
            survey(Domain(alone(), names.shape, box), names, votes),
            survey(domain, names[mine], votes[mine]),
        )
        assert np.array_equal(one[0][mine], many[0])
        if world().is_root:
            np.testing.assert_equal(one[1:], many[1:])


def test_sums_do_not_depend_on_the_partition():
    on_ranks(7, "from extraction import test_measure; test_measure.compare_with_one_rank()")


def merged(degrees, areas, sides, method="default", coherence=1.0, order=0.0):
    """The grains of subdomains that share `sides`, given as (a, b, length)."""
    size = 1e6 * np.array(areas, float)
    phi = size * np.exp(6j * np.radians(degrees)) * coherence
    sums = {"area": size / 1e6, "phi_real": phi.real, "phi_imag": phi.imag, "phi_size": size}
    a, b, length = map(np.array, zip(*sides))
    contacts = {"a": a, "b": b, "length": length * 1.0, "crossings": length, "order": length * order}
    return list(merge(sums, contacts | {"touch": np.full(len(a), SIDE)}, Options(6, method=method)))


def merged_row(degrees, areas, method="default", side=30, **options):
    return merged(degrees, areas, [(n, n + 1, side) for n in range(1, len(areas))], method, **options)


def test_one_weak_link_joins_two_grains_by_the_papers_method_only():
    case = [0, 1.9, 4], [9e4, 2e3, 9e4], [(1, 2, 45), (1, 3, 250), (2, 3, 45)]
    assert merged(*case, "paper") == [1, 1, 1]
    assert merged(*case) == [1, 1, 2]


def test_a_lone_dislocation_splits_no_grain_but_a_row_of_them_or_a_sharp_step_does():
    lone = {"degrees": [0, 4], "areas": [1e4, 1e4], "side": 100, "coherence": 0.99, "order": 0.3}
    assert merged_row(**lone) == [1, 1]
    for change in ({"side": 600}, {"order": 0.01}, {"coherence": 1.0}):
        assert merged_row(**lone | change) == [1, 2]


def test_like_grains_that_meet_only_at_a_junction_stay_two_but_the_parts_of_a_thin_one_join():
    sides = [(1, 2, 10), (1, 3, 400), (2, 3, 400)]
    assert merged([0, 0.1, 20], [1e4, 1e4, 9e4], sides) == [1, 2, 3]
    assert merged([0, 0.1, 20], [2e3, 2e3, 9e4], sides) == [1, 1, 2]


def test_a_gentle_bend_is_one_grain():
    assert merged_row([0, 1, 2, 3, 4, 5, 6, 7, 20], [9e4] * 9, "default") == [1] * 8 + [2]


def test_a_sliver_between_two_grains_is_none_itself():
    assert merged_row([0, 3, 7], [9e4, 4e3, 9e4], "default", side=300) == [1, 1, 2]


@pytest.mark.parametrize("method", ["paper", "default"])
def test_a_small_grain_joins_the_neighbour_nearest_in_orientation(method):
    assert merged_row([0, 20, 30], [9e4, 36.0**2, 9e4], method) == [1, 2, 2]
    assert merged_row([0, 20, 30], [9e4, 36.5**2, 9e4], method) == [1, 2, 3]
