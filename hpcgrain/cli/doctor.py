"""Check that the installation works on this machine or cluster.

It lists the MPI, its launcher, FFTW, HDF5, the threads and the cores of each rank, and tests a Fourier
transform on all ranks. Start it exactly as you will start a run.
Exit status 1 means that a check failed.

example:
  srun --mpi=pmix --nodes 2 hpcgrain doctor "$SCRATCH"
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..core.console import print_json
from ..core.errors import InputError

PARALLEL = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        metavar="DIR",
        help="also check that all ranks can write one file in this folder",
    )


def main(arguments: argparse.Namespace) -> int:
    from ..parallel.world import whole_world
    from ..workflows.doctor import examine

    team = whole_world()
    if arguments.folder and not team.on_root(arguments.folder.is_dir):
        raise InputError(f"{arguments.folder} is not a folder")
    findings = examine(team, arguments.folder)
    if arguments.json:
        print_json(findings)
    elif team.is_root:
        print("\n".join(f"{name:10}{text}" for name, text in _lines(findings)), flush=True)
    team.barrier()
    return 0 if findings["ok"] else 1


def _lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    from ..workflows.budget import in_bytes

    packages, launcher = found["packages"], found["launcher"]
    yield "hpcgrain", f"{found['hpcgrain']} on Python {found['python']}"
    yield "packages", ", ".join(f"{name} {number}" for name, number in packages.items())
    yield "MPI", found["mpi"]
    on_path = f"{launcher['mpiexec']}, {launcher['version']}" if launcher["mpiexec"] else "none"
    yield "launcher", f"{launcher['started_by']}; on the PATH: {on_path}"
    engine = found["engine"]
    yield (
        "engine",
        f"{engine['name']}, with {engine['vector_bits']}-bit vectors; "
        "fftw if a side of the grid has a prime factor over 5",
    )
    yield "FFTW", ", ".join(found["fftw"]) or "linked into mpi4py-fft"
    yield "HDF5", f"{found['hdf5']}, used without file locking"
    yield "threads", ", ".join(f"{name}={count}" for name, count in found["threads"].items())
    yield "cache", str(found["cache"] or "none")
    yield "memory", f"{in_bytes(found['memory'])} for this job on rank 0's node"
    yield "ranks", str(found["ranks"])
    for node in found["nodes"]:
        places = (
            f"rank {rank} on cores {_ranges(cores)}" for rank, cores in zip(node["ranks"], node["cores"])
        )
        yield "node", f"{node['host']}: {'; '.join(places)}"
    for name, check in found["checks"].items():
        yield "ok" if check["ok"] else "FAILED", f"{name}: {check['detail']}"
    for warning in found["warnings"]:
        yield "warning", warning
    yield (
        "verdict",
        "the installation works" if found["ok"] else "a check failed: see docs/troubleshooting.md",
    )


def _ranges(numbers: list[int]) -> str:
    """`0-3,8`."""
    firsts, lasts = ([n for n in numbers if n + way not in numbers] for way in (-1, 1))
    return ",".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts))
