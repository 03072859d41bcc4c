"""A matrix that ranks see now by rows and now by columns.

Block (r, s) holds rank r's rows of rank s's columns. Where r and s share memory the block exists once,
and a transpose is a barrier. Otherwise each has a copy, and it travels as one contiguous message.
"""

import numpy as np

from ..core.memory import aligned
from .shared import share, sharers
from .team import Team, alone, run_of_bytes


class Blocks:
    """Rank r has `heights[r]` rows and `widths[r]` columns, of cells that are `cell` bytes long.

    In `memory`, the block that this rank shares with each peer starts at cell `row_side[peer]` when it
    works on its rows, and at cell `column_side[peer]` when it works on its columns.
    """

    def __init__(self, team: Team, heights: np.ndarray, widths: np.ndarray, cell: int, shared: bool) -> None:
        self.team, self._cell = team, cell
        if not self._lay_out(heights, widths, sharers(team) if shared else alone()):
            self._lay_out(heights, widths, alone())
        self._messages = team.any(self._node.size < team.size)

    def _lay_out(self, heights: np.ndarray, widths: np.ndarray, node: Team) -> bool:
        """False if the ranks of `node` cannot share memory."""
        rank, cell = self.team.rank, self._cell
        outgoing, incoming = heights[rank] * widths, heights * widths[rank]
        self._node, near = node, node.concatenate(np.array([rank]))
        self._sent, self._received = outgoing.copy(), incoming.copy()
        self._sent[near] = self._received[near] = 0
        sizes = node.concatenate(np.array([outgoing.sum() + self._received.sum()]))
        bases = np.cumsum(sizes) - sizes
        memory = share(node, cell * sizes) if node.size > 1 else aligned((cell * int(sizes[0]),), np.uint8)
        if memory is None:
            return False
        self.memory, base = memory, bases[node.rank]
        self._send_at = np.cumsum(outgoing) - outgoing
        self._receive_at = np.cumsum(self._received) - self._received
        self.row_side = base + self._send_at
        self.column_side = base + outgoing.sum() + self._receive_at
        self.column_side[near] = bases + heights[near] * widths[:rank].sum()
        split, end = cell * (base + outgoing.sum()), cell * (base + sizes[node.rank])
        self._buffers = memory[cell * base : split], memory[split:end]
        return True

    def transpose(self, to_columns: bool) -> None:
        """Hand the data to the other side. Collective."""
        if self._messages:
            rows = [self._buffers[0], self._sent, self._send_at, run_of_bytes(self._cell)]
            columns = [self._buffers[1], self._received, self._receive_at, run_of_bytes(self._cell)]
            self.team.comm.Alltoallv(*((rows, columns) if to_columns else (columns, rows)))
        self.settle()

    def settle(self) -> None:
        """Wait until every rank that shares this memory is done with it. Collective."""
        if self._node.size > 1:
            self._node.barrier()
