"""Atoms as a LAMMPS data file, or as extended XYZ. Lengths are in Å. Each rank writes its own atoms."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.version import __version__
from ..extraction.segmentation import Table
from ..parallel.split import Split
from ..storage.extents import write_in_turn
from .elements import MASSES

SUFFIXES = (".data", ".lmp", ".xyz", ".extxyz")
_MARK = "made by hpcgrain"
_HEIGHT = 20.0  # of the cell, in which the sheet lies halfway up: room to buckle, out of its image's reach
_PLACE = {2: f"%.6f %.6f {_HEIGHT / 2:g}", 3: "%.6f %.6f %.6f"}  # by dimensions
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


def write_lammps(
    path: Path,
    atoms: Split,
    points: np.ndarray,
    cell: np.ndarray,
    elements: Sequence[str],
    kinds: np.ndarray,
) -> None:
    """For `units metal` and `atom_style atomic`. An atom that is no element gets the mass 1. Collective."""
    head = f"A {'sheet' if len(cell) == 2 else 'sample'} of {''.join(elements)}, {_MARK} {__version__}\n\n"
    head += f"{atoms.n} atoms\n{len(elements)} atom types\n\n"
    head += "".join(
        f"0 {side:.8f} {axis}lo {axis}hi\n" for axis, side in zip("xyz", np.diag(_in_space(cell)))
    )
    if (tilts := _in_space(cell)[np.tril_indices(3, -1)]).any():
        head += "{:.8f} {:.8f} {:.8f} xy xz yz\n".format(*tilts)
    masses = "".join(f"{n} {MASSES.get(name, 1.0)} # {name}\n" for n, name in enumerate(elements, 1))
    columns = [np.arange(atoms.start, atoms.stop) + 1, kinds + 1, *points.T]
    _write(
        path, atoms, f"{head}\nMasses\n\n{masses}\nAtoms # atomic\n\n", f"%d %d {_PLACE[len(cell)]}", columns
    )


def write_xyz(
    path: Path,
    atoms: Split,
    points: np.ndarray,
    cell: np.ndarray,
    symbols: np.ndarray,
    grains: np.ndarray,
    table: Table,
) -> None:
    """With each atom's grain, and that grain's orientation in the `table`. Collective.

    In a sheet that is an angle, or −1 for grain 0. In a volume it is a quaternion, in OVITO's order.
    """
    if len(cell) == 2:
        joined, name = "F", "grain_angle:R:1"
        turns = [f"{angle:.3f}" for angle in [-1, *table["orientation"]]]
    else:
        joined, name = "T", "orientation:R:4"
        turns = ["0 0 0 0", *map("{:.6f} {:.6f} {:.6f} {:.6f}".format, *(table[f"q{x}"] for x in "xyzw"))]
    edges = " ".join(f"{x:g}" if x in (0, _HEIGHT) else f"{x:.8f}" for x in _in_space(cell).ravel())
    head = f'{atoms.n}\nLattice="{edges}" pbc="T T {joined}" '
    head += f'Properties=species:S:1:pos:R:3:grain:I:1:{name} source="{_MARK} {__version__}"\n'
    tails = np.array([f"{grain} {turn}" for grain, turn in enumerate(turns)], object)
    _write(path, atoms, head, f"%s {_PLACE[len(cell)]} %s", [symbols, *points.T, tails[grains]])


def _in_space(cell: np.ndarray) -> np.ndarray:
    """The rows of a cell are its edges."""
    return cell if len(cell) == 3 else np.pad(cell, (0, 1)) + np.diag([0, 0, _HEIGHT])


def _write(path: Path, atoms: Split, head: str, line: str, columns: list[np.ndarray]) -> None:
    text = bytearray(head.encode() if atoms.team.is_root else b"")
    for start in range(0, atoms.count, _BLOCK):
        rows = zip(*(column[start : start + _BLOCK].tolist() for column in columns))
        text += ("\n".join(map(line.__mod__, rows)) + "\n").encode()
    write_in_turn(atoms.team, path, text)
