"""The density's waves near its first ring, and how their grid lies under the map's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.box import Box
from ...core.jit import kernel
from ...parallel.split import Split
from ...spectral.transform import Transform
from .. import orientation
from ..waves import Waves

TAPS = 5  # the density's samples along each axis that count for one of the map
_BLUR = 1.1  # the σ of their weights, for q = 1


class Axis(NamedTuple):
    """Along x or y, for a map with its halo and the density under it."""

    numbers: np.ndarray  # of each of the map's samples: its number in the whole map,
    firsts: np.ndarray  # the first of the density's TAPS round it,
    weights: np.ndarray  # and their weights
    owners: np.ndarray  # of each of the density's samples: the nearest one of the map
    step: complex  # from one of those to the next, as x + iy in the frame of `Waves`, for q = 1


class Ring:
    """The density over the `padded` box, kept from the making of φ."""

    def __init__(self, waves: Waves, padded: Box, q: float) -> None:
        self.waves, self.q, self._padded = waves, q, padded

    def keeping(self, product: orientation.Product) -> orientation.Product:
        """`product`, which now also leaves the density here."""

        def kept(
            ring: Transform, spectrum: np.ndarray, k: orientation.Waves, fold: int
        ) -> Iterator[np.ndarray]:
            self._keep(ring, spectrum, k)
            return product(ring, spectrum, k, fold)

        return kept

    def _keep(self, ring: Transform, spectrum: np.ndarray, k: orientation.Waves) -> None:
        near = np.empty_like(spectrum)
        scale = 1 / (ring.team.max(_pass_ring(spectrum, *k, near)) or 1)  # into the range of float32
        self._rows, self._psi = ring.rows, np.empty((ring.rows.count, ring.shape[1]), np.float32)
        ring.load(near)
        for row, lines in ring.read_rows():
            np.multiply(lines, scale, out=self._psi[row : row + len(lines)], casting="same_kind")

    def under(self, rows: Split, width: int, box: Box, depth: int) -> tuple[np.ndarray, Axis, Axis]:
        """Hand over the density under these rows of a map of `box`, and `depth` samples round them.

        Its axes along y and x follow. Collective.
        """
        padded, height = self._padded, self._rows.n
        dx, dy = self.q * padded.width / self._psi.shape[1], self.q * padded.height / height
        sides = (
            (np.arange(rows.start - depth, rows.stop + depth), rows.n, height, box.height / padded.height),
            (np.arange(-depth, width + depth), width, self._psi.shape[1], box.width / padded.width),
        )
        steps = self.waves.shown(box.shear * dy, dy), self.waves.shown(dx, 0)
        (lines, down), (columns, across) = (_axis(*side, step) for side, step in zip(sides, steps))
        return self._rows.fetch(vars(self).pop("_psi"), lines).take(columns, axis=1), down, across


def _axis(at: np.ndarray, total: int, samples: int, share: float, step: complex) -> tuple[np.ndarray, Axis]:
    """The density's samples under those `at`, of `total` that span a `share` of its `samples`."""
    ratio, wraps = samples * share / total, share == 1
    # Laps round a periodic box are counted apart, so that every rank rounds alike.
    laps, numbers = np.divmod(at, total) if wraps else (0, at)
    nearest = np.rint(numbers * ratio).astype(int)
    offsets = (nearest - numbers * ratio)[:, None] + (np.arange(TAPS) - TAPS // 2)
    weights = np.exp(-0.5 * (offsets * abs(step) / _BLUR) ** 2).astype(np.float32)
    firsts = nearest + laps * samples - TAPS // 2
    under = np.arange(firsts[0], firsts[-1] + TAPS)
    laps, own = np.divmod(under, samples) if wraps else (0, under)
    owners = (np.rint(own / ratio).astype(int) + laps * total - at[0]).clip(0, len(at) - 1)
    return under % samples, Axis(numbers, firsts - firsts[0], weights, owners, step)


@kernel
def _pass_ring(spectrum: np.ndarray, kx: np.ndarray, ky: np.ndarray, near: np.ndarray) -> float:
    """Filter by a broad hump round |k| = 1, which blurs little. Returns the largest part of any mode."""
    largest = 0.0
    for i in range(spectrum.shape[0]):
        for j in range(spectrum.shape[1]):
            k2 = kx[i] ** 2 + ky[i, j] ** 2
            near[i, j] = mode = spectrum[i, j] * (k2 * max(1 - k2 / 4, 0.0) ** 3) ** 2
            largest = max(largest, abs(mode.real), abs(mode.imag))
    return largest
