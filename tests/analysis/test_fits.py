"""The fits, on samples whose parameters are known."""

import numpy as np
import pytest
from scipy import optimize, stats

from hpcgrain.analysis.fits import LOG_NORMAL, REVERSED_LOG_NORMAL, TRUNCATED_NORMAL, fit_histogram
from hpcgrain.analysis.growth import fit_growth
from hpcgrain.analysis.pooling import bin_edges, pool
from hpcgrain.analysis.quantities import Sample
from hpcgrain.core.plain import to_json

TIMES = np.geomspace(50, 50_000, 12)


def draw(name, rng, n):
    """A sample of a quantity, its fit, and the true μ and σ."""
    if name == "normalized_size":
        values = rng.lognormal(-0.2, 0.45, n)
        return Sample(values[values > 0.55], limit=0.55), LOG_NORMAL, -0.2, 0.45
    if name == "aspect_ratio":
        values = stats.truncnorm.rvs(-0.8 / 0.2, 0.2 / 0.2, 0.8, 0.2, n, random_state=rng)
        return Sample(values), TRUNCATED_NORMAL, 0.8, 0.2
    if name == "circularity":
        values = 1 - rng.lognormal(-1.5, 0.4, n)
        return Sample(values[values > 0]), REVERSED_LOG_NORMAL, -1.5, 0.4
    return Sample(np.rint(rng.lognormal(1.75, 0.3, n))), LOG_NORMAL, 1.75, 0.3


@pytest.mark.parametrize("name", ["normalized_size", "aspect_ratio", "circularity", "neighbors"])
def test_fits_find_known_parameters_with_true_errors(name):
    rng, scores = np.random.default_rng(1), []
    for _ in range(60):
        sample, kind, mu, sigma = draw(name, rng, 3000)
        fit = pool([sample], bin_edges(name, [sample]), kind).fit
        scores.append([(fit.mu - mu) / fit.mu_error, (fit.sigma - sigma) / fit.sigma_error])
    assert np.abs(np.mean(scores, axis=0)).max() < 0.5
    assert np.std(scores, axis=0) == pytest.approx([1, 1], abs=0.3)


def test_curve_is_scipys_density_and_follows_the_histogram():
    sample = Sample(np.random.default_rng(2).lognormal(-0.2, 0.45, 200_000), limit=0.55)
    pooled = pool([sample], bin_edges("normalized_size", [sample]), LOG_NORMAL)
    expected = np.diff(stats.lognorm.cdf(pooled.edges, 0.45, scale=np.exp(-0.2))) / np.diff(pooled.edges)
    assert pooled.fit.density(pooled.edges) == pytest.approx(expected, abs=0.01)
    assert pooled.density == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("counts", [[0] * 6, [1, 2, 3, 1, 1, 0], [0, 0, 500, 0, 0, 0], [100] * 6])
def test_no_fit_to_few_values_a_spike_or_a_flat_line(counts):
    assert fit_histogram(TRUNCATED_NORMAL, np.linspace(0, 1, 7), np.array(counts, float)) is None


@pytest.mark.parametrize("alpha, t0, beta", [(12, 600, 0.21), (2, 0, 0.5), (0.3, -30, 1 / 3)])
@pytest.mark.parametrize("unit", [1, 1e-12])
def test_growth_law_is_recovered_in_any_unit_of_time(alpha, t0, beta, unit):
    growth = fit_growth(TIMES * unit, alpha * (TIMES[None] + t0) ** beta)
    assert growth.well_determined and "more realizations" in growth.note
    assert (growth.beta, growth.t0 / unit) == pytest.approx((beta, t0), abs=1e-3)
    assert growth.size(TIMES * unit) == pytest.approx(alpha * (TIMES + t0) ** beta)


def test_growth_law_is_that_of_curve_fit():
    sizes = 12 * (TIMES + 600) ** 0.21 * np.random.default_rng(0).normal(1, 0.004, len(TIMES))
    growth = fit_growth(TIMES, sizes[None])
    law = lambda t, alpha, t0, beta: np.log(alpha * (t + t0) ** beta)  # noqa: E731
    values = optimize.curve_fit(law, TIMES, np.log(sizes), (12, 600, 0.21))[0]
    assert (growth.alpha, growth.t0, growth.beta) == pytest.approx(values, rel=1e-4)


def test_growth_error_of_one_run_is_the_scatter_between_runs():
    """Each grain vanishes at random, so the frames of a run share their noise."""
    rng, times = np.random.default_rng(1), np.geomspace(1e3, 1e5, 18)
    surviving = ((times[1:] + 600) / (times[:-1] + 600)) ** -0.42
    fits = []
    for _ in range(150):
        grains = [3000]
        for share in surviving:
            grains.append(rng.binomial(grains[-1], share))
        fits.append(fit_growth(times, 5000 / np.sqrt([grains])))
    errors = np.sqrt(np.mean([fit.beta_error**2 for fit in fits]))
    assert errors == pytest.approx(np.std([fit.beta for fit in fits]), rel=0.15)


def test_growth_error_sees_realizations_that_differ_smoothly():
    betas = np.array([0.18, 0.20, 0.22, 0.24])
    growth = fit_growth(TIMES, 40 * (1 + TIMES / 600) ** betas[:, None])
    assert growth.beta == pytest.approx(0.21, abs=0.005)
    assert growth.beta_error == pytest.approx(stats.sem(betas), rel=0.1)
    assert growth.well_determined and not growth.note


def test_frames_in_which_the_start_relaxes_are_not_fitted():
    sizes = 12 * (TIMES + 600) ** 0.21
    sizes[:2] = 90, 60
    growth = fit_growth(TIMES, sizes[None])
    assert growth.first_time == TIMES[2] and growth.beta == pytest.approx(0.21)


@pytest.mark.parametrize(
    "sizes",
    [
        np.full(12, 50.0),
        50 - TIMES / 2000,
        50 * np.exp(TIMES / 40_000),
        50 * (1 + TIMES / 1e6) ** 0.2 + np.tile([0, 0.05], 6),
        50 * (1 + TIMES / 5e4) ** 0.2,
    ],
    ids=["flat", "falling", "exponential", "noisy and short", "short"],
)
def test_data_that_cannot_pin_beta_down_says_so(sizes):
    growth = fit_growth(TIMES, sizes[None])
    assert not growth.well_determined and "cannot pin β down" in growth.note


def test_growth_of_any_series_is_a_fit_or_a_reason():
    rng = np.random.default_rng(3)
    for _ in range(60):
        runs, frames = rng.integers(1, 4), rng.integers(0, 9)
        sizes = 30 * np.exp(np.cumsum(rng.normal(0.1, 0.15, (runs, frames)), axis=1))
        sizes[rng.random(sizes.shape) < 0.15] = np.nan
        with np.errstate(all="raise", under="ignore"):
            growth = fit_growth(np.cumsum(rng.integers(1, 500, frames)).astype(float), sizes)
        assert growth.well_determined or growth.note
        assert growth.beta is None or "null" not in to_json(vars(growth))
