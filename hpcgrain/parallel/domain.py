"""A grid of two or three dimensions, and each rank's block of it."""

import copy
import math
import os
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from ..core.box import Box, whole_band
from ..core.errors import InputError
from .split import Split, edges_of
from .team import Team, alone

_SECOND_TRANSPOSE = 1.3  # the time of a step on pencils over that on slabs, when both are dealt evenly
_MANY = 16  # ranks along y. With fewer, a part-filled vector on each costs little, and every rank gets rows


class Domain:
    """A grid of this `shape`, which covers a `box`, on mpi4py-fft's pencils.

    The last axis, x, is whole on every rank. A line along it is a *row*. Rows are numbered through the whole
    grid in the order of an array. The other axes are split over the `ranks`, so many along each. Many ranks
    get their rows `unit` at a time, and a rank that cannot have `at_least` so many gets none.
    """

    def __init__(
        self,
        team: Team,
        shape: Sequence[int],
        box: Box | None = None,
        unit: int = 1,
        at_least: int = 1,
        ranks: tuple[int, ...] | None = None,
    ) -> None:
        self.team, self.shape, self.unit = team, tuple(map(int, shape)), unit
        self.box = box or Box.of(self.shape[::-1])
        self.ranks = ranks or process_grid(team.size, self.shape, unit)
        # Ranks that share planes are neighbours, so their transpose stays within a node where it can.
        planes, rows = team.strided(self.ranks[-1]), team.neighbours(self.ranks[-1])
        self.rows = Split(
            rows, edges_of(self.shape[-2], rows.size, unit if rows.size >= _MANY else 1, at_least)
        )
        self.splits = (
            *(Split(planes, edges_of(n, planes.size)) for n in self.shape[:-2]),
            self.rows,
            Split(alone(), np.array([0, self.shape[-1]])),
        )
        self.block = tuple(split.own for split in self.splits)  # this rank's part of a whole array
        self.block_shape = tuple(split.count for split in self.splits)
        self.row_count = math.prod(self.block_shape[:-1])  # of this rank

    def over(self, box: Box) -> Self:
        """The same grid and blocks, stretched over another box."""
        stretched = copy.copy(self)
        stretched.box = box
        return stretched

    def with_shape(self, shape: Sequence[int], at_least: int = 1) -> "Domain":
        """Another grid over the same box, with the ranks in the same places."""
        return Domain(self.team, shape, self.box, self.unit, at_least, self.ranks)

    @property
    def spacing(self) -> tuple[float, ...]:
        """Between samples, along x, y and z."""
        return self.box.spacing(self.shape)

    @property
    def cell(self) -> np.ndarray:
        """The matrix whose rows are the steps to the next sample along x, y and z."""
        return np.array(self.box.cell(self.shape))

    def runs(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, int]]:
        """The global numbers of this rank's rows, from its own `start` to `stop`: a run for each plane."""
        stop, height = self.row_count if stop is None else stop, self.rows.count
        first_plane = sum(split.start for split in self.splits[:-2])
        while start < stop:
            plane, row = divmod(start, height)
            first = (first_plane + plane) * self.rows.n + self.rows.start + row
            count = min(stop - start, height - row)
            yield first, first + count
            start += count

    def indices(self, points: np.ndarray) -> np.ndarray:
        """The flat indices in the whole grid of the `points`, which are flat indices in this rank's block."""
        places = np.unravel_index(points, np.maximum(self.block_shape, 1))
        return np.ravel_multi_index([at + own.start for at, own in zip(places, self.block)], self.shape)

    def means(self, per_row: np.ndarray) -> list[float]:
        """Means over the grid from the sums along each row, `[row, term]`, on any ranks alike. Collective."""
        return self.team.exact_sums(per_row / math.prod(self.shape))

    def halo(self, block: np.ndarray, depth: int, fill: Any = 0) -> np.ndarray:
        """The block with `depth` more samples on every side; `fill` lies past an open edge. Collective."""
        padded = np.empty([n + 2 * depth for n in block.shape], block.dtype)
        padded[(slice(depth, -depth),) * block.ndim] = block
        self.refresh(padded, depth, fill)
        return padded

    def refresh(self, padded: np.ndarray, depth: int, fill: Any = 0) -> None:
        """Bring the halo of a padded block up to date, by messages from its neighbours alone. Collective."""
        for axis, (split, periodic) in enumerate(zip(self.splits, self.box.periodic[::-1])):
            lines = np.moveaxis(padded, axis, 0)  # with the halos of the axes before, which fills the corners
            borders = split.borders(lines[depth:-depth], depth)
            lines[:depth], lines[-depth:] = borders if split.count else (fill, fill)
            if not periodic:
                lines[: max(0, depth - split.start)] = lines[depth + split.n - split.start :] = fill

    def sample(self, block: np.ndarray, *wanted: np.ndarray) -> Any:
        """The samples with these rising indices along each axis, on rank 0; None elsewhere. Collective."""
        spans = tuple(
            slice(*np.searchsorted(at, [own.start, own.stop])) for at, own in zip(wanted, self.block)
        )
        own = np.ix_(*(at[span] - own.start for at, span, own in zip(wanted, spans, self.block)))
        parts = self.team.gather((spans, block[own]))
        if not parts:
            return None
        whole = np.empty(list(map(len, wanted)), block.dtype)
        for place, part in parts:
            whole[place] = part
        return whole

    def owners(self, places: np.ndarray) -> np.ndarray:
        """The rank that holds each sample, whose indices are `places[axis, sample]`."""
        planes = self.splits[0].owners(places[0]) if len(places) > 2 else 0
        return planes * self.ranks[-1] + self.rows.owners(places[-2])

    def own_values(self, block: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The values at those samples that this rank's `block` has, and 0 at the others."""
        mine, values = self.owners(places) == self.team.rank, np.zeros(places.shape[1], block.dtype)
        values[mine] = block[tuple(at[mine] - own.start for at, own in zip(places, self.block))]
        return values

    def fetch(self, block: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The values at the samples that this rank asks for, from the ranks that hold them. Collective."""
        team, ranks, values = self.team, self.owners(places), np.empty(places.shape[1], block.dtype)
        asked, places = np.unique(ranks).tolist(), places.astype(np.int32)
        questions = team.deliver({rank: (team.rank, places[:, ranks == rank]) for rank in asked})
        answers = team.deliver({rank: self.own_values(block, wanted) for rank, wanted in questions})
        for rank, answer in zip(asked, answers):
            values[ranks == rank] = answer
        return values

    def file_rows(self) -> Split:
        """The rows of the whole grid, dealt so that each rank has one unbroken run of them, as files need."""
        planes = self.splits[0].edges if len(self.shape) > 2 else np.arange(2)
        starts = planes[:-1, None] * self.rows.n + np.diff(planes)[:, None] * self.rows.edges[:-1]
        return Split(self.team, np.r_[starts.ravel(), math.prod(self.shape[:-1])])

    def to_file_rows(self, block: np.ndarray) -> np.ndarray:
        """This rank's `file_rows` of an array. Collective."""
        own, rows = block.reshape(self.row_count, block.shape[-1]), self.rows
        if len(self.shape) == 2 or rows.team.size == 1:
            return own
        # The ranks that share some planes swap their parts of them. Rows count from the first of those.
        planes = len(block)
        dealt, held = rows.edges * planes, np.arange(planes)[:, None] * rows.n + rows.edges
        mine, outgoing, incoming = rows.team.rank, [], []
        result = np.empty_like(own)
        for rank in range(rows.team.size):
            first, stop = ((dealt[r] - held[:, mine]).clip(0, rows.count).sum() for r in (rank, rank + 1))
            outgoing.append((rank, own[first:stop]))
            spans = held[:, rank : rank + 2].clip(dealt[mine], dealt[mine + 1]) - dealt[mine]
            places = np.concatenate([np.arange(0), *(np.arange(*span) for span in spans)])
            incoming.append((rank, places, np.empty((len(places), own.shape[1]), own.dtype)))
        rows.team.swap(outgoing, [(rank, lines) for rank, _, lines in incoming])
        for _, places, lines in incoming:
            result[places] = lines
        return result


def process_grid(ranks: int, shape: Sequence[int], unit: int) -> tuple[int, ...]:
    """How many ranks lie along each axis but x. In three dimensions: slabs, unless pencils are quicker."""
    if len(shape) == 2:
        return (ranks,)
    choices = [(ranks // across, across) for across in range(1, ranks + 1) if ranks % across == 0]
    if ranks > 1 and (asked := os.environ.get("HPCGRAIN_PROCESS_GRID")):
        choices = [grid for grid in choices if asked == f"{grid[0]}x{grid[1]}"]
        if not choices:
            raise InputError(f"HPCGRAIN_PROCESS_GRID is {asked!r}, but must be AxB, with A × B = {ranks}")
    return min(
        choices,
        key=lambda grid: (
            busiest_share(shape, whole_band(shape), grid, unit) * _SECOND_TRANSPOSE ** (grid[1] > 1)
        ),
    )


def busiest_share(shape: Sequence[int], band: Sequence[int], ranks: Sequence[int], unit: int) -> float:
    """The share of a transform's work that falls to the busiest rank, as a mean over its passes."""

    def share(axis: int) -> float:
        *planes, lines = (
            *shape[:axis],
            *band[axis + 1 :],
        )  # the axes that are split in the pass along this one
        return math.prod(-(-n // count) / n for n, count in zip((*planes, -(-lines // unit)), ranks))

    return sum(map(share, range(len(shape)))) / len(shape)
