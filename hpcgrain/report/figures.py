"""The report's figures. Each function gives None where there is nothing to draw."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from ..analysis.pooling import Distribution
from ..analysis.quantities import quantities
from ..analysis.statistics import Moment, Statistics, when
from ..extraction.segmentation import Segmentation
from ..symmetry.rotations import random_angles
from .maps import Map
from .sheet import GREY, INK, Sheet
from .wording import measured

_FEWEST_VALUES = 5
# From the last time backwards. They differ in lightness and shape too, for print and colour-blind readers.
_TIMES = (("#173f73", "o"), ("#1f9e9a", "s"), ("#e9a13b", "^"))
_LATTICES = (("#0072b2", "o"), ("#d55e00", "s"), ("#009e73", "^"), ("#cc79a7", "D"), ("#e69f00", "v"))


def style_of(number: int) -> tuple[str, str]:
    """The colour and the marker of an ensemble."""
    return _LATTICES[number % len(_LATTICES)]


def _worth_drawing(one: Distribution) -> bool:
    return one.count >= _FEWEST_VALUES and len(one.density) > 0


def shown_moments(statistics: Statistics, name: str) -> list[Moment]:
    """The last frame and up to two before it, at about 1/5 and 1/25 of its time, if they have data."""
    end = statistics.last.time
    usable = [moment for moment in statistics.moments if _worth_drawing(moment.distributions[name])]
    shown = [moment for moment in usable if moment is statistics.last]
    earlier = [moment for moment in usable if moment.time and end and 0 < moment.time < end]
    for share in (1 / 5, 1 / 25)[: len(earlier)]:
        distances = [abs(math.log((moment.time or 1) / (share * (end or 1)))) for moment in earlier]
        shown.append(earlier.pop(int(np.argmin(distances))))
    return sorted(shown, key=lambda moment: -(moment.time or 0))


def distribution_figure(
    name: str, ensembles: Sequence[Statistics], voronoi: Distribution | None
) -> Sheet | None:
    """A panel for each lattice: markers with standard errors, fitted curves, and Voronoi cells in grey."""
    shown = [shown_moments(statistics, name) for statistics in ensembles]
    if not any(shown):
        return None
    sheet = Sheet(len(ensembles))
    for panel, (statistics, moments) in enumerate(zip(ensembles, shown)):
        title, result = statistics.ensemble.name, statistics.ensemble.first.result
        series = {
            "grains" if one.time is None else when(one.time): one.distributions[name] for one in moments
        }
        axes = sheet.axes(panel)
        axes.set_title(f"({chr(ord('a') + panel)}) {title}" if len(ensembles) > 1 else title)
        draw_distributions(axes, name, series, voronoi, result.dimensions)
        if name == "misorientation" and series:
            top = result.symmetry.widest
            axes.set_xlim(0, top)
            axes.axvspan(
                0,
                min(result.settings["theta"], top),
                color="#e6e8ec",
                linewidth=0,
                zorder=0,
                label="under θ*",
            )
            _draw_random(axes, result)
        finish(axes)
    return sheet


def _draw_random(axes: Axes, result: Segmentation) -> None:
    """The misorientations of grains that are turned at random."""
    style: dict[str, Any] = {"color": "#8b8f99", "dashes": (4, 2), "zorder": 1}
    if result.dimensions == 2:
        axes.axhline(1 / result.symmetry.widest, linewidth=0.7, label="random", **style)
    else:
        crystal = result.spatial.crystal
        axes.plot(*random_angles(crystal.group), label="Mackenzie" if crystal.is_cubic else "random", **style)


def draw_distributions(
    axes: Axes,
    name: str,
    series: dict[str, Distribution],
    voronoi: Distribution | None = None,
    dimensions: int = 2,
) -> None:
    """Up to three distributions of a quantity, the first on top."""
    axes.set(
        xlabel=quantities(dimensions)[name].axis,
        ylabel="probability" if name == "neighbors" else "probability density",
    )
    if not series:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "not enough data", transform=axes.transAxes, ha="center", color="#6b707c")
        return
    for (label, one), (color, marker) in reversed(list(zip(series.items(), _TIMES))):
        errors = one.density_error if np.isfinite(one.density_error).all() else None
        axes.errorbar(one.centres, one.density, errors, color=color, fmt="none", elinewidth=0.6, zorder=3)
        axes.plot(one.centres, one.density, marker, color=color, label=label, zorder=3, clip_on=False)
        if one.fit:
            fine = np.linspace(one.edges[0], one.edges[-1], 241)
            axes.plot((fine[:-1] + fine[1:]) / 2, one.fit.density(fine), color=color, zorder=2)
        else:
            axes.plot(one.centres, one.density, ":", color=color, linewidth=0.7, zorder=2)
    if fits := [one.fit for one in series.values() if one.fit]:
        axes.plot([], [], color=INK, label=fits[0].kind)
    if voronoi:
        axes.stairs(voronoi.density, voronoi.edges, fill=True, color=GREY, label="Voronoi", zorder=0.5)
    shown = [*series.values(), *([voronoi] if voronoi and dimensions == 3 else [])]
    axes.set_xlim(0, max(one.edges[-1] for one in shown))
    if name == "misalignment":
        axes.set_xticks(range(0, 91, 15))
    elif name == "neighbors":
        axes.xaxis.set_major_locator(ticker.MaxNLocator(8, steps=[1, 2, 5, 10], integer=True))


def finish(axes: Axes) -> None:
    """Start a distribution's axis at zero, and put its legend into a clear band above the data."""
    handles, labels = axes.get_legend_handles_labels()
    axes.set_ylim(0, axes.get_ylim()[1] * (1.2 if len(handles) > 3 else 1.12))
    if handles:
        axes.legend(
            handles, labels, loc="upper center", ncols=3 if len(handles) != 4 else 2, columnspacing=1.0
        )


