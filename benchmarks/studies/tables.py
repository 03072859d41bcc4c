"""The tables and figures of docs/reproduction.md, from the runs of `benchmarks.studies.reproduce`."""

from collections.abc import Callable, Sequence
from typing import Any
from unittest.mock import patch

import numpy as np
from mpi4py import MPI

from hpcgrain.analysis.growth import Growth
from hpcgrain.analysis.paper import PAPER
from hpcgrain.analysis.pooling import bin_edges, pool
from hpcgrain.analysis.quantities import QUANTITIES, Sample
from hpcgrain.analysis.sources import find_ensembles
from hpcgrain.analysis.statistics import analyse
from hpcgrain.core.box import Box
from hpcgrain.core.lattices import LATTICES
from hpcgrain.extraction import orientation, pipeline
from hpcgrain.extraction.segmentation import Segmentation
from hpcgrain.parallel.team import Team
from hpcgrain.report.figures import growth_figure
from hpcgrain.report.sheet import house_style
from hpcgrain.workflows.extracting import extract_source

from ..record import Record, panels, table
from ..speed.tables import hours
from .jackknife import Jackknife
from .rules import FINAL_TIMES, FIT_FROM, FOLDER, OTHER_TILES, form_for_tiles

_PAGE = "reproduction.md"
_MEANS = ("size_ratio", "aspect_ratio", "circularity", "neighbors")


class Runs:
    """The realizations of one lattice, in one part of the study."""

    def __init__(self, part: str, lattice: str, label: str = "*") -> None:
        self.lattice, self.end = lattice, FINAL_TIMES[lattice]
        self.folders = sorted(path for path in (FOLDER / part).glob(f"{lattice}-{label}") if path.is_dir())
        (self.ensemble,) = find_ensembles(self.folders)
        self.statistics = analyse(self.ensemble, FIT_FROM * self.end)
        self.fold = self.ensemble.first.result.fold

    def growth(self, share: float = FIT_FROM) -> Growth:
        """The law that is fitted from this share of the paper's final time on."""
        return analyse(self.ensemble, share * self.end).growth

    def results(self, first: float = FIT_FROM, last: float = np.inf) -> list[Segmentation]:
        """The frames between two shares of the paper's final time."""
        moments = [one for one in self.statistics.moments if first <= one.time / self.end <= last]
        return [frame.result for moment in moments for frame in moment.frames]

    def minutes(self) -> float:
        """Of wall time, for a realization."""
        return np.mean([np.loadtxt(one.with_suffix(".seconds")).sum() for one in self.folders]) / 60


def _with_error(value: float | None, error: float | None, digits: int = 3) -> str:
    return "no fit" if value is None else f"{value:.{digits}f} ± {error:.{digits}f}"


def _beta(growth: Growth) -> str:
    return _with_error(growth.beta, growth.beta_error)


def _by_lattice(corner: str, runs: Sequence[Runs], rows: dict[str, Callable[[Runs], Any]]) -> str:
    header = [corner, *(one.lattice for one in runs)]
    return table(header, [[label, *map(cell, runs)] for label, cell in rows.items()])


def _overview(runs: Sequence[Runs]) -> str:
    def first_and_last(key: str) -> Callable[[Runs], str]:
        return lambda one: " → ".join(f"{one.statistics.moments[n].numbers()[key]:.0f}" for n in (0, -1))

    rows = {
        "final time": lambda one: f"{one.end:,.0f}",
        "realizations": lambda one: len(one.folders),
        "steps": lambda one: f"{one.statistics.last.numbers()['step']:,}",
        "minutes for one": lambda one: f"{one.minutes():.1f}",
        "grains, first and last frame": first_and_last("grains"),
        "mean size ⟨d⟩": first_and_last("mean_size"),
        "**β**": lambda one: _beta(one.growth()),
        "β in the paper": lambda one: PAPER[one.fold]["growth_exponent"],
    }
    total = sum(one.minutes() for one in runs)
    text = _by_lattice(f"{runs[0].ensemble.first.run['size'][0]}²", runs, rows)
    return f"{text}\n\nOne realization of all four takes {total:.0f} minutes."


def _extracted_again(runs: Runs, method: str) -> Jackknife:
    team = Team(MPI.COMM_SELF)
    return Jackknife([extract_source(team, one / "checkpoint.h5", method=method) for one in runs.folders])


