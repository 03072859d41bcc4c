"""The small arrays that stand beside the data in a file: its spacing, its times and its box."""

import math
from typing import Any

import numpy as np

from ..core.errors import InputError
from .samples import Atoms
from .stores import Slice, Stored


def grid_of(stored: Stored, frame: Slice) -> dict[str, Any]:
    """The fields of a sample that the file gives for this frame of a grid."""
    axes, dx = "xyz"[: len(frame.axes)], _number(stored, "dx") or 0
    stamp = {}
    # A stack needs a time for each frame.
    at, count = next(
        ((i, n) for i, n in zip(frame.index, stored.array.shape) if n > 1 and isinstance(i, int)), (0, 1)
    )
    for key, kind in (("step", int), ("time", float)):
        if (value := _number(stored, key, at, count)) is not None:
            stamp[key] = kind(value)
    return {
        "name": stored.name,
        "notes": list(stored.notes),
        "warnings": stored.array.gaps(frame.index) if hasattr(stored.array, "gaps") else [],
        "stamp": stamp,
        "unit": stored.unit,
        "spacing": tuple(abs(_number(stored, f"d{axis}") or dx) for axis in axes) if dx > 0 else None,
    }


def origin_of(stored: Stored, dimensions: int) -> tuple[float, ...]:
    """Where the first sample lies."""
    return tuple(_number(stored, f"{axis}0") or 0.0 for axis in "xyz"[:dimensions])


def _number(stored: Stored, key: str, at: int = 0, count: int = 1) -> float | None:
    """One of the `count` numbers that have this name."""
    array = stored.extras.get(key)
    if array is None or math.prod(array.shape) != count or array.dtype.kind not in "fiu":
        return None
    return value if math.isfinite(value := float(np.ravel(array[()])[at])) else None


def describe_atoms(stored: Stored, atoms: Atoms, with_cell: bool) -> None:
    """Give atoms the species, the cell and the periodic axes that the file has."""
    extras = stored.extras
    for key in ("species", "types", "type", "typeid", "symbols"):
        if key in extras and extras[key].shape == (len(atoms.positions),):
            atoms.species = np.asarray(extras[key][()])
    for key in ("box", "cell"):
        if key in extras and math.prod(extras[key].shape) <= 9 and with_cell:
            atoms.cell = _cell_of(np.asarray(extras[key][()]), stored.name)
    if "pbc" in extras and extras["pbc"].shape in ((2,), (3,)):
        atoms.pbc = (*map(bool, extras["pbc"][()]), False)[:3]


def _cell_of(values: np.ndarray, name: str) -> np.ndarray:
    """Three cell vectors, from sides, bounds, vectors, HOOMD's sides and tilts, or sides and angles."""
    if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise InputError(f"the box of {name} is not numbers: give --box")
    values, cell = np.squeeze(values).astype(float), np.zeros((3, 3))
    if values.shape == (3, 3) or (values.shape == (2, 2) and abs(values[0, 1]) < values[0, 0]):
        cell[: len(values), : len(values)] = values
    elif values.shape in ((2, 2), (3, 2), (2, 3)):
        by_row = values.shape[1] == 2 and (np.diff(values)[:2] > 0).all()
        cell[np.diag_indices(max(values.shape))] = np.diff(values if by_row else values.T)[:, 0]
    elif values.shape == (6,):
        (lx, ly, lz), (xy, xz, yz) = values[:3], values[3:]
        cell[:] = [[lx, 0, 0], [xy * ly, ly, 0], [xz * lz, yz * lz, lz]]
        if values[3:].min() > 10:
            cell[1:] = [[ly * np.cos(np.radians(yz)), ly * np.sin(np.radians(yz)), 0], [0, 0, lz]]
    elif values.size in (1, 2, 3):
        cell[np.diag_indices(max(2, values.size))] = values
    else:
        raise InputError(f"cannot tell what the box of {name}, of shape {values.shape}, means: give --box")
    return cell
