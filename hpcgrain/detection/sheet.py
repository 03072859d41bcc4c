"""Atoms in their box: which of them count, how far apart they are, and whether the box is periodic."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.box import Box
from ..core.errors import InputError
from ..core.neighbours import nearest
from ..readers.request import Request
from ..readers.samples import Atoms
from .plane import Plane, project

_FEWEST = 12
_STRIP = 6  # lattice constants on either side of a seam, whose bonds are compared
_BOND, _CLASH = 1.25, 0.7  # pair distances, in units of the usual distance to the nearest atom
_OVERLAP, _FOLDED, _GAP = 0.03, 0.12, 0.4  # of the bonds: clashes at a seam, and round it; and the least
_TELLING = 8  # bonds across a line: with fewer, it shows nothing
_SAMPLED, _PATCH, _QUERIED = 30_000, 1500, 4000  # points: past the first, patches of the second tell as much
_DENSE, _COLUMNS = (0.03, 0.3), 0.25  # quantiles of the spacing; and its least share in a projection
_STRAYS, _MARGIN, _SPARE = 0.002, 0.25, 6  # of the points at each end; spacings round them, and of vacuum
_HINT = 0.02, 1.2  # times the points' extent: a number in a header between these may be a side of the box


class Sheet:
    """`points` are the chosen atoms, inside `box`; `everyone` has all of the file's, in the same frame."""

    def __init__(self, atoms: Atoms, request: Request) -> None:
        self.atoms, self.name, self.notes = atoms, atoms.name, atoms.notes
        check_atoms(atoms, request)
        if request.box is not None and len(request.box) > 3:
            raise InputError(
                f"{self.name} is taken as a sheet: give --box LX,LY or LX,LY,XY, or --dimensions 3"
            )
        if request.box is not None:
            atoms.cell = atoms.corner = atoms.pbc = None
        plane = project(atoms, self.notes)
        if request.box is not None:
            width, height, tilt = (*request.box, 0)[:3]
            plane.cell, plane.pbc = np.array([[width, 0], [tilt, height]]), (True, True)
        self.turn, self.everyone = plane.turn, plane.points
        plane.points = plane.points[of_species(atoms, request)]
        self._unit, self._y_down = request.unit or atoms.unit, bool(request.y_down)
        self._enough(plane.points)
        self.box, self.reason = self._find_box(plane, request)
        self.points = wrap(plane.points, self.box)
        if request.crop is not None:
            left, bottom, right, top = request.crop
            self.everyone = wrap(self.everyone, self.box)
            joined = (bool(request.periodic),) * 2
            self.box = self._box((left, bottom), [[right - left, 0], [0, top - bottom]], joined)
            self.reason = ", as it is cropped"
            self.points = self.points[inside(self.points, self.box, True)]
        elif not (kept := inside(self.points, self.box)).all():
            self.notes.append(f"left out {np.count_nonzero(~kept)} points that lie far from the rest")
            self.points = self.points[kept]
        self._enough(self.points)
        self.spacing = _spacing(self.points, self.name)

    def _enough(self, points: np.ndarray) -> None:
        if len(points) < _FEWEST:
            raise InputError(f"{self.name} has {len(points)} points to use, too few to show a lattice")

    def _box(self, corner: ArrayLike, cell: ArrayLike, periodic: tuple[bool, ...]) -> Box:
        (width, _), (tilt, height), (x, y) = np.vstack([cell, corner], dtype=float).tolist()
        if periodic[0] and width:
            tilt -= width * round(tilt / width)
        if not (1e-9 * height < width < 1e9 * height and abs(tilt) < 20 * height):
            raise InputError(f"the points of {self.name} lie along a line: check --columns and --box")
        return Box(width, height, (periodic[0], periodic[1]), tilt / height, self._y_down, (x, y), self._unit)

    def _find_box(self, plane: Plane, request: Request) -> tuple[Box, str]:
        """The box, and why its edges are what they are."""
        points = plane.points
        judged = ", judged by the bonds across the edges (--periodic, --no-periodic, --box)"
        if plane.cell is not None:
            corner = _corner(points, plane.cell) if plane.corner is None else plane.corner
            if request.periodic is not None:
                joined, reason = (request.periodic, request.periodic), ", as given"
            elif plane.pbc is not None:
                joined, reason = plane.pbc, ", as given" if request.box else ", as the file says"
            else:
                verdicts = _seams(points, self._box(corner, plane.cell, (True, True)), self.name)
                joined, reason = tuple(verdict is not False for verdict in verdicts), judged  # type: ignore[assignment]
            return self._widened(points, self._box(corner, plane.cell, joined)), reason

        # With no cell, a box must prove itself on both seams: one from the comment, or the points' extent.
        low, extent = points[:, :2].min(axis=0), np.ptp(points[:, :2], axis=0)
        tight = self._box(low, np.diag(extent * (1 + 2 / len(points))), (True, True))
        if request.periodic is not False:
            for sides in zip(self.atoms.box_hints, self.atoms.box_hints[1:]):
                if ((_HINT[0] * extent < sides) & (sides < _HINT[1] * extent)).all():
                    box = self._box(_corner(points, np.diag(sides)), np.diag(sides), (True, True))
                    if all(_seams(points, box, self.name)):
                        return box, f" in the box {sides[0]:g} × {sides[1]:g} in the file's header{judged}"
            if all(_seams(points, tight, self.name)):
                return tight, f" in the box that the points fill{judged}"
        if request.periodic:
            raise InputError(
                f"{self.name} has no cell, and its points do not join across opposite edges: give --box"
            )
        return self._widened(points, None), ", as there is no cell (--box gives one)"

    def _widened(self, points: np.ndarray, box: Box | None) -> Box:
        """`box` with its open sides moved round the points, strays aside; for None, a box of their own."""
        if box is not None and all(box.periodic):
            return box
        has_cell = box is not None and (any(box.periodic) or not box.shear)
        box = box if box and has_cell else self._box((0, 0), np.eye(2), (False, False))
        low, high = [0.0, 0.0], [box.width, box.height]
        spacing = _spacing(wrap(points, box), self.name)
        for axis, along in enumerate(upright(points, box)):
            if not box.periodic[axis]:
                first, last = np.quantile(along, [_STRAYS, 1 - _STRAYS], method="nearest")
                near = along[(along >= 2 * first - last) & (along <= 2 * last - first)]
                start, stop = near.min() - _MARGIN * spacing, near.max() + _MARGIN * spacing
                # A cell with room to spare shows that the sample ends of itself, in a vacuum.
                spare = has_cell * _SPARE * spacing
                low[axis] = min(start, max(low[axis], start - spare))
                high[axis] = max(stop, min(high[axis], stop + spare))
        width, height = np.subtract(high, low)
        corner = np.add(box.origin, [low[0] + box.shear * low[1], low[1]])
        return self._box(corner, [[width, 0], [box.shear * height, height]], box.periodic)


