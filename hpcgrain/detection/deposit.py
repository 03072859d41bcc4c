"""Atoms as a density: a Gaussian at each, as in the paper, summed only for the window that is asked for."""

import copy
import math
from collections.abc import Iterator

import numpy as np

from ..core.box import Box, fast_length
from ..core.jit import kernel
from ..readers import limits
from ..readers.samples import Raster
from .sheet import Sheet, upright

_WIDTH, _STEP = 1.0, 1.25  # σ and the grid spacing, in units of 1/q: aliases reach the ring at 1e-4
_REACH = 3.5  # of a Gaussian, in σ


def density(sheet: Sheet, q: float) -> Raster:
    """The density over the sheet's box, for a lattice whose first ring is at `q`."""
    sides = np.array([sheet.box.height * math.hypot(1, sheet.box.shear), sheet.box.width]) * q / _STEP
    remedy = "check --q and --box, or use --crop to leave out empty space"
    most = min(limits.DEPOSITED_POINTS, max(limits.SPARSE_FROM, limits.POINTS_AN_ATOM * len(sheet.points)))
    limits.check(sheet.name, np.maximum(sides, 8).prod(), most, "grid points in its box", remedy)
    height, width = (fast_length(max(8, math.ceil(side))) for side in sides)
    return _raster(sheet, sheet.points, sheet.box, (height, width), _WIDTH / q)


def survey_density(sheet: Sheet) -> Raster:
    """A finer density of where most atoms are, which shows every ring that might be the first."""
    step = sheet.spacing / 8
    low, high = np.quantile(sheet.points[:: len(sheet.points) // 20_000 + 1, :2], [0.002, 0.998], axis=0)
    width, height = (int(n) + 8 for n in np.minimum((high - low) / step, 2**30))
    box = Box(width * step, height * step, (False, False), origin=(low[0], low[1]), unit=sheet.box.unit)
    return _raster(sheet, sheet.points, box, (height, width), sheet.spacing / 6)


def _raster(sheet: Sheet, points: np.ndarray, box: Box, shape: tuple[int, int], sigma: float) -> Raster:
    return Raster(
        name=sheet.name,
        unit=box.unit,
        notes=sheet.notes,
        warnings=sheet.atoms.warnings,
        stamp=sheet.atoms.stamp | {"atoms": len(points)},
        values=Gaussians(points, box, shape, sigma),
        spacing=(box.width / shape[1], box.height / shape[0]),
        origin=box.origin,
        shear=box.shear,
        y_down=box.y_down,
        periodic=box.periodic,
    )


class Gaussians:
    """A grid of the sum. A value does not depend on the window that it is read in."""

    def __init__(self, points: np.ndarray, box: Box, shape: tuple[int, int], sigma: float) -> None:
        self.shape, self._periodic = shape, box.periodic
        dx, dy = box.width / shape[1], box.height / shape[0]
        x, y = upright(points, box)
        order = np.argsort(y)
        self._u, self._v = x[order] / dx, y[order] / dy
        self._widths, self._slant = (sigma / dx, sigma / dy), box.shear * dy / dx

    def near(self, rows: range) -> "Gaussians":
        """The same grid, right only in these rows: it has just the atoms that reach them."""
        kept = np.sort(np.r_[tuple(near for _, near in self._reaching(rows))])
        kept = kept[np.diff(kept, prepend=-1) > 0]  # in a narrow box, an atom reaches two images
        part = copy.copy(self)
        vars(part).update(_u=self._u[kept], _v=self._v[kept])
        return part

    def _reaching(self, rows: range) -> Iterator[tuple[int, slice]]:
        """For each periodic image of the rows, where it starts and which atoms reach it."""
        reach = _REACH * self._widths[1]
        for image in (-1, 0, 1) if self._periodic[1] else (0,):
            top = rows.start + image * self.shape[0]
            yield top, slice(*np.searchsorted(self._v, [top - reach, top + len(rows) + reach]))

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        rows, columns = (range(n)[part] for n, part in zip(self.shape, window))
        values, period = np.zeros((len(rows), len(columns))), self.shape[1] if self._periodic[0] else 0
        along = np.empty(int(2 * _REACH * self._widths[0]) + 1)
        for top, near in self._reaching(rows):
            atoms = self._u[near], self._v[near]
            _deposit(values, *atoms, top, columns.start, period, *self._widths, self._slant, along)
        return values


@kernel
def _deposit(
    values: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
    top: int,
    left: int,
    period: int,
    width: float,
    height: float,
    slant: float,
    along: np.ndarray,
) -> None:
    """Add Gaussians at the grid coordinates `u`, `v` to a window whose corner is at `top`, `left`."""
    for atom in range(len(u)):
        if not period and not -len(along) < u[atom] - left < values.shape[1] + len(along) and not slant:
            continue
        first_row = max(top, math.ceil(v[atom] - _REACH * height))
        first = 0
        for row in range(first_row, min(top + len(values), math.floor(v[atom] + _REACH * height) + 1)):
            if slant or row == first_row:
                centre = u[atom] - slant * (row - v[atom])
                first = math.ceil(centre - _REACH * width)
                for at in range(len(along)):
                    along[at] = math.exp(-0.5 * ((first + at - centre) / width) ** 2)
            weight = math.exp(-0.5 * ((row - v[atom]) / height) ** 2)
            for at in range(len(along)):
                column = first + at
                if period and not 0 <= column < period:
                    column %= period
                if 0 <= column - left < values.shape[1]:
                    values[row - top, column - left] += weight * along[at]
