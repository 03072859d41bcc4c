"""Growing steps against fixed ones: ensembles, a shrinking disc, pinned boundaries, and the paper's times.

    python -m benchmarks.accuracy.long_steps [--seeds 4] [--work DIR] [ensembles discs pinning finals]

Every run is kept in the work folder, so the study can be stopped and resumed. It needs one core.
"""

import argparse
import functools
import json
import tempfile
from pathlib import Path

import numpy as np

from hpcgrain import Simulation, open_run
from hpcgrain.cli.main import main
from hpcgrain.core.lattices import LATTICES, TOLERANCE
from hpcgrain.core.plain import to_json
from hpcgrain.pfc.bicrystal.boxes import best_period, wave_vectors
from hpcgrain.storage.files import write_text

from ..record import Record, table
from ..studies.rules import FINAL_TIMES

# Grid points, tile width and last time of the ensembles. They are compared from a hundredth of that time on.
ENSEMBLES = {
    "square": (1280, 70, 40_000),
    "hexagonal": (1024, 50, 40_000),
    "decagonal": (1536, 100, 16_000),
    "dodecagonal": (1536, 100, 4_500),
}
SINGLE = {"precision": "single"}
VARIANTS = {
    "fixed": SINGLE | {"tolerance": 0},
    "coarse": SINGLE | {"tolerance": 2 * TOLERANCE},
    "default": SINGLE | {"tolerance": TOLERANCE},
    "fine": SINGLE | {"tolerance": TOLERANCE / 2},
    "double": {"precision": "double"},
}


def kept(function):
    """Keep each outcome in the work folder."""

    @functools.wraps(function)
    def once(work, *case):
        path = work / ("-".join(map(str, [function.__name__, *case])) + ".json")
        if not path.exists():
            write_text(path, to_json(function(*case)))
        return json.loads(path.read_text())

    return once


@kept
def realization(name, variant, seed):
    size, tile, end = ENSEMBLES[name]
    rows = []
    with Simulation(name, size, seed, tile=tile, **VARIANTS[variant]) as simulation:
        dt = simulation.settings["dt"]
        for at in np.rint(np.geomspace(end / 100, end, 5) / dt) * dt:
            simulation.advance(at - simulation.time)
            rows.append([at, simulation.steps, simulation.free_energy(), simulation.extract().mean_size])
    return rows


@kept
def bulk_energy(name):
    from hpcgrain.parallel.team import alone
    from hpcgrain.pfc.bicrystal.relax import relax_reference

    return relax_reference(alone(), LATTICES[name]).free_energy


def ensembles(work, seeds):
    """Each variant's ⟨d⟩ and excess F over those of fixed steps from the same starts, less 1."""
    for seed in range(1, seeds + 1):  # a whole seed at a time, so that a study cut short is balanced
        for name in ENSEMBLES:
            for variant in VARIANTS:
                realization(work, name, variant, seed)
    found = {}
    for name in ENSEMBLES:
        runs = {v: np.array([realization(work, name, v, s + 1) for s in range(seeds)]) for v in VARIANTS}
        found[name] = {"times": runs["fixed"][0, :, 0], "seeds": seeds}
        for variant, run in runs.items():
            row = {"steps": run[:, -1, 1].mean()}
            for key, column, base in (("energy", 2, bulk_energy(work, name)), ("size", 3, 0)):
                ours, fixed = run[..., column] - base, runs["fixed"][..., column] - base
                row[key] = (ours - fixed).mean(axis=0) / fixed.mean(axis=0)
                row[key + "_error"] = (ours - fixed).std(axis=0, ddof=1) / seeds**0.5 / fixed.mean(axis=0)
            found[name][variant] = row
    return found


def _with_a_disc(name, radius, degrees, variant, **model):
    """A crystal that fits its box, with a turned disc in it, and the energy of the crystal alone."""
    lattice = LATTICES[name]
    waves = wave_vectors(lattice, 0)
    sides = [period * round(200 / period) for period in map(best_period, waves.T)]
    n = {"square": 384, "hexagonal": 256}[name]
    y, x = (np.mgrid[:n, :n] - n / 2) * np.array(sides[::-1])[:, None, None] / n

    def start(inside):
        turned = wave_vectors(lattice, degrees)
        both = [sum(np.cos(kx * x + ky * y) for kx, ky in each) for each in (turned, waves)]
        psi = lattice.amplitude * np.where(inside, *both)
        psi += lattice.mean_density - psi.mean()
        return Simulation(name, init=psi, dx=sides[0] / n, dy=sides[1] / n, **VARIANTS[variant], **model)

    perfect = start(False)
    perfect.step(200)
    return start(np.hypot(x - 1.3, y + 0.7) < radius), perfect.free_energy()


