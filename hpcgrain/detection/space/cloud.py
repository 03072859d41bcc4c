"""Atoms in a box of three dimensions: which of them count, how far apart they are, and where the box ends."""

import dataclasses
import math

import numpy as np

from ...core.box import Box
from ...core.errors import InputError
from ...extraction.space.places import fractions
from ...readers.request import Request
from ...readers.samples import Atoms
from ..sheet import check_atoms, of_species

_NEAR, _FAR = 20, 160  # neighbours, whose distances tell a sheet from a solid
_SOLID = 5.2  # the ratio of their mean squares is 4 in a solid, and 8 in a sheet
_PATCHES = 24
_SPARE = 6  # spacings of vacuum that are kept beside an open side
_EMPTIEST = 20  # a box with so many times its atoms' volume has its empty ends cut off,
_SMALL = 3e5  # unless it has room for under so many atoms
_ROUNDED = 0.8  # of the least box round them: atoms that fill less are no block cut from a larger sample
_BINS = 512  # along an axis, in the search for a gap


class Cloud:
    """`shares` has all the file's atoms, as shares of the edges of `box`. The `chosen` give the grains."""

    def __init__(self, atoms: Atoms, request: Request) -> None:
        self.atoms, self.name = atoms, atoms.name
        check_atoms(atoms, request)
        self.chosen = np.zeros(len(atoms.positions), bool)
        self.chosen[of_species(atoms, request)] = True
        points = atoms.positions if self.chosen.all() else atoms.positions[self.chosen]
        self.spacing, self.is_solid = _surroundings(points, self.name)
        self.notes: list[str] = []
        self.box, self.reason = _box(atoms, request)
        self.shares = fractions(self.box, atoms.positions)
        self.shares -= np.floor(self.shares) * self.box.periodic
        self._fit_box(has_cell=self.reason != _NO_CELL)

    @property
    def heights(self) -> np.ndarray:
        """The distances between opposite faces of the box."""
        return 1 / np.linalg.norm(np.linalg.inv(self.box.cell()), axis=0)

    def some(self, count: int) -> np.ndarray:
        """The numbers of so many chosen atoms, or of all. A fixed stride would keep step with a lattice."""
        chosen = np.flatnonzero(self.chosen)
        return chosen if count >= len(chosen) else chosen[_scattered(count, len(chosen))]

    def _fit_box(self, has_cell: bool) -> None:
        """Move the open sides round the atoms, strays aside, and cut a periodic axis at a wide vacuum."""
        room, count = self.box.volume / self.spacing**3, int(np.count_nonzero(self.chosen))
        is_sparse = room > max(_SMALL, _EMPTIEST * count)
        periodic, low, high, some = list(self.box.periodic), np.zeros(3), np.ones(3), self.some(100_000)
        # A particle or a wire ends of itself, and its surface shows only with some vacuum round it.
        spans = np.where(periodic, 1, np.ptp(self.shares[some], axis=0))
        if count < _ROUNDED * room * spans.prod():
            has_cell, low, high = True, np.where(periodic, 0, -np.inf), np.where(periodic, 1, np.inf)
        for axis, (along, step) in enumerate(zip(self.shares.T, self.spacing / self.heights)):
            if periodic[axis] and is_sparse and (middle := _gap(along[some], 4 * _SPARE * step)) is not None:
                along[:], periodic[axis] = (along - middle) % 1 + middle - (middle > 0.5), False
                low[axis], high[axis] = middle - (middle > 0.5), middle + (middle <= 0.5)
                self.reason = ", as the wide vacuum in its cell is left out"
            if not periodic[axis]:
                first, last = np.quantile(along[some], [0.002, 0.998])
                near = self.chosen & (np.abs(along - (first + last) / 2) <= last - first + step)
                start, stop = along[near].min() - step / 2, along[near].max() + step / 2
                spare = has_cell * _SPARE * step
                low[axis], high[axis] = (
                    np.clip(low[axis], start - spare, start),
                    np.clip(high[axis], stop, stop + spare),
                )
                along[:] = (along - low[axis]) / (high[axis] - low[axis])
                self.chosen &= (along >= 0) & (along < 1)
                if strays := np.count_nonzero((along < 0) | (along >= 1)):
                    self.notes.append(
                        f"left out {strays} points that lie far from the rest along {'xyz'[axis]}"
                    )
        origin = tuple((self.box.origin + low @ np.array(self.box.cell())).tolist())
        box = self.box.resized((self.box.sides * (high - low)).tolist())
        self.box = dataclasses.replace(box, periodic=tuple(periodic), origin=origin)


_NO_CELL = ", as there is no cell (--box gives one)"


