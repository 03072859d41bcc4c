"""A periodic box that has been strained, however far."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

from .box import Box

# By dimensions: the components of a strain. The shear xy moves a point along x, for each unit of y.
COMPONENTS = {2: ("xx", "yy", "xy"), 3: ("xx", "yy", "zz", "xy", "xz", "yz")}


def axes_of(component: str) -> tuple[int, int]:
    """Its row and its column in a matrix."""
    return "xyz".index(component[0]), "xyz".index(component[1])


class Deformed(NamedTuple):
    """Its first edge lies along x, and its second in the plane of x and y."""

    sides: tuple[float, ...]
    shears: tuple[float, ...]  # as they have added up

    @classmethod
    def upright(cls, sides: Sequence[float]) -> Self:
        """With no shear."""
        return cls(tuple(sides), (0.0,) * (2 * len(sides) - 3))

    def strains(self, first: Sequence[float]) -> dict[str, float]:
        """Each component, since the box had these sides."""
        stretches = (side / was - 1 for side, was in zip(self.sides, first))
        return dict(zip(COMPONENTS[len(first)], (*stretches, *self.shears)))

    def moved(self, first: Sequence[float], changes: Mapping[str, float]) -> Self:
        """With so much more of some of those `strains`."""
        steps = [changes.get(name, 0.0) for name in COMPONENTS[len(first)]]
        sides = (side + was * step for side, was, step in zip(self.sides, first, steps))
        return type(self)(tuple(sides), tuple(x + step for x, step in zip(self.shears, steps[len(first) :])))

    def box(self) -> Box:
        """The box that holds the same periodic sample, and leans least."""
        return Box.of(self.sides).leaning(self.reduced()[0])

    def slides_from(self, other: "Deformed") -> Iterator[tuple[int, int, int]]:
        """From an `other`'s `box` to this one's: an edge, an axis, and the laps of it that the edge loses."""
        old, new = other.reduced()[1], self.reduced()[1]
        laps = [now - was for now, was in zip(new, old)]
        slides = [(1, 0, laps[0])]
        if laps[1:]:  # the third edge loses laps of the second, which has itself lost laps of the first
            slides = [(2, 1, laps[2]), (2, 0, laps[1] - new[2] * laps[0]), *slides]
        return (slide for slide in slides if slide[2])

    def reduced(self) -> tuple[list[float], list[int]]:
        """The shears of `box`, and the laps that each has lost."""
        (width, height, *depth), shears, laps = self.sides, list(self.shears), [0] * len(self.shears)
        laps[0] = _nearest(shears[0] * height / width)
        shears[0] -= laps[0] * width / height
        for side in depth:
            laps[2] = _nearest(shears[2] * side / height)
            shears[1:] = shears[1] - laps[2] * shears[0] * height / side, shears[2] - laps[2] * height / side
            laps[1] = _nearest(shears[1] * side / width)
            shears[1] -= laps[1] * width / side
        return shears, laps


def _nearest(laps: float) -> int:
    return math.floor(laps + 0.5)


def stretch(box: Box, first: Sequence[float]) -> list[float]:
    """How many times as long each edge is as it was, in a box with these sides."""
    return [math.hypot(*edge) / side for edge, side in zip(box.cell(), first)]
