"""Run the benchmarks, with nothing else running, and write their JSON, plots and tables.

python -m benchmarks [--quick] [STUDY ...]
"""

import argparse
import datetime
import os
import platform
import re
import tempfile
from pathlib import Path

import numpy as np

from hpcgrain.parallel.world import mpi_library

from .accuracy import crowded, precision, schemes, small_grains, spatial_presets
from .launching import Launcher
from .record import ROOT, Record
from .speed import models, planar, projection, scaling, spatial, tables

_TIMED = ("steps", "extraction", "sizes", "scaling", "spatial", "models")
_UNTIMED = {"schemes": schemes.measure, "precision": precision.measure, "accuracy": crowded.measure}
_UNTIMED |= {"small-grains": small_grains.measure, "spatial-presets": spatial_presets.measure}
_UNTIMED["traffic"] = projection.count


def _machine() -> str:
    name = re.search("model name.*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    cores = f"{os.cpu_count()} cores of {name[1] if name else platform.machine()}"
    software = f"{mpi_library()}, Python {platform.python_version()}, NumPy {np.__version__}"
    return f"Measured on {datetime.date.today()}: {cores}, {memory:.0f} GiB, {software}."


def main() -> None:
    """Measure the chosen studies, then write every table from the latest numbers."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="*", help=f"of {', '.join([*_TIMED, *_UNTIMED])}; tables, for none")
    parser.add_argument(
        "--quick", action="store_true", help="the timed studies at 2048², into runs/bench-quick"
    )
    arguments = parser.parse_args()
    chosen = arguments.studies or [*_TIMED, *([] if arguments.quick else _UNTIMED)]
    if unknown := set(chosen) - {*_TIMED, *_UNTIMED, "tables"}:
        parser.error(f"there is no study {unknown.pop()!r}")
    record = Record(ROOT / "runs" / "bench-quick" if arguments.quick else None)
    size, rounds, launcher = *((2048, 1) if arguments.quick else (8192, 2)), Launcher()

    with tempfile.TemporaryDirectory() as scratch:
        studies = _UNTIMED | {
            "steps": lambda: planar.steps(launcher, Path(scratch), size, rounds),
            "extraction": lambda: planar.extraction(launcher, Path(scratch), size, rounds),
            "sizes": lambda: planar.sizes(launcher, size, 1),
            "scaling": lambda: scaling.measure(launcher, [1, planar.RANKS], size, 1),
            "models": lambda: models.measure(launcher, size // 2, 4 * rounds - 1),
            "spatial": lambda: spatial.measure(launcher, Path(scratch), arguments.quick),
        }
        for name in chosen:
            if name in studies:
                record.save(name, studies[name]())
    if set(chosen) & set(_TIMED):
        record.fill("performance.md", "machine", _machine())
    tables.steps(record, record.load("steps"))
    if not arguments.quick:
        tables.hours(record)
    tables.extraction(record, record.load("extraction"))
    tables.sizes(record, record.load("sizes"))
    tables.ranks(record, record.load("scaling"))
    tables.schemes(record, record.load("schemes"), record.load("steps"))
    precision.publish(record, record.load("precision"))
    crowded.publish(record, record.load("accuracy"))
    spatial.publish(record, record.load("spatial"))
    models.publish(record, record.load("models"))
    spatial_presets.publish(record, record.load("spatial-presets"))
    small_grains.publish(record, record.load("small-grains"))


main()
