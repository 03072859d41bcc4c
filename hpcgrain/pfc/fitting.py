"""Fitting a periodic box to turned lattices, each of which is given by its basic wave vectors, as rows."""

import math

import numpy as np

_WINDOW = 0.12  # the share by which a side may change; more if that is under a wavelength or so
_TRIALS = 0.05  # for q = 1: between the lengths that are tried
_STRAIN_WEIGHT = 25.0  # against an angle: a strain of 0.1% is as bad as 0.3°
_CHANGE_WEIGHT = 3e-4  # likewise of the side's own change: 10% is as bad as 0.1°


def turned(basis: np.ndarray, degrees: float) -> np.ndarray:
    """About z, counter-clockwise."""
    z = (basis[:, 0] + 1j * basis[:, 1]) * np.exp(1j * math.radians(degrees))
    return np.column_stack([z.real, z.imag, basis[:, 2:]])


def snapped(basis: np.ndarray, axis: int, side: float) -> np.ndarray:
    """The nearest waves that repeat after this `side`."""
    result = basis.copy()
    result[:, axis] = np.rint(basis[:, axis] * side / (2 * np.pi)) * (2 * np.pi / side)
    return result


def fitted_side(bases: list[np.ndarray], axis: int, side: float) -> tuple[float, list[float]]:
    """The length near `side` after which all the lattices repeat best, and the degrees that each must turn.

    Only along x may they turn.
    """
    q = float(np.linalg.norm(bases[0][0]))
    reach = max(_WINDOW * side, 7 / q)
    lengths = np.arange(max(side - reach, side / 2), side + reach, _TRIALS / q)[:, None]
    costs, strains, turns = (
        _CHANGE_WEIGHT * (lengths[:, 0] / side - 1) ** 2,
        list[np.ndarray](),
        list[np.ndarray](),
    )
    for basis in bases:
        k = basis[:, axis]
        misfits = np.rint(lengths * k / (2 * np.pi)) * (2 * np.pi / lengths) - k
        # As far as they can be, the misfits are put down to a stretch along the axis, and to a turn.
        ways = np.column_stack([k, -basis[:, 1] * (axis == 0)])
        strain, turn = np.linalg.pinv(ways) @ misfits.T
        rest = (
            np.square(misfits - np.outer(turn, ways[:, 1])).sum(axis=1) / np.square(basis).mean(axis=1).sum()
        )
        costs, strains, turns = costs + _STRAIN_WEIGHT * rest + turn**2, [*strains, strain], [*turns, turn]
    best = costs.argmin()
    length, angles = lengths[best, 0], [math.atan2(t[best], 1 + e[best]) for e, t in zip(strains, turns)]
    stretches = [math.hypot(t[best], 1 + e[best]) for e, t in zip(strains, turns)]
    return float(length * np.mean(stretches)), list(map(math.degrees, angles))
