"""The study in three dimensions: the tables and figures of docs/study-3d.md."""

from collections.abc import Sequence

import numpy as np
from PIL import Image

from hpcgrain import open_run
from hpcgrain.analysis.pooling import mean_and_error
from hpcgrain.analysis.quantities import Sample
from hpcgrain.analysis.voronoi import default_size, realization
from hpcgrain.core.lattices import SPATIAL
from hpcgrain.symmetry.rotations import random_angles, widest_angle

from ..accuracy.unit_cells import liquid
from ..record import Record, panels, table
from .drawing import by_series, draw_density, overview, plot_growth
from .realizations import Measured, Realizations, mean_of, plain_power, rerecorded, spread_of
from .rules import ENOUGH_GRAINS, LATE_FRAMES, series

PAGE = "study-3d.md"
_CELLS, _TESSELLATIONS = 100, 12
_QUANTITIES = "normalized_size", "neighbors", "size_ratio", "aspect_ratio"
Samples = dict[str, list[Sample]]  # for each quantity, a sample from each realization


def _late_frames(runs: Realizations) -> np.ndarray:
    return np.flatnonzero(runs.grains.mean(axis=0) >= ENOUGH_GRAINS)[-LATE_FRAMES:]


def _late(runs: Realizations) -> Samples:
    return {name: runs.samples(name, _late_frames(runs)) for name in (*_QUANTITIES, "misorientation")}


def _late_slope(runs: Realizations) -> str:
    first, *_, last = runs.times[_late_frames(runs)] / runs.times[-1]
    return f"{runs.beta(first, last, plain_power):.2f}"


def _voronoi(dimensions: int) -> Samples:
    size = default_size(_CELLS, dimensions)
    boxes = [realization(_CELLS, size, 1, number, dimensions) for number in range(_TESSELLATIONS)]
    return {name: [box[name] for box in boxes] for name in _QUANTITIES}


def _excess_energies(record: Record, runs: Realizations) -> np.ndarray:
    """The free energy above that of the perfect crystal, as `[realization, frame]`."""
    preset = SPATIAL[runs.name]
    perfect = liquid(preset.r, preset.q, preset.mean_density)
    perfect += record.load("spatial-presets")[runs.name]["phases"][runs.name]
    histories = (open_run(runs.series.folder(seed + 1)).history for seed in range(runs.count))
    return np.array([np.interp(runs.times, one["time"], one["free_energy"]) for one in histories]) - perfect


def _gain(values: np.ndarray) -> str:
    """The ratio of the last frame to the first."""
    return f"{Measured(*mean_and_error(values[:, -1] / values[:, 0])):.2f}"


def _largest(runs: Realizations) -> str:
    """The largest grain's share of the crystal in the last frame of each realization."""
    volumes = [one.values**3 for one in runs.samples("normalized_size", runs.frames(1))]
    shares = [one.max() / one.sum() for one in volumes]
    return ", ".join(f"{share:.0%}" for share in shares)


def _twins(runs: Realizations) -> str:
    """Their share of the boundaries' area, in the first and the last frame of the seed that keeps them."""
    if SPATIAL[runs.name].group != "O":
        return ""
    frames = open_run(runs.series.folder(1)).frames
    shares = (
        np.average(one["twin"], weights=one["area"]) for one in (frames[0].boundaries, frames[-1].boundaries)
    )
    return "{:.1%} → {:.1%}".format(*shares)


def _checks(record: Record, runs: Sequence[Realizations]) -> str:
    rows = {
        "⟨d⟩ grows by a factor of": lambda one: _gain(one.sizes),
        "the excess energy falls by a factor of": lambda one: _gain(1 / _excess_energies(record, one)),
        "faces at T/100": lambda one: f"{mean_of(one.samples('neighbors', [0])):.1f}",
        "the largest grain's share at T": _largest,
        "twin boundaries, in seed 1": _twins,
    }
    return by_series("T/100 → T", runs, rows)


def _means(columns: dict[str, Samples]) -> str:
    rows = {
        "spread of d": ("normalized_size", spread_of, ".3f"),
        "size ratio": ("size_ratio", mean_of, ".3f"),
        "aspect ratio": ("aspect_ratio", mean_of, ".3f"),
        "faces": ("neighbors", mean_of, ".1f"),
        "spread of faces": ("neighbors", spread_of, ".3f"),
        "disorientation (°)": ("misorientation", mean_of, ".1f"),
    }
    cells = (
        [title, *(f"{of(one[name]):{form}}" if name in one else "" for name, of, form in rows.values())]
        for title, one in columns.items()
    )
    return table(["", *rows], cells)


def _distributions(record: Record, columns: dict[str, Samples]) -> None:
    figure, (sizes, faces, cubic, icosahedral) = panels(2, rows=2)
    styles = {name: {"form": "o-", "c": f"C{colour}"} for colour, name in enumerate(SPATIAL)}
    styles |= {"Voronoi": {"form": "-", "c": "grey"}, "hexagonal, 2D": {"form": "--", "c": "k"}}
    for title, style in styles.items():
        draw_density(sizes, columns[title]["normalized_size"], np.linspace(0, 3, 16), label=title, **style)
        draw_density(faces, columns[title]["neighbors"], np.arange(1.5, 44, 3), **style)
    for panel, group in {cubic: "O", icosahedral: "I"}.items():
        panel.plot(*random_angles(group), ":", c="grey", label="random")
        for name in (name for name, preset in SPATIAL.items() if preset.group == group):
            edges = np.linspace(0, widest_angle(group), 17)
            draw_density(panel, columns[name]["misorientation"], edges, label=name, **styles[name])
        panel.set(xlabel="disorientation (°)")
    sizes.set(xlabel="grain size d / ⟨d⟩")
    faces.set(xlabel="number of faces")
    for panel in (sizes, cubic, icosahedral):
        panel.legend(frameon=False, fontsize="small")
    figure.set_size_inches(9, 6.4)
    figure.supylabel("probability density", fontsize="medium")
    record.plot("distributions-3d", figure)


def _boxes(record: Record, runs: Sequence[Realizations]) -> None:
    """The last of the late frames of seed 1, side by side."""
    paths = [sorted(one.series.folder(1).glob("pictures/*.png"))[_late_frames(one)[-1]] for one in runs]
    pictures = [Image.open(path).convert("RGB") for path in paths]
    strip = Image.fromarray(np.hstack([picture.resize(pictures[0].size) for picture in pictures]))
    strip.thumbnail((1500, 1500))
    strip.quantize().save(record.folder / "images" / "boxes-3d.png", optimize=True)


def space(record: Record) -> None:
    """The three lattices, beside runs in 2D and Voronoi cells."""
    rerecorded(record, "space")
    *runs, flat = (Realizations(series("space", name)) for name in (*SPATIAL, "hexagonal"))
    record.fill(PAGE, "growth", overview("", [*runs, flat], {"late slope": _late_slope}))
    record.fill(PAGE, "checks", _checks(record, runs))
    columns = {one.name: _late(one) for one in runs} | {"Voronoi": _voronoi(3)}
    columns |= {"hexagonal, 2D": _late(flat), "Voronoi, 2D": _voronoi(2)}
    record.fill(PAGE, "means", _means(columns))
    plot_growth(record, "growth-3d", [*runs, flat])
    _distributions(record, columns)
    _boxes(record, runs)
