"""Moving a box's sides to zero stress, as a sample that is to be free in molecular dynamics needs."""

from collections.abc import Callable, Sequence

import numpy as np

from ..core.box import Box

_PROBE = 1e-4  # the strain at which the energy is probed
_SOFTEST = 1e-4  # a liquid has no modulus but round-off, and stripes have none along themselves


def relaxed(
    box: Box,
    energy: Callable[[np.ndarray], float],
    ways: Sequence[Sequence[float]] | np.ndarray,
    most: float,
    tension: float = 0.0,
) -> Box:
    """The box after one Newton step in each of some `ways` to strain its sides, of at `most` this strain.

    The steps lead towards the least `energy(strains)` + tension · strain. The ways are coupled, but by less
    than each is to itself, so repeated steps converge.
    """
    now, strains = energy(np.zeros(len(box.sides))), np.zeros(len(box.sides))
    for way in np.asarray(ways, float):
        less, more = energy(-_PROBE * way), energy(_PROBE * way)
        stress, modulus = (more - less) / (2 * _PROBE) + tension, (less + more - 2 * now) / _PROBE**2
        if modulus > _SOFTEST:
            strains += way * max(-most, min(most, -stress / modulus))
    return strained(box, strains)


def strained(box: Box, strains: np.ndarray) -> Box:
    """The box with these strains of its sides."""
    return box.resized((box.sides * (1 + strains)).tolist())