def _with_finer_detail(runs: Runs) -> Jackknife:
    """The last frame on a map twice as fine, with the Gaussians of the authors' program: 2, 4, 8, … wide."""

    def widths(box: Box, _: float) -> list[float]:
        return [2.0**n for n in range(1, int(np.log2(box.width)))]

    finer = patch.object(orientation, "_MAP_BAND", 2 * orientation._MAP_BAND)
    with finer, patch.object(pipeline, "paper_widths", widths):
        return _extracted_again(runs, "paper")


def _means(runs: Sequence[Runs]) -> str:
    """The paper's means, beside those of the last frame by each method and those of all fitted frames."""
    last = {
        "last frame": {one: Jackknife(one.results(1)) for one in runs},
        "last frame, finer detail": {one: _with_finer_detail(one) for one in runs},
        "last frame, default method": {one: _extracted_again(one, "default") for one in runs},
    }
    sets = last | {"all fitted frames": {one: Jackknife(one.results()) for one in runs}}
    rows = []
    for key in _MEANS:
        rows.append([f"**{QUANTITIES[key].title}**: paper", *(f"{PAPER[one.fold][key]:.2f}" for one in runs)])
        # The mean number of neighbours is fixed by geometry, and has no counting error.
        text = (lambda mean, _: f"{mean:.2f}") if key == "neighbors" else _with_error
        rows += [[name, *(text(*of[one].mean(key)) for one in runs)] for name, of in sets.items()]
    rows.append(["**Grains in a box**", *[""] * len(runs)])
    rows += [[name, *(f"{of[one].grains:.0f}" for one in runs)] for name, of in last.items()]
    return table(["", *(one.lattice for one in runs)], rows)


