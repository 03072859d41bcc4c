"""What an extraction gives."""

import math
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .box import Box

if TYPE_CHECKING:
    from .parallel.split import Split

Table = dict[str, np.ndarray]  # columns of equal length


@dataclass(eq=False, repr=False, kw_only=True)
class Result:
    """The grains of one field. Made by `extract`, `load` or `Simulation.extract`.

    Attributes
    ----------
    labels, subdomains : int32 arrays
        Grain and subdomain numbers from 1, and 0 where there is no crystal.
    phi, chi : arrays
        The orientation and deformation fields. The four maps are indexed ``[y, x]``, cover the whole
        input and may be coarser than it. On several ranks each holds its own `rows` of them.
    grains, boundaries : dict of arrays
        One row per grain and per pair of neighbours, whole on every rank. docs/files.md lists the columns.
    settings : dict
        What made the result: ``fold``, ``q``, ``method``, ``theta``, ``min_size``, and for the frame of
        a run its ``step``, ``time`` and, under ``run``, the run's settings.
    """

    labels: np.ndarray
    subdomains: np.ndarray
    phi: np.ndarray
    chi: np.ndarray
    grains: Table
    boundaries: Table
    settings: dict[str, Any]
    _box: Box
    _sums: Table  # one row per subdomain, with its `grain`: enough to merge again without the maps
    _contacts: Table  # one row per pair of subdomains and periodic image
    # Bounded views of the input: `overview` covers the box; `closeup` is its centre, `closeup_size` wide.
    _previews: dict[str, np.ndarray] = field(default_factory=dict)
    _split: "Split | None" = None  # None when the maps are whole

    @property
    def fold(self) -> int:
        """The lattice's rotational symmetry."""
        return int(self.settings["fold"])

    @property
    def q(self) -> float:
        """The wave number of the first ring, in the inverse unit of length."""
        return float(self.settings["q"])

    @property
    def extent(self) -> tuple[float, float]:
        """The width and height that the maps cover."""
        return self._box.width, self._box.height

    @property
    def rows(self) -> slice:
        """Which rows of the maps this rank holds."""
        return slice(self._split.start, self._split.stop) if self._split else slice(0, len(self.labels))

    @property
    def mean_size(self) -> float | None:
        """⟨d⟩ = √(S/N), for N grains that cover an area S; None if there are none."""
        areas = self.grains["area"]
        return math.sqrt(math.fsum(areas) / len(areas)) if len(areas) else None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an HDF5 file that `load` reads. On several ranks, all must call this."""
        from .io.results import write_result

        write_result(path, self)

    def __repr__(self) -> str:
        return f"<Result: {len(self.grains['id'])} grains, {self.fold}-fold>"
