"""Remake the curves of docs/boundary-energy.md, and print their checks.

    python -m benchmarks.studies.boundary_energy [--ranks N] [--work DIR] [LATTICE ...]

It resumes from the boxes in the work folder.
"""

import argparse
import json
import math
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np

from hpcgrain.core.box import Box
from hpcgrain.core.lattices import LATTICES
from hpcgrain.pfc.bicrystal.boxes import best_period, wave_vectors
from hpcgrain.report.boundary_plot import boundary_figure
from hpcgrain.storage.files import write_csv

DOCS = Path(__file__).parents[2] / "docs"
CURVES = {
    "square": "1,1.5,2,3,4:86:2,87,88,88.5,89",
    "hexagonal": "1.5,2,2.5,3,4:56:2,57,58,58.5,59",
    "decagonal": "4,6:30:3,32",
    "dodecagonal": "3:14:1,16:26:2",
}
DOUBLED = {
    "square": "2,4,8,16,30,44,60,76,86",
    "hexagonal": "4,8,14,22,30,38,46,54,58",
    "decagonal": "15",
    "dodecagonal": "10",
}
LOW = 4.2  # degrees from a perfect crystal, up to which Read–Shockley is fitted
# Per end of the range: the cosine between the Burgers vectors and the boundary's normal.
ENDS = {"square": {0: 1.0, 90: math.sqrt(0.5)}, "hexagonal": {0: math.sqrt(0.75), 60: 1.0}}


def sweep(arguments, lattice, tilts, *flags):
    launcher = [*shlex.split(os.environ.get("MPIEXEC") or "mpiexec"), "-n", str(arguments.ranks)]
    command = [*launcher * (arguments.ranks > 1), sys.executable, "-m", "hpcgrain", "boundary-energy"]
    command += ["--lattice", lattice, "--tilts", tilts, "--out", arguments.work, "--json", *flags]
    outcome = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    return {name: values for name, values in outcome.items() if isinstance(values, list)}, outcome


def edge_modulus(lattice, spacing):
    """K of an edge dislocation, whose energy is K b² ln(R/r) / 4π, from the strained unit cell."""
    # Imported late: once MPI has started in this process, it cannot start mpiexec.
    from hpcgrain.models.polynomial import PaperModel
    from hpcgrain.parallel.team import alone
    from hpcgrain.pfc.relaxation import Relaxation

    waves, n, h = wave_vectors(lattice, 0), 32, 1e-3
    width, height = best_period(waves[:, 0]), best_period(waves[:, 1])
    x, y = np.arange(n) * width / n, np.arange(n)[:, None] * height / n
    psi = lattice.amplitude * sum(np.cos(kx * x + ky * y) for kx, ky in waves)

    def f(along_x, along_y, shear):
        box = Box(spacing * width * (1 + along_x), spacing * height * (1 + along_y), shear=shear)
        model = PaperModel(lattice.r, lattice.q)
        with Relaxation(alone(), model, (n, n), box, lambda a, b: psi[a:b], lattice.mean_density) as state:
            for _ in range(100):
                state.iterate()
            return state.free_energy()

    def curvature(*strain):
        return (f(*np.multiply(strain, h)) + f(*np.multiply(strain, -h)) - 2 * f(0, 0, 0)) / h**2

    c11, c66 = curvature(1, 0, 0), curvature(0, 0, 1)
    c12 = curvature(1, 1, 0) / 2 - c11
    return (c11 + c12) * math.sqrt(c66 * (c11 - c12) / (c11 * (c11 + c12 + 2 * c66))), spacing * height


