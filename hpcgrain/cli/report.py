"""Make statistics from runs or results: a web page, figures as PNG and PDF, and tables of their numbers.

Each independent run or picture is a realization. Those of one lattice are averaged frame by frame, and
different lattices are shown side by side. docs/statistics.md defines every number.

examples:
  hpcgrain report runs/hexagonal-* runs/square-* -o report
  hpcgrain report sweep/* --by r -o report
"""

import argparse
import math
from pathlib import Path

from ..core.console import print_json, say
from ..core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="+",
        type=Path,
        metavar="SOURCE",
        help="run folders, result files, or folders of either",
    )
    parser.add_argument(
        "-o", "--out", type=Path, required=True, metavar="DIR", help="folder to write the report to"
    )
    parser.add_argument(
        "--fit-from",
        type=float,
        default=-math.inf,
        metavar="TIME",
        help="fit the growth law only to the frames from this time on",
    )
    parser.add_argument(
        "--by",
        default="",
        metavar="KEY",
        help="put runs that differ in this setting side by side, and plot against it",
    )


def main(arguments: argparse.Namespace) -> None:
    from ..analysis.mechanics import TITLES
    from ..report.page import write_report
    from ..report.wording import summary_lines, value_of

    if math.isnan(arguments.fit_from):
        raise InputError("--fit-from must be a time, not nan")
    summary = write_report(
        arguments.sources, arguments.out, arguments.fit_from, True, arguments.by.replace("-", "_")
    )
    for name, one in summary["lattices"].items():
        count = one["realizations"]
        kind, where = ("image", "") if summary.get("micrographs") else ("realization", " at the last frame")
        say(f"{name}: {count} {kind}{'s' * (count != 1)}, {one['grains']:.0f} grains{where}")
        say("\n".join(summary_lines(one)))
        for key, title in TITLES.items():
            if one["load"] and one["load"][key] is not None:
                say(f"  {title:<19}{value_of(one['load'], key)}")
    for folder in summary["runs_without_frames"]:
        say(f"not enough data in {folder}: it has no frames")
    say(f"wrote {summary['report']}")
    if arguments.json:
        print_json(summary)