def _density(frames: Jackknife, name: str, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The histogram of all frames, with its errors."""
    return frames.measure(
        name, lambda samples: pool([Sample(s.values, s.weights) for s in samples], edges).density
    )


def _distributions(record: Record, runs: Sequence[Runs]) -> None:
    """Each distribution with the paper's form of fit, and how much of it that fit misplaces."""
    from matplotlib.figure import Figure

    figure = Figure((10.3, 6), layout="constrained")
    frames, rows = {one: Jackknife(one.results()) for one in runs}, []
    names = ("normalized_size", "size_ratio", "aspect_ratio", "circularity", "neighbors", "misalignment")
    for axes, name in zip(figure.subplots(2, 3).flat, names):
        quantity, misplaced = QUANTITIES[name], []
        for colour, one in enumerate(runs):
            samples = [frame[name] for frame in frames[one].whole]
            edges = bin_edges(name, samples[-1:] * 10)
            pooled, centres = pool(samples, edges, quantity.fit), (edges[:-1] + edges[1:]) / 2
            style = {"color": f"C{colour}", "markersize": 3, "linewidth": 0.8}
            marks = "o" if pooled.fit else "o:"
            axes.errorbar(centres, *_density(frames[one], name, edges), fmt=marks, label=one.lattice, **style)
            if pooled.fit:
                fitted = pooled.fit.density(pooled.edges)
                axes.plot(pooled.centres, fitted, **style)
                misplaced.append(f"{np.abs(fitted - pooled.density) @ np.diff(pooled.edges) / 2:.0%}")
        axes.set(xlabel=quantity.axis, ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
        if quantity.fit:
            rows.append([f"{quantity.title}: {quantity.fit}", *misplaced])
    figure.axes[0].legend(frameon=False)
    figure.supylabel("probability density", fontsize="medium")
    record.plot("distributions", figure)
    rows.append(
        ["Mean misalignment (°)", *(_with_error(*frames[one].mean("misalignment"), 1) for one in runs)]
    )
    record.fill(_PAGE, "forms", table(["", *(one.lattice for one in runs)], rows))


def _misorientations(record: Record, runs: Sequence[Runs]) -> None:
    """The share of boundary length at each angle, over that of random orientations."""
    (figure, axes), rows = panels(len(runs)), []
    for panel, one in zip(axes, runs):
        top, frames = 180 / one.fold, Jackknife(one.results())
        edges = np.linspace(0, top, 16)
        density, error = _density(frames, "misorientation", edges)
        panel.errorbar((edges[:-1] + edges[1:]) / 2, top * density, top * error, fmt="o-", markersize=3)
        panel.axhline(1, color="grey", ls=":")
        panel.axvspan(0, one.ensemble.first.result.settings["theta"], color="0.9")
        panel.set(title=one.lattice, xlabel="misorientation (°)", xlim=(0, top), ylim=(0, 2.4))
        fifths = zip(*_density(frames, "misorientation", edges[::3]))
        rows.append([one.lattice, f"{top / 5:g}°", *(_with_error(top * x, top * e, 2) for x, e in fifths)])
    axes[0].set(ylabel="boundary length, over random")
    record.plot("misorientation", figure)
    record.fill(
        _PAGE, "angles", table(["", "a fifth is", "first", "second", "third", "fourth", "last"], rows)
    )


def _plot_growth(record: Record, name: str, runs: Sequence[Runs]) -> None:
    with house_style():
        sheet = growth_figure([one.statistics for one in runs])
        sheet.figure.savefig(record.folder / "images" / f"{name}.png", dpi=140)


def fast(record: Record) -> None:
    """The study at the paper's size."""
    runs = [Runs("fast", lattice) for lattice in LATTICES]
    summaries = {one.lattice: one.statistics.summary() for one in runs}
    keys = ("time", "step", "grains", "mean_size", *_MEANS)
    frames = {
        name: {key: [row[key] for row in one["frames"]] for key in keys} for name, one in summaries.items()
    }
    record.save(
        "reproduction", {one.lattice: frames[one.lattice] | {"minutes": one.minutes()} for one in runs}
    )
    hours(record)
    record.fill(_PAGE, "fast", _overview(runs))
    shares = {"T/100": 1 / 100, "T/50, the rule": FIT_FROM, "T/20": 1 / 20, "T/10": 1 / 10}
    rows = {label: lambda one, share=share: _beta(one.growth(share)) for label, share in shares.items()}
    rows["T/50, seed 1 alone"] = lambda one: _beta(Runs("fast", one.lattice, "1").growth())
    record.fill(_PAGE, "ranges", _by_lattice("β, fitted from", runs, rows))
    record.fill(_PAGE, "means", _means(runs))
    _distributions(record, runs)
    _misorientations(record, runs)
    _plot_growth(record, "growth", runs)


def quick(record: Record) -> None:
    """The study in a quarter of the area."""
    record.fill(_PAGE, "quick", _overview([Runs("quick", lattice) for lattice in LATTICES]))


def tiles(record: Record) -> None:
    """β for each width of the tiles."""
    rows = []
    for lattice in LATTICES:
        runs = {tile: Runs("tiles", lattice, str(tile)) for tile in OTHER_TILES}
        runs[100] = Runs(form_for_tiles(lattice), lattice, "1")
        cells = (
            f"{_beta(runs[n].growth())} ({len(runs[n].results(1)[0].grains['id'])})" for n in sorted(runs)
        )
        rows.append([lattice, f"{runs[100].ensemble.first.run['size'][0]}²", *cells])
    header = ["β (grains left)", "grid", *(f"tiles of {tile}" for tile in sorted([100, *OTHER_TILES]))]
    record.fill(_PAGE, "tiles", table(header, rows))


def longer(record: Record) -> None:
    """The hexagonal lattice, a decade of time at a time."""
    runs, rows = Runs("longer", "hexagonal"), []

    def widths(samples: list[Sample]) -> np.ndarray:
        return np.mean(
            [(np.std(np.log(s.values)), np.std(s.values) / np.mean(s.values)) for s in samples], axis=0
        )

    for first, last in (0.01, 0.1), (0.1, 1), (1, 10):
        results = runs.results(first, last)
        counts = [len(results[n].grains["id"]) for n in (0, -1)]
        elapsed = np.log([results[n].settings["time"] for n in (0, -1)])
        # Each grain that vanishes is one count.
        slope, error = np.log(counts[0] / counts[1]) / 2, np.sqrt(1 / counts[1] - 1 / counts[0]) / 2
        rows.append(
            [f"{first * runs.end:,.0f} to {last * runs.end:,.0f}", "{} → {}".format(*counts)]
            + [_with_error(slope / np.ptp(elapsed), error / np.ptp(elapsed))]
            + [_with_error(*pair) for pair in zip(*Jackknife(results).measure("normalized_size", widths))]
        )
    header = [
        "time",
        "grains",
        "slope of ln⟨d⟩ against ln t",
        "spread of ln d",
        "spread of d over its mean",
    ]
    steps = runs.statistics.last.numbers()["step"]
    text = f"The run ends at step {steps:,}, after {runs.minutes():.0f} more minutes. One fit gives "
    record.fill(_PAGE, "longer", f"{table(header, rows)}\n\n{text}β = {_beta(runs.growth())}.")
    _plot_growth(record, "growth-longer", [runs])
