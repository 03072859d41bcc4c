"""Grow a polycrystal, and find its grains as it grows. Each snapshot of the grains is a frame.

The run saves its state in checkpoints. Give the same command again to resume it, on any number of ranks,
or a larger --time or --steps to extend it. Exit status 99 means that it stopped early, ready to resume.
docs/settings.md lists what a settings file can hold.

examples:
  mpirun -n 2 hpcgrain run --lattice hexagonal --size 1024 --time 10000 --out poly
  hpcgrain run --time 1e5 --out poly
  mpirun -n 2 hpcgrain run --lattice bcc --size 256 --time 10000 --out bcc
  hpcgrain run study.toml --seed 7 --dry-run --ranks 128
"""

import argparse
import os
from pathlib import Path
from typing import Any

from ..core.console import print_json, say
from ..core.errors import InputError
from ..core.lattices import TOLERANCE
from ..settings.changes import with_model
from ..settings.keys import KEYS, checked, names_in
from ..storage.settings_file import read_settings, to_toml, written_by_a_run
from ..workflows.stopping import Stopping
from .model_flags import add_model_flags

PARALLEL = True
STOPPED_EARLY = 99


def number(text: str) -> float:
    """An int where the text is one, so that `--steps 5e6` and a long `--seed` both stay exact."""
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def length(text: str) -> float | str:
    """A number, or text such as `10nm`."""
    return text if text.lower().endswith("nm") else float(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_model_flags(parser)
    add("-o", "--out", metavar="DIR", help="folder that the run writes to, or resumes from")
    add(
        "--size",
        metavar="N|NXxNY|NXxNYxNZ",
        help="grid points along the sides, or for graphene a length such as 50nm (default: 1024 in 2D)",
    )
    add(
        "--time",
        type=float,
        metavar="T",
        help="simulated time at which to stop; the steps grow unless --dt is given",
    )
    add(
        "--steps",
        type=number,
        metavar="N",
        help="number of fixed steps in all, in place of --time (default: 1000)",
    )
    add(
        "--dt",
        type=float,
        metavar="T",
        help="fixed time step (default: depends on the lattice and the scheme)",
    )
    add(
        "--tolerance",
        type=float,
        metavar="X",
        help=f"how much the density may change in one growing step; smaller is more accurate "
        f"(default: {TOLERANCE})",
    )
    add("--dx", type=float, metavar="D", help="grid spacing (default: depends on the lattice)")
    add("--seed", type=number, metavar="S", help="random seed of the initial state (default: 1)")
    add(
        "--precision", metavar="double|single", help="64-bit numbers, or faster 32-bit ones (default: double)"
    )
    add(
        "--scheme",
        metavar="etd2|paper",
        help="rule for a time step: etd2 is second order, and paper is the authors' own (default: etd2)",
    )
    add(
        "--start",
        metavar="NAME",
        help="the initial state: tiles, slid-tiles, voronoi, seeds, noise, disc or bicrystal "
        "(default: tiles, or for a quasicrystal slid-tiles)",
    )
    add("--angle", type=float, metavar="DEGREES", help="between the two grains of a disc or a bicrystal")
    add("--radius", type=length, metavar="R", help="of the disc (default: a quarter of the box)")
    add(
        "--inclination",
        type=float,
        metavar="DEGREES",
        help="of a bicrystal's boundaries from the symmetric ones",
    )
    add(
        "--tile",
        type=length,
        metavar="WIDTH",
        help="width of the starting tiles; atoms are about 7 units apart (default: 100, and less in 3D)",
    )
    add(
        "--grains",
        type=number,
        metavar="N",
        help="start from this many random grains (Voronoi cells, or seeds)",
    )
    add(
        "--grain-size",
        type=length,
        metavar="D",
        help="start from random grains of this mean size; graphene also takes a size such as 10nm",
    )
    add(
        "--centres",
        metavar="FILE",
        help="start from the grains in this table: x, y and angle in degrees, or x, y, z, qw, qx, qy, qz",
    )
    add(
        "--temperature",
        type=float,
        metavar="T",
        help="strength of thermal noise, in the model's unit of energy (default: 0)",
    )
    add(
        "--relax-box",
        action=argparse.BooleanOptionalAction,
        help="let the sides of the box that have no load move until their stress is zero",
    )
    add(
        "--strain-rate",
        metavar="xy=RATE",
        help="strain the box: also xx, yy, zz, xz and yz; may be given many times",
        action="append",
    )
    add(
        "--stress",
        metavar="xx=STRESS",
        help="hold these components of the stress, as in creep",
        action="append",
    )
    add("--init", metavar="FIELD", help="start from the density in this file, which also sets the grid size")
    add(
        "--frames",
        type=number,
        metavar="N",
        help="number of frames, evenly spaced in log time up to the end (default: 10)",
    )
    add(
        "--frame-every",
        type=number,
        metavar="N",
        help="take a frame every N steps instead, or with --time every N units of time",
    )
    add("--start-frame", action=argparse.BooleanOptionalAction, help="also take a frame at t = 0")
    add("--keep-psi", action=argparse.BooleanOptionalAction, help="keep the whole density in each frame")
    add("--method", metavar="default|paper", help="how grains are found; paper is the method as published")
    add(
        "--theta",
        type=float,
        metavar="DEGREES",
        help="neighbours that differ by less than this angle are one grain (default: the paper's limit)",
    )
    add(
        "--dislocations",
        action=argparse.BooleanOptionalAction,
        help="also find the dislocations and strain of each frame",
    )
    add("--engine", metavar="auto|lanes|fftw", help="what computes the Fourier transforms (default: auto)")
    add(
        "--checkpoint-every", type=number, metavar="STEPS", help="also write a checkpoint every so many steps"
    )
    add(
        "--checkpoint-interval", metavar="HH:MM:SS", help="clock time between checkpoints (default: 00:15:00)"
    )
    add(
        "--walltime",
        metavar="HH:MM:SS",
        help="stop, ready to resume, before this much clock time has passed (default: SLURM's time limit)",
    )
    add("--report", action=argparse.BooleanOptionalAction, help="write DIR/report at the end (default: yes)")
    add(
        "--dry-run", action="store_true", help="only print the settings, and the memory and disk space needed"
    )
    add("--ranks", type=int, metavar="N", help="with --dry-run: estimate the memory for this many ranks")


def main(arguments: argparse.Namespace) -> int:
    if not arguments.out and not arguments.dry_run:
        raise InputError("the run needs a folder: give --out DIR")
    if arguments.ranks is not None and (not arguments.dry_run or arguments.ranks < 1):
        raise InputError(
            "--ranks takes a positive number, and goes with --dry-run: to run on N ranks, use mpirun -n N"
        )
    with Stopping() as stopping:  # before the slow imports, so that an early signal is kept too
        from ..parallel.world import whole_world
        from ..workflows.model_file import load_model
        from ..workflows.start import with_centres

        team = whole_world()
        custom = load_model(team, arguments.model_file)
        numbers = {name: value for name, value in arguments.set if custom and name in custom.named}
        given = with_centres(
            team, with_model(team.on_root(lambda: _given(arguments, numbers)) | numbers, custom)
        )
        if arguments.dry_run:
            return _dry_run(team, given, arguments)
        from ..workflows.run.driver import run

        outcome = run(team, given, Path(arguments.out), stopping)
        if arguments.json:
            print_json(outcome)
        team.barrier()  # mpirun ends all ranks once one has left with status 99
    return 0 if outcome["finished"] else STOPPED_EARLY


def _given(arguments: argparse.Namespace, numbers: dict[str, Any]) -> dict[str, Any]:
    """The flags over the file. Flags that name no system of their own continue the folder's."""
    flags = checked({name: value for name, value in arguments.set if name not in numbers})
    named = {
        name: ",".join(x) if isinstance(x, list) else x for name, x in vars(arguments).items() if name in KEYS
    }
    flags |= checked(named)
    if flags.get("external"):
        flags["external"] = os.path.abspath(flags["external"])
    if flags.get("init") == "":
        raise InputError("--init is empty: name a file")
    file = arguments.settings
    if file is None and arguments.out and not flags.keys() & {"lattice", "size", "init"}:
        own = Path(arguments.out) / "settings.toml"
        file = own if written_by_a_run(own) else None
    values = {} if file is None else read_settings(file)
    replaced, cells = [], {"grains", "grain_size", "centres"}
    if "init" in flags:
        replaced += [
            "start",
            "size",
            "init_checksum",
            *cells,
            *(["mean_density"] if values.get("init") else []),
        ]
    elif flags.get("start", "field") != "field" or flags.keys() & cells:
        replaced += ["init", "init_dataset", "init_checksum"]
        replaced += (
            cells
            if flags.get("start") in ("tiles", "slid-tiles", "noise", "disc", "bicrystal")
            or flags.keys() & cells
            else []
        )
    if ends := flags.keys() & {"steps", "time"}:
        # `frame_every` counts in the unit of the end that it came with.
        is_other = any(values.get(name) for name in {"steps", "time"} - ends)
        replaced += ["steps", "time", *(["frame_every"] if is_other else [])]
    if "dt" in flags or flags.get("scheme") == "paper" or flags.get("temperature"):
        replaced.append("tolerance")
    if "frames" in flags:
        replaced.append("frame_every")
    if flags.keys() & names_in("schedule"):  # a folder that is resumed knows its own past
        replaced += names_in("past")
    return {name: value for name, value in values.items() if name not in replaced} | flags


def _dry_run(team: Any, given: Any, arguments: argparse.Namespace) -> int:
    from ..workflows import budget
    from ..workflows.crystal import doubts
    from ..workflows.run.driver import check, check_history

    out = Path(arguments.out) if arguments.out else None
    s, fields = check(team, given, out)
    if out:  # --ranks sizes a job for elsewhere, which this disk need not hold
        s = check_history(team, s, fields, out, disk=not arguments.ranks)[0]
    ranks, shortage = arguments.ranks or team.size, budget.memory_shortage(team, s)
    memory = budget.memory_per_rank(s, ranks, one_node=team.node.size == ranks)
    free, frames = budget.free_disk(Path(arguments.out or ".")), s.frame_marks
    disk, one, size = budget.disk_bytes(s), budget.checkpoint_bytes(s), budget.in_bytes
    times = frames if s.time else [step * s.dt for step in frames]
    if arguments.json:
        print_json(
            {
                "settings": s.flat(),
                "frame_steps": [] if s.time else frames,
                "frame_times": times,
                "ranks": ranks,
                "memory_per_rank": round(memory),
            }
            | {"disk": round(disk), "checkpoint": round(one), "fits_here": shortage is None}
        )
    elif team.is_root:  # what it prints is itself a settings file
        print(to_toml(s))
        marks = ", ".join(f"{mark:.12g}" for mark in frames)
        print(f"# frames at {'times' if s.time else 'steps'}: {marks or 'none'}")
        print(f"# memory per rank: {size(memory)}, with {ranks} of them; {size(memory * ranks)} in all")
        print(f"# disk needed: {size(disk)}, at {size(one)} a checkpoint; {size(free)} is free", flush=True)
    if s.start in ("disc", "bicrystal"):
        from ..workflows.two_grains import two_grains

        say(two_grains(s).note)
    for warning in budget.idle_ranks(s, ranks) + (doubts(s) if team.is_root else []):
        say(f"warning: {warning}")
    if shortage and not arguments.ranks:
        say(f"warning: a run here would be refused: {shortage}")
    return 0
