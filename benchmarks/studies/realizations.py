"""The digests of a series of runs, and statistics whose errors come from the scatter between them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcgrain.analysis.growth import FEWEST_GRAINS, Growth, fit_growth
from hpcgrain.analysis.pooling import mean_and_error
from hpcgrain.analysis.quantities import Sample

from ..record import Record
from .rules import FIT_FROM, SERIES, Series

Law = Callable[[np.ndarray, np.ndarray], float]  # β, from the times and `sizes[realization, frame]`


class Measured(NamedTuple):
    """A value, and its standard error if there are several realizations."""

    value: float | None
    error: float | None

    def __format__(self, form: str) -> str:
        if self.value is None or np.isnan(self.value):
            return "no fit"
        has_error = self.error is not None and np.isfinite(self.error)
        return f"{self.value:z{form}}" + (f" ± {self.error:{form}}" if has_error else "")

    def minus(self, other: "Measured") -> "Measured":
        """The difference of two independent values."""
        return Measured(self.value - other.value, np.hypot(self.error or np.nan, other.error or np.nan))


def jackknife(statistic: Callable[[np.ndarray], float], count: int) -> Measured:
    """A statistic of the realizations with some indices. Its error comes from leaving out each in turn."""
    every = np.arange(count)
    rest = [statistic(np.delete(every, one)) for one in every] if count > 1 else []
    return Measured(statistic(every), np.std(rest) * np.sqrt(count - 1) if rest else None)


def reported(times: np.ndarray, sizes: np.ndarray) -> float:
    """The β that a report gives."""
    return fit_growth(times, sizes.mean(axis=0, keepdims=True)).beta or np.nan


def plain_power(times: np.ndarray, sizes: np.ndarray) -> float:
    """The slope of ln⟨d⟩ against ln t."""
    return np.polyfit(np.log(times), np.log(sizes.mean(axis=0)), 1)[0]


def mean_of(samples: list[Sample]) -> Measured:
    """The mean of a quantity, from one sample of each realization."""
    return Measured(*mean_and_error(one.mean for one in samples))


def spread_of(samples: list[Sample]) -> Measured:
    """Likewise its standard deviation, as a share of its mean."""
    spreads = (np.sqrt(np.cov(one.values, aweights=one.weights)) / one.mean for one in samples)
    return Measured(*mean_and_error(spreads))


class Curves:
    """The number and mean size of the grains, as `[realization, frame]`. Ranges of time are shares of T."""

    def __init__(self, name: str, numbers: dict) -> None:
        self.name, self.numbers = name, numbers
        self.times, self.grains, self.sizes = (np.array(numbers[key]) for key in ("time", "grains", "size"))
        self.count = len(self.sizes)

    def frames(self, first: float = FIT_FROM, last: float = 1) -> np.ndarray:
        """The numbers of the frames in this range, but for those with too few grains for a report."""
        share = self.times / self.times[-1]
        return np.flatnonzero(
            (first <= share) & (share <= last) & (self.grains.mean(axis=0) >= FEWEST_GRAINS)
        )

    def growth(self) -> Growth:
        """The law that is fitted by the rule."""
        return fit_growth(self.times[self.frames()], self.sizes[:, self.frames()])

    def beta(self, first: float = FIT_FROM, last: float = 1, law: Law = reported) -> Measured:
        """The exponent of the mean size."""
        frames = self.frames(first, last)
        return jackknife(lambda some: law(self.times[frames], self.sizes[some][:, frames]), self.count)


class Realizations(Curves):
    """The finished runs of one series, with the grains of their frames."""

    def __init__(self, series: Series) -> None:
        self.series, self.digests = series, [dict(np.load(path)) for path in series.digests()]
        shared = {key: self.digests[0][key] for key in ("time", "side")}
        super().__init__(
            series.name, shared | {"grains": self.column("grains"), "size": self.column("mean_size")}
        )

    def column(self, key: str) -> np.ndarray:
        """An entry of each digest."""
        return np.array([one[key] for one in self.digests])

    def samples(self, name: str, frames: np.ndarray) -> list[Sample]:
        """For each realization, a quantity's values in these frames. Each frame weighs the same."""
        samples = []
        for one in self.digests:
            parts = [one[f"{n}/{name}"].astype(float) for n in frames if one[f"{n}/{name}"].size]
            samples.append(Sample(*np.hstack([part / [[1], [part[1].sum()]] for part in parts])))
        return samples

    def minutes(self) -> float:
        """The wall time of the first seed."""
        return np.loadtxt(self.series.folder(1).with_suffix(".seconds")).sum() / 60


def recorded(record: Record, file: str) -> dict[str, Curves]:
    """The curves in docs/data/FILE.json, which need no run."""
    return {name: Curves(name, numbers) for name, numbers in record.load(file).items()}


def rerecorded(record: Record, part: str) -> dict[str, Curves]:
    """Those of a part, once the series that were run here have replaced their records."""
    here = (Realizations(one) for one in SERIES if one.part == part and one.digests())
    record.save(part, record.load(part) | {one.name: one.numbers for one in here})
    return recorded(record, part)
