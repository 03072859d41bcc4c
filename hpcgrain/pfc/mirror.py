"""Keeping the spectrum of a real field Hermitian.

The modes with kx = 0 have their mirror images among them, and so do those with Nyquist's kx. Any part of them
that is not Hermitian never reaches real space, so nothing saturates it. Its round-off would grow at a rate
near |R| until it overflows.
"""

import numpy as np

from ..spectral.transform import Transform


class Mirror:
    """Those modes of a transform's states. In three dimensions the image, at −ky, may be another rank's."""

    def __init__(self, transform: Transform) -> None:
        self._across = transform.modes.splits[:-2]
        places = transform.engine.places(np.flatnonzero(transform.copies() == 1))
        sheets = max(1, sum(split.count for split in self._across))
        places = places.reshape(sheets, len(places) // sheets, 1, transform.band[0])
        self._places = places + np.c_[[0, transform.lanes]]  # [ky, kx, real or imaginary, mode]
        self._spans = [1 - np.column_stack([ky.edges[1:], ky.edges[:-1]]) for ky in self._across]

    def make_hermitian(self, state: np.ndarray) -> None:
        """Replace each of the modes by the mean of itself and its image's conjugate. Collective."""
        images = own = state.take(self._places)
        for ky, spans in zip(self._across, self._spans):
            images = ky.windows(own, spans)
        images = np.concatenate([images[::-1, ..., :1], images[::-1, ..., :0:-1]], axis=-1)
        images[:, :, 1] *= -1
        state.reshape(-1)[self._places] = (own + images) / 2

    def mean(self, state: np.ndarray) -> float:
        """On rank 0, the mode k = 0."""
        return float(state.flat[self._places[0, 0, 0, 0]])
