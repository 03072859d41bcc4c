"""The ranks that work on one problem: reductions, and failing together."""

import contextlib
import functools
import math
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from ..errors import InputError
from .launch import launched_size

T = TypeVar("T")


class Team:
    """An MPI communicator. Every method is collective."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self.rank: int = comm.rank
        self.size: int = comm.size
        self.is_root = self.rank == 0

    @functools.cached_property
    def node(self) -> "Team":
        """The ranks that share this one's memory."""
        return Team(MPI.Intracomm(self.comm.Split_type(MPI.COMM_TYPE_SHARED, key=self.rank)))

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
        return math.fsum(values) if np.isfinite(np.abs(values).sum()) else math.nan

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
def world() -> Team:
    """All ranks. From the first call on, an uncaught error on any of them ends them all."""
    team = Team(MPI.COMM_WORLD)
    if team.size == 1 and launched_size() > 1:
        raise InputError(
            f"the launcher started {launched_size()} copies, but each is rank 0 of 1: it does not match the "
            f"MPI that mpi4py loaded ({mpi_library()}). Use that MPI's own mpirun, or srun with "
            "--mpi=pmix (Open MPI) or --mpi=pmi2 (MPICH)"
        )
    if team.size > 1:
        _failures()
        sys.excepthook = _end_all_ranks
    return team


def mpi_library() -> str:
    """The name and version of the MPI that mpi4py loaded."""
    return " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0 ").split())


def is_running() -> bool:
    """Whether `world` has joined several ranks, which must then fail together."""
    return _failures.cache_info().currsize > 0


def team_of(comm: Any) -> Team:
    """The team of a user's mpi4py communicator, or of all ranks for None."""
    return world() if comm is None else comm if isinstance(comm, Team) else Team(comm)


@functools.cache
def _failures() -> MPI.Intracomm:
    """A channel of its own, which no unfinished collective can block."""
    return MPI.COMM_WORLD.Dup()


def _end_all_ranks(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    fail("".join(traceback.format_exception(kind, error, trace)).rstrip(), 1)


def fail(message: str, status: int) -> None:
    """Print `message` once. Returns if every rank failed too; otherwise aborts them all with `status`."""
    channel = _failures()
    everyone, deadline = channel.Ibarrier(), time.monotonic() + 3
    while time.monotonic() < deadline:
        if everyone.Test():
            if channel.rank == 0:
                print(message, file=sys.stderr, flush=True)
            return
        time.sleep(0.01)
    # Some ranks still wait for this one. Of those that failed, the lowest speaks.
    notices = [channel.Isend(b"!", rank) for rank in range(channel.rank + 1, channel.size)]
    for _ in range(50):
        MPI.Request.Testall(notices)
        if channel.Iprobe():
            time.sleep(30)
            break
        time.sleep(0.01)
    print(f"{message} (on rank {channel.rank})", file=sys.stderr, flush=True)
    MPI.COMM_WORLD.Abort(status)
