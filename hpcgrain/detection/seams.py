"""Where a raster's data ends, and whether it runs on from there into the opposite edge.

It does if the lines before the seam foretell those after it, as well as other lines foretell theirs.
"""

import bisect
import math
from typing import Any

import numpy as np

from ..readers.samples import Raster
from ..readers.stores import finite
from .rings import part_of

_PIECES, _PIECE = 8, 256  # at most so many stretches of a seam are read, of this length
_DEPTH, _SHALLOWEST = 16, 6  # lines of blocks on each side of the seam, and the fewest that tell anything
_ACROSS, _ALONG = 8, 4  # blocks to a wavelength: noise averages out in them, and the waves do not
_STENCIL = 4, 5  # a block is foretold from the lines before it in a patch of this shape
_BREAK, _FINE_BREAK = 1.4, 3  # a cut has so many times the worst other line's error: of blocks, of points
_EXACT = 1e-6  # of the signal: a smaller error or difference is round-off
_FORETOLD = 0.25  # of the contrast along the seam: noise alone leaves an error of twice this


def mask_unwritten(raster: Raster) -> None:
    """Leave out the flat rows at one end, if full rows stop abruptly there, as in an unfinished frame."""
    height, width = raster.values.shape

    def changes(row: int) -> float:
        return np.count_nonzero(np.diff(raster.values[row : row + 1, :])) / width

    if raster.valid is None and bool(top := changes(0)) != bool(changes(height - 1)):
        rows = range(height)[:: 1 if top else -1]
        count = bisect.bisect(rows, False, key=lambda row: not changes(row)) - 1  # the last may be partial
        if count and changes(rows[count - 1]) > 0.5:
            raster.valid = np.broadcast_to(np.isin(range(height), rows[:count])[:, None], (height, width))
            raster.warnings.append(
                f"left out {height - count} of its {height} rows, which hold one value: is it unfinished?"
            )


def with_edges(raster: Raster, q: float) -> Raster:
    """The raster with `periodic` set, and without a last row or column that only repeats the first."""
    (along_y, along_x), overlaps = zip(*(_seam(raster, axis, q) for axis in (0, 1)))
    # Few images are periodic, so both seams must show it. In a field, a blank one follows the other.
    joined = bool(along_x and along_y) if raster.is_image else False not in (along_x, along_y)
    periodic = tuple(joined or bool(verdict and not raster.is_image) for verdict in (along_x, along_y))
    for axis, line in enumerate(("row", "column")):
        if overlaps[axis] and periodic[1 - axis]:
            height, width = raster.values.shape
            raster = part_of(raster, (0, 0), (height - 1 + axis, width - axis))
            raster.notes.append(f"dropped the last {line}, which repeats the first")
    raster.periodic = periodic
    return raster


def _seam(raster: Raster, axis: int, q: float) -> tuple[bool | None, bool]:
    """Whether the edges across `axis` join, or None if they show too little; and if so, by overlapping."""
    steps = raster.steps[:: 2 * axis - 1]
    block = [max(1, round(2 * math.pi / q / step / n)) for step, n in zip(steps, (_ACROSS, _ALONG))]
    room = raster.values.shape[axis] // 2 - 1
    block[0] = max(1, min(block[0], room // _DEPTH))
    depth = min(_DEPTH, room // block[0]) * block[0]
    if depth < _SHALLOWEST or (lines := _strip(raster, axis, depth + 1)) is None:
        return False, False
    if lines.shape[1] < _STENCIL[1] * block[1]:
        return None, False
    # A grid may include both ends of its period. But a mirror image has equal edges too.
    are_equal = np.abs(lines[depth] - lines[depth + 1]).max() < _EXACT
    is_mirrored = np.abs(lines - lines[::-1]).max() < _EXACT
    trials = [lines[1:-1], np.delete(lines, [0, depth], axis=0)][: 1 + are_equal]
    # Single points show the least break in clean data, and blocks show one through noise.
    fine = [_errors(trial[depth - min(depth, _DEPTH) : depth + _DEPTH], [1, 1]) for trial in trials]
    overlaps = bool(are_equal and (not is_mirrored or fine[0][0] > fine[1][0]))
    seam, others, contrast = _errors(trials[overlaps], block)
    if max(fine[overlaps][0] - _FINE_BREAK * fine[overlaps][1], seam - _BREAK * others) > _EXACT * contrast:
        return False, False
    return bool(seam < _FORETOLD * contrast and not is_mirrored) or None, overlaps


def _errors(lines: np.ndarray, block: list[int]) -> tuple[Any, Any, Any]:
    """Mean squares: a linear forecast's error across the middle, its worst elsewhere, and the contrast."""
    lines = lines[:, : lines.shape[1] // block[1] * block[1]]
    blocks = lines.reshape(len(lines) // block[0], block[0], -1, block[1]).mean(axis=(1, 3))
    patches = np.lib.stride_tricks.sliding_window_view(blocks - blocks.mean(), _STENCIL)
    wanted, known = patches[:, :, -1, _STENCIL[1] // 2], patches[:, :, :-1].reshape(*patches.shape[:2], -1)
    known = np.dstack([known, np.ones(wanted.shape)])
    crosses = np.abs(np.arange(len(wanted)) - (len(wanted) - 1) / 2) < _STENCIL[0] / 2
    rows = known[~crosses].reshape(-1, known.shape[2])
    weights = np.linalg.lstsq(rows.T @ rows, wanted[~crosses].ravel() @ rows, _EXACT**2)[0]
    errors = np.mean(np.abs(known @ weights - wanted), axis=1) ** 2 * math.pi / 2  # a boundary counts little
    # Differences over half a wavelength leave out the lighting.
    contrast = np.median(np.mean((blocks[:, _ALONG // 2 :] - blocks[:, : -_ALONG // 2]) ** 2, axis=1))
    return errors[crosses][0], errors[~crosses].max(), contrast + _EXACT * blocks.var()


def _strip(raster: Raster, axis: int, depth: int) -> np.ndarray | None:
    """The last `depth` lines across `axis` and then the first, as rows; None if much of them is masked."""
    n, length = raster.values.shape[axis], raster.values.shape[1 - axis]
    size, pieces = length if length <= _PIECES * _PIECE else _PIECE, []
    for start in np.linspace(0, length - size, 1 if size == length else _PIECES).astype(int):
        for first in (n - depth, 0):
            rows, columns = [slice(first, first + depth), slice(start, start + size)][:: 1 - 2 * axis]
            if raster.valid is not None and raster.valid[rows, columns].mean() < 0.5:
                return None
            values = finite(raster.values[rows, columns], raster.name, rows.start, columns.start)
            pieces.append(values.T if axis else values)
    lines = np.block([pieces[::2], pieces[1::2]]).astype(float)
    return lines / (np.ptp(lines) or 1)
