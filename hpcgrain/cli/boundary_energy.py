"""Compute γ, the energy per length of a straight grain boundary, as a table, a plot and JSON.

Two grains in a periodic box are turned in opposite directions, and the tilt is the angle between them.
A periodic lattice needs one box, at the nearest tilt that fits. For a quasicrystal, γ is fitted to sixteen
boxes of different sizes. docs/boundary-energy.md has the method.

Each box is saved when it is finished. Give the same command again to resume, on any number of ranks.
Exit status 99 means that it stopped early.

examples:
  hpcgrain boundary-energy --lattice hexagonal --tilts 5,10,21.8,30
  mpirun -n 8 hpcgrain boundary-energy --lattice dodecagonal --tilts 4:14:2 -o energies
"""

import argparse
import math
from pathlib import Path
from typing import Any

from ..core.console import print_json, say
from ..core.errors import InputError
from ..core.lattices import PLANAR
from ..settings.keys import checked
from ..workflows.stopping import Stopping
from .run import STOPPED_EARLY

PARALLEL = True
_MOST_TILTS = 10_000
_LIMITS = {
    "width": (20, 1e5),
    "height": (10, 1e5),
    "scale": (1, 16),
    "tolerance": (1e-12, 1),
    "max_iterations": (1, 10**9),
    "starts": (1, 1000),
    "young": (1e-6, 1e9),
    "groups": (1, 10**9),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--lattice",
        default="hexagonal",
        metavar="NAME",
        help=f"kind of crystal: {', '.join(PLANAR)} (default: hexagonal)",
    )
    add(
        "--tilts",
        required=True,
        nargs="+",
        metavar="DEG,DEG,...",
        help="tilts in degrees, as a list or as FIRST:LAST:STEP",
    )
    add(
        "-o",
        "--out",
        type=Path,
        default="boundary-energy",
        metavar="DIR",
        help="folder to write to (default: boundary-energy)",
    )
    add(
        "--width",
        type=float,
        metavar="LENGTH",
        help="side of the box across the boundaries; for a quasicrystal, that of its smallest box",
    )
    add(
        "--height",
        type=float,
        metavar="LENGTH",
        help="longest side allowed along the boundaries; for a quasicrystal, the shortest allowed",
    )
    add(
        "--scale",
        type=int,
        default=1,
        metavar="N",
        help="multiply both sides by N, to check that the box is large enough",
    )
    add(
        "--tolerance",
        type=float,
        default=1e-3,
        metavar="SHARE",
        help="stop once γ changes by less than this share of itself (default: 0.001)",
    )
    add(
        "--max-iterations",
        type=int,
        default=5000,
        metavar="N",
        help="most iterations for each box (default: 5000)",
    )
    add(
        "--groups",
        type=int,
        metavar="N",
        help="number of boxes to relax at once (default: one for each rank, if there are enough)",
    )
    add(
        "--starts",
        type=int,
        metavar="N",
        help="number of first guesses to try; the lowest energy counts (default: 1, or 12 for graphene)",
    )
    add(
        "--young",
        type=float,
        metavar="N/M",
        help="graphene's Young's modulus, such as 340, to get γ in eV/nm too",
    )
    add(
        "--walltime",
        default="",
        metavar="HH:MM:SS",
        help="stop, ready to resume, before this much clock time has passed (default: SLURM's time limit)",
    )


def main(arguments: argparse.Namespace) -> int:
    given = checked({"lattice": arguments.lattice, "walltime": arguments.walltime})
    if given["lattice"] not in PLANAR:
        raise InputError(
            f"boundary-energy works only in 2D, and {given['lattice']} is 3D: use {', '.join(PLANAR)}"
        )
    tilts = _tilts(",".join(arguments.tilts), given["lattice"])
    for name, (low, high) in _LIMITS.items():
        if (value := getattr(arguments, name)) is not None and not low <= value <= high:
            raise InputError(f"--{name.replace('_', '-')} is {value}: give a number from {low:g} to {high:g}")
    is_graphene = given["lattice"] == "graphene"
    if arguments.young and not is_graphene:
        raise InputError("--young gives graphene its unit of energy, and needs --lattice graphene")
    # A honeycomb's boundaries can settle into many patterns of rings.
    starts = arguments.starts or (12 if is_graphene else 1)
    with Stopping() as stopping:  # before the slow imports, so that an early signal is kept too
        from ..parallel.world import whole_world
        from ..workflows.boundary_sweep import Sweep, run_sweep

        team = whole_world()
        team.on_root(lambda: stopping.set_deadline(given["walltime"]))
        sizes = arguments.width, arguments.height, arguments.scale
        sweep = Sweep(
            given["lattice"],
            tilts,
            *sizes,
            arguments.tolerance,
            arguments.max_iterations,
            starts,
            arguments.young,
        )
        outcome = run_sweep(team, sweep, arguments.out, arguments.groups, stopping)
        if outcome["finished"] and team.is_root:
            _show(outcome, say if arguments.json else print)
        if arguments.json:
            print_json(outcome)
        team.barrier()  # mpirun ends all ranks once one has left with status 99
    return 0 if outcome["finished"] else STOPPED_EARLY


def _tilts(text: str, lattice: str) -> list[float]:
    tilts, most = [], 360 / PLANAR[lattice].fold
    for part in filter(None, text.replace(" ", ",").split(",")):
        try:
            first, last, step = map(float, part.split(":")) if ":" in part else (float(part), float(part), 1)
        except ValueError:
            raise InputError(f"--tilts has {part!r}: give degrees, as in 5,10,20 or 5:25:2.5") from None
        if not (0 <= first <= most and 0 <= last <= most):
            raise InputError(
                f"--tilts has {part}: the {lattice} lattice's tilts run from 0 to {most:g} degrees"
            )
        if not (0 < step < math.inf and 0 <= (last - first) / step < _MOST_TILTS):
            raise InputError(
                f"--tilts has {part}: FIRST:LAST:STEP must rise, in fewer than {_MOST_TILTS} steps"
            )
        tilts += [round(first + i * step, 9) for i in range(int((last - first) / step + 1e-9) + 1)]
    if not tilts:
        raise InputError("--tilts is empty: give degrees, as in 5,10,20 or 5:25:2.5")
    return tilts


def _show(outcome: dict[str, Any], line: Any) -> None:
    """The table, then what is wrong with it."""
    formats = {"requested_tilt": "g", "tilt": ".3f", "energy": ".4e", "energy_error": ".1e"}
    formats |= {"energy_ev_per_nm": ".3f"}
    formats |= {"width": ".1f", "height": ".1f", "boxes": "d", "iterations": "d", "status": "s"}
    columns = [
        [name, *(format(value, style) for value in outcome[name])]
        for name, style in formats.items()
        if name in outcome
    ]
    for row in zip(*columns):
        line("  ".join(cell.rjust(max(map(len, column))) for cell, column in zip(row, columns)))
    for i, tilt in enumerate(outcome["requested_tilt"]):
        if outcome["status"][i] == "lost":
            kept = outcome["boxes"][i] if "boxes" in outcome else 0
            result = "no energy is given" if math.isnan(outcome["energy"][i]) else f"{kept} boxes are fitted"
            say(f"warning: tilt {tilt:g}: grains merged or melted, so {result}: enlarge --width or --height")
        elif outcome["status"][i] == "unconverged":
            drift = outcome["drift"][i]
            change = f"still moves by {drift:.1e} of itself" if drift < math.inf else "had too few iterations"
            say(f"warning: tilt {tilt:g} has not converged: γ {change}; raise --max-iterations")
    say(f"table: {outcome['table']}\nplot: {outcome['plot']}")
