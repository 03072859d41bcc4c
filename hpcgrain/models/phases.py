"""Which of a model's crystals is the lowest, and at which densities a crystal and the liquid coexist."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .cells import SHAPES, Cell, crystals, relax
from .equations import Equations

_NEAR = np.linspace(-1, 1, 4001)


class Mixture(NamedTuple):
    """A model at given mean densities."""

    model: Equations
    rings: tuple[float, ...]
    means: tuple[float, ...]
    conserved: tuple[bool, ...]


@functools.lru_cache(32)
def crystal(mixture: Mixture, name: str) -> Cell | None:
    """The lowest crystal of this kind. None if it melts."""
    cells = crystals(mixture.model, (SHAPES[2] | SHAPES[3])[name], *mixture[1:])
    return min((cell for cell in cells if cell.is_solid), key=lambda cell: cell.free_energy, default=None)


def uniform_energy(model: Equations, means: np.ndarray) -> np.ndarray:
    """F of uniform densities `[field, case]`. It is infinite outside the range of a logarithm."""
    with np.errstate(all="ignore"):
        quadratic = np.einsum("uv,un,vn->n", np.array(model.symbols_at(0.0)[0], float), means, means) / 2
        return np.nan_to_num(quadratic + model.local(list(means))[0], nan=np.inf, posinf=np.inf)


def liquid_energy(mixture: Mixture) -> float:
    """F of the liquid. A field that is not conserved takes its best value."""
    free, best = [u for u, kept in enumerate(mixture.conserved) if not kept], np.array(mixture.means, float)
    for reach in (3, 3, 3, 0.1, 0.1, 0.01, 0.01, 1e-4):
        for u in free:
            tries = np.repeat(best[:, None], len(_NEAR), axis=1)
            tries[u] += reach * _NEAR
            best = tries[:, uniform_energy(mixture.model, tries).argmin()]
    return float(uniform_energy(mixture.model, best[:, None])[0])


def energies(mixture: Mixture, names: Sequence[str]) -> dict[str, float]:
    """F of the liquid, and of those of these crystals that do not melt, from the lowest up."""
    found = {name: cell.free_energy for name in names if (cell := crystal(mixture, name))}
    return dict(sorted(({"liquid": liquid_energy(mixture)} | found).items(), key=lambda item: item[1]))


def coexistence(mixture: Mixture, name: str) -> tuple[float, float] | None:
    """The densities of a crystal and of the liquid that have one chemical potential and one pressure.

    It is for one conserved field. The search follows the crystal from the nearest density at which it exists.
    """
    (mean,), model = mixture.means, mixture.model
    nearby = (mixture._replace(means=(mean + 0.05 * n,)) for n in sorted(range(-10, 11), key=abs))
    if (cell := next(filter(None, (crystal(other, name) for other in nearby)), None)) is None:
        return None

    def against_liquid(cell: Cell) -> tuple[float, float]:
        """By how much its grand potential exceeds that of the liquid, and the density of that."""
        liquid = cell.means[0]
        for reach in (2, 2e-3):
            tries = liquid + reach * _NEAR
            grand = uniform_energy(model, tries[None]) - cell.potentials[0] * tries
            liquid = tries[grand.argmin()]
        return cell.free_energy - cell.potentials[0] * cell.means[0] - grand.min(), liquid

    (excess, liquid), longest = against_liquid(cell), 0.05
    for _ in range(60):
        # The excess changes with the chemical potential at the rate of the difference of the densities.
        gap = liquid - cell.means[0]
        step = -np.sign(excess * gap) * longest
        if abs(excess) < 1e-9 or longest < 1e-6:
            break
        moved = relax(model, cell._replace(psi=cell.psi + step), [True])
        if not moved.is_solid:
            longest /= 2
            continue
        cell, before, (excess, liquid) = moved, excess, against_liquid(moved)
        longest = min(0.05, longest * abs(excess / (excess - before or np.inf)))  # the secant rule
    return (float(cell.means[0]), float(liquid)) if abs(excess) < 1e-7 else None
