"""Find the grains in an image, a file of atom positions, or a field (a grid of numbers).

Usually only -o is needed. The rest is worked out from the data, and the command prints what it assumed.
Look at the picture that it draws before you trust the numbers. docs/inputs.md lists the formats.

examples:
  hpcgrain extract micrograph.tif -o grains.h5
  mpirun -n 8 hpcgrain extract psi.npy --fold 6 --dx 0.8 -o grains.h5
  hpcgrain extract volume.npy --dimensions 3 -o grains.h5
  mpirun -n 8 hpcgrain extract run.lammpstrj.gz --frames all -o results
"""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

from ..core.console import log, print_json, say
from ..core.errors import InputError
from ..core.plain import legible
from ..extraction.options import METHODS
from ..readers.request import KINDS, Request
from ..symmetry.crystals import CRYSTALS

PARALLEL = True
_NOT_HDF5 = (".csv", ".txt", ".json", ".npy", ".xyz", ".png", ".tif", ".tiff", ".jpg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    switch = argparse.BooleanOptionalAction
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="a field, an image or a file of positions")
    add(
        "-o",
        "--out",
        required=True,
        help="the result file, or a folder if there are several inputs or frames",
    )
    add("--no-picture", action="store_true", help="do not write RESULT.grains.png")
    add("--no-xyz", action="store_true", help="do not write each atom's grain to RESULT.grains.xyz")

    add = parser.add_argument_group("lattice and method").add_argument
    add(
        "--fold",
        type=int,
        metavar="M",
        help="rotational symmetry, such as 2 for stripes, 4 for square, or 6 for hexagonal and honeycomb",
    )
    add("--q", type=float, help="wave number of the lattice: 2π over the distance between its rows")
    add("--periodic", action=switch, help="whether opposite edges join")
    add("--voids", action=switch, help="whether to look for places with no crystal (default: yes)")
    add(
        "--method",
        type=str.lower,
        choices=METHODS,
        help="how grains are found; paper is the method as published",
    )
    add(
        "--theta",
        type=float,
        metavar="DEGREES",
        help="neighbours that differ by less than this angle are one grain (default: 2.5 for fold 6)",
    )
    add(
        "--min-size",
        type=float,
        metavar="A",
        help="grains under this many lattice constants across join a neighbour (default: 5)",
    )
    add("--dislocations", action=switch, help="also find the dislocations, and map the strain")

    add = parser.add_argument_group("three dimensions").add_argument
    add("--dimensions", type=int, metavar="2|3", help="whether the input is flat or fills a volume")
    add("--lattice", type=str.lower, metavar="NAME", help=f"one of {', '.join(CRYSTALS)}")
    add(
        "--smoothing",
        type=float,
        metavar="S",
        help="how fine the orientation field is: 0.15 for clean data, and less for noisy data",
    )
    add("--merge-twins", action=switch, help="count a twin as part of its parent grain")

    add = parser.add_argument_group("any input").add_argument
    add("--kind", type=str.lower, choices=KINDS, help="what an array or a table holds, if the guess is wrong")
    add(
        "--frame",
        type=int,
        metavar="N",
        help="frame to read, counted from 0, or from the end if negative (default: the last)",
    )
    add(
        "--frames",
        type=_frames,
        metavar="WHICH",
        help="read several frames, with a result for each: all, START:STOP[:STEP] or N,N,...",
    )
    add("--dataset", metavar="NAME", help="the array or channel to read, if the file has several")
    add(
        "--crop",
        metavar="X0,Y0,X1,Y1",
        help="use only this rectangle, in pixels or in the atoms' coordinates",
    )
    add("--unit", type=legible, metavar="NAME", help="name of the unit of length, for labels")
    add("--y-down", action=switch, help="whether y grows downwards (default: only in images)")

    add = parser.add_argument_group("fields and images").add_argument
    add("--dx", type=float, metavar="D", help="grid spacing or pixel size")
    add("--dy", type=float, metavar="D", help="spacing along y, if it differs")
    add("--dz", type=float, metavar="D", help="spacing along z, if it differs")
    add(
        "--mask",
        metavar="FILE",
        help="image or array of the input's size; places that are black or 0 in it are left out",
    )
    add(
        "--shape",
        type=lambda text: text.lower().split("x"),
        metavar="NXxNY",
        help="grid size, for a file that is only a list of values",
    )

    add = parser.add_argument_group("atoms and particles").add_argument
    add("--species", metavar="A,B", help="the elements or types to keep")
    add("--columns", metavar="X,Y[,Z]", help="the coordinates' columns, by name or by number from 1")
    add("--rows", type=_rows, metavar="FIRST:LAST", help="the lines of a table to read, counted from 1")
    add(
        "--box",
        metavar="LX,LY[,XY]",
        help="sides of the periodic cell, and its tilt; in space, LX,LY,LZ[,XY,XZ,YZ]",
    )
    add("--atom-style", metavar="STYLE", help="atom style of a LAMMPS data file that does not name it")


