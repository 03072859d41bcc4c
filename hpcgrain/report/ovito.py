"""Each atom's grain and orientation, as extended XYZ."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..core.digits import Column, write_plain
from ..detection.sheet import Sheet, inside, species_names, wrap
from ..extraction.segmentation import Segmentation
from ..readers.samples import Atoms
from ..storage.files import replacing
from ..storage.hdf5 import open_file
from .elements import MASSES

if TYPE_CHECKING:
    from ..detection.space.cloud import Cloud

_DIGITS = 10  # of a coordinate


def write_atoms(path: Path, sheet: Sheet, result: Segmentation, saved: Path) -> None:
    """Write all of the input's atoms, in its order and coordinates. The labels are read from `saved`."""
    with open_file(saved, "result") as file:
        grains = grains_of(sheet, file["labels"][()])
    angles = np.r_[-1, (result.grains["orientation"] + sheet.turn) % (360 / result.fold)]
    words = [f"{grain} {angle:.3f}" for grain, angle in enumerate(angles)]
    # OVITO would take a column named "orientation" for a quaternion.
    _write(path, sheet.atoms, (grains, words), "grain:I:1:grain_angle:R:1", (all(sheet.box.periodic),) * 3)


def write_cloud(path: Path, cloud: "Cloud", result: Segmentation, grains: np.ndarray) -> None:
    """Likewise for atoms in space that are in these `grains`. OVITO shows them in the picture's colours."""
    from .space.poles import palette

    colors = palette(result.orientations, result.spatial)[:-1] / 255
    words = ["{} {:.2f} {:.2f} {:.2f}".format(grain, *color) for grain, color in enumerate(colors)]
    _write(path, cloud.atoms, (grains, words), "grain:I:1:color:R:3", cloud.box.periodic)


def _write(path: Path, atoms: Atoms, found: Column, properties: str, periodic: tuple[bool, ...]) -> None:
    """The atoms, with what was `found` of each, which has these `properties`."""
    count, (kinds, which) = len(found[0]), _species(atoms.species, len(found[0]))
    # Readers refuse a species that is not an element, so other types get a column of their own.
    symbols = [kind if kind in MASSES else "X" for kind in kinds]
    x, y, z = [*atoms.positions.T, np.zeros(count)][:3]
    columns: list[Column] = [(which, symbols), (x, _DIGITS), (y, _DIGITS), (z, _DIGITS), found]
    comment = f"Properties=species:S:1:pos:R:3:{properties}"
    if (ids := atoms.ids) is not None and ids.dtype.kind in "fiu" and (np.abs(ids) < 2**53).all():
        columns, comment = [*columns, (ids.astype(np.int64), 16)], comment + ":id:I:1"
    if atoms.species is not None and "X" in symbols:
        form = "I" if all(re.fullmatch("[0-9]{1,9}", kind) for kind in kinds) else "S"
        columns, comment = [*columns, (which, kinds.tolist())], comment + f":input_type:{form}:1"
    if atoms.cell is not None:
        cell = atoms.cell + np.diag(~atoms.cell.any(axis=1))  # readers want a cell with some volume
        comment = f'Lattice="{_join(cell)}" {comment}'
        comment += f' Origin="{_join(atoms.corner)}"' if atoms.corner is not None else ""
        comment += f' pbc="{" ".join("FT"[flag] for flag in atoms.pbc or periodic)}"'
    with replacing(path) as temporary, open(temporary, "wb") as out:
        out.write(f"{count}\n{comment}\n".encode())
        out.writelines(write_plain(columns))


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


def _species(species: np.ndarray | None, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct species as single words, which keeps the columns apart, and each atom's among them."""
    if species is None:
        return np.array(["X"]), np.zeros(count, int)
    kinds, which = np.unique(species, return_inverse=True)
    return np.array([re.sub(r'[\s"]', "_", name) or "X" for name in species_names(kinds).tolist()]), which


def _join(values: np.ndarray) -> str:
    return " ".join(f"{value:.10g}" for value in values.ravel())
