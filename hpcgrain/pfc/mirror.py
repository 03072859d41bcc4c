"""Keeping the spectrum of a real field Hermitian.

The modes with kx = 0 have their mirror images among them, and so do those with Nyquist's kx. Any part of them
that is not Hermitian never reaches real space, so nothing saturates it. Its round-off would grow at a rate
near |R| until it overflows.
"""

import numpy as np
from numba import uint64

from ..core.jit import kernel
from ..spectral.transform import Transform


class Mirror:
    """Those modes of a transform's states. In three dimensions the image, at −ky, may be another rank's."""

    def __init__(self, transform: Transform) -> None:
        self._lanes, self._across = transform.lanes, transform.modes.splits[:-2]
        places = transform.engine.places(np.flatnonzero(transform.copies() == 1))
        sheets = max(1, sum(split.count for split in self._across))
        self._places = places.reshape(sheets, len(places) // sheets, transform.band[0])  # [ky, kx, mode]
        self._values = np.empty((*self._places.shape, 2), transform.real)
        self._spans = [1 - np.column_stack([ky.edges[1:], ky.edges[:-1]]) for ky in self._across]

    def make_hermitian(self, state: np.ndarray) -> None:
        """Replace each of the modes by the mean of itself and its image's conjugate. Collective."""
        images, state = self._values, state.reshape(-1)
        _take(state, self._places, self._lanes, images)
        for ky, spans in zip(self._across, self._spans):
            images = ky.windows(images, spans)
        _average(state, self._places, self._lanes, self._values, images)

    def mean(self, state: np.ndarray) -> float:
        """On rank 0, the mode k = 0."""
        return float(state.flat[self._places[0, 0, 0]])


@kernel
def _take(state: np.ndarray, places: np.ndarray, lanes: int, values: np.ndarray) -> None:
    places, values = places.reshape(-1), values.reshape(-1)
    for n, place in enumerate(places):
        values[2 * n], values[2 * n + 1] = state[uint64(place)], state[uint64(place + lanes)]


@kernel
def _average(state: np.ndarray, places: np.ndarray, lanes: int, own: np.ndarray, images: np.ndarray) -> None:
    for n in range(places.shape[0]):
        for i in range(places.shape[1]):
            column, image = own[n, i], images[-1 - n, i]
            for j, place in enumerate(places[n, i]):
                state[uint64(place)] = (column[j, 0] + image[-j, 0]) / 2
                state[uint64(place + lanes)] = (column[j, 1] - image[-j, 1]) / 2
