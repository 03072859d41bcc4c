"""`hpcgrain atoms`: from a simulation's density to a file for molecular dynamics."""

import math
import re
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.lattices import GRAPHENE_ANGSTROM, LATTICE_CONSTANT, PRESETS
from ..extraction.lookup import labels_near
from ..parallel.domain import Domain
from ..parallel.split import Split
from ..pfc.atoms import honeycomb, peaks, values_at
from ..report import atom_files
from ..report.elements import LATTICE_CONSTANTS
from ..settings.modelling import cells_of, kind_of
from ..spectral.transform import gaussian
from .evolution import Evolution

_FAINTEST = 1e-3  # the standard deviation of a density that has a lattice
_PROMINENCE = (
    0.3  # of a usual peak's height over the mean: lower bumps are ripples, between atoms or in a melt
)
_HBN_ANGSTROM = 2.504
_SLOW = 2.5  # for q = 1: a Gaussian of this width leaves 4% of the lattice's waves
_ORDERED = 0.5  # the least share of rings with six atoms


def export_atoms(
    evolution: Evolution, path: Path, lattice_constant: Any, element: str | None
) -> dict[str, Any]:
    """Write the atoms of the present density, and return their numbers. Collective."""
    team, s, box = evolution.team, evolution.settings, evolution.stepper.box
    xyz = atom_files.is_xyz(path)
    team.on_root(lambda: atom_files.check_replaceable(path))
    is_hbn = s.elements > 1
    if is_hbn and element:
        raise InputError("h-BN has its own elements: drop --element")
    evolution.settle()
    domain, psi = evolution.domain, _all_elements(evolution) if is_hbn else evolution.psi(0)
    mean, deviation, skewness = _moments(domain, psi)
    if not deviation > _FAINTEST or s.fold == 2:
        found = "stripes" if deviation > _FAINTEST else "uniform, like a liquid"
        raise InputError(f"the density is {found}, so it has no atoms: grow a crystal first")
    # A honeycomb is a hexagonal lattice upside down: its sharp extrema are the minima, in its rings.
    is_honeycomb = is_hbn or (s.fold == 6 and skewness < 0)
    spacing = PRESETS[s.lattice].period or (LATTICE_CONSTANT if s.fold == 6 else 2 * math.pi)
    spacing /= s.q[0]
    if kind_of(vars(s)) != "polynomial" and (relaxed := cells_of(vars(s))[0]):
        spacing = relaxed.lattice_constant
    element = element or ("C" if is_honeycomb else "X")
    if not re.fullmatch("[A-Z][a-z]?", element):
        raise InputError(f"the element is {element!r}, but must be a symbol such as C or Si")
    known = GRAPHENE_ANGSTROM if is_honeycomb else LATTICE_CONSTANTS.get(s.lattice, {}).get(element)
    elements, known = {2: (["B", "N"], _HBN_ANGSTROM), 3: (["C", "B", "N"], known)}.get(
        s.elements, ([element], known)
    )
    if lattice_constant is None and known is None:
        symbols = ", ".join(LATTICE_CONSTANTS.get(s.lattice, ()))
        remedy = f", or one of its elements: {symbols}" if symbols else ""
        raise InputError(f"this lattice has no size in Å of its own: give --lattice-constant{remedy}")
    scale = _checked(known if lattice_constant is None else lattice_constant) / spacing

    result = evolution.extract(s.flat("physics", "source", "grains") | {"dislocations": False}, voids=True)
    sign = -1 if is_honeycomb else 1
    found_peaks = peaks(domain, np.multiply(psi, sign, out=psi), max(s.q))
    heights = found_peaks[:, -2] - sign * mean
    squares, cubes = team.exact_sums(heights[:, None] ** [2, 3])
    usual = cubes / squares  # which the many faint ripples of a melt do not lower
    found_peaks, rings = found_peaks[heights > _PROMINENCE * usual], None
    points = found_peaks[:, :-2]
    is_crystal = len(result.grains["id"]) > 0
    if is_honeycomb and is_crystal:
        sheet = honeycomb(team, points, box, spacing)
        points, sizes = sheet.atoms, sheet.sizes
        *counts, closed = team.sum([*(np.sum(sizes == n) for n in (5, 6, 7)), np.sum(sizes > 0)]).tolist()
        rings = dict(zip("567", counts)) | {"other": closed - sum(counts)}
        is_crystal = rings["6"] > _ORDERED * closed
    if not is_crystal:
        raise InputError(
            "the density is disordered, like a liquid or noise, so it has no atoms: run it for longer"
        )

    grains, cell = labels_near(result, *(points @ np.array(box.axes)).T), [side * scale for side in box.sides]
    if not is_honeycomb:
        points, grains = _in_order_of_rows(domain, found_peaks[:, -1], points, grains)
    atoms, kinds, bonds = Split.by_counts(team, len(points)), np.zeros(len(points), int), {}
    if is_hbn:
        kinds += values_at(domain, evolution.psi(s.elements - 1) - evolution.psi(s.elements - 2), points) > 0
        if s.elements == 3:
            kinds = (kinds + 1) * np.r_[0, result.grains["phase"]][grains]
        bonds["bonds"] = dict(zip(("B-B", "N-N"), sheet.like_bonds(kinds, s.elements)[-2:]))
    points, edges = points @ np.array(box.axes) * scale, np.multiply(box.cell(), scale)
    if xyz:
        atom_files.write_xyz(
            path, atoms, points, edges, np.array(elements, object)[kinds], grains, result.grains
        )
    else:
        atom_files.write_lammps(path, atoms, points, edges, elements, kinds)
    numbers = {"atoms": atoms.n, "rings": rings, "grains": len(result.grains["id"]), "cell": cell}
    return {"file": str(path), "element": "".join(elements), "angstrom": scale} | numbers | bonds


def _all_elements(evolution: Evolution) -> np.ndarray:
    """The sum of their densities, whose minima are the rings, less its step from one phase to the other."""
    spare = evolution.transform.twin()
    slow = gaussian(spare, _SLOW / evolution.settings.q[0])
    return spare.backward(evolution.stepper.spectrum().sum(axis=0) * (1 - slow))


def _in_order_of_rows(domain: Domain, rows: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
    """Deal atoms anew, so that their order in the file does not depend on the pencils. Collective."""
    ranks = domain.file_rows().owners(rows)
    letters = {
        rank: [x[ranks == rank] for x in (rows, *columns)] for rank in {domain.team.rank, *np.unique(ranks)}
    }
    rows, *dealt = (np.concatenate(parts) for parts in zip(*domain.team.deliver(letters)))
    return [column[np.argsort(rows, kind="stable")] for column in dealt]


def _checked(length: Any) -> float:
    if not (isinstance(length, Real) and 1e-3 <= float(length) <= 1e6):
        raise InputError(f"the lattice constant is {length!r}, but must be a positive number of Å")
    return float(length)


def _moments(domain: Domain, psi: np.ndarray) -> tuple[float, float, float]:
    """The mean, the standard deviation and the third central moment."""
    rows = psi.reshape(domain.row_count, psi.shape[-1])
    sums = np.array([[(line.astype(float) ** n).sum() for n in (1, 2, 3)] for line in rows])
    mean, squares, cubes = domain.means(sums.reshape(-1, 3))
    return mean, math.sqrt(max(squares - mean**2, 0)), cubes - 3 * mean * squares + 2 * mean**3
