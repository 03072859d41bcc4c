"""The stress in a box, and the strain that brings it towards a wanted one."""

import itertools
from collections.abc import Callable

import numpy as np

from ..core.box import Box

Energy = Callable[[np.ndarray], float]  # per volume, after a strain

_PROBE = 1e-4  # the strain at which a modulus is probed
_FINE, _ROUGH = 1e-5, 1e-3  # and a stress: the second where the energy has float32's round-off
_SOFTEST = 1e-4  # a liquid has no modulus but round-off, and stripes have none along themselves


def unit_strain(dimensions: int, row: int, column: int) -> np.ndarray:
    """The matrix that has only this component."""
    return np.outer(*np.eye(dimensions)[[row, column]])


def stress_of(energy: Energy, dimensions: int, rough: bool) -> np.ndarray:
    """The slope of the energy by each component of the strain. It is symmetric: a turn costs nothing."""
    stress, probe = np.empty((dimensions,) * 2), _ROUGH if rough else _FINE
    for i, j in itertools.combinations_with_replacement(range(dimensions), 2):
        way = probe * unit_strain(dimensions, i, j)
        stress[i, j] = stress[j, i] = (energy(way) - energy(-way)) / (2 * probe)
    return stress


def newton_steps(energy: Energy, ways: list[np.ndarray], stresses: list[float], most: float) -> list[float]:
    """How far to go in each of some `ways` to strain a box, at `most`, for it to have these `stresses`.

    Two ways are coupled by less than each is to itself, so repeated steps converge. Three would overshoot
    together, so their steps are shorter.
    """
    now, steps, share = energy(0 * ways[0]), [], 1.0 if len(ways) < 3 else 2 / 3
    for way, wanted in zip(ways, stresses):
        less, more = energy(-_PROBE * way), energy(_PROBE * way)
        excess, modulus = (more - less) / (2 * _PROBE) - wanted, (less + more - 2 * now) / _PROBE**2
        steps.append(max(-most, min(most, -share * excess / modulus)) if modulus > _SOFTEST else 0.0)
    return steps


def strained(box: Box, strains: np.ndarray) -> Box:
    """The box with these strains of its sides."""
    return box.resized((box.sides * (1 + strains)).tolist())
