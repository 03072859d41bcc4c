"""The starts of two grains, a disc in a matrix and a bicrystal, whose box is fitted to the lattices."""

from typing import NamedTuple

import numpy as np

from ..core.box import Box
from ..core.deformation import Deformed
from ..core.errors import InputError
from ..models.cells import Cell
from ..pfc.fitting import fitted_side, snapped, turned
from ..settings.keys import Settings
from ..settings.loads import unresolved
from ..settings.modelling import cells_of

_NOTICEABLE = 0.3  # degrees from the angle that was asked for


class TwoGrains(NamedTuple):
    """The first is the matrix, or the bicrystal's grain round y = 0. The second lies in the box's middle."""

    box: Box
    cells: list[Cell]
    note: str  # what the fit has done


def two_grains(s: Settings) -> TwoGrains:
    """The grains are turned about z. A bicrystal's boundaries are normal to y."""
    cell, *others = cells_of(vars(s))
    if others or cell is None:
        cause = "is two crystals side by side" if others else "has no stable cell: see 'hpcgrain crystal'"
        raise InputError(f"--start {s.start} needs one crystal, and this model {cause}")
    is_disc, sides = s.start == "disc", list(s.box.sides)
    basis = (
        cell.basis * round(cell.lattice_constant, 4) ** -1 * cell.lattice_constant
    )  # the same on any machine
    angles = np.array([0, s.angle] if is_disc else [-s.angle / 2, s.angle / 2]) - s.inclination
    # The disc meets no edge of the box, and the bicrystal's grains end at its boundaries.
    wrapping = [[0]] * len(sides) if is_disc else [[0, 1], [], [0, 1]][: len(sides)]
    for axis, grains in enumerate(wrapping):
        if grains:
            side, turns = fitted_side([turned(basis, angles[n]) for n in grains], axis, sides[axis])
            sides[axis], angles[grains] = round(side, 6), angles[grains] + turns
    free = [turned(basis, angle) for angle in angles]
    bases = list(free)
    for axis, grains in enumerate(wrapping):
        for n in grains:
            bases[n] = snapped(bases[n], axis, sides[axis])
    if fault := unresolved(s, Deformed.upright(sides)):
        raise InputError(f"once the box fits the lattice, {fault}")

    strain = np.abs(np.subtract(bases, free)).max() / np.linalg.norm(basis[0])
    size = " × ".join(f"{side:.2f}" for side in sides)
    note = f"the box is fitted to the lattice: {size}, angle {np.diff(angles)[0]:.2f}°"
    note += "" if is_disc else f", inclination {round(-angles.mean(), 2) + 0.0:.2f}°"
    note += f", strain left {strain:.2%}"
    note += ". A larger size comes nearer" * bool(abs(np.diff(angles)[0] - s.angle) > _NOTICEABLE)
    return TwoGrains(Box.of(sides), [cell._replace(basis=own) for own in bases], note)
