"""The figures and the form of table that the coarsening studies share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcgrain.analysis.pooling import pool
from hpcgrain.analysis.quantities import Sample

from ..record import Record, panels, table
from .realizations import Realizations


def by_series(
    corner: str, runs: Sequence[Realizations], rows: dict[str, Callable[[Realizations], Any]]
) -> str:
    """A table with a column for each series."""
    return table(
        [corner, *(one.name for one in runs)], [[label, *map(cell, runs)] for label, cell in rows.items()]
    )


def overview(
    corner: str, runs: Sequence[Realizations], more: dict[str, Callable[[Realizations], Any]]
) -> str:
    """What was run, and the growth exponents."""
    rows = {
        "final time T": lambda one: f"{one.times[-1]:,.0f}",
        "realizations": lambda one: one.count,
        "grains, T/100 → T": lambda one: "{:.0f} → {:.0f}".format(*one.grains.mean(axis=0)[[0, -1]]),
        "**β**": lambda one: f"{one.beta():.3f}",
        "fitted from T/100": lambda one: f"{one.beta(0):.3f}",
        "fitted from T/10": lambda one: f"{one.beta(0.1):.3f}",
    }
    return by_series(corner, runs, rows | more)


def plot_growth(record: Record, name: str, runs: Sequence[Realizations]) -> None:
    """Each realization's mean size, their mean, and the fitted law."""
    figure, axes = panels(len(runs))
    for colour, (panel, one) in enumerate(zip(axes, runs)):
        panel.loglog(one.times, one.sizes.T, color="0.8", linewidth=0.7)
        panel.plot(one.times, one.sizes.mean(axis=0), f"C{colour}o", markersize=3)
        if (law := one.growth()).beta:
            panel.plot(times := one.times[one.frames()], law.size(times), "k", linewidth=0.8)
        panel.yaxis.set_major_formatter("{x:g}")
        panel.yaxis.set_minor_formatter("{x:g}")
        panel.set(title=f"{one.name}: β = {one.beta():.3f}", xlabel="time t")
    axes[0].set(ylabel="mean grain size ⟨d⟩")
    record.plot(name, figure)


def draw_density(panel: Any, samples: Sequence[Sample], edges: np.ndarray, form: str, **style: Any) -> None:
    """The mean histogram of some realizations, with its errors."""
    pooled = pool(samples, edges)
    panel.errorbar(pooled.centres, pooled.density, pooled.density_error, fmt=form, ms=3, lw=0.8, **style)
