"""The ranks that work on one problem: their reductions, and the ways in which they pass data.

No method makes a rank send to all the others. Numbers are reduced by MPI, in about log₂ P messages from each
of P ranks. Python objects spread from rank 0 down a binary tree, and may be larger than 2 GiB.
"""

import contextlib
import functools
import pickle
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, TypeVar, cast

import numpy as np
from mpi4py import MPI

from ..core.errors import InputError
from .exact import digits_of, value_of

T = TypeVar("T")
U = TypeVar("U")
Parcels = Iterable[tuple[int, np.ndarray]]  # each with the rank that it goes to, or comes from

_LONGEST = 1 << 30  # bytes in one message, as MPI counts in 32 bits
_LETTER = 1  # the tag of objects that are taken from any rank


class Team:
    """An MPI communicator. Every method is collective."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self.rank: int = comm.rank
        self.size: int = comm.size
        self.is_root = self.rank == 0
        self._parts: dict[Hashable, Team] = {}
        self._known: dict[Hashable, Any] = {}

    @property
    def node(self) -> "Team":
        """The ranks that share this one's memory."""
        return self._part("node", lambda: self.comm.Split_type(MPI.COMM_TYPE_SHARED, key=self.rank))

    def channel(self, purpose: str) -> "Team":
        """The same ranks on a communicator for one `purpose`, where no other message can get in the way."""
        return self._part(purpose, self.comm.Dup)

    def neighbours(self, count: int) -> "Team":
        """This rank's group, when the ranks are taken `count` at a time."""
        return self._group(("neighbours", count), -(-self.size // count), self.rank // count)

    def strided(self, stride: int) -> "Team":
        """The ranks that lie a multiple of `stride` from this one."""
        return self._group(("strided", stride), stride, self.rank % stride)

    def _group(self, name: Hashable, groups: int, own: int) -> "Team":
        if groups in (1, self.size):
            return self if groups == 1 else alone()
        return self._part(name, lambda: self.comm.Split(own, self.rank))

    def _part(self, name: Hashable, make: Callable[[], MPI.Comm]) -> "Team":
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

    def split(self, group: int) -> "Team":
        """A new team of the ranks that name the same `group`."""
        return Team(MPI.Intracomm(self.comm.Split(group, self.rank)))

    def once(self, name: Hashable, agree: Callable[[], T]) -> T:
        """What the ranks `agree` on when they are first asked. Later it costs no message."""
        if name not in self._known:
            self._known[name] = agree()
        return self._known[name]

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

    def exact_sums(self, terms: np.ndarray) -> list[float]:
        """The sum of each column of all ranks' `terms`, the same to the bit on any number of ranks."""
        return list(map(value_of, self.sum(digits_of(np.asarray(terms, float))).tolist()))

    def exact_sum(self, terms: np.ndarray) -> float:
        """Likewise, one sum of all the `terms`."""
        return self.exact_sums(np.reshape(terms, (-1, 1)))[0]

    def each(self, numbers: Any) -> np.ndarray:
        """The same few whole `numbers` of each rank, as `[rank, ...]`."""
        whole = np.empty((self.size, *np.shape(numbers)), np.int64)
        self.comm.Allgather(np.array(numbers, np.int64).reshape(-1), whole)
        return whole

    def barrier(self) -> None:
        """Wait for every rank."""
        self.comm.Barrier()

    def _send(self, value: Any, rank: int, tag: int = 0) -> list[MPI.Request]:
        """Begin to send an object. Its last message is the one that is shorter than `_LONGEST`."""
        data, comm = memoryview(pickle.dumps(value, pickle.HIGHEST_PROTOCOL)), self.channel("objects").comm
        return [comm.Isend(data[at : at + _LONGEST], rank, tag) for at in range(0, len(data) + 1, _LONGEST)]

    def _receive(self, rank: int, tag: int = 0) -> Any:
        comm, status, parts = self.channel("objects").comm, MPI.Status(), list[bytearray]()
        while not parts or len(parts[-1]) == _LONGEST:
            comm.Probe(rank, tag, status)
            parts.append(bytearray(status.Get_count()))
            comm.Recv(parts[-1], rank := status.Get_source(), tag)
        return pickle.loads(b"".join(parts) if parts[1:] else parts[0])

    def gather(self, value: T) -> list[T]:
        """Every rank's `value` on rank 0, and an empty list elsewhere."""
        if self.is_root:
            return [value, *map(self._receive, range(1, self.size))]
        MPI.Request.Waitall(self._send(value, 0))
        return []

    def broadcast(self, value: T) -> T:
        """Rank 0's `value`."""
        return self._down_the_tree(value, lambda whole, _: whole)

    def scatter(self, values: list[T]) -> T:
        """This rank's entry of rank 0's `values`."""
        return self._down_the_tree(values, list.__getitem__)[0]

    def _down_the_tree(self, value: T, cut: Callable[[Any, slice], T]) -> T:
        """The first rank of a range passes the value on to the first of each half of the rest."""

        def halves(ranks: range) -> list[range]:
            return [half for half in (ranks[1 : len(ranks) // 2 + 1], ranks[len(ranks) // 2 + 1 :]) if half]

        ranks, parent = range(self.size), 0
        while ranks[0] != self.rank:
            ranks, parent = next(half for half in halves(ranks) if self.rank in half), ranks[0]
        value = value if self.is_root else self._receive(parent)
        for half in halves(ranks):
            theirs = slice(half.start - self.rank, half.stop - self.rank)
            MPI.Request.Waitall(self._send(cut(value, theirs), half[0]))
        return value

    def allgather(self, value: T) -> list[T]:
        """Every rank's `value`, on every rank."""
        return self.broadcast(self.gather(value))

    def concatenate(self, part: np.ndarray) -> np.ndarray:
        """Every rank's `part`, joined in rank order, on every rank."""
        parts = self.gather(part)
        return self.broadcast(np.concatenate(parts) if parts else part)

    def consult(self, question: T, answer: Callable[[list[T]], list[U]]) -> U:
        """Rank 0 hears every rank's `question`, and gives each its own `answer`."""
        questions = self.gather(question)
        return self.scatter(answer(questions) if questions else [])

    def look_up(self, table: Any, keys: Any) -> Any:
        """`table[keys]`, for a table that only rank 0 holds, and each rank's own few keys."""
        return self.consult(keys, lambda asked: [table[part] for part in asked])

    def swap(self, outgoing: Parcels, incoming: Parcels) -> None:
        """Send some arrays and fill others, all at once. Those between two ranks pair up in order."""
        comm = self.channel("arrays").comm if self.size > 1 else self.comm
        requests = [
            start(data[at : at + _LONGEST], int(rank))
            for start, parcels in ((comm.Irecv, incoming), (comm.Isend, outgoing))
            for rank, array in parcels
            for data in [np.ascontiguousarray(array).reshape(-1).view(np.uint8)]
            for at in range(0, len(data), _LONGEST)
        ]
        MPI.Request.Waitall(requests)

    def deliver(self, letters: Mapping[int, T]) -> list[T]:
        """Send each letter to its rank. Returns those for this one, in the order of their senders."""
        addressed = np.zeros(self.size, np.int32)
        addressed[list(letters)] = 1
        # The sum also keeps any rank from posting its next letters before all have read these.
        count = self.channel("objects").sum(addressed)[self.rank]
        requests = [
            x for to, text in letters.items() for x in self._send((self.rank, text), int(to), _LETTER)
        ]
        received = dict(self._receive(MPI.ANY_SOURCE, _LETTER) for _ in range(count))
        MPI.Request.Waitall(requests)
        return [received[rank] for rank in sorted(received)]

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
        """Call `function` on rank 0 alone; all ranks get its value, or its InputError or OSError."""
        outcome: tuple[Any, Exception | None] = None, None
        try:
            outcome = function() if self.is_root else None, None
        except (InputError, OSError) as caught:
            outcome = None, caught
        outcome = self.broadcast(outcome)
        if outcome[1]:
            raise outcome[1] from None
        return cast(T, outcome[0])


@functools.cache
def alone() -> Team:
    """This rank by itself."""
    return Team(MPI.COMM_SELF)
