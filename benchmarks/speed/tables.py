"""The tables and plots of docs/performance.md, from the studies' numbers."""

from typing import Any

import numpy as np

from hpcgrain.core.lattices import LATTICES
from hpcgrain.settings.defaults import resolve

from ..record import Record, panels, table, timed
from ..studies.rules import FINAL_TIMES
from . import projection, scaling
from .projection import CostModel

_PAGE = "performance.md"
_STEPS = {
    "plain": "plain: `PFFT` and NumPy",
    "C": "C with FFTW-MPI",
    "paper": "**hpcgrain, `--scheme paper`**",
    "paper, one rank": "the same on one rank",
    "hexagonal": "default scheme, hexagonal",
    "hexagonal, float32": "the same in float32",
    "dodecagonal, float32": "default scheme, 12-fold, float32",
    "dodecagonal, growing": "the same with growing steps",
}
_EXTRACTIONS = {
    "default": "**`hpcgrain extract`**",
    "paper": "with `--method paper`",
    "guessing": "working out q, fold and periodicity too",
    "one rank": "on one rank",
    "scipy": "SciPy and scikit-image at full resolution, one core",
    "merge": "`hpcgrain merge` of the result",
}


def _phases(run: dict[str, Any]) -> str:
    total, phases = run["phases"]["all"], {name: t for name, t in run["phases"].items() if name != "all"}
    phases["the rest"] = total - sum(phases.values())
    return "; ".join(f"{name} {seconds / total:.0%}" for name, seconds in phases.items()) + "."


def steps(record: Record, numbers: dict[str, Any]) -> None:
    """The step against its baselines."""
    runs, points = numbers["runs"], numbers["size"] ** 2
    rows = [
        [
            label,
            timed(run, 3),
            *(f"{runs[baseline]['seconds'] / run['seconds']:.1f}×" for baseline in ("plain", "C")),
            f"{sum(run['bytes']) / points:.0f}" if "bytes" in run else "",
        ]
        for name, label in _STEPS.items()
        for run in [runs[name]]
    ]
    text = table([f"{numbers['size']}²", "seconds a step", "over plain", "over C", "bytes a point"], rows)
    text += f"\n\nThe float64 step by phase: {_phases(runs['paper'])} "
    text += f"After 50 steps of each preset, the C program's ψ differs by {numbers['difference from C']:.0e}."
    record.fill(_PAGE, "steps", text)
    _floors(record, numbers)


def _floors(record: Record, numbers: dict[str, Any]) -> None:
    """The time to stream a step's bytes, and that to do its arithmetic."""
    runs, n, rows = numbers["runs"], numbers["size"], []
    for name, settings in {
        "paper": {"scheme": "paper"},
        "hexagonal, float32": {"precision": "single"},
        "dodecagonal, float32": {"lattice": "dodecagonal", "precision": "single"},
    }.items():
        s = resolve({"size": n} | settings)
        (height, width), real = s.band, 4 if s.precision == "single" else 8
        # Each pass reads and writes the tiles, and the second one the state too.
        streamed = 2 * real * width * (4 * n + 2 * height * (1 if s.scheme == "paper" else 2))
        operations = 2 * 5 * n * np.log2(n) * (n / 2 + width)
        memory, arithmetic = (
            streamed / runs["floors"]["bandwidth"],
            operations * real / 4 / runs["floors"]["peak"],
        )
        seconds = runs[name]["seconds"]
        floors = (f"{1e3 * floor:.0f} ({seconds / floor:.1f}×)" for floor in (memory, arithmetic))
        rows.append([f"{s.lattice}, {s.scheme}, float{8 * real}", f"{1e3 * seconds:.0f}", *floors])
    text = table(["", "ms a step", "ms to stream its bytes", "ms of arithmetic at the peak"], rows)
    text += f"\n\nBoth cores together stream {runs['floors']['bandwidth'] / 1e9:.0f} GB/s, and peak at "
    record.fill(_PAGE, "floors", text + f"{runs['floors']['peak'] / 1e9:.0f} GFLOP/s in float32.")


def hours(record: Record) -> None:
    """Hours to the paper's final times: the study as it ran, and what fixed steps would take."""
    runs, study, rows = record.load("steps")["runs"], record.load("reproduction"), []

    def rounded(seconds: float) -> str:
        return f"{float(f'{seconds / 3600:.2g}'):,g}"

    for name, lattice in LATTICES.items():
        end = FINAL_TIMES[name]
        baseline = rounded(runs["C"]["seconds"] * end / lattice.paper_dt)
        fixed = rounded(runs[name]["seconds"] * end / lattice.second_order_dt)
        control = f"{runs[f'{name}, growing']['control']:.1%}"
        rows.append([name, baseline, fixed, rounded(60 * study[name]["minutes"]), control])
    header = ["hours", "C, projected", "fixed steps, projected", "growing steps, measured", "step control"]
    record.fill(_PAGE, "hours", table(header, rows))
    names, baseline, _, ours, _ = zip(*rows)
    headline = [["C with the paper's steps, projected", *baseline], ["hpcgrain, measured", *ours]]
    record.fill("../README.md", "headline", table(["hours", *names], headline))


