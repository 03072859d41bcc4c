"""Correct a result's grains, without repeating the extraction.

Grains are made by merging smaller pieces, called subdomains. To merge them differently, give other limits.
Or decide yourself: --export a picture of them, paint those of one grain in one colour, and apply that
with --picture. docs/checking.md shows both ways.

examples:
  hpcgrain merge result.h5 --theta 1.5 -o finer.h5
  hpcgrain merge result.h5 --export subdomains.png
  hpcgrain merge result.h5 --picture recoloured.png -o corrected.h5
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.console import print_json, say
from ..core.errors import InputError

if TYPE_CHECKING:
    from ..extraction.segmentation import Segmentation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT.h5", help="the result to correct")
    add("-o", "--out", type=Path, metavar="NEW.h5", help="where the merged result goes")
    add(
        "--theta",
        type=float,
        metavar="DEGREES",
        help="neighbours that differ by less than this angle are one grain (default: as it was)",
    )
    add(
        "--min-size",
        type=float,
        metavar="N",
        help="grains under this many lattice constants across join a neighbour (default: as it was)",
    )
    add(
        "--merge-twins",
        action=argparse.BooleanOptionalAction,
        help="in three dimensions, count a twin as part of its parent grain (default: as it was)",
    )
    add(
        "--picture",
        type=Path,
        metavar="FILE",
        help="merge neighbours that have the same colour or number in this file",
    )
    add("--dataset", metavar="NAME", help="the array of labels, if --picture is .npz or HDF5")
    add(
        "--export",
        type=Path,
        metavar="FILE.png",
        help="write a picture of the subdomains, for you to recolour",
    )


def main(arguments: argparse.Namespace) -> None:
    """Run the command."""
    from ..extraction.remerging import remerge
    from ..storage.files import as_one_set
    from ..storage.results import read_result, write_result

    _check(arguments)
    result = read_result(arguments.result)
    before = len(result.grains["id"])
    if result.dimensions == 3 and (arguments.picture or arguments.export):
        raise InputError(
            f"{arguments.result} has three dimensions, and so no picture to recolour: use --theta"
        )
    if arguments.picture:
        result = _painted(result, arguments.picture, arguments.dataset)
    elif arguments.out:
        result = remerge(result, arguments.theta, arguments.min_size, arguments.merge_twins)
    grains, subdomains = len(result.grains["id"]), len(result.sums["grain"])
    with as_one_set():
        if arguments.export:
            from ..report.recolor import export_subdomains

            export_subdomains(result, arguments.export)
        if arguments.out:
            write_result(arguments.out, result)
    if arguments.export:
        say(f"Wrote {arguments.export}: {subdomains} subdomains. Give those of one grain the same colour.")
    if arguments.out:
        say(f"Wrote {arguments.out}: {grains} grains from {subdomains} subdomains (there were {before}).")
    if arguments.json:
        outcome = {"grains": grains, "subdomains": subdomains, "mean_size": result.mean_size}
        print_json(outcome | {name: result.settings[name] for name in ("fold", "q", "theta", "min_size")})


def _check(arguments: argparse.Namespace) -> None:
    from ..storage.files import check_writable
    from ..storage.folder import check_result_path

    limits = any(limit is not None for limit in (arguments.theta, arguments.min_size, arguments.merge_twins))
    if limits and arguments.picture:
        raise InputError("the picture alone decides the merge: drop --picture, or --theta and --min-size")
    if not arguments.out and (limits or arguments.picture or not arguments.export):
        raise InputError("say where the merged result goes with -o NEW.h5, or only --export a picture")
    if arguments.out and arguments.export and arguments.out.resolve() == arguments.export.resolve():
        raise InputError(f"-o and --export are both {arguments.out}: give each its own name")
    if arguments.out and arguments.out.resolve() != arguments.result.resolve():  # a frame may be corrected
        check_result_path(arguments.out)
    for path in filter(None, (arguments.out, arguments.export)):
        check_writable(path.parent, path)


def _painted(result: "Segmentation", path: Path, dataset: str | None) -> "Segmentation":
    from ..analysis.agreement.references import read_reference
    from ..analysis.agreement.votes import vote
    from ..extraction.remerging import regroup

    votes = vote(result, read_reference(path, dataset))
    if votes.misfit:
        raise InputError(f"{path} {votes.misfit}: recolour a picture from --export, and save it as PNG")
    for remark in votes.remarks:
        say(f"{path} {remark}.")
    return regroup(result, votes.groups, {"merged_by": path.name})
