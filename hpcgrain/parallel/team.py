"""The ranks that work on one problem, and their reductions."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from ..core.errors import InputError

T = TypeVar("T")


class Team:
    """An MPI communicator. Every method is collective."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self.rank: int = comm.rank
        self.size: int = comm.size
        self.is_root = self.rank == 0
        self._parts: dict[Any, Team] = {}

    @property
    def node(self) -> "Team":
        """The ranks that share this one's memory."""
        return self._part("node", lambda: self.comm.Split_type(MPI.COMM_TYPE_SHARED, key=self.rank))

    def channel(self, purpose: str) -> "Team":
        """The same ranks on a communicator for one `purpose`, where no other message can get in the way."""
        return self._part(purpose, self.comm.Dup)

    def neighbours(self, count: int) -> "Team":
        """This rank's group, when the ranks are taken `count` at a time."""
        return self._part(count, lambda: self.comm.Split(self.rank // count, self.rank))

    def _part(self, name: Any, make: Callable[[], MPI.Comm]) -> "Team":
        # MPI has room for a few thousand communicators, and frees none by itself: each is made once.
        if name not in self._parts:
            self._parts[name] = Team(MPI.Intracomm(make()))
        return self._parts[name]

    def free_parts(self) -> None:
        """Free the communicators that were made from this one."""
        while self._parts:
            part = self._parts.popitem()[1]
            part.free_parts()
            part.comm.Free()

    def _reduce(self, values: Any, op: MPI.Op) -> Any:
        values = np.array(values)
        self.comm.Allreduce(MPI.IN_PLACE, values.reshape(-1), op)
        return values if values.ndim else values.item()

    def max(self, values: Any) -> Any:
        """Elementwise maximum over ranks of a number or an array."""
        return self._reduce(values, MPI.MAX)

    def min(self, values: Any) -> Any:
        """Elementwise minimum over ranks."""
        return self._reduce(values, MPI.MIN)

    def sum(self, values: Any) -> Any:
        """Elementwise sum over ranks. For floats, its last bits depend on the partition."""
        return self._reduce(values, MPI.SUM)

    def any(self, flag: Any) -> bool:
        """Whether `flag` holds on any rank."""
        return bool(self.max(int(bool(flag))))

    def exact_sum(self, per_line: np.ndarray) -> float:
        """The sum of one value per row or column, the same to the bit on any number of ranks."""
        values = self.concatenate(np.asarray(per_line, float))
        return math.fsum(values.tolist()) if np.abs(values).max(initial=0) < 1e300 else math.nan

    def concatenate(self, part: np.ndarray) -> np.ndarray:
        """Every rank's 1-D `part`, joined in rank order, on every rank."""
        counts = np.empty(self.size, np.int64)
        self.comm.Allgather(np.array([len(part)], np.int64), counts)
        whole = np.empty(counts.sum(), part.dtype)
        self.comm.Allgatherv(np.ascontiguousarray(part), [whole, counts])
        return whole

    def gather(self, value: T) -> list[T]:
        """Every rank's `value` on rank 0, and an empty list elsewhere."""
        return self.comm.gather(value) or []

    def allgather(self, value: T) -> list[T]:
        """Every rank's `value`, on every rank."""
        return self.comm.allgather(value)

    def broadcast(self, value: T) -> T:
        """Rank 0's `value`, which may be larger than 2 GiB."""
        return pkl5.Intracomm(self.comm).bcast(value) if self.size > 1 else value

    def look_up(self, table: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """`table[keys]`, for a table that only rank 0 holds, and each rank's own few keys."""
        asked = self.gather(keys)
        return self.comm.scatter([table[part] for part in asked] if self.is_root else None)

    def hand_over(self, data: Any, count: int, giver: int, taker: int) -> np.ndarray | None:
        """The giver's `count` bytes, on the taker. Only those two ranks of a `channel` call this."""
        if self.rank == giver:
            self.comm.Send(data, taker)
            return None
        self.comm.Recv(data := np.empty(count, np.uint8), giver)
        return data

    def barrier(self) -> None:
        """Wait for every rank."""
        self.comm.Barrier()

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Raise the first rank's InputError or OSError on all ranks. The block must not communicate."""
        error: Exception | None = None
        try:
            yield
        except (InputError, OSError) as caught:
            error = caught
        first = self.min(self.rank if error else self.size)
        if first < self.size:
            raise self.comm.bcast(error, root=first) from None

    def on_root(self, function: Callable[[], T]) -> T:
        """Call `function` on rank 0 alone; all ranks get its value or its error."""
        value: Any = None
        with self.together():
            if self.is_root:
                value = function()
        return self.broadcast(value)

    def split(self, group: int) -> "Team":
        """The team of the ranks that name the same `group`."""
        return Team(MPI.Intracomm(self.comm.Split(group, self.rank)))


@functools.cache
def alone() -> Team:
    """This rank by itself."""
    return Team(MPI.COMM_SELF)


@functools.cache
def run_of_bytes(count: int) -> MPI.Datatype:
    """A unit for the counts of messages, which keeps them below 2³¹."""
    return MPI.BYTE.Create_contiguous(count).Commit()
