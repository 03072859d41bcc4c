"""A matrix that ranks see now by rows and now by columns.

Each rank's rows are cut into slices, and so are its columns. A *block* is where a slice of rows crosses a
slice of columns. If their two ranks share memory the block exists once, and a transpose is a barrier.
Otherwise each has a copy, and it travels as one contiguous message.
"""

import numpy as np
from mpi4py import MPI

from ..core.memory import aligned
from .shared import share, sharers
from .team import Team, alone, run_of_bytes


class Blocks:
    """Slice i of rank r has `heights[r, i]` rows or `widths[r, i]` columns, of cells of `cell` bytes.

    In `memory`, this rank's slice i of rows meets the j-th of all slices of columns at the cell
    `row_side[i, j]`. `column_side` says the same for its columns.
    """

    def __init__(self, team: Team, heights: np.ndarray, widths: np.ndarray, cell: int, shared: bool) -> None:
        self._team, self._cell, self._slices = team.channel("blocks"), cell, heights.shape[1]
        self._requests: list[MPI.Request] = []
        # The cells of each block, as [own slice, peer, its slice].
        self._sizes = [
            own[team.rank, :, None, None] * other for own, other in ((heights, widths), (widths, heights))
        ]
        if not self._lay_out(sharers(team) if shared else alone()):
            self._lay_out(alone())

    def _lay_out(self, node: Team) -> bool:
        """False if the ranks of `node` cannot share memory."""
        rank, (outgoing, incoming) = self._team.rank, self._sizes
        self._node, near = node, node.concatenate(np.array([rank]))
        # Each rank begins with the next one, so that no rank is everyone's first.
        self._far = [peer for peer in np.roll(range(self._team.size), -rank).tolist() if peer not in near]
        incoming = incoming * np.isin(range(self._team.size), self._far)[:, None]
        counts = np.r_[outgoing.ravel(), incoming.ravel()]
        sizes = node.concatenate(np.array([counts.sum()]))
        memory = (
            share(node, self._cell * sizes) if node.size > 1 else aligned((self._cell * sizes[0],), np.uint8)
        )
        if memory is None:
            return False
        starts = (sizes[: node.rank].sum() + np.cumsum(counts) - counts).reshape(2, *outgoing.shape)
        for peer, theirs in zip(near, node.comm.alltoall([starts[0][:, peer] for peer in near])):
            starts[1][:, peer] = theirs.T
        self.memory, self._starts = memory, starts
        self.row_side, self.column_side = starts.reshape(2, self._slices, -1)
        return True

    def _message(self, side: int, own: int, peer: int, theirs: int) -> list | None:
        start, size = self._starts[side][own, peer, theirs], self._sizes[side][own, peer, theirs]
        part = self.memory[self._cell * start : self._cell * (start + size)]
        return [part, run_of_bytes(self._cell)] if size else None

    def expect(self, to_columns: bool) -> None:
        """Begin a transpose: from now on, the other side's blocks may arrive."""
        for theirs, own in np.ndindex(self._slices, self._slices) if self._far else ():
            for peer in reversed(self._far):
                if message := self._message(int(to_columns), own, peer, theirs):
                    self._requests.append(self._team.comm.Irecv(message, peer))

    def send(self, own: int, to_columns: bool) -> None:
        """Hand over a finished slice. Slices go in order, which tells their messages apart."""
        for peer in self._far:
            for theirs in range(self._slices):
                if message := self._message(int(not to_columns), own, peer, theirs):
                    self._requests.append(self._team.comm.Isend(message, peer))

    def progress(self) -> None:
        """Let MPI move the messages on, which most libraries do only while they are called."""
        if self._requests:
            MPI.Request.Testall(self._requests)

    def finish(self) -> None:
        """Wait until the other side has all its blocks. Collective."""
        if self._requests:
            MPI.Request.Waitall(self._requests)
            self._requests = []
        self.settle()

    def transpose(self, to_columns: bool) -> None:
        """Hand all the data to the other side at once. Collective."""
        self.expect(to_columns)
        for own in range(self._slices):
            self.send(own, to_columns)
        self.finish()

    def settle(self) -> None:
        """Wait until every rank that shares this memory is done with it. Collective."""
        if self._node.size > 1:
            self._node.barrier()
