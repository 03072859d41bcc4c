"""Follow grains through the frames of a run, a trajectory or an image stack.

Each grain gets an id that lasts from frame to frame. Tables of how the grains grow, turn and vanish go to
DIR/tracks, with figures and an animation. DIR/report shows them too. docs/tracking.md explains them.

examples:
  hpcgrain run --lattice hexagonal --size 1024 --steps 2000 --frame-every 100 --out growth
  hpcgrain track growth

  hpcgrain extract stack.tif --frames all -o stack
  hpcgrain track stack
"""

import argparse
import math
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.console import Progress, print_json, say
from ..core.errors import InputError

if TYPE_CHECKING:
    from ..analysis.tracking.frames import Series
    from ..analysis.tracking.match import Frame


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("folder", type=Path, metavar="DIR", help="a run folder, or a folder of results")
    parser.add_argument(
        "--max-rotation",
        type=float,
        metavar="DEGREES",
        help="how far a grain may turn from one frame to the next (default: 45 / fold, or 10 in space)",
    )


def main(arguments: argparse.Namespace) -> None:
    """Run the command."""
    folder, limit = arguments.folder, arguments.max_rotation
    if limit is not None and not 0 < limit < math.inf:
        raise InputError(f"--max-rotation must be a positive number of degrees, not {limit:g}")
    if folder.is_file():
        raise InputError(
            f"{folder} is a file, and track takes a folder of results: make one with "
            f"`hpcgrain extract {shlex.quote(str(folder))} --frames all -o DIR`"
        )
    if not folder.is_dir():
        raise InputError(f"cannot read {folder}: there is no such folder")
    from ..analysis.tracking.follow import follow
    from ..analysis.tracking.frames import find_series
    from ..report.page import write_report
    from ..report.tracks.folder import MOTION, write_tracks
    from ..storage.files import check_writable

    series = find_series(folder)
    check_writable(folder / "tracks")
    summary = write_tracks(series, follow(_frames(series), limit), folder)
    for warning in summary["warnings"]:
        say(f"warning: {warning}")
    say(
        "Followed {tracks} grains through {frames} frames: {vanishes} vanished, {appears} appeared, "
        "{merges} merged, {splits} split off.".format(**summary)
    )
    for key, title in MOTION.items():
        if summary[key] is not None:
            say(f"{title}: {summary[key]:.3g}")
    page = None
    try:
        write_report([folder], folder / "report")
        page = folder / "report" / "index.html"
    except InputError as error:  # the tracks are whole without it
        say(f"warning: no report was written: {error}")
    say(f"Wrote {folder / 'tracks'}" + (f" and {page}" if page else ""))
    if arguments.json:
        print_json(summary | {"folder": folder / "tracks", "report": page})


def _frames(series: "Series") -> Iterator["Frame"]:
    with Progress(len(series.paths), "frame") as progress:
        for number in range(len(series.paths)):
            yield series.read(number)
            progress.update(number + 1)
