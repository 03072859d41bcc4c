"""The deformation field χ: the paper's Eq. (4)."""

from collections.abc import Sequence

import numpy as np

from ..core.box import Box
from ..core.lattices import LATTICE_CONSTANT
from .orientation import Maps, gaussian

_FLAT = 1e-6  # |∇φ| of a perfect crystal is round-off, which normalising would blow up
_STEADY, _NEARBY = 0.005, 3.0  # for q = 1: the |∇φ|/|φ| that halves a weight, and the reach of its average


def paper_widths(box: Box, q: float) -> list[float]:
    """2ⁿa from n = 0, while under half of the box's shorter side."""
    widths = [LATTICE_CONSTANT / q]
    while 2 * widths[-1] < min(box.width, box.height) / 2:
        widths.append(2 * widths[-1])
    return widths


def interior_weighted(maps: Maps) -> np.ndarray:
    """φ, weighted by how steady it is nearby, so that a region's sum is its interior's. Collective."""
    unrest = maps.smooth(maps.gradient, _NEARBY / maps.q) / _STEADY
    power = maps.phi.real**2 + maps.phi.imag**2
    return maps.phi * (power / (power + unrest**2 + 1e-30))


def deformation_field(maps: Maps, power: float, widths: Sequence[float]) -> np.ndarray:
    """χ = Σ (|∇φ|^p ∗ Gaussian) / its maximum, over Gaussians of these `widths`. Collective.

    Where only part of the map is valid, each Gaussian averages over that part alone.
    """
    transform, team, valid = maps.transform, maps.rows.team, maps.valid
    chi, term = np.zeros_like(maps.gradient), np.empty_like(maps.gradient)
    source = maps.gradient if valid is None else maps.gradient * valid
    if team.max(source.max(initial=0)) < _FLAT:
        return chi
    spectrum = transform.forward(source**power)
    weights = None if valid is None else transform.forward(valid)
    for width in widths:
        blur = gaussian(transform, maps.box, width)
        transform.backward(spectrum * blur, out=term)
        if weights is not None:
            term /= np.maximum(transform.backward(weights * blur), 1e-6)
        term /= team.max(term.max(initial=0, where=True if valid is None else valid))
        chi += term
    return chi
