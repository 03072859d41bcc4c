"""The paper's study: the tables and figures of docs/reproduction.md."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcgrain.analysis.paper import PAPER
from hpcgrain.analysis.pooling import mean_and_error, pool
from hpcgrain.analysis.quantities import QUANTITIES
from hpcgrain.core.lattices import LATTICES

from ..record import Record, panels, table
from ..speed.tables import hours
from .drawing import by_series, draw_density, overview, plot_growth
from .realizations import Measured, Realizations, mean_of, plain_power, spread_of
from .rules import series

PAGE = "reproduction.md"
_EDGES = {
    "normalized_size": np.linspace(0, 3.2, 22),
    "size_ratio": np.linspace(0, 1, 16),
    "aspect_ratio": np.linspace(0, 1, 21),
    "circularity": np.linspace(0, 1, 31),
    "neighbors": np.arange(0.5, 17),
    "misalignment": np.linspace(0, 90, 10),
}


def _papers(key: str, runs: Realizations) -> str:
    return f"{PAPER[LATTICES[runs.name].fold][key]:.2f}"


def _overview(corner: str, runs: Sequence[Realizations]) -> str:
    return overview(corner, runs, {"**β in the paper**": lambda one: _papers("growth_exponent", one)})


def _means(runs: Sequence[Realizations]) -> str:
    """Those of the last frame, with the paper's in brackets."""
    rows = {
        QUANTITIES[key].title.lower(): lambda one, key=key: (
            f"{mean_of(one.samples(key, one.frames(1))):.3f} ({_papers(key, one)})"
        )
        for key in ("size_ratio", "aspect_ratio", "neighbors", "circularity")
    }
    rows["the same, finer"] = lambda one: f"{Measured(*mean_and_error(one.column('finer_circularity'))):.3f}"
    rows["misalignment (°)"] = lambda one: f"{mean_of(one.samples('misalignment', one.frames(1))):.1f}"
    return by_series("at T (in the paper)", runs, rows)


def _distributions(record: Record, runs: Sequence[Realizations]) -> None:
    """Those of all fitted frames, with the paper's form of fit."""
    figure, axes = panels(3, rows=2)
    for panel, (name, edges) in zip(axes, _EDGES.items()):
        quantity = QUANTITIES[name]
        for colour, one in enumerate(runs):
            samples = one.samples(name, one.frames())
            draw_density(panel, samples, edges, "o" if quantity.fit else "o:", c=f"C{colour}", label=one.name)
            # The fit counts values, so each needs a weight near 1.
            counted = [replace(s, weights=s.weights / s.weights.mean()) for s in samples]
            if fit := (pooled := pool(counted, edges, quantity.fit)).fit:
                panel.plot(pooled.centres, fit.density(edges), c=f"C{colour}", lw=0.8)
        panel.set(xlabel=quantity.axis, ylim=(0, None))
    axes[0].legend(frameon=False)
    figure.supylabel("probability density", fontsize="medium")
    record.plot("distributions", figure)


def _misorientations(record: Record, runs: Sequence[Realizations]) -> None:
    figure, axes = panels(len(runs))
    for colour, (panel, one) in enumerate(zip(axes, runs)):
        top, samples = 180 / LATTICES[one.name].fold, one.samples("misorientation", one.frames())
        draw_density(panel, samples, np.linspace(0, top, 16), "o-", c=f"C{colour}")
        panel.axhline(1 / top, color="grey", ls=":")
        panel.axvspan(0, LATTICES[one.name].theta, color="0.9")
        panel.set(title=one.name, xlabel="misorientation (°)", xlim=(0, top), ylim=(0, 2.4 / top))
    axes[0].set(ylabel="share of the length, per degree")
    record.plot("misorientation", figure)


def fast(record: Record) -> None:
    """The study at the paper's size."""
    runs = [Realizations(series("fast", lattice)) for lattice in LATTICES]
    record.save("reproduction", {one.name: one.numbers | {"minutes": one.minutes()} for one in runs})
    hours(record)
    record.fill(PAGE, "fast", _overview("8192²", runs))
    record.fill(PAGE, "means", _means(runs))
    plot_growth(record, "growth", runs)
    _distributions(record, runs)
    _misorientations(record, runs)


def quick(_: Record) -> None:
    """The study in a quarter of the area."""
    print(_overview("4096²", [Realizations(series("quick", lattice)) for lattice in LATTICES]))


def longer(record: Record) -> None:
    """The hexagonal lattice, in the last two decades up to ten times the paper's final time."""
    runs = Realizations(series("longer", "hexagonal"))
    record.save("longer", runs.numbers)
    rows = [
        [f"{first * runs.times[-1]:,.0f} to {10 * first * runs.times[-1]:,.0f}"]
        + [f"{runs.beta(first, 10 * first, plain_power):.3f}"]
        + [f"{spread_of(runs.samples('normalized_size', runs.frames(first, 10 * first))):.3f}"]
        for first in (0.01, 0.1)
    ]
    text = table(["time", "slope of ln⟨d⟩ against ln t", "spread of d / ⟨d⟩"], rows)
    record.fill(PAGE, "longer", f"{text}\n\nThese are {runs.count} runs on 4096² points.")
