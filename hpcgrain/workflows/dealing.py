"""Dealing a raster or a volume that rank 0 holds to the other ranks, each of which gets only its own rows."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..parallel.team import Team
from ..readers.pieces import Pieces
from ..readers.samples import Grid, Part, Raster, Sample, Volume
from ..readers.stores import Dataset, Npy, Slice, Trimmed

_ROUND = 2**22  # points sent at a time, to all ranks together: it bounds rank 0's buffers


@dataclass
class _Bands:
    """A grid of which this rank has some rows. In place of a band's values, there may be its atoms."""

    shape: tuple[int, ...]
    bands: list[tuple[range, Grid]]

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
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


@dataclass
class _Block:
    """A volume of which this rank has some `planes`, from the row `top` on."""

    shape: tuple[int, ...]
    top: int = 0
    planes: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        rows = slice(window[1].start - self.top, window[1].stop - self.top)
        return np.array([self.planes[z][rows, window[2]] for z in range(self.shape[0])[window[0]]])


def outline(raster: Sample) -> Sample:
    """A sample as it is sent to every rank: without values, unless each can read its own from disk."""
    if isinstance(raster, Volume) and not on_disk(raster.values):
        return dataclasses.replace(raster, values=_Block(raster.values.shape))
    if not isinstance(raster, Raster):
        return raster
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


def deal_volume(team: Team, outlined: Volume, whole: Volume | None, block: tuple[slice, ...]) -> Volume:
    """Fill in each rank's `block` of the values, from rank 0's `whole`. Collective."""
    if isinstance(grid := outlined.values, _Block):
        mine, rounds = (
            range(0 if whole else grid.shape[0])[block[0]],
            math.ceil(math.prod(grid.shape) / _ROUND),
        )
        grid.top = block[1].start
        for at in range(rounds):
            wanted = mine[at * len(mine) // rounds : (at + 1) * len(mine) // rounds]
            window = slice(wanted.start, wanted.stop), block[1], slice(None)
            grid.planes |= zip(wanted, team.look_up(whole and whole.values, window))
    return whole or outlined


def on_disk(grid: Grid) -> bool:
    """Whether each rank can read its own part of a grid, with no need for the rest."""
    if isinstance(grid, Part | Trimmed):
        return on_disk(grid.whole)
    return isinstance(grid, Slice) and isinstance(grid.array, Npy | Dataset | Pieces)