def _scattered(count: int, among: int) -> np.ndarray:
    return (np.arange(0.5, count) * (math.sqrt(5) - 1) / 2 % 1 * among).astype(int)


def _gap(along: np.ndarray, least: float) -> float | None:
    """The middle of the longest stretch with next to no atoms, if it is that long."""
    filled = np.flatnonzero(np.bincount((along * _BINS).astype(int) % _BINS) > len(along) / (20 * _BINS))
    gaps = np.diff(filled, append=filled[0] + _BINS)
    return (
        (filled[gaps.argmax()] + (gaps.max() + 1) / 2) / _BINS % 1 if gaps.max() - 1 > least * _BINS else None
    )


def _box(atoms: Atoms, request: Request) -> tuple[Box, str]:
    """The box as it is given, and why its faces are what they are."""
    cell, corner, pbc, reason = atoms.cell, atoms.corner, atoms.pbc, ", as the file says"
    if request.box is not None:
        lx, ly, lz, xy, xz, yz = [*request.box, 0, 0, 0, 0][:6]
        if lz <= 0:
            raise InputError(
                f"the atoms of {atoms.name} fill a volume: give --box LX,LY,LZ or LX,LY,LZ,XY,XZ,YZ"
            )
        cell, corner, pbc, reason = (
            np.array([[lx, 0, 0], [xy, ly, 0], [xz, yz, lz]]),
            None,
            (True,) * 3,
            ", as given",
        )
    if cell is None or not 1e-6 * np.linalg.norm(cell, axis=1).prod() < abs(np.linalg.det(cell)) < 1e90:
        if request.periodic:
            raise InputError(f"{atoms.name} has no cell of three dimensions to be periodic in: give --box")
        cell, corner, pbc, reason = np.eye(3), np.zeros(3), (False,) * 3, _NO_CELL
    elif request.periodic is not None:
        pbc, reason = (request.periodic,) * 3, ", as given"
    elif pbc is None:
        pbc, reason = (True,) * 3, ", as the file has a cell and does not say otherwise (--no-periodic)"
    if corner is None:  # the cell is centred on the origin, if that holds more of the atoms
        shares = atoms.positions[_scattered(2000, len(atoms.positions))] @ np.linalg.inv(cell)
        centred, cornered = ((np.abs(shares - middle) <= 0.5).all(axis=1).sum() for middle in (0, 0.5))
        corner = -cell.sum(axis=0) / 2 * (centred > cornered) + 0.0
    is_upright = np.array_equal(cell, np.diag(np.abs(np.diag(cell))))
    sides = np.diag(cell if is_upright else np.linalg.cholesky(cell @ cell.T))
    skew = () if is_upright else tuple(map(tuple, (cell / sides[:, None]).tolist()))
    box = Box(
        0, 0, tuple(map(bool, pbc)), origin=tuple(corner.tolist()), unit=request.unit or atoms.unit, skew=skew
    )
    return box.resized(sides.tolist()), reason


def _surroundings(points: np.ndarray, name: str) -> tuple[float, bool]:
    """The cube root of the volume of an atom, and whether atoms have neighbours on all sides."""
    if len(points) <= _FAR:
        raise InputError(f"{name} has {len(points)} points to use, too few to show a lattice in space")
    some, means = points[_scattered(20_000, len(points))], []
    width = np.diff(np.quantile(some, [0.02, 0.98], axis=0), axis=0).max()
    reach = width * math.cbrt(2 * _FAR / len(points))
    for slab in range(4):  # a slab takes a pass over all atoms, so each serves several patches
        near = points[np.abs(points[:, 0] - some[slab, 0]) <= 2 * reach]
        central = near[np.abs(near[:, 0] - some[slab, 0]) <= reach]
        for centre in central[_scattered(_PATCHES // 4, len(central))]:
            patch = near[np.abs(near[:, 1] - centre[1]) <= reach]
            if len(squares := np.sort(np.square(patch - centre).sum(axis=1))) > _FAR:
                means.append((squares[: _NEAR + 1].mean(), squares[: _FAR + 1].mean()))
    close, far = np.reshape(means or [(0, 0)], (-1, 2)).T
    # The mean of r² in a ball is 3/5 of its radius squared. Patches at a surface seem sparser than they are.
    spacing = math.sqrt(np.quantile(far, 0.2) / 0.6) * math.cbrt(4 * math.pi / 3 / (_FAR + 1))
    if not spacing > 1e-30:
        raise InputError(f"most points of {name} coincide: check --columns")
    return spacing, bool(np.quantile(far / np.maximum(close, 1e-300), 0.2) < _SOLID)
