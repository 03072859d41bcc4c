"""The lattices of three dimensions: their point groups, and the peaks of their first shell.

The crystal's axes are the edges of the cube, or three 2-fold axes of the icosahedron. hcp has a along x and c
along z. Wave numbers are in units of q, which is that of the innermost peaks.
"""

import math
from dataclasses import dataclass

Direction = tuple[float, float, float]


@dataclass(frozen=True)
class Crystal:
    """`rings` has a wave vector of each kind in the first shell, and the intensity of its peaks."""

    group: str  # of rotations, by its Schoenflies symbol
    rings: tuple[tuple[Direction, float], ...]
    edge: float  # q times the lattice constant a; 0 if there is none
    bond: float  # q times the distance between nearest atoms
    bonds: tuple[Direction, ...]  # one to each kind of near neighbour, over that distance

    @property
    def is_cubic(self) -> bool:
        """Whether it has the symmetry of a cube."""
        return self.group == "O"

    @property
    def radii(self) -> list[float]:
        """The wave numbers of the rings that are strong enough to need a place in the filter."""
        return [math.hypot(*wave) for wave, intensity in self.rings if intensity >= 1]


_2, _3, _TURN = math.sqrt(2), math.sqrt(3), 2 * math.pi
_110, _111 = (1 / _2, 1 / _2, 0.0), (1 / _3, 1 / _3, 1 / _3)
_BASAL = 3 / math.sqrt(32)  # the wave number of (0001) at the ideal c/a
# An hcp crystal's {10-10}, (0002) and {10-11}, whose structure factors are 1, 2 and √3.
_HCP = ((0.0, 1.0, 0.0), 1.0), ((0.0, 0.0, 2 * _BASAL), 4.0), ((0.0, 1.0, _BASAL), 3.0)

_100, _HCP_BONDS = (1.0, 0.0, 0.0), ((1.0, 0.0, 0.0), (0.0, 1 / _3, _2 / _3))

CRYSTALS = {
    "bcc": Crystal("O", ((_110, 1.0),), _TURN * _2, _TURN * _3 / _2, (_111, (2 / _3, 0.0, 0.0))),
    "fcc": Crystal("O", ((_111, 1.0), ((2 / _3, 0.0, 0.0), 0.6)), _TURN * _3, _TURN * _3 / _2, (_110,)),
    "hcp": Crystal("D6", _HCP, 2 * _TURN / _3, 2 * _TURN / _3, _HCP_BONDS),
    "sc": Crystal("O", ((_100, 1.0),), _TURN, _TURN, (_100, (1.0, 1.0, 0.0))),
    "diamond": Crystal("O", ((_111, 1.0),), _TURN * _3, _TURN * 3 / 4, (_111, (2 / _3, 2 / _3, 0.0))),
    "icosahedral": Crystal("I", ((_100, 1.0),), 0, 7.5, ()),
}
