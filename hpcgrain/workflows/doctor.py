"""What this installation is made of, and whether it works on these ranks."""

import contextlib
import fcntl
import math
import os
import platform
import re
import shutil
import subprocess
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..core.cache import cache_folder
from ..core.errors import InputError
from ..core.launch import THREADS
from ..core.version import __version__
from ..parallel import placement
from ..parallel.domain import Domain
from ..parallel.team import Team
from ..parallel.world import mpi_library
from ..spectral.transform import Transform, choose_engine, domain_for
from ..spectral.vectors import vector_bytes
from ..storage.extents import EXTENT
from ..storage.files import aside
from ..storage.hdf5 import Slab, header_of, open_file, writing
from .budget import node_memory

_SHAPES = {"lanes": (75, 162), "fftw": (97, 130)}  # they divide evenly over no usual number of ranks


def examine(team: Team, folder: Path | None) -> dict[str, Any]:
    """The findings, complete on rank 0. Collective."""
    mpi = mpi_library()
    checks = {
        "transform, double": _transform(team, np.float64, share=True),
        "transform, single": _transform(team, np.float32, share=True),
        "transform by messages": _transform(team, np.float64, share=False),
    }
    launcher, warnings, lossy = team.on_root(_launcher), placement.warnings(team), None
    if folder:
        checks[f"writing to {folder}"] = written = _writing(team, folder)
        if lossy := written["ok"] and _loses_writes(team, folder):
            warnings.append(
                f"{folder} loses writes when two nodes write to one page of a file. hpcgrain avoids that, "
                "so its files are safe. Those that release 1.0 wrote there on several nodes may not be"
            )
    if launcher["mpiexec"] and ("Open MPI" in mpi) != bool(re.search("Open ?(MPI|RTE)", launcher["version"])):
        warnings.append(
            f"{launcher['mpiexec']} does not belong to {mpi}, which mpi4py loaded: use that MPI's own mpirun"
        )
    if not cache_folder():
        warnings.append("every start compiles anew: set HPCGRAIN_CACHE to a folder that you can write")
    return {
        "ok": all(check["ok"] for check in checks.values()),
        "hpcgrain": __version__,
        "python": platform.python_version(),
        "packages": {name: version(name) for name in ("numpy", "numba", "mpi4py", "mpi4py-fft", "h5py")},
        "mpi": mpi,
        "launcher": launcher,
        "fftw": _loaded("libfftw3"),
        "hdf5": h5py.version.hdf5_version,
        "threads": {name: os.environ.get(name) for name in THREADS},
        "cache": cache_folder(),
        "memory": node_memory()[0],
        "ranks": team.size,
        "nodes": placement.nodes(team),
        "engine": {
            "name": choose_engine("auto", _SHAPES["lanes"], _SHAPES["lanes"]),
            "vector_bits": 8 * team.min(vector_bytes()),
        },
        "loses_writes": lossy,
        "checks": checks,
        "warnings": warnings,
    }


def _launcher() -> dict[str, Any]:
    marks = {
        "OMPI_COMM_WORLD_SIZE": "Open MPI's mpirun",
        "SLURM_STEP_ID": "srun",
        "PMI_SIZE": "a PMI mpiexec",
    }
    path, text = shutil.which("mpiexec") or shutil.which("mpirun"), ""
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        if path:
            text = subprocess.run([path, "--version"], capture_output=True, text=True, timeout=20).stdout
    started_by = next((name for mark, name in marks.items() if mark in os.environ), "none")
    return {"started_by": started_by, "mpiexec": path, "version": text.strip().partition("\n")[0]}


def _loaded(name: str) -> list[str]:
    """The shared libraries of this process whose file name starts with `name`."""
    try:
        maps = Path("/proc/self/maps").read_text(errors="replace")
    except OSError:
        return []
    return sorted(set(re.findall(rf"/.*/{name}[^/\n]*$", maps, re.MULTILINE)))


def _transform(team: Team, dtype: Any, share: bool) -> dict[str, Any]:
    """A distributed transform and its inverse by each engine, against NumPy's."""
    errors = []
    for engine, shape in _SHAPES.items():
        field = np.random.default_rng(1).standard_normal(shape)
        try:
            transform = Transform(domain_for(team, shape), dtype=dtype, engine=engine, shared=share)
        except InputError as error:
            return {"ok": False, "detail": str(error)}
        rows, columns = transform.domain.block, transform.modes.block
        spectrum = transform.forward(field[rows])
        errors += [
            spectrum - np.fft.rfft2(field).T[columns] / field.size,
            transform.backward(spectrum) - field[rows],
        ]
    worst = float(np.max(team.allgather([np.abs(part).max(initial=0) for part in errors])))
    return {"ok": bool(worst < 100 * np.finfo(dtype).eps), "detail": f"largest error {worst:.1e}"}


def _writing(team: Team, folder: Path) -> dict[str, Any]:
    """All ranks write one file, as a checkpoint is written, and each reads all of it back."""
    domain = Domain(
        team, (EXTENT // 3500, 1001)
    )  # rows of 8,008 bytes: several extents, and none ends with a page

    values = np.arange(math.prod(domain.shape), dtype=float).reshape(domain.shape)
    try:
        with _scratch(team, folder) as path:
            with writing(
                path, header_of("test", 1, {}), {}, {"values": Slab.of(values[domain.block], domain)}
            ):
                pass
            with team.together(), open_file(path, "test") as file:
                if not np.array_equal(file["values"], values):
                    raise InputError("a rank read back other values than were written")
            return {"ok": True, "detail": team.on_root(lambda: _flock(path))}
    except InputError as error:
        return {"ok": False, "detail": f"{error}. Run folders must be on a file system that all nodes share"}


def _loses_writes(team: Team, folder: Path) -> bool:
    """Whether ranks that write their own parts of one page overwrite each other, as NFS clients do."""
    parts = [bytes([1 + rank % 255]) * 101 for rank in range(team.size)]
    with _scratch(team, folder) as path:
        team.on_root(lambda: path.write_bytes(bytes(101 * team.size)))
        with open(path, "r+b", buffering=0) as file:
            file.read()  # each node now holds the pages as they were
            team.barrier()
            os.pwrite(file.fileno(), parts[team.rank], 101 * team.rank)
            team.barrier()
            os.fsync(file.fileno())
            team.barrier()
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return team.any(path.read_bytes() != b"".join(parts))


@contextlib.contextmanager
def _scratch(team: Team, folder: Path) -> Iterator[Path]:
    path = team.on_root(lambda: aside(folder / "doctor"))
    try:
        yield path
    finally:
        with contextlib.suppress(OSError):
            path.unlink()


def _flock(path: Path) -> str:
    try:
        with open(path, "r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return "it has no flock, which runs can do without"
    return "it has flock"