def growth_figure(ensembles: Sequence[Statistics]) -> Sheet | None:
    """⟨d⟩ against t, and against t + t₀ on logarithmic axes. Single realizations are faint."""
    series = [one for one in ensembles if sum(m.numbers()["mean_size"] is not None for m in one.moments) > 1]
    if not series:
        return None
    fitted = any(one.growth.beta is not None for one in series)
    sheet = Sheet(1 + fitted)
    units = {one.ensemble.first.result.box.unit for one in series}
    label = "mean grain size ⟨d⟩" + (
        f" ({', '.join(unit or 'no unit' for unit in sorted(units))})" * any(units)
    )
    for panel in range(sheet.count):
        axes = sheet.axes(panel)
        for number, statistics in enumerate(series):
            if not panel or statistics.growth.beta is not None:
                _draw_growth(axes, statistics, bool(panel), *style_of(number))
        axes.set(xlabel=("time t", "shifted time t + t₀")[panel], ylabel=label)
        if panel:
            _logarithmic(axes)
            low, high = axes.get_ylim()  # room above the curves for the long legend
            axes.set_ylim(low, high * (high / low) ** (0.1 * len(series)))
        else:
            axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        if fitted:
            axes.set_title(("(a) growth", "(b) fit of α (t + t₀)ᵝ")[panel])
        axes.legend(loc="best")
    return sheet


