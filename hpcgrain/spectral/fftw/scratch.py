"""A few lines on both sides of a one-dimensional transform, and their plans."""

import numpy as np

from ...core.memory import aligned
from ...parallel.team import Team
from .plans import plan_alike

_BATCH = 4096  # points that one call of a plan should cover, to hide Python's overhead
_PAD = 16  # complex numbers between lines: rows a power of two apart would share cache sets


class Scratch:
    """`count` lines of `n` points, cut into `parts` that fit the cache."""

    def __init__(self, team: Team, count: int, n: int, dtype: np.dtype, lasting: bool) -> None:
        """A real `dtype` makes rows, which are gathered as spectra; a complex one makes columns."""
        batch, rows = min(count, 2 ** max(0, (_BATCH // n).bit_length() - 1)), dtype.kind == "f"
        modes = n // 2 + 1 if rows else n
        pad = (-modes % 8 + _PAD) if batch == 1 else 0
        self.gathered = aligned((count, modes + pad), np.result_type(dtype, np.complex64))
        self.flat = aligned((batch * n + _PAD,), dtype)  # the last vector may reach past the lines
        self.work = self.flat[: batch * n].reshape(batch, n)
        parts = [self.gathered[first : first + batch, :modes] for first in range(0, count, batch)]
        there = plan_alike(team, [(part, self.work) for part in parts], not rows, lasting)
        back = plan_alike(team, [(self.work, part) for part in parts], rows, lasting)
        self.parts = list(zip(range(0, count, batch), there, back))  # first line, plan into `work`, plan back
        self.gathered[:] = self.work[:] = 0  # planning leaves garbage
