"""The slab decomposition: which rank holds which lines, and how to borrow a neighbour's."""

from typing import Any

import numpy as np
from mpi4py_fft.pencil import Pencil

from .team import Team, run_of_bytes


class Split:
    """`n` rows or columns over a team, as mpi4py-fft's pencils deal them.

    With too few lines to give each rank `at_least` of them, the last ranks get none.
    """

    def __init__(self, team: Team, n: int, at_least: int = 1) -> None:
        self.team, self.n = team, n
        self.active = max(1, min(team.size, n // at_least))
        # A pencil needs a line on every rank, so spare ranks stay out of it.
        count = 0
        if self.active == team.size:
            count = Pencil([team.comm], (n, 1), axis=1).subshape[0]
        else:
            group = team.split(int(team.rank >= self.active))
            if team.rank < self.active:
                count = Pencil([group.comm], (n, 1), axis=1).subshape[0]
            group.comm.Free()
        self.edges = np.concatenate([[0], np.cumsum(team.concatenate(np.array([count], np.int64)))])
        self.start, self.stop = (int(edge) for edge in self.edges[team.rank : team.rank + 2])
        self.count = self.stop - self.start

    def fetch(self, slab: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The lines with the global numbers `wanted`, from whichever ranks hold them. Collective."""
        comm = self.team.comm
        owners = np.searchsorted(self.edges, wanted, side="right") - 1
        order = np.argsort(owners, kind="stable")
        asking = np.bincount(owners, minlength=comm.size)
        asked = np.empty_like(asking)
        comm.Alltoall(asking, asked)
        numbers = np.empty(asked.sum(), np.int64)
        comm.Alltoallv([np.asarray(wanted, np.int64)[order], asking], [numbers, asked])

        received = np.empty((len(wanted), *slab.shape[1:]), slab.dtype)
        line = run_of_bytes(slab.itemsize * int(np.prod(slab.shape[1:])))
        comm.Alltoallv([slab[numbers - self.start], asked, line], [received, asking, line])
        return received[np.argsort(order)]

    def halo(self, slab: np.ndarray, depth: int, periodic: bool, fill: Any = 0) -> np.ndarray:
        """`slab` with `depth` lines of its neighbours on either side; `fill` lies past an open edge."""
        before, after = self.borders(slab, depth, periodic, fill)
        return np.concatenate([before, slab, after])

    def borders(self, slab: np.ndarray, depth: int, periodic: bool, fill: Any = 0) -> np.ndarray:
        """The `depth` lines before this rank's and the `depth` after, as `[2, depth, ...]`."""
        wanted = np.r_[self.start - depth : self.start, self.stop : self.stop + depth]
        lines = self.fetch(slab, wanted % self.n)
        if not periodic:
            lines[(wanted < 0) | (wanted >= self.n)] = fill
        return lines.reshape(2, depth, *slab.shape[1:])

    def sample(self, slab: np.ndarray, rows: np.ndarray, columns: Any = slice(None)) -> np.ndarray:
        """The given rising global `rows` of `slab[:, columns]`, on every rank: for bounded previews."""
        mine = rows[(rows >= self.start) & (rows < self.stop)] - self.start
        part = slab[mine][:, columns]
        return self.team.concatenate(part.ravel()).reshape(len(rows), part.shape[1])
