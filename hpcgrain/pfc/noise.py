"""Thermal noise: random numbers for each mode and step, which depend on nothing else.

Each is a hash of the seed, the step and the mode's two indices. So they are the same on any number of ranks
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
        self._reach = cutoff * box.width / (2 * math.pi), cutoff * box.height / (2 * math.pi)
        # By equipartition, each of those modes holds T/2: this much F per area in all.
        self.energy = temperature * cutoff**2 / (8 * math.pi)

    def draw(self, transform: Transform, step: int) -> np.ndarray:
        """This rank's columns of a real field's spectrum, whose modes are Gaussian with ⟨|R|²⟩ = 1."""
        columns = transform.columns
        spectrum = np.zeros((columns.count, transform.band[0]), np.result_type(transform.real, 1j))
        _draw(spectrum, columns.start, transform.grid.ky_modes, *self._reach, self._seed, step)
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
    spectrum: np.ndarray, first: int, modes: np.ndarray, across: float, down: float, seed: int, step: int
) -> None:
    moment = _mixed(_mixed(0, seed), step)
    for n in range(len(spectrum)):
        i = first + n
        column, room = _mixed(moment, i), (1 - (i / across) ** 2) * down**2
        for place, j in enumerate(modes):
            if j * j <= room:
                # The column kx = 0 is its own mirror image, so −j takes the conjugate of +j.
                key = _mixed(column, abs(j) if i == 0 else j)
                size = math.sqrt(-math.log(((key >> uint64(11)) + 0.5) / 2**53))
                angle = (_mixed(key, 0) >> uint64(11)) * (2 * math.pi / 2**53)
                real, imaginary = size * math.cos(angle), size * math.sin(angle)
                if i == 0:
                    real, imaginary = real * (math.sqrt(2) if j == 0 else 1), imaginary * np.sign(j)
                spectrum[n, place] = complex(real, imaginary)