@kept
def disc(name, radius, degrees, variant):
    """When a disc's energy has fallen to a tenth of what it had at t = 200."""
    simulation, perfect = _with_a_disc(name, radius, degrees, variant)
    simulation.advance(200)
    limit, before = (simulation.free_energy() - perfect) / 10, None
    while (excess := simulation.free_energy() - perfect) > limit and simulation.time < 2e5:
        before = simulation.time, excess
        simulation.advance(4 * np.ceil(simulation.time / 200))
    share = (before[1] - limit) / (before[1] - excess)
    return {"time": before[0] + share * (simulation.time - before[0]), "steps": simulation.steps}


def discs(work, _):
    cases = [("hexagonal", 30, 10), ("hexagonal", 45, 20), ("hexagonal", 60, 8), ("square", 75, 6)]
    return [{"case": case} | {variant: disc(work, *case, variant) for variant in VARIANTS} for case in cases]


@kept
def pinned(r, radius, degrees, variant):
    """The energy that is left of a low-angle disc in a deep quench, where the lattice holds dislocations."""
    simulation, perfect = _with_a_disc("hexagonal", radius, degrees, variant, r=r, dt=1.0, cutoff=3.5)
    energies = []
    for at in (500, 5_000, 20_000, 50_000):
        simulation.advance(at - simulation.time)
        energies.append(simulation.free_energy() - perfect)
    return {"energies": energies, "steps": simulation.steps}


def pinning(work, _):
    cases = [(r, radius, 6) for r in (-0.5, -0.4, -0.3) for radius in (30, 45, 60)]
    return [{"case": c} | {v: pinned(work, *c, v) for v in ("fixed", "default")} for c in cases]


@kept
def final(name):
    flags = (
        f"run --lattice {name} --size 2048 --time {FINAL_TIMES[name]} --precision single --no-report --out"
    )
    with tempfile.TemporaryDirectory() as out:
        assert main([*flags.split(), out]) == 0
        history = open_run(out).history
    return {
        "steps": history["step"][-1],
        "longest": history["dt"].max(),
        "grains": history["grains"][-1],
        "rows": len(history["step"]),
        "rises": np.count_nonzero(np.diff(history["free_energy"]) >= 0),
    }


def finals(work, _):
    return {name: final(work, name) for name in FINAL_TIMES}


def _percent(value, error=None):
    return f"{100 * value:+.1f}" + ("" if error is None else f" ± {100 * error:.1f}") + "%"


def publish(record):
    """Fill in the tables of docs/time-steps.md."""
    page, rows = "time-steps.md", []
    for name, found in record.load("long-steps-ensembles").items():
        for variant in list(VARIANTS)[1:]:
            one, cells = found[variant], []
            for key in ("size", "energy"):
                worst = np.argmax(np.abs(one[key]))
                cells += [_percent(np.mean(one[key])), _percent(one[key][worst], one[key + "_error"][worst])]
            label = "default, float64" if variant == "double" else f"{VARIANTS[variant]['tolerance']:g}"
            rows.append([name, label, f"{one['steps']:,.0f} of {found['fixed']['steps']:,.0f}", *cells])
    header = ["lattice", "tolerance", "steps", "⟨d⟩, mean", "⟨d⟩, worst", "excess F, mean", "excess F, worst"]
    record.fill(page, "ensembles", table(header, rows) + f"\n\nEach row has {found['seeds']} seeds.")

    rows = [
        ["{}, {}, {}°".format(*one["case"]), f"{one['fixed']['time']:.0f}"]
        + [_percent(one[variant]["time"] / one["fixed"]["time"] - 1) for variant in list(VARIANTS)[1:]]
        for one in record.load("long-steps-discs")
    ]
    header = ["lattice, radius, turn", "time with fixed steps"]
    header += [f"tolerance {VARIANTS[name]['tolerance']:g}" for name in ("coarse", "default", "fine")]
    record.fill(page, "discs", table([*header, "default, float64"], rows))

    rows = [
        ["{}, {}, {}°".format(*one["case"])]
        + [" → ".join(f"{1e6 * one[v]['energies'][i]:z.1f}" for i in (1, -1)) for v in ("fixed", "default")]
        + [f"{one['default']['steps']:,} of {one['fixed']['steps']:,}"]
        for one in record.load("long-steps-pinning")
    ]
    record.fill(page, "pinning", table(["R, radius, turn", "fixed steps", "growing steps", "steps"], rows))

    rows = [
        [
            name,
            f"{FINAL_TIMES[name]:,.0f}",
            f"{one['steps']:,}",
            f"{one['longest']:.0f}",
            f"{one['grains']:.0f}",
        ]
        + [f"{one['rows'] - 1 - one['rises']} of {one['rows'] - 1}"]
        for name, one in record.load("long-steps-finals").items()
    ]
    header = ["lattice", "final time", "steps", "longest dt", "grains left", "rows at which F fell"]
    record.fill(page, "finals", table(header, rows))


if __name__ == "__main__":
    studies = {study.__name__: study for study in (discs, pinning, finals, ensembles)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--work", type=Path, default=Path("runs/long-steps"))
    arguments = parser.parse_args()
    for study in arguments.studies:
        Record().save(f"long-steps-{study}", studies[study](arguments.work, arguments.seeds))
    publish(Record())
