"""Dealing a raster that rank 0 holds to the other ranks, each of which gets only its own rows."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..parallel.team import Team
from ..readers.samples import Grid, Part, Raster
from ..readers.stores import Dataset, Npy, Slice

_ROUND = 2**22  # points sent at a time, to all ranks together: it bounds rank 0's buffers


@dataclass
class _Bands:
    """A grid of which this rank has some rows. In place of a band's values, there may be its atoms."""

    shape: tuple[int, ...]
    bands: list[tuple[range, Grid]]

    def __getitem__(self, window: tuple[slice, slice]) -> np.ndarray:
        rows = range(self.shape[0])[window[0]]
        shared = ((max(rows.start, own.start), min(rows.stop, own.stop), grid) for own, grid in self.bands)
        values = np.concatenate([grid[start:stop, window[1]] for start, stop, grid in shared if start < stop])
        assert len(values) == len(rows), "these rows were not dealt to this rank"
        return values


@dataclass
class _Dealer:
    """Cuts the band of the rows that it is indexed with."""

    grid: Any

    def __getitem__(self, rows: range) -> Grid | None:
        if not rows:
            return None
        if hasattr(self.grid, "near"):  # each rank turns its own atoms into a density
            return self.grid.near(rows)
        return Part(
            np.ascontiguousarray(self.grid[rows.start : rows.stop, :]), (-rows.start, 0), self.grid.shape
        )


def outline(raster: Raster) -> Raster:
    """The raster as it is sent to every rank: without values, unless each can read its own from disk."""
    values = raster.values if on_disk(raster.values) else _Bands(raster.values.shape, [])
    return dataclasses.replace(
        raster, values=values, valid=None if raster.valid is None else _Bands(values.shape, [])
    )


def deal(team: Team, outlined: Raster, whole: Raster | None, rows: tuple[range, range]) -> Raster:
    """Fill in each rank's `rows` of the values and of the mask, from rank 0's `whole`. Collective."""
    for name, mine in zip(("values", "valid"), rows):
        if isinstance(grid := getattr(outlined, name), _Bands):
            dealer: Any = _Dealer(getattr(whole, name, None))
            rounds = math.ceil(math.prod(grid.shape) / _ROUND)
            for at in range(rounds):
                wanted: Any = (
                    range(0) if whole else mine[at * len(mine) // rounds : (at + 1) * len(mine) // rounds]
                )
                if (band := team.look_up(dealer, wanted)) is not None:
                    grid.bands.append((wanted, band))
    return whole or outlined


def on_disk(grid: Grid) -> bool:
    """Whether each rank can read its own part of a grid, with no need for the rest."""
    if isinstance(grid, Part):
        return on_disk(grid.whole)
    return isinstance(grid, Slice) and isinstance(grid.array, Npy | Dataset)
