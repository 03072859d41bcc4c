"""One axis of a grid: which rank holds which of its lines, and how to borrow another rank's."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from mpi4py_fft.pencil import Pencil

from .team import Team


class _Seat(NamedTuple):
    """All that a pencil asks of a communicator. With it, any rank's share is known without a message."""

    rank: int
    size: int

    def Get_rank(self) -> int:
        return self.rank

    def Get_size(self) -> int:
        return self.size


@functools.cache
def _pencil_edges(n: int, ranks: int) -> list[int]:
    return [*(Pencil([_Seat(rank, ranks)], (n, 1), axis=1).substart[0] for rank in range(ranks)), n]


def edges_of(n: int, ranks: int, unit: int = 1, at_least: int = 1) -> np.ndarray:
    """Where each rank's share of `n` lines begins, as mpi4py-fft's pencils deal them, `unit` at a time.

    With too few lines to give each rank `at_least` of them, some ranks get none. Those that work are spread
    evenly, so that every node has its share of them. Rank 0 always works.
    """
    units = -(-n // unit)
    working = max(1, min(ranks, units, n // at_least))
    edges = np.minimum(unit * np.array(_pencil_edges(units, working)), n)
    return edges[-(-np.arange(ranks + 1) * working // ranks)]


class Split:
    """`n` lines over a team. A *slab* is an array with this rank's lines along its first axis."""

    def __init__(self, team: Team, edges: np.ndarray) -> None:
        self.team, self.edges, self.n = team, edges, int(edges[-1])
        self.start, self.stop = (int(edge) for edge in edges[team.rank : team.rank + 2])
        self.count, self.own = self.stop - self.start, slice(self.start, self.stop)

    @classmethod
    def by_counts(cls, team: Team, count: int) -> "Split":
        """The lines of a table of which this rank has `count`. Collective."""
        return cls(team, np.r_[0, np.cumsum(team.each(count))])

    def owners(self, lines: np.ndarray) -> np.ndarray:
        """The rank that holds each of these lines."""
        return np.searchsorted(self.edges, lines, side="right") - 1

    def fetch(self, slab: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The lines with the global numbers `wanted`, which may wrap round. Collective.

        All the lines in between travel too, so they should lie close together.
        """
        return self.fetcher(wanted)(slab)

    def fetcher(self, wanted: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """`fetch` for any number of slabs. After this, only ranks that share lines talk. Collective."""
        if (np.diff(wanted) == 1).all():
            window, order = (wanted[0], wanted[-1] + 1) if len(wanted) else (0, 0), slice(None)
        else:
            window = self._window(wanted)
            order = (wanted - window[0]) % self.n
        spans = self.team.each(window)
        return lambda slab: self.windows(slab, spans)[order]

    def _window(self, wanted: np.ndarray) -> tuple[int, int]:
        """The shortest run of lines that has all those `wanted`."""
        lines = np.unique(wanted % self.n)
        gaps = np.diff(lines, prepend=lines[-1] - self.n)
        return lines[gaps.argmax()], lines[gaps.argmax()] + self.n - gaps.max() + 1

    def borders(self, slab: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray]:
        """The `depth` lines before this rank's, and those after; none if it has no lines. Collective."""
        starts, stops = self.edges[:-1], self.edges[1:]
        depths = depth * (stops > starts)
        before = self.windows(slab, np.column_stack([starts - depths, starts]))
        return before, self.windows(slab, np.column_stack([stops, stops + depths]))

    def windows(self, slab: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """The lines from `spans[rank, 0]` up to `spans[rank, 1]`, which may wrap round. Collective.

        All ranks know all the `spans`, so only those that share lines talk to each other.
        """
        rank, (first, stop) = self.team.rank, spans[self.team.rank]
        lines = np.empty((stop - first, *slab.shape[1:]), slab.dtype)
        outgoing, incoming = list[tuple[int, np.ndarray]](), list[tuple[int, np.ndarray]]()
        for lap in range(spans.min() // self.n * self.n, spans.max(), self.n):
            starts, stops = np.maximum(self.edges[:-1] + lap, first), np.minimum(self.edges[1:] + lap, stop)
            parts = {r: lines[starts[r] - first : stops[r] - first] for r in _where(starts < stops)}
            starts, stops = (spans - lap - self.start).clip(0, self.count).T
            asked = {r: slab[starts[r] : stops[r]] for r in _where(starts < stops)}
            if rank in parts:
                parts.pop(rank)[:] = asked.pop(rank)
            outgoing += asked.items()
            incoming += parts.items()
        self.team.swap(outgoing, incoming)
        return lines


def _where(holds: np.ndarray) -> list[int]:
    return np.flatnonzero(holds).tolist()