def read_shockley(name, table, spacing):
    """Fit γ = E₀ θ (A − ln θ) at both ends, and compare E₀ with elasticity."""
    modulus, burgers = edge_modulus(LATTICES[name], spacing)
    for end, cosine in ENDS[name].items():
        degrees = np.abs(np.array(table["tilt"]) - end)
        theta, energy = np.radians(degrees[degrees < LOW]), np.array(table["energy"])[degrees < LOW]
        line = np.polynomial.Polynomial.fit(-np.log(theta), energy / theta, 1).convert()
        worst = np.abs(theta * line(-np.log(theta)) / energy - 1).max()
        two = np.argsort(theta)[:2]
        lowest = np.polyfit(-np.log(theta[two]), (energy / theta)[two], 1)[0]
        print(
            f"  Read–Shockley near {end}°, {len(theta)} tilts: E₀ = {line.coef[1]:.5f} "
            f"({lowest:.5f} from the lowest two), elasticity gives "
            f"{modulus * burgers / (4 * math.pi * cosine):.5f}; largest residual {worst:.2%}"
        )


def smoothness(table):
    """The deepest point below the line through its two neighbours."""
    tilt, energy = np.array(table["tilt"]), np.array(table["energy"], float)
    share = (tilt[1:-1] - tilt[:-2]) / (tilt[2:] - tilt[:-2])
    weights = np.array([1 - share, -np.ones_like(share), share])
    dips = (weights * [energy[:-2], energy[1:-1], energy[2:]]).sum(axis=0)
    i, sigmas = int(np.nanargmax(dips / energy[1:-1])), ""
    if "energy_error" in table:
        sigmas = f", {dips[i] / np.linalg.norm(weights[:, i] * table['energy_error'][i : i + 3]):.1f} σ"
    print(f"  deepest dip: {dips[i] / energy[i + 1]:.2%} at {tilt[i + 1]:.2f}°{sigmas}")


def _read(path):
    rows = np.genfromtxt(path, delimiter=",", names=True)
    return {name: rows[name].tolist() for name in rows.dtype.names}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--work", default="runs/boundary", help="where the relaxed boxes are kept")
    parser.add_argument("lattices", nargs="*", default=list(CURVES), help="the others keep their numbers")
    arguments = parser.parse_args()
    curves = {name: sweep(arguments, name, CURVES[name]) for name in arguments.lattices}
    doubled = {name: sweep(arguments, name, DOUBLED[name], "--scale", "2")[0] for name in curves}

    for name, (table, outcome) in curves.items():
        print(f"{name}: {sum(table['converged'])} of {len(table['tilt'])} tilts converged")
        smoothness(table)
        if name in ENDS:
            read_shockley(name, table, outcome["spacing"])
        else:
            off = np.abs(np.array(table["f_eq"]) - outcome["reference_f_eq"])
            errors = np.array(table["energy_error"]) / table["energy"]
            print(f"  errors are {errors.min():.1%} to {errors.max():.1%}")
            print(f"  f_eq is within {off.max():.1e} of an approximant's, {outcome['reference_f_eq']:.7f}")
        large = dict(zip(doubled[name]["requested_tilt"], doubled[name]["energy"]))
        table["energy_doubled"] = [large.get(tilt) for tilt in table["requested_tilt"]]
        changes = [big / small - 1 for small, big in zip(table["energy"], table["energy_doubled"]) if big]
        print(
            f"  doubling at {len(changes)} tilts ({sum(doubled[name]['converged'])} converged) changes "
            f"γ by {min(changes):+.2%} to {max(changes):+.2%}"
        )
        rounded = {
            column: [float(f"{value:.8g}") if isinstance(value, float) else value for value in values]
            for column, values in table.items()
        }
        write_csv(DOCS / "data" / f"boundary-energy-{name}.csv", rounded)
    (DOCS / "images").mkdir(exist_ok=True)
    kept = {name: DOCS / "data" / f"boundary-energy-{name}.csv" for name in CURVES}
    figure = boundary_figure({name: _read(path) for name, path in kept.items()})
    figure.savefig(DOCS / "images" / "boundary-energy.png", dpi=90, metadata={"Software": None})


if __name__ == "__main__":
    main()
