"""Initial states of zero mean. Each depends on its seed alone, not on how the rows are split."""

import functools

import numpy as np

from ..core.box import Box
from ..core.field import Rows
from ..core.jit import kernel
from ..core.lattices import RING_WIDTH
from ..spectral.transform import Transform


def ring_waves(fold: int, q: tuple[float, ...], turns: tuple[float, ...]) -> np.ndarray:
    """The wave vectors kx + i·ky of a crystal at orientation 0: one of each opposite pair."""
    angles = np.radians(np.add.outer(turns, np.arange(fold // 2) * 360 / fold))
    return (np.array(q)[:, None] * np.exp(1j * angles)).ravel()


def tiles(
    shape: tuple[int, ...], box: Box, waves: np.ndarray, amplitude: float, width: float, seed: int
) -> Rows:
    """The paper's start: tiles about `width` across, each a sum of plane waves turned at random."""
    ny, nx = shape
    down, across = (max(1, round(length / width)) for length in (box.height, box.width))
    x_edges, y_edges = np.arange(across + 1) * nx // across, np.arange(down + 1) * ny // down
    tile_of = np.repeat(np.arange(across), np.diff(x_edges))
    x = (np.arange(nx) - (x_edges[:-1] + x_edges[1:])[tile_of] / 2) * (box.width / nx)

    @functools.lru_cache(1)
    def strip(index: int) -> tuple[np.ndarray, np.ndarray]:
        """ky of each tile's waves in one row of tiles, and their factors exp(i kx x)."""
        turned = waves[:, None] * np.exp(2j * np.pi * np.random.default_rng([seed, index]).random(across))
        return turned.imag, amplitude * np.exp(1j * turned.real[:, tile_of] * x)

    def rows(start: int, stop: int) -> np.ndarray:
        lines = np.zeros((stop - start, nx))
        for row, line in enumerate(lines, start):
            index = int(np.searchsorted(y_edges, row, side="right")) - 1
            ky, along_x = strip(index)
            y = (row - (y_edges[index] + y_edges[index + 1]) / 2) * (box.height / ny)
            _add_waves(line, along_x, np.exp(1j * ky * y), x_edges)
        return lines

    return rows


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
        return np.array([np.random.default_rng([seed, j]).standard_normal(transform.shape[1]) for j in rows])

    spectrum = transform.forward(white)
    kx, ky = transform.wave_vectors(box)
    power = np.zeros(len(spectrum))
    for i, column in enumerate(spectrum):
        k = np.hypot(kx[i], ky[0])
        column *= (k > 0) * sum(np.exp(-(((k - ring) / (RING_WIDTH * q[0])) ** 2)) for ring in q)
        power[i] = np.sum(np.abs(column) ** 2, dtype=float) * (2 if kx[i] else 1)
    spectrum *= deviation / np.sqrt(transform.team.exact_sum(power) or 1.0)
    return spectrum
