"""The manual's growth exponents follow from the recorded runs, and a study resumes."""

import re

import numpy as np
import pytest

from benchmarks.record import Record
from benchmarks.studies import exponents, reproduce, rules
from benchmarks.studies.realizations import Realizations, jackknife, recorded
from hpcgrain import open_run
from hpcgrain.analysis.growth import fit_growth

from helpers import ENVIRONMENT
from manual import DOCS


@pytest.fixture(autouse=True)
def no_earlier_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(rules, "FOLDER", tmp_path / "runs")


def numbers_in(page):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", page.read_text())]


@pytest.mark.parametrize("part, page", [("twelvefold", "reproduction.md"), ("fits", "statistics.md")])
def test_the_tables_follow_from_the_recorded_sizes(part, page, tmp_path):
    getattr(exponents, part)(Record(tmp_path))
    assert numbers_in(tmp_path / page) == pytest.approx(numbers_in(DOCS / page), abs=0.0011)  # a last digit


def test_the_error_of_one_runs_exponent_is_the_scatter_between_seeds():
    runs = recorded(Record(), "fits")["hexagonal-2048"]
    fits = [fit_growth(runs.times, sizes[None]) for sizes in runs.sizes]
    betas, errors = np.array([(fit.beta, fit.beta_error) for fit in fits]).T
    scatter = np.std(betas, ddof=1)
    # A standard deviation from 24 seeds is itself uncertain by 15%.
    assert runs.count == 24 and np.sqrt(np.mean(errors**2)) == pytest.approx(scatter, rel=0.3)
    assert betas.mean() == pytest.approx(runs.beta(0).value, abs=scatter / 4)


def test_the_jackknife_gives_the_standard_error_of_a_mean():
    values = np.random.default_rng(1).normal(size=7)
    expected = values.mean(), values.std(ddof=1) / np.sqrt(7)
    assert jackknife(lambda some: values[some].mean(), 7) == pytest.approx(expected)


def test_a_realization_is_grown_once_and_its_digest_has_its_grains(monkeypatch):
    monkeypatch.setattr(reproduce, "ENVIRONMENT", ENVIRONMENT)
    series = rules.Series("space", "tiny", "fast/bcc.toml", 1, ("--size=96", "--time=40", "--frames=2"))
    reproduce.grow(series, 1, ranks=1)
    last, runs = open_run(series.folder(1)).frames[-1], Realizations(series)
    assert runs.sizes[0, -1] == last.mean_size and runs.grains[0, -1] == len(last.grains["id"]) > 3
    assert runs.samples("neighbors", [1])[0].mean == pytest.approx(last.grains["neighbors"].mean())
    monkeypatch.setattr(reproduce, "_call", pytest.fail)
    reproduce.grow(series, 1, ranks=1)
