"""The figures of tracking. Each function gives None where there is nothing to draw."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from ...analysis.tracking.follow import Tracks
from ...analysis.tracking.frames import Series
from ...analysis.tracking.laws import area_rate_by_sides, rotation_rate_by_size, von_neumann_mullins
from ...extraction.segmentation import Table
from ..sheet import INK, Sheet
from ..wording import measured
from .animation import grain_colors

_MEAN, _DOT, _LAW = "#173f73", "#9fb0c9", "#d55e00"
_MOST_DOTS, _MOST_LINES = 3000, 40
_WORDS = {"area": ("A", "²", "√A", "sides"), "volume": ("V", "³", "∛V", "faces")}
_MARGINS = (0.62, 0.4, 0.14, 0.26)


def area_rate_figure(series: Series, tracks: Tracks) -> Sheet | None:
    """dA/dt against the number of sides, with the von Neumann-Mullins line; in space, dV/dt."""
    rates, rows = tracks.rates, _sample(tracks.rates)
    if not len(rows):
        return None
    sheet, means = Sheet(1), area_rate_by_sides(rates)
    axes = sheet.axes(0, _MARGINS)
    means = {name: column[means["sides"] % 1 == 0] for name, column in means.items()}
    spread = np.random.default_rng(0).uniform(-0.14, 0.14, len(rows))  # or the dots would hide each other
    _dots_and_means(axes, rates["sides"][rows] + spread, rates[f"{tracks.measure}_rate"][rows], means)
    ends = np.array([min(rates["sides"][rows].min(), 5) - 0.5, max(rates["sides"][rows].max(), 7) + 0.5])
    slope, error = von_neumann_mullins(rates)
    if slope is not None:
        axes.plot(ends, slope * (ends - 6), color=_LAW, label="von Neumann–Mullins", zorder=2.5)
        axes.set_title(f"dA/dt = k (n − 6), k = {measured(slope, error)}", loc="right")
    axes.axhline(0, color=INK, linewidth=0.4, zorder=0)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(12, integer=True))
    letter, power, _, sides = _WORDS[tracks.measure]
    unit = _per(series.unit + power if series.unit else tracks.measure, series)
    axes.set(xlabel=f"number of {sides} n", ylabel=f"d{letter}/dt{unit}", xlim=ends)
    axes.legend(loc="upper left", borderaxespad=0.4)
    return sheet


def rotation_rate_figure(series: Series, tracks: Tracks) -> Sheet | None:
    """How fast grains turn, against their size."""
    rates, rows = tracks.rates, _sample(tracks.rates)
    if not len(rows):
        return None
    sheet = Sheet(1)
    axes = sheet.axes(0, _MARGINS)
    _dots_and_means(
        axes, rates["size"][rows], abs(rates["rotation_rate"][rows]), rotation_rate_by_size(rates)
    )
    axes.set(xlabel=_size_axis(series, tracks), ylabel=f"|dθ/dt|{_per('degrees', series)}")
    axes.set_ylim(bottom=0)
    axes.legend(loc="upper right")
    return sheet


def rotation_figure(series: Series, tracks: Tracks) -> Sheet | None:
    """The path of each grain in size and rotation."""
    labels = {"xlabel": _size_axis(series, tracks), "ylabel": "rotation since first seen (degrees)"}
    return _histories(tracks, "size", "rotation", labels)


def area_figure(series: Series, tracks: Tracks) -> Sheet | None:
    """The area, or the volume, of each grain against time."""
    letter, power, *_ = _WORDS[tracks.measure]
    extent = f"{tracks.measure} {letter}" + f" ({series.unit}{power})" * bool(series.unit)
    return _histories(tracks, "time", tracks.measure, {"xlabel": series.clock, "ylabel": extent})


def _histories(tracks: Tracks, x: str, y: str, labels: dict[str, str]) -> Sheet | None:
    """A line for each of some grains, in its colour of the animation, dotted where it is not regular."""
    grains, rates = tracks.grains, tracks.rates
    ids = np.unique(rates["id"])
    whole = np.setdiff1d(ids, grains["id"][grains["wraps"] | grains["on_edge"]])
    ids = whole if len(whole) else ids
    if not len(ids):
        return None
    shown = np.random.default_rng(0).permutation(ids)[:_MOST_LINES]
    sheet, (palette, colors) = Sheet(1), grain_colors(tracks)
    axes = sheet.axes(0, _MARGINS)
    for grain in shown:
        rows, color = grains["id"] == grain, 0.9 * palette[colors[grain - 1]] / 255
        points = np.column_stack([grains[x][rows], grains[y][rows]])
        axes.plot(*points.T, "o:", color=color, linewidth=0.6, markevery=[-1])
        regular = rates["frame"][(rates["id"] == grain) & rates["regular"]]
        ends = np.flatnonzero(np.isin(grains["frame"][rows], regular))
        gaps = np.full((len(ends), 2), np.nan)
        axes.plot(*np.stack([points[ends - 1], points[ends], gaps], 1).reshape(-1, 2).T, color=color)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.set(**labels)
    if y == tracks.measure:
        axes.set_ylim(bottom=0)
    if len(shown) < len(ids):
        axes.set_title(f"{len(shown)} of {len(ids):,} grains, drawn at random", loc="right")
    axes.ticklabel_format(scilimits=(-3, 5))
    return sheet


def _sample(rates: Table) -> np.ndarray:
    return np.random.default_rng(0).permutation(np.flatnonzero(rates["regular"]))[:_MOST_DOTS]


def _dots_and_means(axes: Axes, x: np.ndarray, y: np.ndarray, means: Table) -> None:
    """Single intervals, and the means of the classes. A few wild dots do not set the scale."""
    centres, values, errors, _ = means.values()
    axes.plot(x, y, "o", color=_DOT, markersize=2, alpha=0.6, label="one grain, one interval")
    axes.errorbar(centres, values, np.nan_to_num(errors), fmt="o", color=_MEAN, label="mean", zorder=3)
    span = np.r_[np.percentile(y, [1, 99] if len(y) > 100 else [0, 100]), values, 0]
    if room := np.ptp(span):
        axes.set_ylim(span.min() - 0.08 * room, span.max() + 0.3 * room)
    axes.ticklabel_format(scilimits=(-3, 5))


def _size_axis(series: Series, tracks: Tracks) -> str:
    return f"grain size d = {_WORDS[tracks.measure][2]}" + f" ({series.unit})" * bool(series.unit)


def _per(unit: str, series: Series) -> str:
    return f" ({unit} per {'unit time' if series.clock == 'time' else series.clock})"
