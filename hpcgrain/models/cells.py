"""A model's perfect crystals, relaxed on one cell.

A crystal's wave vectors are the whole-number sums of a few basic ones. So its density is a periodic function
of their phases, on a small grid with an axis for each. That holds for a quasicrystal too, which has more
basic vectors than its space has dimensions.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .equations import Equations

_TAU = (1 + 5**0.5) / 2
_MELTED = 1e-4  # the standard deviation of ψ, under which a cell is a liquid
_SIZES = np.geomspace(0.02, 50, 36)  # of a first guess, from its least to its greatest value
_FARTHEST = 0.2  # the largest strain
_PROBE = 1e-5  # the strain at which the slope of F is taken


class Shape(NamedTuple):
    """A kind of lattice, whose strongest waves have |k| = 1."""

    basis: np.ndarray  # the basic wave vectors, as rows
    points: int  # along each of their phases
    constant: float  # the lattice constant; for a quasicrystal, the wavelength
    sites: tuple[tuple[float, ...], ...] = ((),)  # of the atoms, as phases over 2π
    strains: tuple[tuple[float, ...], ...] = ((1, 1, 1),)  # the ways in which its symmetry lets it relax


def _star(*degrees: float) -> np.ndarray:
    return np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def _in_space(basis: np.ndarray) -> np.ndarray:
    return np.pad(basis, ((0, 0), (0, 3 - basis.shape[1])))


_HEXAGON, _TRIANGULAR = _star(0, 120), 4 * math.pi / 3**0.5
_FIVEFOLD = np.array([np.roll((0, sign, _TAU), turn) for sign in (1, -1) for turn in range(3)]) / 2
_HCP = np.r_[
    _in_space(_star(30, 150)) * (8 / 9) ** 0.5, [(0, 0, 0.5)]
]  # its close-packed planes have |k| = 1
SHAPES = {
    2: {
        "hexagonal": Shape(_HEXAGON, 24, _TRIANGULAR),
        "square": Shape(np.eye(2), 24, 2 * math.pi),
        "stripes": Shape(_star(0), 24, 2 * math.pi),
        "decagonal": Shape(_star(0, 72, 144, 216), 12, 2 * math.pi),
        "dodecagonal": Shape(_star(0, 30, 60, 90), 12, 2 * math.pi),
    },
    3: {
        "bcc": Shape((1 - np.eye(3)) / 2**0.5, 16, 2 * math.pi * 2**0.5),
        "fcc": Shape((1 - 2 * np.eye(3)) / 3**0.5, 16, 2 * math.pi * 3**0.5),
        "hcp": Shape(
            _HCP, 16, _TRIANGULAR * (9 / 8) ** 0.5, ((0, 0, 0), (1 / 3, 1 / 3, 0.5)), ((1, 1, 0), (0, 0, 1))
        ),
        "rods": Shape(_in_space(_HEXAGON), 24, _TRIANGULAR),
        "sheets": Shape(_in_space(_star(0)), 24, 2 * math.pi),
        "icosahedral": Shape(_FIVEFOLD, 8, 2 * math.pi),
    },
}
QUASICRYSTALS = ("decagonal", "dodecagonal", "icosahedral")


class Cell(NamedTuple):
    """A relaxed crystal, or the liquid into which it has melted."""

    shape: Shape
    basis: np.ndarray  # as it has relaxed
    psi: np.ndarray  # [field, phase, ...]
    free_energy: float
    potentials: np.ndarray  # the chemical potential of each field

    @property
    def means(self) -> np.ndarray:
        """Of each field."""
        return self.psi.reshape(len(self.psi), -1).mean(axis=1)

    @property
    def is_solid(self) -> bool:
        """Whether it has waves along all of its basic vectors' axes, and so is still its kind of lattice."""
        return all(self.psi.std(axis=axis).max() > _MELTED for axis in range(1, self.psi.ndim))

    @property
    def lattice_constant(self) -> float:
        """See `Shape`."""
        return self.shape.constant * float(
            np.linalg.norm(self.shape.basis[0]) / np.linalg.norm(self.basis[0])
        )

    def waves(self) -> tuple[np.ndarray, np.ndarray]:
        """One of each opposite pair of its wave vectors, and their complex amplitudes `[field, wave]`."""
        numbers = _numbers(self.psi.shape[1:]).reshape(-1, len(self.basis))
        amplitudes = 2 * np.fft.rfftn(self.psi, axes=range(1, self.psi.ndim), norm="forward")
        kept = numbers @ (len(self.psi[0]) ** np.arange(len(self.basis))) > 0
        return numbers[kept] @ self.basis, amplitudes.reshape(len(self.psi), -1)[:, kept]


