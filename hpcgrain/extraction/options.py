"""The choices of an extraction."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

from ..core.errors import InputError, did_you_mean
from ..core.lattices import MIN_SIZE, SMOOTHING, default_theta
from ..symmetry.crystals import CRYSTALS

if TYPE_CHECKING:  # `hpcgrain --help` reads this file, and loads no NumPy
    from ..symmetry.planar import Planar
    from ..symmetry.spatial import Spatial

METHODS = ("default", "paper")
_SPATIAL_THETA = 2.5  # degrees: half of the least boundary that is to be found
SMOOTHINGS = 0.02, 0.2  # over q. G must keep clear of the lattice's waves and of the maps' Nyquist number


@dataclass(frozen=True)
class Options:
    """`q` is in the inverse unit of length, `theta` in degrees and `min_size` in lattice constants.

    In three dimensions a `lattice` is named, and `fold` is not used.
    """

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
    lattice: str | None = None  # one of CRYSTALS
    smoothing: float = SMOOTHING  # in space: the width in k of the Gaussian G, over q. Noise needs less
    merge_twins: bool = False  # in space: a twin counts as part of its parent

    def __post_init__(self) -> None:
        if self.lattice is not None:
            self._check_spatial()
        elif self.merge_twins:
            raise InputError("twins are merged only in three dimensions: drop --merge-twins")
        elif not _is_number(self.fold) or self.fold not in (3, *range(2, 61, 2)):
            raise InputError(f"fold must be an even number from 2 to 60, not {self.fold!r}")
        if not _is_number(self.q) or self.q <= 0:
            raise InputError(f"q must be a positive number, not {self.q!r}")
        if self.method not in METHODS:
            raise InputError(f"method must be {' or '.join(METHODS)}, not {self.method!r}")
        if self.dislocations not in (True, False):
            raise InputError(f"dislocations must be True or False, not {self.dislocations!r}")
        if self.fold == 3 and (self.dislocations or self.method == "paper"):
            raise InputError(
                "a 3-fold lattice has only the default method, and no dislocations: drop that flag"
            )
        if self.dislocations and self.fold > 12:
            raise InputError(f"dislocations are found up to fold 12, not {self.fold}: drop --dislocations")
        for name, value in {"theta": self.merge_limit, "min_size": self.min_size}.items():
            if not _is_number(value) or value < 0:
                raise InputError(f"{name} must be zero or more, not {value!r}")

    def _check_spatial(self) -> None:
        if not isinstance(self.lattice, str) or self.lattice not in CRYSTALS:
            hint = did_you_mean(self.lattice, CRYSTALS)
            raise InputError(f"lattice must be one of {', '.join(CRYSTALS)}, not {self.lattice!r}{hint}")
        if self.method == "paper":
            raise InputError("the paper's method is for two dimensions: drop --method paper")
        if self.dislocations:
            raise InputError("dislocations are found only in two dimensions: drop --dislocations")
        if not _is_number(self.smoothing) or not SMOOTHINGS[0] <= self.smoothing <= SMOOTHINGS[1]:
            raise InputError("smoothing must be from {} to {}, not {!r}".format(*SMOOTHINGS, self.smoothing))
        if self.merge_twins not in (True, False):
            raise InputError(f"merge_twins must be True or False, not {self.merge_twins!r}")
        if self.merge_twins and not CRYSTALS[self.lattice].is_cubic:
            raise InputError(f"only cubic lattices have Σ3 twins, and not {self.lattice}: drop --merge-twins")

    @property
    def symmetry(self) -> "Planar | Spatial":
        """How the density gives φ."""
        return self.spatial if self.lattice else self.planar

    @property
    def spatial(self) -> "Spatial":
        """The symmetry in three dimensions."""
        from ..symmetry.spatial import Spatial

        return Spatial(str(self.lattice), self.smoothing)

    @property
    def planar(self) -> "Planar":
        """That in two. The paper's method knows only its own product."""
        from ..symmetry.planar import Planar

        if self.method == "paper":
            return Planar(int(self.fold), distortion=self.distortion)
        return Planar(int(self.fold), True, self.distortion, self.peaks)

    @property
    def merge_limit(self) -> float:
        """θ* in degrees."""
        if self.theta is not None:
            return self.theta
        return _SPATIAL_THETA if self.lattice else default_theta(self.fold)

    def plain(self) -> dict[str, Any]:
        """As a result's settings have them."""
        made = {"fold": int(self.fold), "q": float(self.q), "method": self.method, "voids": self.voids}
        made |= {"theta": float(self.merge_limit), "min_size": float(self.min_size)}
        if self.lattice:
            made |= {"fold": 0, "lattice": {"type": self.lattice}, "smoothing": float(self.smoothing)}
            made["merge_twins"] = bool(self.merge_twins)
        return made


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
