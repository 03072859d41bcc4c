"""A lattice in space, whose φ is a vector of spherical harmonics. docs/method.md explains it."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..core.lattices import SMOOTHING
from . import rotations
from .base import Symmetry
from .crystals import CRYSTALS, Crystal
from .harmonics import SENSITIVITY, generators, harmonics

if TYPE_CHECKING:
    from ..spectral.spectrum import Spectrum

_SHELL = 2 / 3  # the width of the shell over that of G: noise needs both narrower
_THINNEST_SHELL = 0.04  # over q: a thinner one would lose a grain that is strained by a few per cent
_SHELL_TAIL, _SMOOTH_TAIL = 2.9, 3.3  # in their widths: where the shell has 1.5% left, and G has 0.4%
_FACTOR_TAIL = 2.0  # likewise: two factors from beyond it have under 2% left of their product
_TRIES = 36_000  # over all orientations: none is then more than 7° from a try, and Newton's steps reach 15°
_NEWTON_STEPS = 6
_AT_A_TIME = 4096  # regions whose orientations are fitted together, which bounds the memory


@dataclass(frozen=True)
class Spatial(Symmetry):
    """An orientation is the quaternion (w, x, y, z) that turns the crystal's axes into x, y and z."""

    lattice: str
    smoothing: float = SMOOTHING

    @property
    def crystal(self) -> Crystal:
        """The lattice's point group and peaks."""
        return CRYSTALS[self.lattice]

    @property
    def shell_width(self) -> float:
        """The σ of the filter round each ring, over q."""
        return max(_SHELL * self.smoothing, _THINNEST_SHELL)

    @property
    def blur(self) -> float:
        """The standard deviation with which φ blurs a boundary, times q.

        Each wave is blurred by the shell along its own direction alone, and φ has its square.
        """
        return math.sqrt(1 / self.smoothing**2 + 1 / (6 * self.shell_width**2))

    @property
    def reach(self) -> float:
        return max(self.crystal.radii) + _SHELL_TAIL * self.shell_width

    @property
    def smooth_reach(self) -> float:
        return _SMOOTH_TAIL * self.smoothing

    @property
    def product_reach(self) -> float:
        # The product reaches twice as far as its factors. Its aliases need only stay clear of G.
        factors = max(self.crystal.radii) + _FACTOR_TAIL * self.shell_width
        return max(self.reach, factors + self.smooth_reach / 2)

    @property
    def widest(self) -> float:
        return rotations.widest_angle(self.crystal.group)

    def parts(self, spectrum: "Spectrum") -> Iterator[np.ndarray]:
        from .shell import shell_products

        return shell_products(spectrum, self.crystal.radii, self.shell_width, self.reach)

    def stored(self, phi: np.ndarray) -> np.ndarray:
        size = np.zeros(phi.shape[1:], np.float32)
        for part in phi:
            size += part * part
        return np.sqrt(size, out=size)

    def perfect(self, orientations: np.ndarray) -> np.ndarray:
        """φ of perfect crystals, as unit vectors."""
        return _perfect(self.crystal, orientations)

    def orientation(self, phi: np.ndarray) -> np.ndarray:
        return self.fit(phi)[0]

    def fit(self, phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The orientations whose φ is most like each of `[n, part]`, and the cosines between the two."""
        found, cosines, (tries, tried) = np.empty((len(phi), 4)), np.empty(len(phi)), _tries(self.crystal)
        for start in range(0, len(phi), _AT_A_TIME):
            some = unit(phi[start : start + _AT_A_TIME])
            best = tries[(some @ tried.T).argmax(axis=1)]
            for _ in range(_NEWTON_STEPS):
                best = rotations.product(rotations.from_vectors(_turn(self.perfect(best), some)), best)
            found[start : start + _AT_A_TIME] = rotations.reduced(best, self.crystal.group)
            cosines[start : start + _AT_A_TIME] = (self.perfect(best) * some).sum(axis=1)
        return found, cosines

    def misorientation(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return rotations.degrees(rotations.between(a, b, self.crystal.group))

    def spread(self, phi: np.ndarray, size: np.ndarray) -> np.ndarray:
        coherence = np.clip(np.linalg.norm(phi.astype(float), axis=-1) / np.maximum(size, 1), 1e-9, 1)
        return np.degrees(np.sqrt(-2 * np.log(coherence))) / SENSITIVITY


def unit(vectors: np.ndarray) -> np.ndarray:
    """Vectors along the last axis, scaled to a length of 1. Those of no length stay."""
    vectors = vectors.astype(float)
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def tangents(phi: np.ndarray) -> np.ndarray:
    """How each of `[n, part]` changes per radian about x, y and z, as `[n, axis, part]`."""
    return np.moveaxis(phi @ generators().swapaxes(1, 2), 0, 1)


@functools.cache
def peaks(crystal: Crystal) -> tuple[np.ndarray, np.ndarray]:
    """The wave vectors of the first shell, with one of each opposite pair, and their intensities."""
    rings = [rotations.equivalent_vectors(wave, crystal.group) for wave, _ in crystal.rings]
    return np.concatenate(rings), np.repeat([ring[1] for ring in crystal.rings], list(map(len, rings)))


def _perfect(crystal: Crystal, orientations: np.ndarray) -> np.ndarray:
    waves, intensities = peaks(crystal)
    return unit(intensities @ harmonics(unit(waves) @ rotations.matrices(orientations).swapaxes(-1, -2)))


@functools.cache
def _tries(crystal: Crystal) -> tuple[np.ndarray, np.ndarray]:
    tries = rotations.even_rotations(_TRIES)
    tries = tries[np.abs(tries @ rotations.members(crystal.group).T).argmax(axis=1) == 0]
    return tries, _perfect(crystal, tries)


def _turn(perfect: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """Newton's step towards the greatest overlap of each `perfect` φ with `phi`, as a rotation vector."""
    ours, theirs = tangents(perfect), tangents(phi)
    curvature = ours @ theirs.swapaxes(1, 2)
    curvature = (curvature + curvature.swapaxes(1, 2)) / 2
    # Far from a match the curvature may have the wrong sign. That of a perfect match never has.
    usual = ours @ ours.swapaxes(1, 2)
    is_safe = np.linalg.eigvalsh(curvature - usual / 4)[:, 0] > 0
    return np.linalg.solve(np.where(is_safe[:, None, None], curvature, usual), ours @ phi[..., None])[..., 0]
