"""The complex amplitude of a wave whose direction follows the local orientation.

No one Fourier filter serves all the grains, so this is a sum over a window round each *node*. The nodes are
every few samples of the density.
"""

import math

import numpy as np

from ...core.box import fast_length
from ...core.jit import kernel
from ...spectral.spectrum import Spectrum
from ...spectral.transform import Transform
from ..orientation import coarse_domain
from ..waves import Waves

_REACH = 3.3  # of a window, in its σ
_NODE_GAP = 1.4  # the most between two nodes, in the window's σ: further apart, they would miss cores
_NODE_LIMIT = 8.5  # and for q = 1, so that cores are placed within a lattice constant


class Density:
    """ψ without its mean and its finest detail, and the grid of `nodes` over it. Collective."""

    def __init__(self, spectrum: Spectrum, waves: Waves) -> None:
        ring, self.waves = spectrum.transform, waves
        self.box = box = ring.domain.box
        gap = min(_NODE_GAP * waves.window, max(_NODE_LIMIT / spectrum.q, waves.window / 2))
        sample = max(ring.domain.spacing)
        self.stride = min((2, 3, 4, 5, 6, 8, 10, 12, 16), key=lambda n: abs(n * sample - gap + sample / 4))
        self.nodes = coarse_domain(ring.domain, tuple(fast_length(-(-n // self.stride)) for n in ring.shape))
        # A window over a sheared grid is sheared too, and must be no narrower in any direction.
        width = waves.window * math.hypot(1, box.shear) * self.stride
        self._windows = [_window(width / spacing) for spacing in self.nodes.spacing]

        varying = spectrum.modes.copy()
        if ring.team.is_root:
            varying[0, 0] = 0
        varying /= ring.team.max(np.abs(varying.real).max(initial=0)) or 1  # into the range of float32
        samples = ring.domain.with_shape([n * self.stride for n in self.nodes.shape])
        with Transform(samples, ring.band, np.float32, lasting=False) as fine:
            self._psi, self._psi_rows = fine.backward(varying.astype(np.complex64)), samples.rows

    def deal(self) -> None:
        """Give each rank the rows under its nodes, and under one more row of nodes each way. Collective."""
        reach, rows = len(self._windows[1]) - 1, self.nodes.rows
        self._top = (rows.start - 1) * self.stride - reach
        wanted = np.arange(self._top, rows.stop * self.stride + reach + 1)
        self._psi = self._psi_rows.fetch(self._psi, wanted if rows.count else wanted[:0])

    def free(self) -> None:
        """Let go of the density. The grid of nodes stays."""
        del self._psi

    def amplitudes(self, first: int, steps: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """η[wave, row, column] for the rows of nodes from `first` on. Its phase is the wave's at the node.

        `steps` are the phases by which each wave is expected to advance to the next node along x and y.
        """
        found = np.zeros(steps[0].shape, np.complex64)
        turns = [part(step / np.float32(self.stride)) for step in steps for part in (np.cos, np.sin)]
        place = first * self.stride - self._top, self.stride
        if self.nodes.row_count:
            _project(self._psi, place, self._windows[0], self._windows[1], np.array(turns), found)
        return found


def _window(width: float) -> np.ndarray:
    """One side of a Gaussian, from its centre."""
    return np.exp(-0.5 * (np.arange(math.ceil(_REACH * width - 0.5) + 1) / width) ** 2).astype(np.float32)


@kernel
def _project(
    psi: np.ndarray,
    place: tuple[int, int],
    along_x: np.ndarray,
    along_y: np.ndarray,
    turns: np.ndarray,
    found: np.ndarray,
) -> None:
    """Σ window · ψ · exp(−ik·offset). All inner loops run along a row of nodes, which makes them SIMD.

    Samples at opposite offsets are paired: their sum meets the cosine, and their difference the sine.
    """
    (top, stride), (waves, height, width) = place, found.shape
    reach = len(along_x) - 1
    margin = reach // stride + 1
    # Sample `stride · (n − margin) + i` of a row is at [i, n], so that an offset is one run of memory.
    even = np.empty((len(along_y), stride, width + 2 * margin), np.float32)
    odd = np.empty_like(even)
    columns = (np.arange(stride * (width + 2 * margin)) - stride * margin) % psi.shape[1]
    cos_x, sin_x = np.empty((len(along_x), width), np.float32), np.empty((len(along_x), width), np.float32)
    cos_y, sin_y = np.empty((len(along_y), width), np.float32), np.empty((len(along_y), width), np.float32)
    real, imaginary = np.empty(width, np.float32), np.empty(width, np.float32)
    total_real, total_imaginary = np.empty(width, np.float32), np.empty(width, np.float32)
    for row in range(height):
        for j in range(len(along_y)):
            above, below = psi[top + row * stride + j], psi[top + row * stride - j]
            for i in range(stride):
                for n in range(width + 2 * margin):
                    column = np.uint64(columns[n * stride + i])
                    even[j, i, n], odd[j, i, n] = above[column] + below[column], above[column] - below[column]
        for wave in range(waves):
            _harmonics(turns[0, wave, row], turns[1, wave, row], along_x, cos_x, sin_x)
            _harmonics(turns[2, wave, row], turns[3, wave, row], along_y, cos_y, sin_y)
            total_real[:], total_imaginary[:] = 0, 0
            for offset in range(-reach, reach + 1):
                start, i = divmod(offset + stride * margin, stride)
                for n in range(width):
                    real[n], imaginary[n] = np.float32(0.5) * even[0, i, np.uint64(start + n)], 0
                for j in range(1, len(along_y)):
                    _add_product(real, cos_y[j], even[j, i, start:])
                    _add_product(imaginary, sin_y[j], odd[j, i, start:])
                cosine, sine, sign = cos_x[abs(offset)], sin_x[abs(offset)], np.float32(np.sign(offset))
                for n in range(width):
                    total_real[n] += real[n] * cosine[n] - sign * imaginary[n] * sine[n]
                    total_imaginary[n] -= sign * real[n] * sine[n] + imaginary[n] * cosine[n]
            for n in range(width):
                found[wave, row, n] = complex(total_real[n], total_imaginary[n])


@kernel
def _add_product(total: np.ndarray, one: np.ndarray, other: np.ndarray) -> None:
    for n in range(len(total)):
        total[n] += one[n] * other[n]


@kernel
def _harmonics(c: np.ndarray, s: np.ndarray, window: np.ndarray, cos: np.ndarray, sin: np.ndarray) -> None:
    """window[j] times the cosine and the sine of j times the angles whose own are `c` and `s`."""
    cos[0], sin[0] = 1, 0
    for j in range(1, len(window)):
        fall = window[j] / window[j - 1]
        for n in range(len(c)):
            cos[j, n] = fall * (cos[j - 1, n] * c[n] - sin[j - 1, n] * s[n])
        for n in range(len(c)):
            sin[j, n] = fall * (sin[j - 1, n] * c[n] + cos[j - 1, n] * s[n])
