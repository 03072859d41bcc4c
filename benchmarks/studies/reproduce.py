"""The paper's coarsening study. Run it again to resume.

python -m benchmarks.studies.reproduce               8192², to the paper's final times
python -m benchmarks.studies.reproduce quick         4096²
python -m benchmarks.studies.reproduce tiles longer  narrower tiles; ten times the hexagonal time
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from hpcgrain.core.lattices import LATTICES

from ..launching import Launcher
from ..record import ROOT, Record
from .rules import FOLDER, OTHER_TILES, form_for_tiles


def grow(ranks: int, form: str, lattice: str, out: Path, *flags: str) -> None:
    """Run or resume jobs/FORM/LATTICE.toml, and add the seconds that it took to OUT.seconds."""
    settings = ROOT / "jobs" / form / f"{lattice}.toml"
    command = [sys.executable, "-m", "hpcgrain", "run", settings, *flags, "--no-report", "--out", out]
    began = time.monotonic()
    status = subprocess.run(Launcher().line(ranks if ranks > 1 else 0, command), cwd=ROOT).returncode
    out.parent.mkdir(parents=True, exist_ok=True)
    with out.with_suffix(".seconds").open("a") as log:
        print(f"{time.monotonic() - began:.1f}", file=log)
    if status:
        sys.exit(status)


def grow_part(part: str, ranks: int, realizations: int, lattices: list[str]) -> None:
    """Every run of one part of the study."""
    if part == "tiles":
        for lattice in LATTICES:
            form = form_for_tiles(lattice)
            grow(ranks, form, lattice, FOLDER / form / f"{lattice}-1", "--seed=1")
            for tile in OTHER_TILES:
                grow(ranks, form, lattice, FOLDER / part / f"{lattice}-{tile}", "--seed=1", f"--tile={tile}")
    elif part == "longer":
        first, out = FOLDER / "fast" / "hexagonal-1", FOLDER / part / "hexagonal-1"
        if not out.exists():
            grow(ranks, "fast", "hexagonal", first, "--seed=1")
            shutil.copytree(first, out.with_suffix(".copy"), copy_function=shutil.copy, dirs_exist_ok=True)
            os.rename(out.with_suffix(".copy"), out)
        grow(ranks, "fast", "hexagonal", out, "--seed=1", "--time=2e7")
    else:
        for seed in range(1, realizations + 1):
            for lattice in lattices:
                grow(ranks, part, lattice, FOLDER / part / f"{lattice}-{seed}", f"--seed={seed}")


def main() -> None:
    """Grow every realization, then fill in docs/reproduction.md."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default="fast", choices=["fast", "quick", "tiles", "longer"])
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--realizations", type=int, default=1)
    parser.add_argument("--only", action="append", choices=LATTICES, help="more realizations of this one")
    arguments = parser.parse_args()
    parts = [arguments.parts] if isinstance(arguments.parts, str) else arguments.parts
    for part in parts:
        grow_part(part, arguments.ranks, arguments.realizations, arguments.only or list(LATTICES))

    # Imported late: once MPI has started in this process, it cannot start mpiexec.
    from . import tables

    for part in parts:
        getattr(tables, part)(Record())


if __name__ == "__main__":
    main()