def _numbers(shape: Sequence[int]) -> np.ndarray:
    """Of the modes of a real transform, as `[..., axis]`."""
    along = [*(np.fft.fftfreq(n, 1 / n) for n in shape[:-1]), np.arange(shape[-1] // 2 + 1)]
    return np.stack(np.meshgrid(*along, indexing="ij"), axis=-1)


def crystals(
    model: Equations, shape: Shape, rings: Sequence[float], means: Sequence[float], conserved: Sequence[bool]
) -> list[Cell]:
    """What becomes of this lattice at these mean densities, from each of a few first guesses."""
    size, found = (shape.points,) * len(shape.basis), []
    basis = shape.basis * np.mean(
        [ring for ring in rings if ring < 1.14 * rings[0]]
    )  # hcp has three close ones
    numbers = _numbers(size)
    lengths = np.linalg.norm(numbers @ basis, axis=-1)
    factor = sum(np.exp(-2j * np.pi * numbers[..., : len(site)] @ site) for site in shape.sites)
    # A quasicrystal has ever weaker waves near any ring. Only the simplest are meant.
    is_simple = np.abs(numbers).sum(axis=-1) <= 4
    on_ring = np.min([np.abs(lengths / ring - 1) for ring in rings], axis=0) < (
        0.08 if shape.sites[1:] else 0.02
    )
    first = np.fft.irfftn(factor * (on_ring & is_simple), size, range(len(size)))
    flat, linear = (
        np.reshape(means, (-1,) + (1,) * len(size)),
        np.array(model.symbols_at(lengths**2)[0], float),
    )
    # Several fields may share their sites, or take turns, as boron and nitrogen do.
    for stagger in (0, shape.points // 3)[: 1 + (model.fields > 1)]:
        guess = np.array(
            [np.roll(first, u * stagger, range(len(size))) for u in range(model.fields)]
        ) / np.ptp(first)
        quadratic = np.sum(guess * _product(linear, guess)) / (2 * first.size)
        # Either way up: a honeycomb is a hexagonal lattice upside down.
        with np.errstate(all="ignore"):
            energies = np.array(
                [
                    [quadratic * x**2 + np.mean(model.local(list(flat + x * guess))[0]) for x in way]
                    for way in (_SIZES, -_SIZES)
                ]
            )
        # The guess is as strong as suits it best, or where F has no dip, where it rises most slowly.
        slopes = np.nan_to_num(np.diff(energies) / np.diff(_SIZES**2), nan=np.inf)
        # With several fields, the way that suits most of them may not suit the one that crystallises.
        for way in (0, 1) if model.fields > 1 else [slopes.min(axis=1).argmin()]:
            least = slopes[way].argmin()
            scale = _SIZES[least + np.sum(slopes[way, least:] < 0)] * (-1) ** way
            if np.isfinite(slopes[way, least]):
                start = Cell(shape, basis, flat + scale * guess, math.nan, np.zeros(0))
                found.append(relax(model, start, conserved))
    return found


def _product(matrices: np.ndarray, psi: np.ndarray) -> np.ndarray:
    """L ψ."""
    from scipy import fft

    axes = tuple(range(1, psi.ndim))
    return fft.irfftn(np.einsum("uv...,v...->u...", matrices, fft.rfftn(psi, axes=axes)), psi.shape[1:], axes)


def relax(model: Equations, cell: Cell, conserved: Sequence[bool]) -> Cell:
    """The nearest minimum of F. Conserved fields keep their means, and the cell changes its size."""
    from scipy import fft, optimize

    size, count = cell.psi.shape[1:], cell.psi[0].size
    axes, waves = tuple(range(1, cell.psi.ndim)), _numbers(size) @ cell.basis
    ways = np.array(cell.shape.strains, float).reshape(-1, 3)[:, : waves.shape[-1]]

    def linear(strains: np.ndarray) -> np.ndarray:
        return np.array(model.symbols_at(np.sum((waves / (1 + strains @ ways)) ** 2, axis=-1))[0])

    # The variables are scaled so that F has about the same curvature along each.
    own = np.einsum("uu...->u...", linear(np.zeros(len(ways))))
    stiffness = max(float(np.mean(model.local(list(cell.psi))[1])), abs(own.min()), 1e-3)
    reach = 1 / np.sqrt(own - own.min() + stiffness)
    reach *= np.abs(_numbers(size)).max(axis=-1) < size[0] / 2  # Nyquist's modes have two wave vectors
    reach.reshape(model.fields, -1)[np.array(conserved), 0] = 0
    stretch = 1 / math.sqrt(count * max(np.var(cell.psi, axis=axes).sum(), 1e-6) * 10)

    def scaled(values: np.ndarray) -> np.ndarray:
        return fft.irfftn(reach * fft.rfftn(values, axes=axes), size, axes)

    def state(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return cell.psi + scaled(x[len(ways) :].reshape(cell.psi.shape)), _FARTHEST * np.tanh(
            stretch / _FARTHEST * x[: len(ways)]
        )

    def energy(x: np.ndarray) -> tuple[float, np.ndarray]:
        psi, strains = state(x)
        smooth = _product(linear(strains), psi)
        total = np.sum(psi * smooth) / 2 + np.sum(model.local(list(psi))[0])
        if not np.isfinite(total):  # past the range of a logarithm
            return 1e3 * count, np.zeros_like(x)
        slopes = [
            np.sum(psi * _product(linear(strains + probe) - linear(strains - probe), psi))
            for probe in _PROBE * np.eye(len(ways))
        ]
        forces = scaled(smooth + model.forces(list(psi)))
        return total, np.r_[
            slopes * (1 - (strains / _FARTHEST) ** 2) * stretch / (4 * _PROBE), forces.ravel()
        ]

    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 200}
    with np.errstate(all="ignore"):
        start = np.zeros(len(ways) + cell.psi.size)
        best = optimize.minimize(energy, start, jac=True, method="L-BFGS-B", options=options)
        psi, strains = state(best.x)
        potentials = (_product(linear(strains), psi) + model.forces(list(psi))).mean(axis=axes)
    return Cell(cell.shape, cell.basis / (1 + strains @ ways), psi, float(best.fun) / count, potentials)