def upright(points: np.ndarray, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates from the box's corner, in which it is a rectangle."""
    y = points[:, 1] - box.origin[1]
    return points[:, 0] - box.origin[0] - box.shear * y, y


def wrap(points: np.ndarray, box: Box) -> np.ndarray:
    """The points, moved into the box along its periodic axes."""
    x, y = (
        along % side if joined else along
        for along, side, joined in zip(upright(points, box), (box.width, box.height), box.periodic)
    )
    return np.column_stack([x + box.shear * y + box.origin[0], y + box.origin[1], points[:, 2]])


def inside(points: np.ndarray, box: Box, strictly: bool = False) -> np.ndarray:
    """Which points are not past an open edge or, `strictly`, past any."""
    kept = np.ones(len(points), bool)
    for along, side, joined in zip(upright(points, box), (box.width, box.height), box.periodic):
        if strictly or not joined:
            kept &= (along >= 0) & (along < side)
    return kept


def check_atoms(atoms: Atoms, request: Request) -> None:
    """Refuse flags that are not for points, and points that cannot be used."""
    for flag in ("dx", "mask", "shape"):
        if getattr(request, flag) is not None:
            raise InputError(
                f"--{flag} is for fields and images, but {atoms.name} was read as points (see --kind)"
            )
    if len(atoms.positions) < _FEWEST:
        raise InputError(f"{atoms.name} has {len(atoms.positions)} points, too few to show a lattice")
    if not (usable := np.abs(atoms.positions) < 1e30).all():
        row, column = np.argwhere(~usable)[0]
        raise InputError(
            f"point {row + 1} of {atoms.name} has the coordinate {atoms.positions[row, column]}: remove it"
        )


def species_names(species: np.ndarray) -> np.ndarray:
    """Species as text, with types that were read as numbers made whole."""
    if species.dtype.kind == "f":
        species = np.nan_to_num(species).clip(-1e18, 1e18).astype(int)
    is_bytes = species.dtype.kind == "S"
    return np.char.decode(species, errors="replace") if is_bytes else species.astype(str, copy=False)


def of_species(atoms: Atoms, request: Request) -> np.ndarray | slice:
    """The atoms that the request keeps."""
    if request.species is None:
        return slice(None)
    if atoms.species is None:
        raise InputError(f"--species cannot be used: {atoms.name} has no column of species")
    kinds, which = np.unique(atoms.species, return_inverse=True)
    names, wanted = species_names(kinds).tolist(), [str(name).lower() for name in request.species]
    if missing := set(wanted) - {name.lower() for name in names}:
        raise InputError(f"{atoms.name} has no species {min(missing)!r}: it has {', '.join(names[:20])}")
    return np.array([name.lower() in wanted for name in names])[which]


def _corner(points: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Of a cell that is centred on the origin, if that holds more of the points; or else the origin."""
    fractions = points[:: len(points) // 5000 + 1, :2] @ np.linalg.inv(cell)
    centred, cornered = ((np.abs(fractions - middle) <= 0.5).all(axis=1).sum() for middle in (0, 0.5))
    return -cell.sum(axis=0) / 2 * (centred > cornered) + 0.0


def _spacing(points: np.ndarray, name: str) -> float:
    """The distance to the sixth nearest point in the denser parts: about a lattice constant."""
    if len(points) > _SAMPLED:
        reach = np.ptp(points[:, :2], axis=0) * np.sqrt(_PATCH / len(points))
        near = np.zeros(len(points), bool)
        for x, y, _ in points[len(points) // 10 :: len(points) // 5]:
            strip = np.flatnonzero(np.abs(points[:, 0] - x) <= reach[0])
            near[strip[np.abs(points[strip, 1] - y) <= reach[1]]] = True
        points = points[near]
    flat, full = (_neighbour_distance(some, 6) for some in (points[:, :2], points))
    spacing = flat if flat > _COLUMNS * full else full  # atoms of a thick film stand in columns
    if not 1e-30 < spacing < np.inf:
        raise InputError(f"most points of {name} coincide: check --columns")
    return spacing


def _neighbour_distance(points: np.ndarray, which: int) -> float:
    points = np.unique(points, axis=0)
    distances = nearest(points, which, len(points) // _QUERIED + 1)
    densest, usual = np.quantile(distances, _DENSE, method="nearest")
    return float(densest if which > 1 and densest < usual / 2 else usual)  # a small crystal in a vapour


def _seams(points: np.ndarray, box: Box, name: str) -> list[bool | None]:
    """Whether atoms bond across each seam as they do across lines beside it; None where there are few."""
    from scipy.spatial import cKDTree  # slow to import, and most files say what their edges are

    moved = np.mean(~inside(points, box, True))
    points = wrap(points, box)
    spacing, verdicts = _spacing(points, name), list[bool | None]()
    periods = (box.width, 0, 0), (box.shear * box.height, box.height, 0)
    for along, side, period in zip(upright(points, box), (box.width, box.height), periods):
        far, reach = along > side / 2, min(_STRIP * spacing, side / 3)
        offsets = along - side * far
        near = np.flatnonzero(np.abs(offsets) < reach)
        strip, first = np.unique(points[near] - np.outer(far[near], period), axis=0, return_index=True)
        if len(strip) < _FEWEST:
            verdicts.append(None)
            continue
        bond = _neighbour_distance(strip, 1)
        pairs = cKDTree(strip).query_pairs(_BOND * bond, output_type="ndarray")
        clash = np.linalg.norm(strip[pairs[:, 0]] - strip[pairs[:, 1]], axis=1) < _CLASH * bond
        ends, lines = np.sort(offsets[near][first][pairs], axis=1), np.linspace(0.25, 0.75, 12) * reach
        crossing = [(ends[:, 0] < line) & (ends[:, 1] >= line) for line in (0, *lines, *-lines)]
        bonds, clashes = np.sum(crossing, axis=1), np.sum(crossing & clash, axis=1)
        overlap = clashes[0] > 1 + _OVERLAP * bonds[0] + 2 * clashes[1:].max()
        gap = bonds[0] < _GAP * np.quantile(bonds[1:], 0.1) or (not bonds[0] and bonds.max() > _TELLING + 1)
        folded = moved > 0.01 and clash.sum() > _FOLDED * len(clash)  # a wrong box lays the sheet on itself
        verdicts.append(False if overlap or gap or folded else True if bonds[0] >= _TELLING else None)
    return verdicts
