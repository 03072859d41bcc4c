"""Means and standard errors across realizations, each of which counts alike."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .fits import Fit, fit_histogram
from .quantities import Sample, quantities


def mean_and_error(values: Iterable[float | None]) -> tuple[float | None, float | None]:
    """Over the values that are not None. An error needs two."""
    known = [value for value in values if value is not None]
    if len(known) < 2:
        return (float(known[0]) if known else None), None
    return math.fsum(known) / len(known), float(np.std(known, ddof=1)) / math.sqrt(len(known))


@dataclass(frozen=True)
class Distribution:
    """A quantity at one frame. Bins that are left out still count towards the area of 1."""

    mean: float | None
    error: float | None
    count: int  # of values, in all realizations
    edges: np.ndarray  # of the bins that are kept
    density: np.ndarray
    density_error: np.ndarray  # NaN with one realization
    fit: Fit | None

    @property
    def centres(self) -> np.ndarray:
        """The middle of each bin."""
        return (self.edges[:-1] + self.edges[1:]) / 2


def bin_edges(name: str, samples: Sequence[Sample], fold: int = 2) -> np.ndarray:
    """Equal bins over a quantity's range; more of them for more values."""
    largest = max(sample.values.max(initial=0) for sample in samples)
    if name == "neighbors":
        return np.arange(-0.5, max(largest, 12) + 1)
    count = sum(len(sample.values) for sample in samples)
    level = int(np.searchsorted([200, 4000], count))
    if name == "normalized_size":
        width = (0.25, 0.15, 0.1)[level]
        return width * np.arange(math.ceil(max(largest, 2.9) / width) + 1)
    top, bins = {
        "misorientation": (samples[0].top or 180 / fold, (10, 15, 30)),
        "misalignment": (90, (6, 9, 18)),
        "circularity": (1, (20, 25, 50)),
        "sphericity": (1, (25, 40, 50)),
    }.get(name, (1, (10, 20, 25)))
    return np.linspace(0, top, bins[level] + 1)


def pool(samples: Sequence[Sample], edges: np.ndarray, kind: str | None = None) -> Distribution:
    """The distribution of one sample from each realization, with a fit of that `kind`."""
    samples = [sample for sample in samples if len(sample.values)]
    if not samples:
        return Distribution(None, None, 0, edges[:1], np.empty(0), np.empty(0), None)
    counts, totals = np.zeros((len(samples), len(edges) - 1)), np.zeros((len(samples), 1))
    for row, sample in enumerate(samples):
        # A small grain's circularity can come out just over 1.
        counts[row] = np.histogram(np.minimum(sample.values, edges[-1]), edges, weights=sample.weights)[0]
        totals[row] = counts[row].sum()
    limit = max(sample.limit for sample in samples)
    first = min(int(np.searchsorted(edges, limit * (1 - 1e-9))), len(edges) - 1) if limit else 0
    edges, counts = edges[first:], counts[:, first:]

    densities = counts / totals / np.diff(edges)
    density, error = densities.mean(axis=0), np.full(len(edges) - 1, np.nan)
    if len(samples) > 1:
        error = densities.std(axis=0, ddof=1) / math.sqrt(len(samples))
    fit = fit_histogram(kind, edges, counts.sum(axis=0), density @ np.diff(edges)) if kind else None
    count = sum(len(sample.values) for sample in samples)
    return Distribution(*mean_and_error(sample.mean for sample in samples), count, edges, density, error, fit)


def pool_all(realizations: Sequence[dict[str, Sample]], fold: int = 2) -> dict[str, Distribution]:
    """Every quantity that the realizations have, with the paper's fits."""
    known = quantities(3 if "sphericity" in realizations[0] else 2)
    columns = {name: [one[name] for one in realizations] for name in known if name in realizations[0]}
    return {
        name: pool(samples, bin_edges(name, samples, fold), known[name].fit)
        for name, samples in columns.items()
    }


def means_of(distributions: dict[str, Distribution]) -> dict[str, float | None]:
    """The means under their names, and their errors under the same names plus `_error`."""
    pairs = [{name: one.mean, f"{name}_error": one.error} for name, one in distributions.items()]
    return {key: value for pair in pairs for key, value in pair.items()}
