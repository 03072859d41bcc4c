"""Atoms in formats that optional libraries read: GSD, and what else ASE knows."""

import contextlib
import functools
import warnings
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

from ..core.errors import InputError
from . import limits
from .request import Request
from .samples import Atoms, Frames


def library(module: str, path: str) -> Any:
    """The optional `module` that the file needs."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("rsciio", "rosettasciio")
        raise InputError(f"reading {path} needs the package {package}: pip install {package}") from None


@contextlib.contextmanager
def decoding(path: str, form: str) -> Iterator[None]:
    """Around a library's reader. It may fail in any way, and on a sound file too."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(f"reading {path} needs a package that is not installed: {error}") from None
    except Exception as error:
        raise InputError(
            f"cannot read {path} as {form}: it is truncated, or of a kind that the reader does not know "
            f"({type(error).__name__}: {error})"
        ) from None


def gsd_frames(path: str, request: Request) -> Frames:
    """The frames of a HOOMD-blue trajectory."""
    hoomd = library("gsd.hoomd", path)
    with decoding(path, "a HOOMD GSD file"), hoomd.open(path, "r") as trajectory:
        if not len(trajectory):
            raise InputError(f"{path} has no frames")
        for number in range(len(trajectory)):
            yield functools.partial(_gsd_frame, path, trajectory, number)


def _gsd_frame(path: str, trajectory: Any, number: int) -> Atoms:
    with decoding(path, "a HOOMD GSD file"):
        for frame in {0, number}:
            if trajectory.file.chunk_exists(frame, "particles/N"):
                limits.check(path, trajectory.file.read_chunk(frame, "particles/N")[0], limits.ATOMS, "atoms")
        snapshot = trajectory[number]
        particles, (lx, ly, lz, xy, xz, yz) = snapshot.particles, map(float, snapshot.configuration.box)
        cell = np.array([[lx, 0, 0], [xy * ly, ly, 0], [xz * lz, yz * lz, lz]])
        return Atoms(
            name=path,
            positions=np.array(particles.position, float),
            species=np.array(particles.types)[particles.typeid],
            cell=cell,
            corner=-cell.sum(axis=0) / 2,
            pbc=(True, True, True),
            stamp={"step": int(snapshot.configuration.step)},
        )


def ase_frames(path: str, request: Request) -> Frames:
    """The frames of a trajectory, CIF, PDB, GROMACS or VASP file."""
    io, count = library("ase.io", path), 0
    with decoding(path, "a file that ASE reads"), warnings.catch_warnings(action="ignore"):
        # Left to itself, ASE would broadcast to ranks that are not reading.
        for frame in io.iread(path, parallel=False, do_not_split_by_at_sign=True):
            count += 1
            yield functools.partial(_ase_frame, path, frame)
    if not count:
        raise InputError(f"{path} has no atoms")


def _ase_frame(path: str, frame: Any) -> Atoms:
    cell, pbc = frame.cell.array if frame.cell.rank >= 2 else None, tuple(map(bool, frame.pbc))
    return Atoms(
        name=path, positions=frame.positions, species=np.array(frame.symbols), cell=cell, pbc=pbc, unit="Å"
    )
