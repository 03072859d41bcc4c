"""Growing steps against fixed ones: ensembles, a shrinking disc, and pinned boundaries.

    python -m benchmarks.accuracy.long_steps [--seeds 4] [--work DIR] [ensembles discs pinning]

Every run is kept in the work folder, so the study can be stopped and resumed. It needs one core.
"""

import argparse
import functools
import json
from pathlib import Path

import numpy as np

from hpcgrain import Simulation
from hpcgrain.core.lattices import LATTICES, TOLERANCE
from hpcgrain.core.plain import to_json
from hpcgrain.pfc.bicrystal.boxes import best_period, wave_vectors
from hpcgrain.storage.files import write_text

from ..record import Record, table

# Grid points, tile width and last time of the ensembles. They are compared from a hundredth of that time on.
ENSEMBLES = {
    "square": (1280, 70, 40_000),
    "hexagonal": (1024, 50, 40_000),
    "decagonal": (1536, 100, 16_000),
    "dodecagonal": (1536, 100, 4_500),
}
_PINNED = 1e-6  # energy per area of the box: a disc with more is still there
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


def _percent(value, error=None):
    return f"{100 * value:+.1f}" + ("" if error is None else f" ± {100 * error:.1f}") + "%"


def publish(record):
    """Fill in the tables of docs/time-steps.md."""
    page, rows = "time-steps.md", []

    def mean_and_worst(one, key):
        worst = np.argmax(np.abs(one[key]))
        return f"{_percent(np.mean(one[key]))} ({_percent(one[key][worst], one[key + '_error'][worst])})"

    for name, found in record.load("long-steps-ensembles").items():
        steps = f"{found['default']['steps'] / found['fixed']['steps']:.0%}"
        sizes = (mean_and_worst(found[variant], "size") for variant in ("coarse", "default", "fine"))
        rows.append([name, *sizes, mean_and_worst(found["default"], "energy"), steps])
    header = ["lattice", "⟨d⟩, twice the tolerance", "⟨d⟩", "⟨d⟩, half the tolerance", "excess F", "steps"]
    record.fill(page, "ensembles", table(header, rows) + f"\n\nEach row has {found['seeds']} seeds.")

    discs = record.load("long-steps-discs")
    late = max(one["default"]["time"] / one["fixed"]["time"] - 1 for one in discs)
    text = f"Each of {len(discs)} such discs vanishes at most {late:.1%} later than with fixed steps."
    record.fill(page, "discs", text)

    cases = record.load("long-steps-pinning")
    fixed, growing = (np.array([one[way]["energies"][-1] for one in cases]) for way in ("fixed", "default"))
    pinned = fixed > _PINNED
    text = (
        f"Of {len(cases)} discs, {pinned.sum()} stay pinned with fixed steps, "
        f"and {np.sum(growing > _PINNED)} with growing ones. "
        f"Their energies differ by {np.abs(growing / fixed - 1)[pinned].max():.2%}."
    )
    record.fill(page, "pinning", text)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (discs, pinning, ensembles)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--work", type=Path, default=Path("runs/long-steps"))
    arguments = parser.parse_args()
    for study in arguments.studies:
        Record().save(f"long-steps-{study}", studies[study](arguments.work, arguments.seeds))
    publish(Record())
