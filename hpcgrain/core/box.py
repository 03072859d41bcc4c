"""The piece of the plane, or of space, that a field or a map covers."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Box:
    """A `width × height` cell. Sample `[j, i]` of an `ny × nx` grid lies at (i·width/nx, j·height/ny).

    In three dimensions it also has a `depth`. Its tuples are in the order x, y, z, and a grid's shape is in
    the order of an array's axes, which is the reverse.
    """

    width: float
    height: float
    periodic: tuple[bool, ...] = (True, True)
    shear: float = 0.0  # of a triclinic cell: row j is moved along x by shear·y
    y_down: bool = False  # row 0 is shown at the top, as in an image, which mirrors all angles
    origin: tuple[float, ...] = (0.0, 0.0)  # where the first sample lies in the input's own coordinates
    unit: str = ""  # of length; empty for none
    depth: float = 0.0  # along z; 0 in two dimensions
    # Of a cell in space that leans or is turned: each edge over its side. The matrix keeps volumes.
    skew: tuple[tuple[float, ...], ...] = ()

    @classmethod
    def of(cls, sides: Sequence[float]) -> Self:
        """An upright, periodic box with these two or three sides."""
        return cls(0, 0, (True,) * len(sides), origin=(0.0,) * len(sides)).resized(sides)

    def leaning(self, shears: Sequence[float]) -> Self:
        """The same box with these shears: dx/dy, and in space also dx/dz and dy/dz."""
        if not self.depth:
            return dataclasses.replace(self, shear=shears[0])
        skew = (1.0, 0.0, 0.0), (shears[0], 1.0, 0.0), (shears[1], shears[2], 1.0)
        return dataclasses.replace(self, skew=skew if any(shears) else ())

    def resized(self, sides: Sequence[float]) -> Self:
        """The same box with other sides."""
        return dataclasses.replace(self, width=sides[0], height=sides[1], depth=sum(sides[2:], 0.0))

    @property
    def sides(self) -> tuple[float, ...]:
        """Its lengths along the axes."""
        return (self.width, self.height, self.depth)[: 3 if self.depth else 2]

    @property
    def volume(self) -> float:
        """In two dimensions, its area."""
        return math.prod(self.sides)

    def spacing(self, shape: Sequence[int]) -> tuple[float, ...]:
        """The distances between the samples of a grid."""
        return tuple(side / n for side, n in zip(self.sides, shape[::-1], strict=True))

    @property
    def axes(self) -> tuple[tuple[float, ...], ...]:
        """The matrix whose rows are the box's edges, each over its side."""
        upright = (1.0, 0.0, 0.0), (self.shear, 1.0, 0.0), (0.0, 0.0, 1.0)
        return self.skew or tuple(row[: len(self.sides)] for row in upright[: len(self.sides)])

    def cell(self, shape: Sequence[int] | None = None) -> list[list[float]]:
        """The matrix whose rows are the box's edges, or the edges of one sample of a grid."""
        sides = self.spacing(shape) if shape else self.sides
        return [[side * part for part in axis] for side, axis in zip(sides, self.axes)]

    def band(self, k: float, shape: Sequence[int] | None = None) -> tuple[int, ...]:
        """How many modes reach wave number `k`, along each axis of a grid; no more than `shape` holds.

        Along x, only those with kx ≥ 0 count: in a real field, the others are their mirror images.
        """
        reaches = (k * math.hypot(*axis) for axis in self.axes)
        along_x, *others = (int(reach * side / (2 * math.pi)) for reach, side in zip(reaches, self.sides))
        band = (*(2 * n + 1 for n in reversed(others)), along_x + 1)
        return tuple(map(min, band, whole_band(shape))) if shape else band


def whole_band(shape: Sequence[int]) -> tuple[int, ...]:
    """The band that has all the modes of a grid."""
    return (*shape[:-1], shape[-1] // 2 + 1)


def fast_length(n: int, even: bool = True) -> int:
    """The least length from `n` on whose prime factors are 2, 3 and 5."""
    # An even length takes few odd factors, since those are slower.
    odd = [3**i * 5**j for i in range(4 if even else 20) for j in range(3 if even else 14)]
    return min(factor << max(int(even), (-(-n // factor) - 1).bit_length()) for factor in odd)


def grid_for(band: Sequence[int], least: int = 8) -> tuple[int, ...]:
    """The smallest quickly transformed grid that holds a band."""
    return tuple(fast_length(max(n, least)) for n in (*band[:-1], 2 * band[-1] - 1))
