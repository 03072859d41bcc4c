"""A sheet of atoms as a LAMMPS data file, or as extended XYZ. Lengths are in Å."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.version import __version__
from ..storage.files import replacing
from .elements import MASSES

SUFFIXES = (".data", ".lmp", ".xyz", ".extxyz")
_MARK = "made by hpcgrain"
_HEIGHT = 20.0  # of the cell, in which the sheet lies halfway up: room to buckle, out of its image's reach
_BLOCK = 2**16  # atoms formatted at a time


def is_xyz(path: Path) -> bool:
    """Which of the two formats a name asks for."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot tell the format of {path}: end it in .data for LAMMPS, or in .xyz")
    return path.suffix.lower().endswith("xyz")


def check_replaceable(path: Path) -> None:
    """Refuse to replace a file that this module did not write, such as the user's own structure."""
    if path.is_file() and path.stat().st_size:
        with open(path, "rb") as file:
            if _MARK.encode() not in file.read(1000):
                raise InputError(f"will not replace {path}, which hpcgrain did not make: choose another name")


def write_lammps(path: Path, points: np.ndarray, cell: Sequence[float], element: str) -> None:
    """For `units metal` and `atom_style atomic`. An atom that is no element gets the mass 1."""
    head = f"A sheet of {element}, {_MARK} {__version__}\n\n{len(points)} atoms\n1 atom types\n\n"
    head += "".join(f"0 {side:.8f} {axis}lo {axis}hi\n" for axis, side in zip("xyz", (*cell, _HEIGHT)))
    head += f"\nMasses\n\n1 {MASSES.get(element, 1.0)} # {element}\n\nAtoms # atomic\n\n"
    _write(path, head, f"%d 1 %.6f %.6f {_HEIGHT / 2:g}", [np.arange(len(points)) + 1, *points.T])


def write_xyz(
    path: Path,
    points: np.ndarray,
    cell: Sequence[float],
    element: str,
    grains: np.ndarray,
    angles: np.ndarray,
) -> None:
    """With each atom's grain, and that grain's entry of `angles`. Grain 0 has the angle −1."""
    head = f'{len(points)}\nLattice="{cell[0]:.8f} 0 0 0 {cell[1]:.8f} 0 0 0 {_HEIGHT:g}" pbc="T T F" '
    head += f'Properties=species:S:1:pos:R:3:grain:I:1:grain_angle:R:1 source="{_MARK} {__version__}"\n'
    tails = np.array([f"{grain} {angle:.3f}" for grain, angle in enumerate([-1, *angles])], object)
    _write(path, head, f"{element} %.6f %.6f {_HEIGHT / 2:g} %s", [*points.T, tails[grains]])


def _write(path: Path, head: str, line: str, columns: list[np.ndarray]) -> None:
    with replacing(path) as temporary, open(temporary, "w", encoding="ascii") as out:
        out.write(head)
        for start in range(0, len(columns[0]), _BLOCK):
            rows = zip(*(column[start : start + _BLOCK].tolist() for column in columns))
            out.write("\n".join(map(line.__mod__, rows)) + "\n")
