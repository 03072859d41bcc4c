"""An ensemble's statistics, frame by frame."""

import collections
import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .growth import FEWEST_GRAINS, Growth, fit_growth
from .likeness import is_papers_model
from .mechanics import load_of
from .paper import PAPER
from .pooling import Distribution, mean_and_error, means_of, pool_all
from .quantities import samples_of
from .sources import Ensemble, Frame

_FEW = 30  # grains, whose means deserve a warning


@dataclass(frozen=True)
class Moment:
    """The frames that realizations have at one time, pooled."""

    time: float | None
    frames: list[Frame]
    distributions: dict[str, Distribution]

    def numbers(self) -> dict[str, Any]:
        """Every mean, with its error."""
        results = [frame.result for frame in self.frames]
        numbers = {"step": results[0].settings.get("step"), "time": self.time, "realizations": len(results)}
        numbers["grains"], numbers["grains_error"] = mean_and_error(len(one.grains["id"]) for one in results)
        numbers["mean_size"], numbers["mean_size_error"] = mean_and_error(one.mean_size for one in results)
        solid = mean_and_error(one.crystal_fraction for one in results)
        numbers["crystal_fraction"], numbers["crystal_fraction_error"] = solid
        if densities := [one.dislocation_density for one in results if one.dislocations]:
            numbers["dislocation_density"], numbers["dislocation_density_error"] = mean_and_error(densities)
        return numbers | means_of(self.distributions)


@dataclass(frozen=True)
class Statistics:
    """All that a report says about one ensemble."""

    ensemble: Ensemble
    moments: list[Moment]  # in order of time
    last: Moment  # the last that the most realizations reach
    growth: Growth

    def notes(self) -> list[str]:
        """What a reader must know before quoting the numbers."""
        notes, numbers = list(self.ensemble.notes), self.last.numbers()
        if self.last is not self.moments[-1] or len(self.last.frames) < len(self.ensemble.realizations):
            notes.append(
                f"the realizations end at different frames: the means are at {when(self.last.time)}, which "
                f"{len(self.last.frames)} of {len(self.ensemble.realizations)} have"
            )
        if numbers["normalized_size"] is None:
            notes.append("not enough data for distributions: they need several grains clear of open edges")
        elif len(self.last.frames) == 1:
            notes.append("not enough data for standard errors: they need two realizations or more")
        if 0 < (count := self.last.distributions["aspect_ratio"].count) < _FEW:
            notes.append(f"the means of shape rest on only {count} whole grain{'s' * (count != 1)}")
        grains = [frame.result.grains for frame in self.last.frames]
        cut = sum(int(np.count_nonzero(table["on_edge"])) for table in grains)
        if cut:
            total = sum(len(table["id"]) for table in grains)
            notes.append(
                f"{cut} of {total} grains touch an open edge: they count only in ⟨d⟩ and misorientation"
            )
        if self.growth.note and self.moments[-1].time is not None:
            notes.append(self.growth.note)
        return notes

    def summary(self) -> dict[str, Any]:
        """The numbers at the last frame, the growth law and the means at every frame."""
        result = self.ensemble.first.result
        fits = {
            name: one.fit and dataclasses.asdict(one.fit) for name, one in self.last.distributions.items()
        }
        return self.last.numbers() | {
            "growth_exponent": self.growth.beta,
            "growth_exponent_error": self.growth.beta_error,
            "notes": self.notes(),
            "dimensions": result.dimensions,
            "fold": result.fold,
            "unit": result.box.unit,
            "sources": [one.path for one in self.ensemble.realizations],
            "paper": PAPER.get(result.fold) if is_papers_model(result) else None,
            "growth": self.growth.numbers(),
            "load": load_of(self.ensemble),
            "fits": {name: fit for name, fit in fits.items() if fit},
            "frames": [moment.numbers() for moment in self.moments],
        }


def when(time: float | None) -> str:
    """`t = 400`."""
    return "no given time" if time is None else f"t = {time:.7g}"


def analyse(ensemble: Ensemble, fit_from: float = -math.inf) -> Statistics:
    """Pool the realizations at each time, and fit the growth law to the frames from `fit_from` on."""
    at: dict[float | None, list[Frame]] = collections.defaultdict(list)
    for realization in ensemble.realizations:
        for frame in realization.frames:
            at[frame.time].append(frame)
    moments = [
        Moment(time, at[time], pool_all([samples_of(frame.result) for frame in at[time]]))
        for time in sorted(at, key=lambda time: -math.inf if time is None else time)
    ]
    last = max(reversed(moments), key=lambda moment: len(moment.frames))

    times = [moment.time for moment in moments if moment.time is not None and moment.time >= fit_from]
    sizes = np.full((len(ensemble.realizations), len(times)), np.nan)
    for row, realization in zip(sizes, ensemble.realizations):
        results = {frame.time: frame.result for frame in realization.frames}
        row[:] = [results[time].mean_size or np.nan if time in results else np.nan for time in times]
    # A frame is fitted with all its realizations or none: leaving out the coarsest would bias the mean.
    counts = np.array([np.mean([len(frame.result.grains["id"]) for frame in at[time]]) for time in times])
    sizes[:, counts < FEWEST_GRAINS] = np.nan
    return Statistics(ensemble, moments, last, fit_growth(np.array(times), sizes))
