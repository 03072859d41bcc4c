"""Whether a raster is periodic: does it run on across the seam as smoothly as it does beside it?"""

import math

import numpy as np

from ..readers.fields import finite
from ..readers.samples import Part, Raster

_PIECES, _PIECE = 8, 512  # at most so many stretches of a seam are read, of this length
_ROUGHER = 3.0  # than the roughest line nearby, and the seam is a cut


def settle_edges(raster: Raster, q: float) -> None:
    """Set `raster.periodic`, and drop a last row or column that only repeats the first."""
    verdicts = [_seam(raster, axis, q) for axis in (1, 0)]
    if raster.is_image:  # few are periodic, so both seams must show it
        raster.periodic = all(verdicts), all(verdicts)
    else:  # where a seam shows nothing, as between empty borders, the other one decides
        along_x, along_y = (False not in verdicts if verdict is None else verdict for verdict in verdicts)
        raster.periodic = along_x, along_y


def _seam(raster: Raster, axis: int, q: float) -> bool | None:
    """Whether the edges across `axis` join; None if they show too little to tell."""
    wavelength = 2 * math.pi / q / raster.steps[1 - axis]
    depth = min(max(8, math.ceil(2 * wavelength)), raster.values.shape[axis] // 2)
    lines = _strip(raster, axis, depth)
    if depth < 6 or lines is None:
        return False
    before, after = (np.abs(lines[at] - lines[at + 1]).max() for at in (depth - 2, depth - 1))
    if after < 1e-6 * before and np.abs(lines[depth] - lines[depth + 1]).max() > 1e3 * after:
        # The grid includes both ends of its period, as numpy.linspace does by default.
        height, width = raster.values.shape
        shape = (height - 1, width) if axis == 0 else (height, width - 1)
        raster.values = Part(raster.values, (0, 0), shape)
        raster.valid = None if raster.valid is None else Part(raster.valid, (0, 0), shape)
        raster.notes.append(f"dropped the last {('row', 'column')[axis]}, which repeats the first")
        return True

    # Fourth differences show the least break in clean data.
    rough = _mean_square(np.diff(lines, 4, axis=0))
    if rough[depth - 4 : depth].max() > _ROUGHER * np.r_[rough[: depth - 4], rough[depth:]].max():
        return False
    # Noise hides it from them, but averages out in blocks a fraction of a wavelength wide.
    across, along = (
        max(1, round(2 * math.pi / q / step / n)) for step, n in zip(raster.steps[:: 2 * axis - 1], (10, 4))
    )
    across = min(across, depth // 4)
    lines = lines[depth % across : 2 * depth - depth % across, : lines.shape[1] // along * along]
    blocks = lines.reshape(len(lines) // across, across, -1, along).mean(axis=(1, 3))
    if blocks.shape[1] < 4:
        return None
    # Differences along the seam leave out the lighting, and clipping them tames dust and lettering.
    blocks = blocks[:, 2:] - blocks[:, :-2]
    limit = 2 * np.quantile(np.abs(blocks), 0.9)
    blocks = np.clip(blocks, -limit, limit) if limit > 0.1 * np.abs(blocks).max() else blocks
    steps, middle = _mean_square(np.diff(blocks, axis=0)), len(blocks) // 2 - 1
    if steps[middle] > 1.5 * np.delete(steps, middle).max() + 1e-12:
        return False
    unrelated = 2 * _mean_square(blocks[middle - 2 : middle + 4]).mean()
    return True if steps[middle] < 0.35 * unrelated else None


def _mean_square(lines: np.ndarray) -> np.ndarray:
    return np.mean(lines * lines, axis=1)


def _strip(raster: Raster, axis: int, depth: int) -> np.ndarray | None:
    """The last `depth` lines across `axis` and then the first, as rows; None if much of them is masked."""
    n, length = raster.values.shape[axis], raster.values.shape[1 - axis]
    size = length if length <= _PIECES * _PIECE else _PIECE
    pieces = []
    for start in np.linspace(0, length - size, 1 if size == length else _PIECES).astype(int):
        halves = []
        for first in (n - depth, 0):
            where = [slice(first, first + depth), slice(start, start + size)][:: 1 - 2 * axis]
            window = where[0], where[1]
            if raster.valid is not None and raster.valid[window].mean() < 0.5:
                return None
            values = finite(raster.values[window], raster.name, window[0].start, window[1].start)
            halves.append(values.T if axis else values)
        pieces.append(np.concatenate(halves, dtype=float))
    lines = np.concatenate(pieces, axis=1)
    return lines / (np.abs(lines).max() or 1)
