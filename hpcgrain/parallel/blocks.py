"""A matrix that ranks see now by rows and now by columns.

Each rank's rows are cut into slices, and so are its columns. A *block* is where a slice of rows crosses a
slice of columns. The ranks of a node keep their blocks in one shared memory. If both of a block's ranks are
on one node it exists once, and a transpose is a barrier. Otherwise each node has a copy. All the blocks from
one node to another lie side by side, and travel as one message for each pair of slices.
"""

import functools
import itertools

import numpy as np
from mpi4py import MPI

from .shared import Nodes, nodes_of, share
from .team import Team

# So few ranks send few messages. For a transform or two, those cost less than fresh pages of shared memory.
_FEW = 4
_TAGS = 2**15  # every MPI has so many


class Blocks:
    """Slice i of rank r has `heights[r, i]` rows or `widths[r, i]` columns, of cells of `cell` bytes.

    In `memory`, this rank's slice i of rows meets the j-th of all slices of columns at the cell
    `row_side[i, j]`. `column_side` says the same for its columns. Every method is collective.
    """

    def __init__(
        self, team: Team, heights: np.ndarray, widths: np.ndarray, cell: int, shared: bool, lasting: bool
    ) -> None:
        self._team, self._cell, self._slices = team, cell, heights.shape[1]
        self._requests: list[MPI.Request] = []
        self._with_columns: bool | None = None  # which side has the data
        shared &= lasting or team.size > _FEW
        for nodes in ([nodes_of(team)] if shared else []) + [Nodes.apart(team)]:
            size = self._lay_out(nodes.numbers, heights, widths)
            if (memory := share(team, nodes, cell * size, lasting)) is not None:
                break
        assert memory is not None
        self.memory, self._node = memory, nodes.own
        # The ranks of a node take turns at the other nodes: each has a few partners, one on each of those.
        own, sizes = nodes.numbers[team.rank], np.bincount(nodes.numbers)
        partners = np.argsort(nodes.numbers, kind="stable")[np.cumsum(sizes) - sizes + own % sizes]
        others = np.roll(range(len(sizes)), -own)[
            1:
        ]  # from the next one on, so that none is everyone's first
        self._partners = [(n, int(partners[n])) for n in others if n % self._node.size == self._node.rank]
        self._comm = team.channel("blocks").comm if len(others) else None
        self._tag = next(team.once("tags", itertools.count)) % _TAGS  # several transposes may run at once

    def _lay_out(self, nodes: np.ndarray, heights: np.ndarray, widths: np.ndarray) -> int:
        """Place the blocks, and return how many cells this node holds."""
        rank, own = self._team.rank, nodes[self._team.rank]
        (high, above), (wide, left) = (_within_nodes(nodes, sizes) for sizes in (heights, widths))
        # Of each message, as [side, other node, slice of rows, slice of columns].
        self._sizes = np.array([high[own, :, None] * wide[:, None], high[:, :, None] * wide[own]])
        self._sizes[1, own] = 0
        self._starts = (np.cumsum(self._sizes) - self._sizes.ravel()).reshape(self._sizes.shape)
        self._starts[1, own] = self._starts[0, own]
        rows = above[rank, :, None] * wide[nodes, None] + heights[rank, :, None] * left[:, None]
        columns = above[:, :, None] * wide[own] + heights[:, :, None] * left[rank]
        self.row_side = (self._starts[0, nodes] + rows).transpose(1, 0, 2).reshape(self._slices, -1)
        self.column_side = (self._starts[1, nodes] + columns).transpose(2, 0, 1).reshape(self._slices, -1)
        return int(self._sizes.sum())

    def _post(self, receive: bool, to_columns: bool, finished: int) -> None:
        """Start the messages that carry one slice from the side that has `finished` it."""
        assert self._comm is not None
        side, start = int(to_columns == receive), self._comm.Irecv if receive else self._comm.Isend
        for node, partner in self._partners:
            for other in range(self._slices):
                at = (side, node, finished, other) if to_columns else (side, node, other, finished)
                if size := self._sizes[at]:
                    part = self.memory[self._cell * self._starts[at] :][: self._cell * size]
                    self._requests.append(start([part, _run_of_bytes(self._cell)], partner, self._tag))

    def expect(self, to_columns: bool) -> None:
        """Begin a transpose: from now on this side may write its blocks, and the other side's may arrive."""
        if self._with_columns == to_columns:  # then another rank may still be reading them
            self._wait_for_node()
        self._with_columns = to_columns
        for finished in range(self._slices if self._comm else 0):
            self._post(True, to_columns, finished)

    def send(self, own: int) -> None:
        """Hand over a finished slice. Slices go in order, which tells their messages apart."""
        if self._comm:
            self._wait_for_node()
            self._post(False, bool(self._with_columns), own)

    def progress(self) -> None:
        """Let MPI move the messages on, which most libraries do only while they are called."""
        if self._requests:
            MPI.Request.Testall(self._requests)

    def finish(self) -> None:
        """Wait until the other side has all its blocks."""
        if self._requests:
            MPI.Request.Waitall(self._requests)
            self._requests = []
        self._wait_for_node()

    def hand_over(self) -> None:
        """Send the only slice, and finish."""
        self.send(0)
        self.finish()

    def _wait_for_node(self) -> None:
        if self._node.size > 1:
            self._node.barrier()


def _within_nodes(nodes: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum of the ranks' `sizes` on each node, and for each rank that of the ranks before it there."""
    totals, before = np.zeros((nodes.max() + 1, sizes.shape[1]), np.int64), np.empty(sizes.shape, np.int64)
    for rank, node in enumerate(nodes):
        before[rank] = totals[node]
        totals[node] += sizes[rank]
    return totals, before


@functools.cache
def _run_of_bytes(count: int) -> MPI.Datatype:
    """A unit for the counts of messages, which keeps them below 2³¹."""
    return MPI.BYTE.Create_contiguous(count).Commit()