def _frames(text: str) -> slice | list[int]:
    try:
        if text == "all":
            return slice(None)
        if ":" not in text:
            return [int(item) for item in text.split(",")]
        chosen = slice(*(int(item) if item else None for item in text.split(":")))
        chosen.indices(1)
        return chosen
    except (ValueError, TypeError):
        raise argparse.ArgumentTypeError(
            f"expected all, START:STOP[:STEP] or N,N,..., not {text!r}"
        ) from None


def _rows(text: str) -> list[int | None]:
    ends = text.replace("-", ":").split(":")
    if len(ends) != 2 or not all(end.isdecimal() and int(end) for end in ends if end):
        raise argparse.ArgumentTypeError(f"expected FIRST:LAST, as line numbers from 1, not {text!r}")
    return [int(end) if end else None for end in ends]


def main(arguments: argparse.Namespace) -> None:
    """Run the command."""
    request = Request(**{field.name: getattr(arguments, field.name) for field in dataclasses.fields(Request)})
    if arguments.frame is not None and arguments.frames is not None:
        raise InputError("give --frame or --frames, not both")
    from ..core.memory import reuse_freed_memory
    from ..parallel.world import world
    from ..workflows.batch import Outputs, extract_many, extract_one

    reuse_freed_memory()
    team, outputs = world(), Outputs(not arguments.no_picture, not arguments.no_xyz)
    if len(arguments.inputs) == 1 and arguments.frames is None:
        outcome = extract_one(team, arguments.inputs[0], arguments.out, request, outputs)
        say("\n".join([_summary(outcome), *_assumed(outcome), *_warnings(outcome)]))
        say(
            "wrote "
            + ", ".join(outcome[key] for key in ("result", "picture", "atoms", "table") if key in outcome)
        )
        if Path(outcome["result"]).suffix.lower() in _NOT_HDF5:
            say(f"warning: {outcome['result']} is an HDF5 file, whatever its name: see docs/files.md")
        if arguments.json:
            print_json(outcome)
        return

    outcomes = extract_many(
        team, arguments.inputs, arguments.frames, Path(arguments.out), request, outputs, _tell
    )
    failed = [outcome for outcome in outcomes if "error" in outcome]
    done = [outcome for outcome in outcomes if "error" not in outcome]
    if done:
        say(
            "\n".join(
                [f"wrote {len(done)} results to {arguments.out}; for {done[0]['input']}:", *_assumed(done[0])]
            )
        )
    if arguments.json:
        print_json({"results": done, "failed": failed})
    if failed:
        names = ", ".join(list(dict.fromkeys(outcome["input"] for outcome in failed))[:5])
        raise InputError(f"{len(failed)} of {len(outcomes)} inputs failed, for the reasons above: {names}")


def _tell(outcome: dict[str, Any]) -> None:
    """Every rank reports its own inputs."""
    log("\n".join([_summary(outcome), *_warnings(outcome)]))


def _assumed(outcome: dict[str, Any]) -> list[str]:
    return [f"  {note}" for note in outcome["assumed"]]


def _warnings(outcome: dict[str, Any]) -> list[str]:
    return [f"warning: {outcome['input']}: {warning}" for warning in outcome.get("warnings", ())]


def _summary(outcome: dict[str, Any]) -> str:
    name = outcome["input"] + (f", frame {outcome['frame']}" if "frame" in outcome else "")
    if "error" in outcome:
        return f"{name}: failed: {outcome['error']}"
    if not (count := outcome["grains"]):
        return f"{name}: no crystal"
    parts = [
        f"{count} grain{'s' * (count > 1)}",
        f"mean size {outcome['mean_size']:.4g} {outcome['unit']}".strip(),
    ]
    is_flat = outcome["dimensions"] == 2
    parts += [f"{outcome['fold']}-fold" if is_flat else outcome["lattice"]["type"], f"q = {outcome['q']:g}"]
    if outcome["on_edge"]:
        parts.append(f"{outcome['on_edge']} on an open edge")
    if outcome["crystal_fraction"] < 0.995:
        parts.append(f"{outcome['crystal_fraction']:.0%} of the {'area' if is_flat else 'volume'} is crystal")
    if twins := outcome.get("twin_boundaries"):
        parts.append(f"{twins} twin boundar{'y' if twins == 1 else 'ies'}")
    if (found := outcome.get("dislocations")) is not None:
        parts.append(f"{found} dislocation{'s' * (found != 1)}")
        if unresolved := outcome["unresolved_boundaries"]:
            parts.append(f"{unresolved} unresolved boundar{'y' if unresolved == 1 else 'ies'}")
    return f"{name}: {', '.join(parts)}"
