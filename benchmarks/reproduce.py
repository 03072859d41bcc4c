"""The paper's coarsening study at the scale of a workstation. Run it again to resume.

python -m benchmarks.reproduce --ranks 2
"""

import argparse
import subprocess
import sys
from pathlib import Path

from .launching import Launcher
from .record import ROOT, Record

# Grid, steps of the default dt, tile width and precision. Only hexagonal tiles survive a width of 50.
STUDIES = {
    "hexagonal": (2048, 10000, 50, "single"),
    "square": (3072, 5000, 100, "single"),
    "decagonal": (4096, 2500, 100, "single"),
    "dodecagonal": (4096, 3000, 100, "double"),
}
FOLDER = ROOT / "runs" / "reproduce"


def grow(ranks: int, lattice: str, seed: int) -> Path:
    """Run or resume one realization."""
    (size, steps, tile, precision), folder = STUDIES[lattice], FOLDER / f"{lattice}-{seed}"
    settings = {"lattice": lattice, "size": size, "steps": steps, "tile": tile, "seed": seed, "frames": 12}
    flags = [f"--{name}={value}" for name, value in (settings | {"precision": precision}).items()]
    command = [sys.executable, "-m", "hpcgrain", "run", *flags, "--method=paper", "--no-report", "-o", folder]
    if status := subprocess.run(Launcher().line(ranks if ranks > 1 else 0, command), cwd=ROOT).returncode:
        sys.exit(status)
    return folder


def main() -> None:
    """Grow every realization, then fill in docs/validation.md."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--realizations", type=int, default=3)
    arguments = parser.parse_args()
    seeds = range(1, arguments.realizations + 1)
    folders = [grow(arguments.ranks, lattice, seed) for seed in seeds for lattice in STUDIES]

    from .validation import publish

    publish(Record(), folders)


if __name__ == "__main__":
    main()
