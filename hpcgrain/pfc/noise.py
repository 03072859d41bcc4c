"""Thermal noise: random numbers for each mode and step, which depend on nothing else.

Each is a hash of the seed, the step and the mode's numbers. So they are the same on any number of ranks
and on either engine, and a checkpoint need not store them.
"""

import math
from typing import Any

import numpy as np
from numba import uint64

from ..core.box import Box
from ..core.jit import inlined, kernel
from ..spectral.transform import Transform


class Bath:
    """A heat bath at this `temperature`, which shakes the modes with |k| ≤ `cutoff` in the first `box`."""

    def __init__(self, temperature: float, cutoff: float, box: Box, seed: int) -> None:
        self.temperature, self._seed = temperature, seed
        self._reach = [cutoff * side / (2 * math.pi) for side in box.sides]  # in modes, along each axis
        # By equipartition, each of those modes holds T/2: this much F per area, or per volume, in all.
        ball = cutoff**3 / (12 * math.pi**2) if box.depth else cutoff**2 / (8 * math.pi)
        self.energy = temperature * ball

    def draw(self, transform: Transform, step: int, field: int = 0) -> np.ndarray:
        """This rank's part of a real field's spectrum, whose modes are Gaussian with ⟨|R|²⟩ = 1."""
        *across, along = transform.mode_numbers()
        room = (1 - sum((n / reach) ** 2 for n, reach in zip(across, self._reach))) * self._reach[-1] ** 2
        x, y, *_ = (numbers.flatten() for numbers in np.broadcast_arrays(*across, 0))
        spectrum = np.zeros((len(x), along.size), transform.complex)
        _draw(spectrum, x, y, along.ravel(), np.ravel(room), self._seed, step + (field << 40))
        return spectrum


@inlined
def _mixed(state: int, word: int) -> Any:
    """A 64-bit hash of two words: the output function of the generator SplitMix64."""
    x = uint64(state) + (uint64(word) + uint64(1)) * uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> uint64(27))) * uint64(0x94D049BB133111EB)
    return x ^ (x >> uint64(31))


@kernel
def _draw(
    spectrum: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    modes: np.ndarray,
    room: np.ndarray,
    seed: int,
    step: int,
) -> None:
    """A column has the numbers `x` and `y`, of which the second is 0 in two dimensions."""
    moment = _mixed(_mixed(0, seed), step)
    for n in range(len(spectrum)):
        for place, j in enumerate(modes):
            if j * j <= room[n]:
                # The modes with kx = 0 are each other's mirror images, so −k takes the conjugate of +k.
                sign = 1 if x[n] else np.sign(y[n] if y[n] else j)
                key = _mixed(_mixed(moment, x[n] + (sign * y[n] << 32)), sign * j)
                size = math.sqrt(-math.log(((key >> uint64(11)) + 0.5) / 2**53))
                angle = (_mixed(key, 0) >> uint64(11)) * (2 * math.pi / 2**53)
                real, imaginary = size * math.cos(angle), size * math.sin(angle)
                spectrum[n, place] = complex(real * (1 if sign else math.sqrt(2)), imaginary * sign)
