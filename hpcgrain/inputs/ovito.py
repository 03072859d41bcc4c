"""Each atom's grain and orientation, as extended XYZ."""

import re
from pathlib import Path

import numpy as np

from ..io.files import replacing
from ..io.hdf5 import open_file
from ..result import Result
from .sheet import Sheet, inside, species_names, wrap

_BLOCK = 2**16  # atoms formatted at a time


def write_atoms(path: Path, sheet: Sheet, result: Result, saved: Path) -> None:
    """Write all of the input's atoms, in its order and coordinates. The labels are read from `saved`."""
    with open_file(saved, "result") as file:
        grains = grains_of(sheet, file["labels"][()])
    angles = np.r_[-1, (result.grains["orientation"] + sheet.turn) % (360 / result.fold)]
    atoms = sheet.atoms
    ids = atoms.ids if atoms.ids is not None and atoms.ids.dtype.kind in "fiu" else None
    ids = ids if ids is not None and (np.abs(ids) < 2**53).all() and not (ids % 1).any() else None
    comment = "Properties=species:S:1:pos:R:3:grain:I:1:orientation:R:1" + ":id:I:1" * (ids is not None)
    line = "%s %.10g %.10g %.10g %d %.3f" + " %d" * (ids is not None) + "\n"
    if atoms.cell is not None:
        cell = atoms.cell + np.diag(~atoms.cell.any(axis=1))  # readers want a cell with some volume
        comment = f'Lattice="{_join(cell)}" {comment}'
        comment += f' Origin="{_join(atoms.corner)}"' if atoms.corner is not None else ""
        comment += f' pbc="{" ".join("FT"[flag] for flag in atoms.pbc or (*sheet.box.periodic, False))}"'
    with replacing(path) as temporary, open(temporary, "w", encoding="utf-8") as out:
        out.write(f"{len(grains)}\n{comment}\n")
        for start in range(0, len(grains), _BLOCK):
            part = slice(start, start + _BLOCK)
            axes = [*atoms.positions[part].T, np.zeros(len(grains[part]))][:3]
            columns = [_names(atoms.species, part, len(axes[0])), *axes, grains[part], angles[grains[part]]]
            columns += [] if ids is None else [ids[part]]
            out.write("".join(map(line.__mod__, zip(*(column.tolist() for column in columns)))))


def grains_of(sheet: Sheet, labels: np.ndarray) -> np.ndarray:
    """The label under each atom, or 0 outside the box."""
    box, (ny, nx) = sheet.box, labels.shape
    points = wrap(sheet.everyone, box)
    rows = np.rint((points[:, 1] - box.origin[1]) * (ny / box.height))
    # The last half row of a sheared box would wrap to a shifted place, so it stays with its neighbour.
    rows = rows % ny if box.periodic[1] and not box.shear else rows.clip(0, ny - 1)
    columns = np.rint((points[:, 0] - box.origin[0]) * (nx / box.width))
    columns = columns % nx if box.periodic[0] or box.shear else columns.clip(0, nx - 1)
    return labels[rows.astype(int), columns.astype(int)] * inside(points, box)


def _names(species: np.ndarray | None, part: slice, count: int) -> np.ndarray:
    """Species as single words, which keeps the columns apart."""
    if species is None:
        return np.full(count, "X")
    kinds, which = np.unique(species[part], return_inverse=True)
    return np.array([re.sub(r'[\s"]', "_", name) or "X" for name in species_names(kinds).tolist()])[which]


def _join(values: np.ndarray) -> str:
    return " ".join(f"{value:.10g}" for value in values.ravel())
