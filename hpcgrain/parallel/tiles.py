"""The data between a row pass and a column pass, laid out so that a transpose is cheap or free.

Block (r, s) holds rank r's rows of rank s's columns, as `[group of ROWS rows][column][row]`. A few rows
or a few columns are then runs of whole cache lines. Where r and s share memory the block exists once,
and a transpose is a barrier. Otherwise each has a copy, and it travels as one contiguous message.
"""

import os
import shutil
from typing import Any

import numpy as np
from mpi4py import MPI
from numba import uint64

from ..jit import kernel, prefetch
from .plans import aligned
from .split import Split
from .team import Team, alone

ROWS = 8  # rows transformed at a time
_RUN = 512  # bytes in a row of tiles that are moved at a time: shorter runs wait on memory
_AHEAD = 8  # tiles between a prefetch and its use


class Tiles:
    """Storage for `rows.n × columns.n` complex numbers, seen from either side. Call `free` after use."""

    def __init__(self, rows: Split, columns: Split, dtype: Any, share: bool) -> None:
        team = self.team = rows.team
        self.rows, self.columns = rows, columns
        cell = ROWS * np.dtype(dtype).itemsize  # the unit of all counts here, which keeps them below 2³¹
        self.width = _RUN // cell  # columns transformed at a time
        groups, widths = -(-np.diff(rows.edges) // ROWS), np.diff(columns.edges)
        outgoing, incoming = groups[team.rank] * widths, groups * columns.count

        self._node = _sharing(team, cell * int(outgoing.sum() + incoming.sum())) if share else alone()
        near = self._node.concatenate(np.array([team.rank]))
        self._sent, self._received = outgoing.copy(), incoming.copy()
        self._sent[near] = self._received[near] = 0
        sizes = self._node.concatenate(np.array([outgoing.sum() + self._received.sum()]))
        bases = np.cumsum(sizes) - sizes
        base = bases[self._node.rank]

        self._window = None
        if self._node.size > 1:
            own = cell * int(sizes[self._node.rank]) + 64 * (self._node.rank == 0)
            self._window = MPI.Win.Allocate_shared(own, 1, comm=self._node.comm)
            self._window.Lock_all(MPI.MODE_NOCHECK)
            address = self._window.Shared_query(0)[0].address
            memory = MPI.buffer.fromaddress(address + -address % 64, cell * int(sizes.sum()))
            self._data = np.frombuffer(memory, dtype)  # type: ignore[call-overload]
        else:
            self._data = aligned((ROWS * int(sizes.sum()),), dtype)

        self._send_at = np.cumsum(outgoing) - outgoing
        self._receive_at = np.cumsum(self._received) - self._received
        self._row_side = base + self._send_at
        self._column_side = base + outgoing.sum() + self._receive_at
        self._column_side[near] = bases + groups[near] * columns.start
        split, end = ROWS * (base + outgoing.sum()), ROWS * (base + sizes[self._node.rank])
        self._buffers = self._data[ROWS * base : split], self._data[split:end]
        self._cell = MPI.BYTE.Create_contiguous(cell).Commit()
        self._messages = team.any(self._node.size < team.size)

    def read_rows(self, first: int, lines: np.ndarray) -> None:
        """Copy this rank's ROWS rows from number `first` on into `lines[row, column]`."""
        _move_rows(self._data, self._row_side, self.columns.edges, first // ROWS, lines, False)

    def write_rows(self, first: int, lines: np.ndarray) -> None:
        """The reverse of `read_rows`."""
        _move_rows(self._data, self._row_side, self.columns.edges, first // ROWS, lines, True)

    def read_columns(self, first: int, lines: np.ndarray) -> None:
        """Copy this rank's `width` columns from number `first` on into `lines[column, row]`."""
        _move_columns(self._data, self._column_side, self.rows.edges, self.columns.count, first, lines, False)

    def write_columns(self, first: int, lines: np.ndarray) -> None:
        """The reverse of `read_columns`."""
        _move_columns(self._data, self._column_side, self.rows.edges, self.columns.count, first, lines, True)

    def transpose(self, to_columns: bool) -> None:
        """Hand the data to the other side. Collective."""
        if self._messages:
            rows = [self._buffers[0], self._sent, self._send_at, self._cell]
            columns = [self._buffers[1], self._received, self._receive_at, self._cell]
            self.team.comm.Alltoallv(*((rows, columns) if to_columns else (columns, rows)))
        self.settle()

    def settle(self) -> None:
        """Wait until every rank that shares this memory is done with it. Collective."""
        if self._window is not None:
            self._window.Sync()
            self._node.barrier()
            self._window.Sync()

    def free(self) -> None:
        """Release the memory. Collective."""
        del self._data, self._buffers
        self._cell.Free()
        if self._window is not None:
            self._window.Unlock_all()
            self._window.Free()


def _sharing(team: Team, most: int) -> Team:
    """The ranks that will share a window, in which this one needs `most` bytes at the most."""
    # HPCGRAIN_SHARED_RANKS=1 sends messages only; larger values make a node act as several.
    limit = team.broadcast(os.environ.get("HPCGRAIN_SHARED_RANKS", ""))
    node = team.node
    if limit.isdigit() and int(limit) < node.size:
        node = node.split(node.rank // max(1, int(limit)))
    # A window that outgrows /dev/shm, as in many containers, ends in a bus error.
    needed = team.node.sum(most)
    tight = os.path.isdir("/dev/shm") and shutil.disk_usage("/dev/shm").free < needed
    return alone() if team.node.any(tight) else node


# Unsigned indices spare numba its test for negative ones, which would stop vectorisation.
@kernel
def _move_rows(
    data: np.ndarray, blocks: np.ndarray, edges: np.ndarray, group: int, lines: np.ndarray, write: bool
) -> None:
    for peer in range(len(blocks)):
        start, width = edges[peer], edges[peer + 1] - edges[peer]
        at = (blocks[peer] + group * width) * ROWS
        if write:
            for i in range(width):
                for row in range(ROWS):
                    data[uint64(at + i * ROWS + row)] = lines[row, uint64(start + i)]
        else:
            for i in range(width):
                for row in range(ROWS):
                    lines[row, uint64(start + i)] = data[uint64(at + i * ROWS + row)]


@kernel
def _move_columns(
    data: np.ndarray,
    blocks: np.ndarray,
    edges: np.ndarray,
    width: int,
    first: int,
    lines: np.ndarray,
    write: bool,
) -> None:
    count, stride = min(len(lines), width - first), width * ROWS
    for peer in range(len(blocks)):
        at = (blocks[peer] + first) * ROWS
        for y in range(edges[peer], edges[peer + 1], ROWS):
            for i in range(0, _RUN // data.itemsize, 64 // data.itemsize):
                prefetch(data, at + _AHEAD * stride + i)
            height = min(ROWS, edges[peer + 1] - y)
            for column in range(count):
                here = at + column * ROWS
                if height < ROWS:
                    for row in range(height):
                        if write:
                            data[here + row] = lines[column, y + row]
                        else:
                            lines[column, y + row] = data[here + row]
                elif write:
                    for row in range(ROWS):
                        data[uint64(here + row)] = lines[column, uint64(y + row)]
                else:
                    for row in range(ROWS):
                        lines[column, uint64(y + row)] = data[uint64(here + row)]
            at += stride
