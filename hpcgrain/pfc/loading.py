"""How a run's box changes: at given rates of strain, towards given stresses, or at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.deformation import COMPONENTS, Deformed, axes_of
from .stepper import Stepper
from .stress import newton_steps, unit_strain

ADJUST_EVERY = 10  # steps between two moves towards the stresses, which cost about half a step
_MOST_STRAIN = 2e-3  # of one of them


class Loading:
    """The box of a stepper. Components that have no rate and no stress are held. All is collective.

    A box keeps its first edge along x. If a strain has turned that, `turn` leads back to the user's axes.
    """

    def __init__(self, stepper: Stepper, rates: Mapping[str, float], stresses: Mapping[str, float]) -> None:
        self._stepper, self._rates, self._stresses = stepper, rates, stresses
        self.begin(stepper.box.sides)

    def begin(self, sides: tuple[float, ...]) -> None:
        """Take a box with these sides for the unstrained one."""
        self.first, self.now, self.turn = sides, Deformed.upright(sides), np.eye(len(sides))
        self._stepper.resize(self.now.box())

    def memo(self) -> dict[str, Any]:
        """What a checkpoint needs besides the present sides."""
        return {"first": self.first, "shears": self.now.shears, "turn": self.turn.tolist()}

    def restore(self, sides: list[float], memo: Mapping[str, Any]) -> None:
        """Go on from a checkpoint, whose `memo` is empty if there was no load."""
        self.now = Deformed.upright(sides)
        if memo:
            self.first, self.turn = tuple(memo["first"]), np.array(memo["turn"])
            self.now = self.now._replace(shears=tuple(memo["shears"]))
        self._stepper.resize(self.now.box())

    def after_step(self, number: int, dt: float) -> Deformed:
        """Where the box is to be after this step."""
        changes, dimensions = {name: rate * dt for name, rate in self._rates.items()}, len(self.first)
        if self._stresses and number % ADJUST_EVERY == 0:
            ways = [unit_strain(dimensions, *axes_of(name)) for name in self._stresses]
            steps = newton_steps(
                self._stepper.strained_energy, ways, list(self._stresses.values()), _MOST_STRAIN
            )
            strains = self.now.strains(self.first)
            for name, step in zip(self._stresses, steps):
                changes[name] = step * (1 + strains[name] * (name[0] == name[1]))
        return self.now.moved(self.first, changes) if changes else self.now

    def deformed(self, strain: np.ndarray) -> tuple[Deformed, np.ndarray]:
        """The box and its `turn` after x → (1 + strain) x, in the user's axes."""
        edges, names = np.eye(len(strain)), COMPONENTS[len(strain)][len(strain) :]  # as columns
        for name, shear in zip(names, self.now.shears):
            edges[axes_of(name)] = shear
        turn, edges = np.linalg.qr((np.eye(len(strain)) + strain) @ self.turn @ (edges * self.now.sides))
        signs, sides = np.sign(np.diag(edges)), np.diag(edges)
        shears = [float((edges * signs[:, None] / abs(sides))[axes_of(name)]) for name in names]
        return Deformed(tuple(abs(sides).tolist()), tuple(shears)), turn * signs

    def move_to(self, new: Deformed) -> float:
        """Strain the density with its box. Returns the sizes of the components' changes, added up."""
        before, after = self.now.strains(self.first), new.strains(self.first)
        for slide in new.slides_from(self.now):
            self._stepper.slide(*slide)
        self.now = new
        self._stepper.resize(new.box())
        return sum(abs(after[name] - before[name]) for name in after)

    def columns(self) -> list[float]:
        """Each component of the strain, and then each of the stress."""
        strains, stress = self.now.strains(self.first), self._stepper.stress()
        return [*strains.values(), *(stress[axes_of(name)] for name in strains)]