def extraction(record: Record, numbers: dict[str, Any]) -> None:
    """Whole processes."""
    runs = numbers["runs"]
    rows = [
        [label, timed(runs[name], 2), f"{runs[name]['seconds'] / runs['fft2']['seconds']:.1f}"]
        for name, label in _EXTRACTIONS.items()
    ]
    peaks = " and ".join(f"{size / 1e9:.2f}" for size in runs["default"]["bytes"])
    text = table([f"{numbers['size']}², whole process", "seconds", "in `fft2` calls"], rows)
    record.fill(_PAGE, "extraction", f"{text}\n\nThe two ranks of `hpcgrain extract` peak at {peaks} GB.")


def sizes(record: Record, numbers: dict[str, Any]) -> None:
    """Cost by grid and by number of grains, and the projection that is fitted to it."""
    runs, sides = numbers["runs"], numbers["sides"]
    costs = {k: [runs[f"{k} {n}"]["seconds"] / n**2 * 1e9 for n in sides] for k in ("step", "extraction")}
    rows = [[f"{name}, ns a point", *(f"{cost:.1f}" for cost in row)] for name, row in costs.items()]
    rows.append(
        ["stepping, GB on the larger rank", *(f"{max(runs[f'step {n}']['bytes']) / 1e9:.2f}" for n in sides)]
    )
    crowded = [runs[f"tile {tile}"] for tile in numbers["tiles"]]
    text = table(["", *(f"{n}²" for n in sides)], rows)
    text += f"\n\nAgainst {crowded[0]['grains']:,} grains, an extraction at {numbers['size']}² takes "
    text += " and ".join(
        f"{run['seconds'] / crowded[0]['seconds']:.1f} times as long for {run['grains']:,}"
        for run in crowded[1:]
    )
    record.fill(_PAGE, "sizes", f"{text}. Its phases, for {crowded[1]['grains']:,}: {_phases(crowded[1])}")

    figure, (left, right) = panels(2)
    for name, row in costs.items():
        left.semilogx(sides, row, "o-", label=name, base=2)
    left.set(xlabel="grid side", ylabel="ns a point", title="Measured, two ranks", ylim=(0, None))
    model, counts = CostModel.fit(numbers, record.load("spatial")), 2 ** np.arange(14)
    for shape in projection.SHAPES:
        speed_up = [model.step(shape, 1) / model.step(shape, int(count)) for count in counts]
        right.loglog(counts, speed_up, "--", label=projection.name_of(shape))
    right.set(xlabel="ranks", ylabel="speed-up of the step", title="Projected, not measured")
    for panel in (left, right):
        panel.legend(frameon=False)
    record.plot("cost", figure)
    projection.publish(record, model, record.load("traffic"))


def ranks(record: Record, numbers: dict[str, Any]) -> None:
    """Strong and weak scaling."""
    record.fill(_PAGE, "scaling", scaling.as_table(numbers, seconds=False))
    record.plot("scaling", scaling.as_figure(numbers))


def schemes(record: Record, errors: dict[str, Any], timings: dict[str, Any]) -> None:
    """The error of fixed steps, against their cost."""
    runs, rows = timings["runs"], []
    figure, axes = panels(4)
    for panel, (name, lattice) in zip(axes, LATTICES.items()):
        seconds = {"paper": runs["paper"]["seconds"], "etd2": runs[name]["seconds"]}
        at = {s: dict(zip(errors["dt"][s], errors[name][s])) for s in seconds}
        first, second = lattice.first_order_dt, lattice.second_order_dt
        cells = f"{first:g}: {at['paper'][first]:.3f}", f"{second:g}: {at['etd2'][second]:.3f}"
        rows.append([name, *cells, f"{errors[name]['band']:.0e}"])
        for scheme, points in at.items():
            panel.loglog(
                seconds[scheme] / np.array(list(points)),
                np.array(list(points.values()), float),
                "o-",
                label=scheme,
            )
        for periodic in ("square", "hexagonal"):
            own = errors["dt"]["paper"].index(LATTICES[periodic].paper_dt)
            panel.axhline(errors[periodic]["paper"][own], color="grey", ls=":")
        panel.set(title=name, xlabel="seconds per unit of time")
    axes[0].set(ylabel="error")
    axes[0].legend(frameon=False)
    header = ["lattice", "`paper` dt: error", "`etd2` dt: error", "error of the band"]
    record.fill("time-steps.md", "schemes", table(header, rows))
    record.plot("schemes", figure)
