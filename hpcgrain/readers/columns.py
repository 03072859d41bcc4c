"""Which columns of a table are the coordinates, the species and the ids."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from .request import Request
from .samples import Atoms

_UNIT = r"nm|um|µm|μm|mm|cm|m|pm|å|a|ang|angstroms?|px|pix|pixels?|microns?"
_WORD = r"pos|positions?|coords?|coordinates?|cent(?:roid|er|re)|loc(?:ation)?"
_AXIS_NAMES = ("{axis}", rf"(?:{_WORD}|r)?[ _.-]*{{axis}}[ _.-]*(?:{_WORD}|[muc0])?(?:[ _/]+(?:{_UNIT}))?")
_ARRAY_AXES = {"centroid-1": "x", "centroid-0": "y"}  # scikit-image counts rows first
_SPECIES = ("species", "element", "symbol", "type", "particle type", "atom")
_IDS = ("id", "particle identifier", "particle")
_FEW = 8  # a column with no more distinct values is not a coordinate


@dataclass(frozen=True)
class Layout:
    """Column numbers, from 0."""

    axes: list[int]
    species: int | None = None
    ids: int | None = None
    unit: str = ""

    def atoms(self, name: str, columns: Sequence[np.ndarray]) -> Atoms:
        """The points in these columns."""
        return Atoms(
            name=name,
            positions=np.column_stack([columns[at] for at in self.axes]).astype(float, copy=False),
            species=None if self.species is None else columns[self.species],
            ids=None if self.ids is None else columns[self.ids],
            unit=self.unit,
        )


def bare(name: str) -> str:
    """A column's name in lower case, without a unit in brackets."""
    name = re.sub(r"[(\[].*", "", name).strip(" \"'#%").lower()
    return _ARRAY_AXES.get(name, name)


def find_column(header: Sequence[str], names: Sequence[str]) -> int | None:
    """The column with the first of `names` that the header has."""
    found = [bare(name) for name in header]
    return next((found.index(name) for name in names if name in found), None)


def named_layout(name: str, header: Sequence[str], width: int, request: Request) -> Layout | None:
    """The columns that --columns or the header names, if they do."""
    axes = []
    if request.columns is not None:
        for wanted in map(str, request.columns):
            exact = [at for at, cell in enumerate(header) if cell == wanted]
            at = int(wanted) - 1 if wanted.isdecimal() else [*exact, find_column(header, [bare(wanted)])][0]
            if at is None or not 0 <= at < width or at in axes:
                known = ", ".join(header[:20]) if any(header) else f"1 to {width}"
                raise InputError(f"--columns cannot use {wanted!r}: the columns of {name} are {known}")
            axes.append(at)
    else:
        for axis in "xyz":
            patterns = [pattern.replace("{axis}", axis) for pattern in _AXIS_NAMES]
            fits = [
                at
                for pattern in patterns
                for at, cell in enumerate(header)
                if re.fullmatch(pattern, bare(cell))
            ]
            axes += fits[:1]
        if len(axes) < 2:
            return None
    unit = re.search(rf"[(\[_/ ]\s*({_UNIT})[)\]]?$", header[axes[0]], re.I) if header else None
    return Layout(axes, find_column(header, _SPECIES), find_column(header, _IDS), unit[1] if unit else "")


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
        raise InputError(f"{name} has no two columns of numbers: check it, or give --rows and --columns")
    axes = axes[:3]
    if len(axes) == 3:
        points = np.nan_to_num([some[at] for at in axes], posinf=0, neginf=0).clip(-1e30, 1e30)
        thickness, width, _ = np.linalg.eigvalsh(np.cov(points, bias=True))
        axes = axes[: 3 if thickness < 0.25**2 * width else 2]  # a sheet is thin: this is something else
    if len(axes) < len(columns):
        notes.append(f"took columns {', '.join(str(at + 1) for at in axes)} as the coordinates (--columns)")
    return Layout(axes, species, ids)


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


def cell_of(values: np.ndarray, name: str) -> np.ndarray:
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
