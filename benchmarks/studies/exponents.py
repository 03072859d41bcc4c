"""What moves a growth exponent, and whether a report's error of it is right."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import curve_fit

from hpcgrain.analysis.growth import fit_growth
from hpcgrain.analysis.pooling import mean_and_error

from ..record import Record, panels, table
from .drawing import draw_density
from .plane import PAGE
from .realizations import (
    Curves,
    Measured,
    Realizations,
    jackknife,
    plain_power,
    recorded,
    reported,
    rerecorded,
)
from .rules import FIT_FROM, SIGNIFICANT, series

_TILE = 100.0
_TRIALS = {
    "centred": "tiles that are not slid",
    "narrow": "tiles of 70",
    "wide": "tiles of 140",
    "small": "4096² points",
}
_PAIRED = {"double": "the same in float64", "whole": "the same with all waves, on ψ's own grid"}


def _not_in_logarithms(times: np.ndarray, sizes: np.ndarray) -> float:
    means = sizes.mean(axis=0)
    return curve_fit(lambda t, alpha, t0, beta: alpha * (t + t0) ** beta, times, means, (30, 0, 0.3))[0][2]


def _of_mean_count(times: np.ndarray, sizes: np.ndarray) -> float:
    return reported(times, np.mean(sizes**-2, axis=0, keepdims=True) ** -0.5)


def _with_the_start(times: np.ndarray, sizes: np.ndarray) -> float:
    return reported(np.r_[0, times], np.c_[np.full(len(sizes), _TILE), sizes])


_FITS = {  # the range and the law
    "fitted from T/100 to T/10": (0, 0.1, reported),
    "fitted from the tiles at t = 0": (0, 1, _with_the_start),
    "fitted with t₀ = 0": (FIT_FROM, 1, plain_power),
    "fitted in ⟨d⟩, and not its logarithm": (FIT_FROM, 1, _not_in_logarithms),
    "⟨d⟩ from the mean number of grains": (FIT_FROM, 1, _of_mean_count),
}


def _row(label: str, runs: Curves, beta: Measured, change: Measured | None) -> list:
    mark = "**" * bool(change and abs(change.value) > SIGNIFICANT * (change.error or np.nan))
    changed = f"{mark}{change:.3f}{mark}" if change else ""
    return [label, runs.count, f"{runs.grains[:, -1].mean():.0f}", f"{beta:.3f}", changed]


def _beta_of(runs: Curves, frames: np.ndarray, law: Callable = reported) -> Callable[[np.ndarray], float]:
    return lambda some: law(runs.times[frames], runs.sizes[some][:, frames])


def _paired(one: Callable, control: Callable, count: int) -> Measured:
    return jackknife(lambda some: one(some) - control(some), count)


def _texture(record: Record, runs: dict[str, Realizations]) -> None:
    """The share of the area at each orientation, in the first frame and the last."""
    figure, axes = panels(len(runs))
    for panel, (title, one) in zip(axes, runs.items()):
        for frame, label in {0: "T/100", len(one.times) - 1: "T"}.items():
            draw_density(
                panel, one.samples("orientation", [frame]), np.linspace(0, 30, 21), "o-", label=label
            )
        panel.axhline(1 / 30, color="grey", ls=":")
        panel.set(title=title, xlabel="orientation (°)", xlim=(0, 30), ylim=(0, 0.3))
    axes[0].set(ylabel="share of the area, per degree")
    axes[-1].legend(frameon=False)
    record.plot("texture", figure)


def twelvefold(record: Record) -> None:
    """The dodecagonal exponent in each trial, and how far that is from its control."""
    study, trials = recorded(record, "reproduction")["dodecagonal"], rerecorded(record, "twelvefold")
    rows = [_row("the study", study, study.beta(), None)]
    for label, (first, last, law) in _FITS.items():
        fits = _beta_of(study, study.frames(first, last), law), _beta_of(study, study.frames())
        rows.append(_row(label, study, study.beta(first, last, law), _paired(*fits, study.count)))
    for name, label in (_TRIALS | _PAIRED).items():
        if one := trials.get(name):
            if name in _PAIRED:
                frames = trials["small"].frames()
                fits = _beta_of(one, frames), _beta_of(trials["small"], frames)
                rows.append(_row(label, one, jackknife(fits[0], one.count), _paired(*fits, one.count)))
            else:
                rows.append(_row(label, one, one.beta(), one.beta().minus(study.beta())))
    record.fill(PAGE, "twelvefold", table(["trial", "seeds", "grains at T", "β", "change"], rows))
    starts = {"tiles": series("twelvefold", "centred"), "slid tiles": series("fast", "dodecagonal")}
    if all(one.digests() for one in starts.values()):
        _texture(record, {title: Realizations(one) for title, one in starts.items()})


def fits(record: Record) -> None:
    """The fits of single runs, as a report makes them by default, against that of all together."""
    rows = []
    for one in (rerecorded(record, "fits") | recorded(record, "reproduction")).values():
        frames = one.frames(0)
        alone = [fit_growth(one.times[frames], sizes[None, frames]) for sizes in one.sizes]
        betas, errors = np.array([(fit.beta, fit.beta_error) for fit in alone if fit.beta]).T
        together = one.beta(0)
        covered = np.count_nonzero(abs(betas - together.value) <= 2 * errors)
        rows.append(
            [one.name, f"{together:.3f}", f"{Measured(*mean_and_error(betas)):.3f}"]
            + [
                f"{np.std(betas, ddof=1):.3f}",
                f"{np.sqrt(np.mean(errors**2)):.3f}",
                f"{covered} of {one.count}",
            ]
        )
    header = ["runs", "β of all", "mean β of one", "its scatter", "its stated error", "within two errors"]
    record.fill("statistics.md", "fits", table(header, rows))
