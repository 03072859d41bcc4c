"""The grid, the band and the steps that a model needs, as its perfect crystal shows them."""

import math
from typing import NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.lattices import CUTOFF
from .cells import Cell
from .phases import Mixture, uniform_energy

# Shares of the strongest wave: the grid holds all that are over the first, and the band over the second.
_RESOLVED, _KEPT = 1e-3, 1e-4


class Needs(NamedTuple):
    """They have few digits, so that they come out the same on any machine."""

    q: tuple[float, ...]  # the model's rings, of which the first has moved to that of the crystal
    dx: float
    cutoff: float
    slope: float  # the shift with which long steps are stable
    mobility: float  # the largest, on the rings


def needs_of(mixture: Mixture, cells: list[Cell]) -> Needs:
    """For a sample of these crystals, and of the liquid."""
    model, rings, liquid = mixture.model, mixture.rings, np.array(mixture.means)[:, None]
    if not np.isfinite(uniform_energy(model, liquid)).all():
        means = ", ".join(f"{mean:g}" for mean in mixture.means)
        raise InputError(
            f"the model's potential gives NaN at the mean density {means}: give another mean_density"
        )
    waves = [cell.waves() for cell in cells]
    k = np.concatenate([rings, *(np.linalg.norm(vectors, axis=1) for vectors, _ in waves)])
    shares = np.concatenate(
        [[_RESOLVED * 2] * len(rings), *(abs(x).max(axis=0) / abs(x).max() for _, x in waves)]
    )
    first = min(k[(shares > 0.2) & (abs(k / rings[0] - 1) < 0.15)], default=rings[0])
    stiffest = max(np.max(model.local(list(psi))[1]) for psi in (liquid, *(cell.psi for cell in cells)))
    least = model.softest()[1]
    return Needs(
        (_rounded(first, 4), *rings[1:]),
        _rounded(min(0.8 / first, 1 / max(rings), 0.9 * math.pi / k[shares > _RESOLVED].max()), 2),
        _rounded(max(CUTOFF * first, 1.6 * max(rings), k[shares > _KEPT].max() + first / 2), 2)
        if cells
        else 0.0,
        _rounded(max((3 * stiffest - least) / 4, -3.2 * least * (not cells), 0.05), 2),
        float(np.max(model.symbols_at(np.square(rings))[1])),
    )


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
