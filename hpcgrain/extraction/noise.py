"""Whether a whole sample is only the thermal noise of a liquid.

Such noise has a ring in its spectrum, and so a φ, which is then scaled up like a crystal's. But its waves
point every way at once, so they mostly cancel in φ, and what is left of φ soon forgets its direction.
"""

import math

import numpy as np

from ..core.lattices import LATTICE_CONSTANT
from ..spectral.spectrum import Spectrum, in_blocks
from .orientation import Order
from .voids import correlation, some_columns

_RING = 0.7  # a mode counts towards the first ring while k² is within this of 1
# |φ| over the mean power of the first ring. A crystal has about 1, and the smallest grains have 0.5.
_TYPICAL = 0.42  # its root mean square in noise is under this, and about 0.25
_HIGHEST = 2.0  # and its maximum under this. A seed in a hot melt has far more
# The correlation of φ in noise is under the first, plus the second over the width in lattice constants.
_CORRELATED, _BY_CHANCE = 0.62, 3.0


def ring_power(spectrum: Spectrum) -> np.ndarray:
    """What each of this rank's columns adds to the mean square of the first ring's waves."""
    power = np.zeros(len(spectrum.modes))
    for some, kx, ky in in_blocks(*spectrum.wave_vectors()):
        weights = np.maximum(1 - np.square((kx * kx + ky * ky - 1) / _RING), 0)
        power[some] = np.square(weights * np.abs(spectrum.modes[some])).sum(axis=1)
    return power * spectrum.transform.copies()


def is_noise(order: Order, power: np.ndarray) -> bool:
    """Whether φ is as weak and as unsteady as noise with this `ring_power` would make it. Collective."""
    domain, columns = order.domain, some_columns(order)
    rows = np.column_stack(
        [np.mean(np.abs(order.phi[:, columns]) ** 2, axis=1), correlation(order, columns, 1)]
    )
    terms = np.r_[np.pad(rows / domain.shape[0], ((0, 0), (1, 0))), np.pad(power[:, None], ((0, 0), (0, 3)))]
    ring, squares, along, whole = domain.team.exact_sums(terms)
    width = math.sqrt(domain.box.volume) * order.q / LATTICE_CONSTANT
    is_weak = order.largest < _HIGHEST * ring and order.largest * math.sqrt(squares) < _TYPICAL * ring
    return is_weak and along < (_CORRELATED + _BY_CHANCE / width) * whole
