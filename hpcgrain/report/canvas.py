"""Resampling maps of any size to a picture of bounded size, and painting them."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..core.box import Box

if TYPE_CHECKING:
    from ..parallel.domain import Domain

Reader = Callable[[np.ndarray, np.ndarray], np.ndarray]  # rising rows and columns → those samples of a map
VOID = (238, 238, 236)
_INK = np.array([28, 30, 38], np.float32)


def reader(array: np.ndarray, domain: "Domain | None" = None) -> Reader:
    """The reader of an array or an HDF5 dataset, or the collective one of a block of a `domain`."""
    if domain:
        return lambda rows, columns: domain.team.broadcast(domain.sample(array, rows, columns))
    return lambda rows, columns: array[rows if len(rows) < len(array) else slice(None)][:, columns]


class Canvas:
    """Pixels that cover a box, `longest` of them along its longer side, with row 0 at the top."""

    def __init__(self, box: Box, longest: int) -> None:
        self.box = box
        self.span, scale = box.width, longest / max(box.width, box.height)
        self.height, self.width = (max(1, round(side * scale)) for side in (box.height, box.width))

    def _taps(self, shape: tuple[int, ...]) -> tuple["_Taps", "_Taps"]:
        return _Taps(shape[0], self.height, self.box.periodic[1]), _Taps(
            shape[1], self.width, self.box.periodic[0]
        )

    def wanted(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        """The rows and the columns that it reads of a map with this shape."""
        return [taps.wanted for taps in self._taps(shape)]

    def _grid(self, read: Reader, shape: tuple[int, ...]) -> tuple[np.ndarray, "_Taps", "_Taps"]:
        rows, columns = self._taps(shape)
        return read(rows.wanted, columns.wanted), rows, columns

    def values(self, read: Reader, shape: tuple[int, ...]) -> np.ndarray:
        """A smooth map at each pixel, by linear interpolation."""
        values, rows, columns = self._grid(read, shape)
        for axis, taps, share in ((1, columns, columns.share), (0, rows, rows.share[:, None])):
            values = (
                values.take(taps.places[1], axis) * (1 - share) + values.take(taps.places[2], axis) * share
            )
        return self._place(values)

    def labels(self, read: Reader, shape: tuple[int, ...]) -> np.ndarray:
        """The label with the most weight around each pixel, which rounds off the steps of a coarse map."""
        samples, rows, columns = self._grid(read, shape)
        corners = [samples.take(j, 0).take(i, 1) for j in rows.places[1:3] for i in columns.places[1:3]]
        labels = corners[0]
        y, x = np.nonzero((labels != corners[1]) | (labels != corners[2]) | (labels != corners[3]))
        candidates = np.array([corner[y, x] for corner in corners])
        votes = np.zeros(candidates.shape, np.float32)
        for j, v in zip(rows.places[:, y], rows.weights[:, y]):
            for i, u in zip(columns.places[:, x], columns.weights[:, x]):
                votes += (candidates == samples[j, i]) * (u * v)
        labels[y, x] = np.take_along_axis(candidates, votes.argmax(axis=0)[None], axis=0)[0]
        return self._place(labels)

    def _place(self, pixels: np.ndarray) -> np.ndarray:
        """Turn y upwards. The maps of a sheared box are upright already."""
        return pixels if self.box.y_down else pixels[::-1]


class _Taps:
    """Along one axis: the `wanted` samples, and the `places` among them of the four around each pixel.

    A pixel lies a `share` of the way from its second to its third. A finer map is only sampled.
    """

    def __init__(self, n: int, pixels: int, periodic: bool) -> None:
        at, around = np.arange(pixels) * n / pixels, np.arange(-1, 3)[:, None]
        if n >= pixels:
            self.wanted, at, around = np.rint(at).astype(int), np.arange(float(pixels)), 0 * around
        else:
            self.wanted = np.arange(n)
        places = at.astype(int) + around
        self.places = places % n if periodic else places.clip(0, n - 1)
        self.share = (at % 1).astype(np.float32)
        self.weights = np.exp(-np.square(around - self.share), dtype=np.float32)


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


def tint(pixels: np.ndarray, picture: np.ndarray) -> np.ndarray:
    """`pixels`, shaded by a grey `picture` of their size."""
    return (pixels * (0.45 + 0.55 * stretch(picture)[..., None])).astype(np.uint8)


def stretch(values: np.ndarray, where: np.ndarray | None = None) -> np.ndarray:
    """`values` on a scale from 0 to 1 that those `where` set, and a few outliers do not flatten."""
    values = np.nan_to_num(values.astype(np.float32))
    low, high = np.percentile(
        (values if where is None or not where.any() else values[where]).ravel()[::7], [0.2, 99.8]
    )
    return np.clip((values - low) / (high - low), 0, 1) if high > low else np.full_like(values, 0.5)


def scale_bar(width: float, unit: str) -> tuple[float, str]:
    """A round length, as a share of `width` of at most 0.3, and its caption."""
    decade = 10 ** math.floor(math.log10(0.3 * width))
    length = max(factor * decade for factor in (1, 2, 5) if factor == 1 or factor * decade <= 0.3 * width)
    return length / width, f"{length:g} {unit}".strip()
