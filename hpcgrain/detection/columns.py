"""What a table holds: a field or points, and which of its columns are their coordinates."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..core.errors import InputError
from ..readers.columns import named_layout
from ..readers.grids import bare_values, gridded
from ..readers.numbers import numbers_in
from ..readers.request import Request
from ..readers.samples import Atoms, Layout, Listing, Raster

_FEW = 8  # a column with no more distinct values is not a coordinate


def from_table(table: Listing, request: Request) -> Raster | Atoms:
    """The field or the points in a table."""
    name, columns = table.name, table.columns
    may_be_field = request.kind != "points" and table.of_atoms is None
    if may_be_field and (raster := bare_values(table, request)):
        return raster
    layout = table.layout or guessed_layout(name, columns, table.notes)
    if may_be_field and (raster := gridded(name, columns, layout)):
        # A sampled density is smooth; the height or charge of atoms on a square lattice is flat or rough.
        values = raster.values[:, :]
        if request.kind or not np.isfinite(values).all() or np.diff(values).var() < 1.2 * values.var():
            return raster
    if may_be_field and request.kind:
        raise InputError(
            f"{name} is neither a matrix, nor rows of x, y and a value that fill a grid: check --kind"
        )
    known = table.of_atoms or {"box_hints": numbers_in(" ".join(table.above))}
    return dataclasses.replace(layout.atoms(name, columns), notes=table.notes, **known)


def guessed_layout(name: str, columns: Sequence[np.ndarray], notes: list[str]) -> Layout:
    """The coordinates among columns with no names: those that are neither a running number nor a type."""
    some = [column[:: len(column) // 20_000 + 1] for column in columns]
    axes = [at for at, column in enumerate(some) if column.dtype.kind in "fiu"]
    species = next(
        (at for at, column in enumerate(some) if column.dtype.kind in "US" and any(column[:9])), None
    )
    distinct = {at: len(np.unique(some[at])) for at in axes}
    whole = [at for at in axes if np.array_equal(some[at], np.rint(some[at]))]
    ids = next((at for at in whole if distinct[at] == len(some[at]) and len(axes) > 2), None)
    axes = [at for at in axes if at != ids]
    if len(axes) > 3 and len(varied := [at for at in axes if distinct[at] > _FEW]) >= 2:
        # Molecule numbers and the like, where there are coordinates with decimals beside them.
        if len(fractional := [at for at in varied if at not in whole]) >= 2:
            varied = fractional
        if species is None:
            species = next((at for at in whole if at < varied[0] and distinct[at] <= _FEW), None)
        flat = [at for at in axes if at == varied[1] + 1 and len(varied) == 2]
        axes = varied + flat
    elif len(axes) == 3 and axes[0] in whole and 1 < distinct[axes[0]] <= _FEW:
        species = axes.pop(0) if species is None else species
    if len(axes) < 2:
        raise InputError(
            f"{name} does not have two columns of numbers: check it, or give --rows and --columns"
        )
    axes, third = axes[:3], None
    if len(axes) == 3:
        points = np.nan_to_num([some[at] for at in axes], posinf=0, neginf=0).clip(-1e30, 1e30)
        thickness, width, _ = np.linalg.eigvalsh(np.cov(points, bias=True))
        if thickness >= 0.25**2 * width:  # a sheet is thin: this is a solid, or something else
            third = axes.pop()
    if len(axes) < len(columns):
        notes.append(f"took columns {', '.join(str(at + 1) for at in axes)} as the coordinates (--columns)")
    return Layout(axes, species, ids, third=third)


def atoms_of_array(array: np.ndarray, name: str, request: Request) -> Atoms:
    """The points in an array of rows, of columns or of records."""
    header = list(array.dtype.names or ())
    if array.dtype.kind == "c" or any(array[key].ndim != 1 for key in header):
        raise InputError(f"{name} holds {array.dtype}, which is not a table of coordinates")
    columns = [array[key] for key in header] or list(array.T if len(array) >= array.shape[1] else array)
    notes: list[str] = []
    layout = named_layout(name, header, len(columns), request) or guessed_layout(name, columns, notes)
    if any(columns[at].dtype.kind not in "fiu" for at in layout.axes):
        raise InputError(f"the coordinates of {name} are not numbers")
    atoms = layout.atoms(name, columns)
    atoms.notes = notes
    return atoms
