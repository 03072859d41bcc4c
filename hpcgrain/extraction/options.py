"""The choices of an extraction."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

from ..core.errors import InputError
from ..core.lattices import MIN_SIZE, default_theta

if TYPE_CHECKING:  # `hpcgrain --help` reads this file, and loads no NumPy
    from ..symmetry.planar import Planar

METHODS = ("default", "paper")


@dataclass(frozen=True)
class Options:
    """`q` is in the inverse unit of length, `theta` in degrees and `min_size` in lattice constants."""

    fold: int
    q: float = 1.0
    method: str = "default"
    theta: float | None = None
    min_size: float = MIN_SIZE
    voids: bool = False  # look for places with no crystal
    blurs: bool = False  # a small, faint patch is a blur on its neighbours, as in a micrograph
    dislocations: bool = False  # also find them, and the strain
    distortion: complex = 0j  # this and the next are explained in `Planar`
    peaks: tuple[tuple[complex, ...], ...] = ()

    def __post_init__(self) -> None:
        if not _is_number(self.fold) or self.fold % 2 or not 2 <= self.fold <= 60:
            raise InputError(f"fold must be an even number from 2 to 60, not {self.fold!r}")
        if not _is_number(self.q) or self.q <= 0:
            raise InputError(f"q must be a positive number, not {self.q!r}")
        if self.method not in METHODS:
            raise InputError(f"method must be {' or '.join(METHODS)}, not {self.method!r}")
        if self.dislocations not in (True, False):
            raise InputError(f"dislocations must be True or False, not {self.dislocations!r}")
        if self.dislocations and self.fold > 12:
            raise InputError(f"dislocations are found up to fold 12, not {self.fold}: drop --dislocations")
        for name, value in {"theta": self.merge_limit, "min_size": self.min_size}.items():
            if not _is_number(value) or value < 0:
                raise InputError(f"{name} must be zero or more, not {value!r}")

    @property
    def symmetry(self) -> "Planar":
        """How the density gives φ. The paper's method knows only its own product."""
        from ..symmetry.planar import Planar

        if self.method == "paper":
            return Planar(int(self.fold), distortion=self.distortion)
        return Planar(int(self.fold), True, self.distortion, self.peaks)

    @property
    def merge_limit(self) -> float:
        """θ* in degrees."""
        return default_theta(self.fold) if self.theta is None else self.theta


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
