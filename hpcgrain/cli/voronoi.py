"""Measure random Voronoi cells with the code that measures grains, to compare grains with.

Points are scattered in a periodic box, and each gets the cell that is nearest to it. One such box is a
realization. The ranks share out the realizations, and the numbers are the same on any number of ranks.

example:
  mpirun -n 2 hpcgrain voronoi --cells 100 --realizations 200 -o voronoi
"""

import argparse
from pathlib import Path
from typing import Any

from ..core.console import Progress, print_json, say
from ..core.errors import InputError

PARALLEL = True
_LARGEST = {2: 16384, 3: 640}  # points along a side: one rank holds a whole tessellation
_FEWEST_POINTS = 8  # across each cell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--dimensions", type=int, choices=(2, 3), default=2, help="of the box (default: 2)")
    add("--cells", type=int, default=100, metavar="N", help="number of cells in each box (default: 100)")
    add("--realizations", type=int, default=100, metavar="N", help="number of boxes (default: 100)")
    add(
        "--size",
        type=int,
        metavar="N",
        help="grid points along a side (default: about 100 √cells, up to 8192; in space, 40 ∛cells)",
    )
    add("--seed", type=int, default=1, metavar="S", help="random seed of the points (default: 1)")
    add("-o", "--out", type=Path, metavar="DIR", help="write the distributions as figures, CSV and JSON")


def main(arguments: argparse.Namespace) -> None:
    from ..analysis.paper import PAPER_VORONOI, VORONOI_FACES
    from ..analysis.pooling import means_of
    from ..analysis.voronoi import default_size, pool_voronoi, realization
    from ..parallel.world import world
    from ..report.wording import summary_lines
    from ..storage.files import check_writable

    for name, least in {"cells": 1, "realizations": 1, "seed": 0}.items():
        if getattr(arguments, name) < least:
            raise InputError(f"--{name} must be {least} or more, not {getattr(arguments, name)}")
    cells, count, seed = arguments.cells, arguments.realizations, arguments.seed
    dimensions, power = arguments.dimensions, "²³"[arguments.dimensions - 2]
    size = default_size(cells, dimensions) if arguments.size is None else arguments.size
    if not 0 < size <= _LARGEST[dimensions]:
        raise InputError(f"--size must be from 1 to {_LARGEST[dimensions]}, not {size}")
    if size**dimensions < _FEWEST_POINTS**dimensions * cells:
        raise InputError(
            f"{size}{power} points cannot resolve {cells} cells: raise --size, or use fewer cells"
        )

    team, mine = world(), {}
    if arguments.out:
        team.on_root(lambda: check_writable(arguments.out))
    with Progress(count, "realization") as progress:
        for number in range(team.rank, count, team.size):
            mine[number] = realization(cells, size, seed, number, dimensions)
            progress.update(min(count, number + team.size))
    parts = team.gather(mine)

    def conclude() -> None:
        distributions = pool_voronoi([parts[number % team.size][number] for number in range(count)])
        summary: dict[str, Any] = {"cells": cells, "realizations": count, "size": size, "seed": seed}
        summary |= means_of(distributions) | {"dimensions": dimensions}
        summary |= {"paper": PAPER_VORONOI} if dimensions == 2 else {"exact": {"neighbors": VORONOI_FACES}}
        summary["notes"] = ["not enough data for standard errors: they need two realizations"] * (count < 2)
        say(f"Voronoi: {count} × {cells} cells on {size}{power} points")
        say("\n".join(summary_lines(summary)))
        if arguments.out:
            from ..report.baseline import write_voronoi

            write_voronoi(distributions, summary, arguments.out)
            say(f"wrote {arguments.out}")
        if arguments.json:
            print_json(summary)

    team.on_root(conclude)
