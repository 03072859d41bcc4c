"""A spectrum together with what gives it a meaning."""

from dataclasses import dataclass

import numpy as np

from .transform import Transform


@dataclass
class Spectrum:
    """This rank's `modes` of a density near its lattice's first ring, whose wave number is `q`."""

    transform: Transform
    modes: np.ndarray
    q: float
    partner: np.ndarray | None = None  # the modes of a second element's density

    def wave_vectors(self) -> tuple[np.ndarray, np.ndarray]:
        """In a plane: kx of each column and ky of each mode, over q."""
        kx, ky = self.transform.wave_vectors()
        return kx[:, 0] / self.q, np.broadcast_to(ky / self.q, self.modes.shape)
