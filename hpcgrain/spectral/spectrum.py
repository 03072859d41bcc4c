"""A spectrum together with what gives it a meaning."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .transform import Transform

_BLOCK = 2**15  # modes that are worked on at a time, so that they stay in the cache


@dataclass
class Spectrum:
    """This rank's `modes` of a density near its lattice's first ring, whose wave number is `q`."""

    transform: Transform
    modes: np.ndarray
    q: float
    partners: tuple[np.ndarray, ...] = ()  # the modes of other elements' densities

    def wave_vectors(self) -> tuple[np.ndarray, np.ndarray]:
        """In a plane: kx of each column and ky of each mode, over q."""
        kx, ky = self.transform.wave_vectors()
        return kx[:, 0] / self.q, np.broadcast_to(ky / self.q, self.modes.shape)


def in_blocks(kx: np.ndarray, ky: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """A few columns at a time of these `wave_vectors`, with their kx and ky in single precision."""
    for first in range(0, len(kx), count := max(1, _BLOCK // ky.shape[1])):
        some = slice(first, first + count)
        yield some, kx[some, None].astype(np.float32), ky[some].astype(np.float32)
