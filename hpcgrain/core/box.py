"""The piece of the plane that a field or a map covers."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Box:
    """A `width × height` cell. Sample `[j, i]` of an `ny × nx` grid lies at (i·width/nx, j·height/ny)."""

    width: float
    height: float
    periodic: tuple[bool, bool] = (True, True)  # along x, along y
    shear: float = 0.0  # of a triclinic cell: row j is moved along x by shear·y
    y_down: bool = False  # row 0 is shown at the top, as in an image, which mirrors all angles
    origin: tuple[float, float] = (0.0, 0.0)  # where sample [0, 0] lies in the input's own coordinates
    unit: str = ""  # of length; empty for none

    def band(self, k: float, shape: tuple[int, int] | None = None) -> tuple[int, int]:
        """How many modes along y, and along x ≥ 0, reach wave number `k`; no more than `shape` holds."""
        height = 2 * int(k * math.hypot(1, self.shear) * self.height / (2 * math.pi)) + 1
        width = int(k * self.width / (2 * math.pi)) + 1
        return (min(height, shape[0]), min(width, shape[1] // 2 + 1)) if shape else (height, width)


def fast_length(n: int) -> int:
    """The least even length from `n` on whose prime factors are 2, 3 and 5."""
    odd = [3**i * 5**j for i in range(4) for j in range(3)]
    return min(factor << max(1, (-(-n // factor) - 1).bit_length()) for factor in odd)
