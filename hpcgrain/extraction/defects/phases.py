"""What the waves' phases say: their gradients give the strain, and their windings the cores."""

from typing import NamedTuple

import numpy as np

from ..segmentation import Table
from .amplitudes import Density

_TAU = np.float32(2 * np.pi)
_HERE = np.s_[..., 1:-1, :]  # a block's own rows, without the one before and the one after


class Fit(NamedTuple):
    """A block of nodes, as one hand of the lattice explains it."""

    power: np.ndarray
    misfit: np.ndarray  # the largest surprise, in radians, in any wave's step to a next node
    strain: np.ndarray  # [xx, xy, yy] in the shown frame
    angle: np.ndarray  # the lattice's orientation, in radians
    squares: Table  # of four nodes, round which a phase winds: `row`, `column`, `x`, `y`, `angle`, `windings`


def fit_block(density: Density, first: int, angle: np.ndarray, hand: int) -> Fit:
    """Fit the rows of nodes from `first` on. `angle` is φ's orientation, with one more row each way."""
    waves, (dx, dy) = density.waves, density.nodes.spacing
    sides = complex(waves.shown(dx, 0)), complex(waves.shown(density.box.shear * dy, dy))
    turn = np.cos(angle) + 1j * np.sin(angle)
    vectors = waves.hands[hand].astype(np.complex64)[:, None, None] * turn
    steps = [vectors.real * side.real + vectors.imag * side.imag for side in sides]
    amplitudes = density.amplitudes(first - 1, (steps[0], steps[1]))
    phase = np.arctan2(amplitudes.imag, amplitudes.real)

    def beside(values: np.ndarray, axis: int, way: int) -> np.ndarray:
        """The values of the next node along x (0) or y (1), for this node's waves."""
        theirs, their_angle = (np.roll(x, -way, -1 - axis) for x in (values, angle))
        return waves.renumbered(theirs, their_angle, angle)

    # Between two nodes a phase moves by about a turn. The mean of their wave vectors says how many.
    ahead, gradients, misfit = [], [], np.zeros(angle.shape, np.float32)
    for axis, step in enumerate(steps):
        expected = (step + beside(step, axis, 1)) / 2
        surprise = beside(phase, axis, 1) - phase - expected
        surprise -= _TAU * np.rint(surprise / _TAU)
        np.maximum(misfit, np.abs(surprise).max(axis=0), out=misfit)
        ahead.append(expected + surprise)
        excess = ((ahead[axis] + beside(ahead[axis], axis, -1)) / 2 - step)[_HERE]
        gradients.append(sides[axis] + waves.fit(excess, hand) * turn[_HERE])

    circuit = ahead[0] + beside(ahead[1], 0, 1) - beside(ahead[0], 1, 1) - ahead[1]
    power = amplitudes.real**2 + amplitudes.imag**2
    squares = _squares(-circuit[_HERE] / _TAU, power.min(axis=0)[1:], angle[_HERE], first)
    strain, rotation = _stretch_and_rotation(gradients, sides)
    return Fit(power.sum(axis=0)[_HERE], misfit[_HERE], strain, angle[_HERE] + rotation, squares)


def _squares(windings: np.ndarray, weakest: np.ndarray, angle: np.ndarray, first: int) -> Table:
    """A core lies where an amplitude vanishes, so it is nearest to the corner with the least."""
    row, column = np.nonzero((np.abs(windings) > 0.01).any(axis=0))
    down, across = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])[..., None]
    pull = 1 / np.sqrt(weakest[row + down, (column + across) % weakest.shape[1]].astype(float) + 1e-30)
    pull /= pull.sum(axis=0)
    return {
        "row": first + row,
        "column": column,
        "x": column + (pull * across).sum(axis=0),
        "y": first + row + (pull * down).sum(axis=0),
        "angle": angle[row, column].astype(float),
        "windings": np.rint(windings[:, row, column].T).astype(np.int32),
    }


def _stretch_and_rotation(
    gradients: list[np.ndarray], sides: tuple[complex, complex]
) -> tuple[np.ndarray, np.ndarray]:
    """V − 1 and the angle of R, in the deformation V·R that takes the perfect lattice to this one.

    `gradients` are the steps in the perfect lattice that the two `sides` of a square make. As complex
    numbers, that inverse deformation is z → αz + β·conj(z).
    """
    (first, second), (one, other) = gradients, sides
    area = one * other.conjugate() - other * one.conjugate()
    alpha = first * (other.conjugate() / area) - second * (one.conjugate() / area)
    beta = second * (one / area) - first * (other / area)
    size = np.maximum(np.abs(alpha), 1e-6)
    determinant = np.maximum(size**2 - beta.real**2 - beta.imag**2, 0.25)  # less occurs only in a core
    swelling, shear = size / determinant - 1, beta * alpha.conj() / (-size * determinant)
    strain = np.array([swelling + shear.real, shear.imag, swelling - shear.real], np.float32)
    return strain, -np.arctan2(alpha.imag, alpha.real)
