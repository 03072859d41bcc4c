"""The coarsening studies. Name some parts, and give the same command again to resume.

fast        the paper's study, on 8192² points to its final times
quick       the same on 4096², once, with its table only printed
twelvefold  trials of what might change the dodecagonal exponent
fits        single runs with the default frames, to check the report's fit
space       bcc, fcc and icosahedral grains on 512³ points
longer      ten times the paper's hexagonal time
"""

import argparse
import shutil
import subprocess
import sys
import time

from ..launching import ENVIRONMENT, Launcher
from ..record import ROOT, Record
from .rules import SERIES, Series


def _call(line: list) -> None:
    if status := subprocess.run(line, cwd=ROOT, env=ENVIRONMENT).returncode:
        sys.exit(status)


def grow(series: Series, seed: int, ranks: int) -> None:
    """Run or resume one realization, and digest it. Only the first seed keeps its frames and a checkpoint."""
    out = series.folder(seed)
    if not (out / "digest.npz").exists():
        command = [sys.executable, "-m", "hpcgrain", "run", ROOT / "jobs" / series.job, *series.flags]
        command += [f"--seed={seed}", "--no-report", "--out", out]
        out.parent.mkdir(parents=True, exist_ok=True)
        began = time.monotonic()
        try:
            _call(Launcher().line(ranks if ranks > 1 else 0, command))
        finally:
            with out.with_suffix(".seconds").open("a") as log:
                print(f"{time.monotonic() - began:.1f}", file=log)
        _call([sys.executable, "-m", "benchmarks.studies.digest", out])
    (out / "checkpoint.previous.h5").unlink(missing_ok=True)
    if seed > 1:
        (out / "checkpoint.h5").unlink(missing_ok=True)
        shutil.rmtree(out / "frames", ignore_errors=True)


def main() -> None:
    """Grow every realization, then fill in the manual's tables."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=list(dict.fromkeys(one.part for one in SERIES)))
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--realizations", type=int, default=0, help="of each series, in place of its own")
    arguments = parser.parse_args()
    for series in SERIES:
        if series.part in arguments.parts:
            for seed in range(1, (arguments.realizations or series.seeds) + 1):
                grow(series, seed, arguments.ranks)

    # Imported late: once MPI has started in this process, it cannot start mpiexec.
    from .exponents import fits, twelvefold
    from .plane import fast, longer, quick
    from .space import space

    for publish in (fast, quick, twelvefold, fits, space, longer):
        if publish.__name__ in arguments.parts:
            publish(Record())


if __name__ == "__main__":
    main()
