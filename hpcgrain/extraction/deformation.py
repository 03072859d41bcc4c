"""The deformation field χ: the paper's Eq. (4)."""

from collections.abc import Sequence

import numpy as np

from ..core.box import Box
from ..core.jit import kernel
from ..core.lattices import LATTICE_CONSTANT
from ..spectral.transform import gaussian
from .orientation import Order

_FLAT = 1e-6  # |∇φ| of a perfect crystal is round-off, which normalising would blow up
_FAINT = 0.1  # under this |φ|, its direction means less and less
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
    domain, rate = order.domain, np.empty(order.phi.shape)
    dx, dy = (order.q * spacing for spacing in domain.spacing)
    _turning_rate(
        order.phi, np.concatenate(domain.rows.borders(order.phi, 1)), dx, dy, domain.box.shear, rate
    )
    return rate


@kernel
def _turning_rate(
    phi: np.ndarray, borders: np.ndarray, dx: float, dy: float, shear: float, rate: np.ndarray
) -> None:
    height, width = phi.shape
    for y in range(height):
        below, above = phi[y - 1] if y else borders[0], phi[y + 1] if y + 1 < height else borders[1]
        for x in range(width):
            back = phi[y, x].conjugate()
            along_x = (back * (phi[y, x + 1 if x + 1 < width else 0] - phi[y, x - 1])).imag * (0.5 / dx)
            along_y = (back * (above[x] - below[x])).imag * (0.5 / dy) - shear * along_x
            rate[y, x] = np.sqrt(along_x**2 + along_y**2) / (back.real**2 + back.imag**2 + _FAINT**2)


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
