"""What the user said about an input. All that is None is worked out from the data."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ..core.errors import InputError
from ..extraction.options import Options

KINDS = ("field", "image", "points")
_PLANAR, _SPATIAL = ("fold",), ("lattice", "smoothing", "merge_twins", "dz")
_LISTS = ("species", "columns", "box", "crop")


@dataclass(frozen=True, kw_only=True)
class Request:
    """The flags of `hpcgrain extract`, by the same names. docs/inputs.md explains each."""

    dimensions: int | None = None
    lattice: str | None = None
    smoothing: float | None = None
    merge_twins: bool | None = None
    fold: int | None = None
    q: float | None = None
    dx: float | None = None
    dy: float | None = None
    dz: float | None = None
    unit: str | None = None
    periodic: bool | None = None
    voids: bool | None = None
    method: str | None = None
    theta: float | None = None
    min_size: float | None = None
    dislocations: bool | None = None
    kind: str | None = None
    frame: int | None = None
    y_down: bool | None = None
    dataset: str | None = None
    shape: Sequence[int] | None = None  # nx, ny
    crop: Sequence[float] | None = None  # x0, y0, x1, y1
    mask: Any = None  # a path or an array
    species: Sequence[str] | None = None
    columns: Sequence[str] | None = None
    rows: Sequence[int | None] | None = None  # the first and last line of the file, from 1
    box: Sequence[float] | None = None
    atom_style: str | None = None

    def __post_init__(self) -> None:
        for name in _LISTS:
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, [item.strip() for item in value.split(",")])
        if self.dimensions not in (None, 2, 3):
            raise InputError(f"dimensions must be 2 or 3, not {self.dimensions!r}")
        planar, spatial = self._given(_PLANAR, 2), self._given(_SPATIAL, 3)
        if planar and spatial:
            raise InputError(
                f"{planar[0]} is for two dimensions, and {spatial[0]} for three: drop one of them"
            )
        if self.fold == 3:  # only the frames of a run have the two fields that it needs
            raise InputError("fold must be an even number from 2 to 60, not 3")
        self.options({"fold": 6, "q": 1.0} | ({"lattice": "fcc"} if spatial else {}))
        for name in ("dx", "dy", "dz"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 1e-30 < float(value) < 1e30):
                raise InputError(f"{name} must be a positive number, not {value!r}")
            if value is not None and self.dx is None:
                raise InputError(f"--{name} needs --dx as well")
        if self.kind not in (None, *KINDS):
            raise InputError(f"kind must be one of {', '.join(KINDS)}, not {self.kind!r}")
        if self.frame is not None and not isinstance(self.frame, Integral):
            raise InputError(f"frame must be a whole number, not {self.frame!r}")
        if self.periodic not in (None, True, False):
            raise InputError(f"periodic must be True, False or None, not {self.periodic!r}")
        if (
            self.mask is not None
            and not isinstance(self.mask, str | os.PathLike)
            and not hasattr(self.mask, "shape")
        ):
            raise InputError("mask must be a file name or an array")
        if self.columns is not None and len(self.columns) not in (2, 3):
            raise InputError("--columns takes two or three names or numbers, such as x,y or 2,3,4")
        if (crop := self._numbers("crop", "X0,Y0,X1,Y1", 4)) and not (
            crop[0] < crop[2] and crop[1] < crop[3]
        ):
            raise InputError("--crop takes X0,Y0,X1,Y1 with X0 < X1 and Y0 < Y1")
        if (box := self._numbers("box", "LX,LY[,XY], or in space LX,LY,LZ[,XY,XZ,YZ]", 2, 3, 6)) and min(
            box[:2]
        ) <= 0:
            raise InputError("the sides of --box must be positive")
        if (shape := self._numbers("shape", "NXxNY", 2)) and any(n < 1 or n % 1 for n in shape):
            raise InputError("--shape takes two positive whole numbers, such as 512x256")
        if self.rows is not None and (
            len(self.rows) != 2 or not 1 <= (self.rows[0] or 1) <= (self.rows[1] or math.inf)
        ):
            raise InputError("--rows takes FIRST:LAST, as line numbers of the file from 1")

    def _given(self, names: tuple[str, ...], dimensions: int) -> list[str]:
        """Those of these flags that were given, all of which say that the input has so many dimensions."""
        given = [f"--{name.replace('_', '-')}" for name in names if getattr(self, name) not in (None, False)]
        return given + [f"--dimensions {dimensions}"] * (self.dimensions == dimensions)

    @property
    def dimensions_asked(self) -> int | None:
        """How many dimensions the flags say that the input has; None if they leave it open."""
        return 2 if self._given(_PLANAR, 2) else 3 if self._given(_SPATIAL, 3) else None

    def _numbers(self, name: str, form: str, *counts: int) -> list[float]:
        """Check the list `name`, and store it as numbers."""
        if (given := getattr(self, name)) is None:
            return []
        try:
            numbers = [float(item) for item in given]
        except (TypeError, ValueError):
            numbers = []
        if len(numbers) not in counts or not all(abs(number) < 1e30 for number in numbers):
            raise InputError(f"--{name} takes the numbers {form}, not {given!r}")
        object.__setattr__(self, name, numbers)
        return numbers

    def options(self, defaults: dict[str, Any]) -> Options:
        """The extraction's options: the user's, and `defaults` for the rest."""
        names: tuple[str, ...] = ("fold", "q", "method", "theta", "min_size", "voids", "dislocations")
        names += ("lattice", "smoothing", "merge_twins")
        given = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return Options(**defaults | given)
