"""Compare a result with a reference, and find the merge limit that agrees best.

Grains are made by merging smaller pieces, called subdomains, whose orientations differ by less than the
merge limit. The agreement is the share of pairs of neighbouring subdomains that the result and the
reference treat alike.

The reference is a set of grains that you trust: a recoloured picture from `hpcgrain merge --export`, an
array of grain numbers at any resolution (.npy, .npz, HDF5), or another result.

example:
  hpcgrain agreement result.h5 recoloured.png
"""

import argparse
from pathlib import Path
from typing import Any

from ..core.console import print_json, say
from ..core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT.h5", help="the result to judge")
    add("reference", type=Path, metavar="REFERENCE", help="the grains to compare it with")
    add("--dataset", metavar="NAME", help="the array of labels in a .npz or HDF5 reference")
    add(
        "-o",
        "--out",
        type=Path,
        metavar="CURVE.png",
        help="plot of the agreement against the merge limit, with a PDF and a CSV beside it "
        "(default: RESULT-agreement.png)",
    )


def main(arguments: argparse.Namespace) -> None:
    """Run the command."""
    from ..analysis.agreement.references import read_reference
    from ..analysis.agreement.scores import compare
    from ..analysis.agreement.votes import vote
    from ..report.agreement import write_curve
    from ..storage.results import read_result

    result = read_result(arguments.result)
    if result.dimensions == 3:
        raise InputError(f"{arguments.result} has three dimensions, and agreement compares only pictures")
    plot = _plot_path(arguments)
    votes = vote(result, read_reference(arguments.reference, arguments.dataset))
    if votes.misfit:
        say(f"warning: {arguments.reference} {votes.misfit}. Is it of the same sample?")
    for remark in votes.remarks:
        say(f"{arguments.reference} {remark}.")
    outcome = compare(result, votes)
    if outcome["pairs"]:
        say(_in_words(outcome))
        write_curve(outcome, plot)
        say(f"Wrote {plot}")
    else:
        say("Not enough data: there are no two neighbouring subdomains that the reference labels.")
    if arguments.json:
        print_json(outcome | {"plot": plot if outcome["pairs"] else None})


def _plot_path(arguments: argparse.Namespace) -> Path:
    name = f"{arguments.result.stem}-agreement.png"
    plot: Path = arguments.out or arguments.result.with_name(name)
    if plot.suffix.lower() not in (".png", ".pdf", ".csv") or plot.is_dir():
        plot /= name
    plot = plot.with_suffix(".png")
    if plot.resolve() in (arguments.reference.resolve(), arguments.result.resolve()):
        raise InputError(f"the curve would replace {plot}: choose another name with -o")
    return plot


def _in_words(outcome: dict[str, Any]) -> str:
    low, high = outcome["best_theta_range"]
    return (
        f"Agreement {outcome['agreement']:.3f} on {outcome['pairs']} pairs of subdomains: "
        f"{outcome['merged_only_in_result']} merged only in the result, "
        f"{outcome['merged_only_in_reference']} only in the reference.\n"
        f"Best θ* = {outcome['best_theta']:g}°, with agreement {outcome['best_agreement']:.3f}"
        + (f" (the same from {low:g}° to {high:g}°)" if high > low else "")
        + f". The result's is {outcome['theta']:g}°."
    )
