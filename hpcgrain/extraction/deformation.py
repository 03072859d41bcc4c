"""The deformation field χ: the paper's Eq. (4)."""

from collections.abc import Sequence

import numpy as np

from ..core.box import Box
from ..core.lattices import LATTICE_CONSTANT
from ..spectral.transform import gaussian
from .orientation import FAINT, Order

_ROWS = 16  # of a map that are worked on at a time, so that they stay in the cache
_FLAT = 1e-6  # |∇φ| of a perfect crystal is round-off, which normalising would blow up
_STEADY, _NEARBY = 0.005, 3.0  # for q = 1: the |∇φ|/|φ| that halves a weight, and the reach of its average


def paper_widths(box: Box, q: float) -> list[float]:
    """2ⁿa from n = 0, while under half of the box's shorter side."""
    widths = [LATTICE_CONSTANT / q]
    while 2 * widths[-1] < min(box.sides) / 2:
        widths.append(2 * widths[-1])
    return widths


def interior_weighted(order: Order) -> np.ndarray:
    """φ, weighted by how steady it is nearby, so that a region's sum is its interior's. Collective."""
    unrest = order.smooth(order.gradient, _NEARBY / order.q) / _STEADY
    power = order.phi.real**2 + order.phi.imag**2
    return order.phi * (power / (power + unrest**2 + 1e-30))


def turning_rate(order: Order) -> np.ndarray:
    """|∇ arg φ|, for q = 1. Collective.

    |φ| fades over a wide band along a strong boundary, which hides a narrow grain beside it. arg φ does not.
    """
    domain, phi = order.domain, order.phi
    dx, dy = (order.q * spacing for spacing in domain.spacing)
    before, after = domain.rows.borders(phi, 1)
    padded, rate = np.concatenate([before, phi, after]), np.empty(phi.shape, np.float32)
    for top in range(0, len(phi), _ROWS):
        back, lines = phi[top : top + _ROWS].conj(), padded[top : top + _ROWS + 2]
        lines = np.hstack([lines[:, -1:], lines, lines[:, :1]])
        along_x = (back * (lines[1:-1, 2:] - lines[1:-1, :-2])).imag * (0.5 / dx)
        along_y = (back * (lines[2:, 1:-1] - lines[:-2, 1:-1])).imag * (0.5 / dy) - domain.box.shear * along_x
        rate[top : top + _ROWS] = np.sqrt(along_x**2 + along_y**2) / (np.abs(back) ** 2 + FAINT**2)
    return rate


def deformation_field(
    order: Order, power: float, widths: Sequence[float], gradient: np.ndarray | None = None
) -> np.ndarray:
    """χ = Σ (|∇φ|^p ∗ Gaussian) / its maximum, over Gaussians of these `widths`. Collective.

    Another `gradient` may stand for |∇φ|.
    Where only part of the map is valid, each Gaussian averages over that part alone.
    """
    transform, team, valid = order.transform, order.domain.team, order.valid
    gradient = order.gradient if gradient is None else gradient
    chi, term = np.zeros_like(gradient), np.empty_like(gradient)
    source = gradient if valid is None else gradient * valid
    if team.max(source.max(initial=0)) < _FLAT:
        return chi
    spectrum = transform.forward(source**power)
    weights = None if valid is None else transform.forward(valid)
    for width in widths:
        blur = gaussian(transform, width)
        transform.backward(spectrum * blur, out=term)
        if weights is not None:
            term /= np.maximum(transform.backward(weights * blur), 1e-6)
        term /= team.max(term.max(initial=0, where=True if valid is None else valid))
        chi += term
    return chi
