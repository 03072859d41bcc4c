"""Initial states of zero mean. Each depends on its seed alone, not on how the rows are split."""

import functools

import numpy as np

from ..core.box import Box
from ..core.field import Rows
from ..core.jit import kernel
from ..core.lattices import RING_WIDTH
from ..spectral.transform import Transform
from .crystals import Crystal


def tiles(
    shape: tuple[int, ...], box: Box, crystal: Crystal, width: float, seed: int, slide: float = 0
) -> Rows:
    """The paper's start: tiles about `width` across, each a sum of plane waves turned at random.

    Each is also moved at random, by up to `slide` widths. Without that, all waves peak at the tiles' middles.
    The grid of those favours the orientations that fit it, which take over as the grains grow.
    """
    (x_edges, tile_of, x), *across = (_cut(n, side, width) for n, side in zip(shape[::-1], box.sides))

    @functools.lru_cache(1 if len(across) == 1 else len(across[0][0]))  # all that one plane meets
    def strip(*index: int) -> tuple[np.ndarray, np.ndarray]:
        """ky and kz of each tile's waves in one row of tiles, and their factors exp(i kx x)."""
        random = np.random.default_rng([seed, *index])
        k = crystal.random_waves(random, len(x_edges) - 1)
        amplitudes = crystal.amplitude * crystal.weights[:, None]
        if slide:
            slides = slide * width * random.random((len(k), 1, k.shape[-1]))
            amplitudes = (amplitudes * np.exp(1j * (k * slides).sum(axis=0)))[:, tile_of]
        return k[1:], np.ascontiguousarray(amplitudes * np.exp(1j * k[0][:, tile_of] * x))

    def rows(start: int, stop: int) -> np.ndarray:
        lines = np.zeros((stop - start, shape[-1]))
        for row, line in enumerate(lines, start):
            places = list(zip(across, divmod(row, shape[-2])[::-1]))
            k, along_x = strip(*(int(tile[j]) for (_, tile, _), j in places))
            phases = sum(part * offsets[j] for part, ((_, _, offsets), j) in zip(k, places))
            _add_waves(line, along_x, np.exp(1j * phases, order="C"), x_edges)
        return lines

    return rows


def _cut(n: int, side: float, width: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Along one axis: the tiles' edges, and each point's tile and its offset from the middle of that."""
    count = max(1, round(side / width))
    edges = np.arange(count + 1) * n // count
    tile_of = np.repeat(np.arange(count), np.diff(edges))
    return edges, tile_of, (np.arange(n) - (edges[:-1] + edges[1:])[tile_of] / 2) * (side / n)


@kernel
def _add_waves(line: np.ndarray, along_x: np.ndarray, along_y: np.ndarray, edges: np.ndarray) -> None:
    for wave in range(len(along_x)):
        for tile in range(len(edges) - 1):
            part, factors = line[edges[tile] : edges[tile + 1]], along_x[wave, edges[tile] : edges[tile + 1]]
            y = along_y[wave, tile]
            for i in range(len(part)):
                part[i] += factors[i].real * y.real - factors[i].imag * y.imag


def noise(transform: Transform, box: Box, q: tuple[float, ...], deviation: float, seed: int) -> np.ndarray:
    """This rank's part of the spectrum of Gaussian noise near the rings `q`.

    White noise would not do: the presets' liquid is linearly stable, and nearly all of its power lies
    in modes that decay at once.
    """

    def white(start: int, stop: int) -> np.ndarray:
        rows = range(start, stop)
        return np.array([np.random.default_rng([seed, j]).standard_normal(transform.shape[-1]) for j in rows])

    spectrum = transform.forward(white)
    columns, (*across, along) = spectrum.reshape(-1, transform.band[0]), transform.wave_vectors(box)
    across, power = np.hypot.reduce(np.broadcast_arrays(*across)).ravel(), np.zeros(len(columns))
    for i, column in enumerate(columns):
        k = np.hypot(across[i], along.ravel())
        column *= (k > 0) * sum(np.exp(-(((k - ring) / (RING_WIDTH * q[0])) ** 2)) for ring in q)
        power[i] = np.sum(np.abs(column) ** 2, dtype=float)
    power *= transform.copies()
    spectrum *= deviation / np.sqrt(transform.team.exact_sum(power) or 1.0)
    return spectrum