def _draw_growth(axes: Axes, statistics: Statistics, shifted: bool, color: str, marker: str) -> None:
    growth, label = statistics.growth, statistics.ensemble.name
    moments, shift = [moment for moment in statistics.moments if moment.time is not None], 0.0
    if growth.first_time is not None and growth.last_time is not None and growth.t0 is not None:
        if shifted:
            moments = [m for m in moments if growth.first_time <= (m.time or 0) <= growth.last_time]
            label += f", β = {measured(growth.beta, growth.beta_error)}" + " (uncertain)" * (
                not growth.well_determined
            )
            shift = growth.t0
        times = np.geomspace(growth.first_time + growth.t0, growth.last_time + growth.t0, 100) - growth.t0
        axes.plot(times + shift, growth.size(times), color=color)
    single = np.array([(m.time, frame.result.mean_size) for m in moments for frame in m.frames], float)
    axes.plot(single[:, 0] + shift, single[:, 1], marker, color=color, alpha=0.2, markersize=2.4)
    rows = [[moment.numbers()[key] for key in ("time", "mean_size", "mean_size_error")] for moment in moments]
    time, size, error = np.array(rows, float).T
    axes.errorbar(time + shift, size, np.nan_to_num(error), color=color, fmt="none", elinewidth=0.6)
    guide = ":" if growth.beta is None else "none"
    axes.plot(time + shift, size, marker=marker, linestyle=guide, linewidth=0.7, color=color, label=label)


def time_figure(ensembles: Sequence[Statistics], key: str, label: str) -> Sheet | None:
    """One of the frames' means against t."""
    keys, series = ("time", key, f"{key}_error"), {}
    for one in ensembles:
        rows = np.array([[moment.numbers().get(key) for key in keys] for moment in one.moments], float)
        if len(rows := rows[np.isfinite(rows[:, :2]).all(axis=1)]):
            series[one.ensemble.name] = rows.T
    if not series:
        return None
    sheet = Sheet(1)
    axes = sheet.axes(0)
    for number, (name, (time, density, error)) in enumerate(series.items()):
        color, marker = style_of(number)
        axes.errorbar(time, density, np.nan_to_num(error), color=color, fmt="none", elinewidth=0.6)
        axes.plot(time, density, marker=marker, linestyle=":", linewidth=0.7, color=color, label=name)
    axes.set(xlabel="time t", ylabel=label, ylim=(0, None))
    axes.ticklabel_format(axis="y", scilimits=(-2, 3))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.legend(loc="best")
    return sheet


def _logarithmic(axes: Axes) -> None:
    """Logarithmic axes with plain numbers, however few decades they span."""
    axes.set(xscale="log", yscale="log")
    for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
        if high < 5 * low:
            axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        else:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,)))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(ticker.NullLocator())


def maps_figure(maps: Sequence[Map]) -> Sheet:
    """The maps in a row, each above its scale bar and colour key."""
    width, side = 1.7, 1.6
    tall = side * max(one.pixels.shape[0] / one.pixels.shape[1] for one in maps)
    sheet = Sheet(len(maps), width, min(tall, 2 * side) + 0.7, columns=len(maps))
    for panel, one in enumerate(maps):
        axes = sheet.axes(panel, (0.05, 0.48, 0.05, 0.22))
        high, wide = one.pixels.shape[:2]
        axes.imshow(one.pixels, extent=(0, 1, 0, high / wide), interpolation="none")
        axes.set_anchor("SW")
        axes.set_axis_off()
        shown = min(side, 2 * side * wide / high) / side  # a very tall map does not fill its panel's width
        below = sheet.axes(panel, (0.05, 0, 0.05, sheet.figure.get_figheight() - 0.48))
        below.set_axis_off()
        if len(one.key):
            below.imshow(one.key[None], extent=(0, 1, 0.36, 0.5), aspect="auto")
        below.set(xlim=(0, 1), ylim=(0, 1))
        below.add_patch(Rectangle((0, 0.74), one.bar * shown, 0.06, color=INK, linewidth=0))
        below.text(one.bar * shown + 0.03, 0.75, one.bar_caption, va="center", size=6.5)
        for x, text, align in zip((0, 0.5, 1), one.key_labels, ("left", "center", "right")):
            below.text(x, 0.29, text, ha=align, va="top", size=6.5)
        top = 1 - 0.15 / sheet.figure.get_figheight()
        sheet.figure.text((panel + 0.05 / width) / len(maps), top, f"({chr(ord('a') + panel)}) {one.title}")
    return sheet
