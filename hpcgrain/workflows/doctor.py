"""What this installation is made of, and whether it works on these ranks."""

import contextlib
import fcntl
import os
import platform
import re
import shutil
import subprocess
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
from ..parallel.split import Split
from ..parallel.team import Team
from ..parallel.world import mpi_library
from ..spectral.transform import Transform
from ..storage.files import aside
from ..storage.hdf5 import open_file, write_file
from .budget import node_memory

_SHAPE = (97, 130)  # divides evenly over no usual number of ranks


def examine(team: Team, folder: Path | None) -> dict[str, Any]:
    """The findings, complete on rank 0. Collective."""
    mpi = mpi_library()
    checks = {
        "transform, double": _transform(team, np.float64, share=True),
        "transform, single": _transform(team, np.float32, share=True),
        "transform by messages": _transform(team, np.float64, share=False),
    }
    if folder:
        checks[f"writing to {folder}"] = _writing(team, folder)
    launcher = team.on_root(_launcher)
    warnings = placement.warnings(team)
    if launcher["mpiexec"] and ("Open MPI" in mpi) != bool(re.search("Open ?(MPI|RTE)", launcher["version"])):
        warnings.append(f"{launcher['mpiexec']} does not belong to {mpi}, which mpi4py loaded")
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
    """A distributed transform and its inverse, against NumPy's."""
    field = np.random.default_rng(1).standard_normal(_SHAPE)
    expected = np.fft.rfft2(field).T / field.size
    try:
        with Transform(team, _SHAPE, dtype=dtype, lasting=share) as transform:
            rows, columns = transform.rows, transform.columns
            spectrum = transform.forward(field[rows.start : rows.stop])
            there = spectrum - expected[columns.start : columns.stop]
            back = transform.backward(spectrum) - field[rows.start : rows.stop]
    except InputError as error:
        return {"ok": False, "detail": str(error)}
    worst = float(np.max(team.allgather([np.abs(part).max(initial=0) for part in (there, back)])))
    return {"ok": bool(worst < 100 * np.finfo(dtype).eps), "detail": f"largest error {worst:.1e}"}


def _writing(team: Team, folder: Path) -> dict[str, Any]:
    """All ranks write one file, as a checkpoint is written, and each reads all of it back."""
    split, values = Split(team, 1000), np.arange(1000.0)
    path = team.on_root(lambda: aside(folder / "doctor"))
    try:
        write_file(path, "test", {}, {}, {}, {"values": (values[split.start : split.stop], split)})
        with team.together(), open_file(path, "test") as file:
            if not np.array_equal(file["values"], values):
                raise InputError("a rank read back other values than were written")
        return {"ok": True, "detail": team.on_root(lambda: _flock(path))}
    except InputError as error:
        return {"ok": False, "detail": f"{error}. Run folders must be on a file system that all nodes share"}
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
