"""Resampling maps of any size to a picture of bounded size, and painting them."""

import math
from collections.abc import Callable

import numpy as np

from ..box import Box
from .colors import angle_colors

Reader = Callable[[np.ndarray, np.ndarray], np.ndarray]  # rising rows and columns → those samples of a map
VOID = (238, 238, 236)
_INK = np.array([28, 30, 38], np.float32)


def reader(array: np.ndarray) -> Reader:
    """The reader of an array or an HDF5 dataset. It reads only the rows that it needs."""
    return lambda rows, columns: array[rows if len(rows) < len(array) else slice(None)][:, columns]


class Canvas:
    """Pixels that cover a box, `longest` of them along its longer side, with row 0 at the top."""

    def __init__(self, box: Box, longest: int) -> None:
        self.box = box
        # What leans out of a sheared periodic box comes back in on the other side.
        self.span = box.width + (0 if box.periodic[0] else abs(box.shear) * box.height)
        scale = longest / max(self.span, box.height)
        self.height, self.width, self._row = (
            max(1, round(side * scale)) for side in (box.height, self.span, box.width)
        )

    def _corners(self, read: Reader, shape: tuple[int, ...]) -> list[tuple[np.ndarray, np.ndarray]]:
        """The samples around each pixel with their bilinear weights, or the nearest if the map is finer."""
        rows, row_taps = _taps(shape[0], self.height, self.box.periodic[1])
        columns, column_taps = _taps(shape[1], self._row, self.box.periodic[0])
        samples = read(rows, columns)
        return [
            (samples.take(j, axis=0).take(i, axis=1), np.outer(v, u))
            for j, v in row_taps
            for i, u in column_taps
        ]

    def values(self, read: Reader, shape: tuple[int, ...]) -> np.ndarray:
        """A smooth map at each pixel."""
        return self._place(
            np.sum([samples * weight for samples, weight in self._corners(read, shape)], axis=0)
        )

    def labels(self, read: Reader, shape: tuple[int, ...]) -> np.ndarray:
        """The label with the most weight at each pixel, which rounds off the steps of a coarse map."""
        corners = self._corners(read, shape)
        labels = corners[0][0].copy()
        mixed = np.nonzero(np.any([samples != labels for samples, _ in corners], axis=0))
        candidates, weights = (np.array([corner[part][mixed] for corner in corners]) for part in (0, 1))
        votes = ((candidates[:, None] == candidates) * weights).sum(axis=1)
        labels[mixed] = np.take_along_axis(candidates, votes.argmax(axis=0)[None], axis=0)[0]
        return self._place(labels)

    def _place(self, pixels: np.ndarray) -> np.ndarray:
        """Shear the rows, and turn y upwards."""
        if self.box.shear:
            shifts = np.rint(self.box.shear * np.arange(self.height)).astype(int)
            shifts -= 0 if self.box.periodic[0] else shifts.min()
            pixels = np.pad(pixels, ((0, 0), (0, self.width - self._row)))
            pixels = np.take_along_axis(
                pixels, (np.arange(self.width) - shifts[:, None]) % self.width, axis=1
            )
        return pixels if self.box.y_down else pixels[::-1]


def _taps(n: int, pixels: int, periodic: bool) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
    """Which of `n` samples the pixels need, and for each pixel their places in that list and weights."""
    at = np.arange(pixels) * n / pixels
    if n >= pixels:
        return np.rint(at).astype(int), [(np.arange(pixels), np.ones(pixels, np.float32))]
    below, share = at.astype(int), (at % 1).astype(np.float32)
    above = (below + 1) % n if periodic else np.minimum(below + 1, n - 1)
    return np.arange(n), [(below, 1 - share), (above, share)]


def fill(labels: np.ndarray, orientations: np.ndarray, fold: int) -> np.ndarray:
    """RGB pixels: each label from 1 in the colour of its orientation, and voids pale."""
    return np.vstack([VOID, angle_colors(orientations * fold / 360)]).astype(np.uint8).take(labels, axis=0)


def outline(pixels: np.ndarray, labels: np.ndarray, opacity: float = 0.9) -> np.ndarray:
    """Draw the borders between labels into `pixels`."""
    cover = np.zeros(labels.shape, np.float32)
    for own, other in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        differ = labels[own] != labels[other]
        cover[own] += differ
        cover[other] += differ
    edge = np.nonzero(cover)
    # Lines thin out where grains are only a few pixels wide, or they would hide them.
    opacity *= min(1.0, max(0.4, 0.1 * labels.size / max(1, len(edge[0]))))
    ink = opacity * np.minimum(0.72 * cover[edge], 1)[:, None]
    pixels[edge] = pixels[edge] * (1 - ink) + _INK * ink
    return pixels


def stretch(values: np.ndarray) -> np.ndarray:
    """`values` on a scale from 0 to 1, which a few outliers do not flatten."""
    values = np.nan_to_num(values.astype(np.float32))
    low, high = np.percentile(values[::3, ::3], [0.2, 99.8])
    return np.clip((values - low) / (high - low), 0, 1) if high > low else np.full_like(values, 0.5)


def scale_bar(width: float, unit: str) -> tuple[float, str]:
    """A round length, as a share of `width` of at most 0.3, and its caption."""
    decade = 10 ** math.floor(math.log10(0.3 * width))
    length = max(factor * decade for factor in (1, 2, 5) if factor == 1 or factor * decade <= 0.3 * width)
    return length / width, f"{length:g} {unit}".strip()
