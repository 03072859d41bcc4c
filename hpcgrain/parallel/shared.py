"""Memory that the ranks of one node share.

It is a file in /dev/shm, and not an MPI window. Some MPI set-ups have no shared windows, and a window must
be freed by all ranks at once, where a mapping ends by itself with the last array that uses it.
"""

import contextlib
import ctypes
import hashlib
import mmap
import os
import secrets
import weakref
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from ..core.memory import aligned
from .team import Team, alone

_FOLDER = "/dev/shm"
_HUGE_PAGE = 2 << 20
# With huge pages, each rank maps all of its node's memory. SLURM may count that once for each rank, and end
# the job. Up to so many ranks on a node, each uses about half of it or more in any case.
_MOST_RANKS_WITH_HUGE_PAGES = 4
_MAP_FIXED, _MADV_COLLAPSE = 0x10, 25  # Linux's numbers. From 6.1 on, the second makes small pages huge


class Nodes(NamedTuple):
    """The groups of a team's ranks that share memory."""

    own: Team  # this rank's
    numbers: np.ndarray  # of each rank's node, from 0

    @classmethod
    def apart(cls, team: Team) -> "Nodes":
        """Each rank by itself."""
        return cls(alone(), np.arange(team.size))


def nodes_of(team: Team) -> Nodes:
    """Which ranks may share memory. Collective."""

    def find() -> Nodes:
        # HPCGRAIN_SHARED_RANKS=1 sends messages only; larger values make a node act as several.
        limit, node = team.broadcast(os.environ.get("HPCGRAIN_SHARED_RANKS", "")), team.node
        node = node.neighbours(max(1, int(limit))) if limit.isdigit() else node
        return Nodes(node, np.unique(team.each(node.min(team.rank)), return_inverse=True)[1])

    return team.once("nodes", find) if team.size > 1 else Nodes.apart(team)


def share(team: Team, nodes: Nodes, size: int, lasting: bool) -> np.ndarray | None:
    """`size` zero bytes that all the ranks of this node see; None if any node fails. Collective."""
    if nodes.numbers.max() == team.size - 1:
        return aligned((size,), np.uint8)
    node, memory, pages = nodes.own, None, max(1, -(-size // mmap.PAGESIZE))
    start, stop = (pages * rank // node.size * mmap.PAGESIZE for rank in (node.rank, node.rank + 1))
    files = team.once("files", lambda: _Files(node))
    if file := files.take():
        with file, contextlib.suppress(OSError, ValueError):
            file.truncate(pages * mmap.PAGESIZE)
            if stop > start:  # a page that finds no room later, as in many containers, would be a bus error
                os.posix_fallocate(file.fileno(), start, stop - start)
            memory = _mapped(file, pages * mmap.PAGESIZE)
    with files.opening():
        failed = team.any(memory is None)
    if failed or memory is None:
        return None
    if lasting and len(memory) >= _HUGE_PAGE and node.size <= _MOST_RANKS_WITH_HUGE_PAGES:
        _use_huge_pages(memory, start, stop)
        node.barrier()
        _use_huge_pages(memory, 0, len(memory))  # those that the others have gathered need only be mapped
    return memory


def _mapped(file: IO[bytes], size: int) -> np.ndarray:
    """The file's bytes, at an address where a huge page begins. Python's own `mmap` cannot choose one."""
    room = np.frombuffer(mmap.mmap(-1, size + _HUGE_PAGE, mmap.MAP_PRIVATE), np.uint8)
    memory, libc = room[-room.ctypes.data % _HUGE_PAGE :][:size], ctypes.CDLL(None)
    libc.mmap.restype = ctypes.c_void_p
    access, flags = mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED | _MAP_FIXED
    if libc.mmap(*_span(memory), access, flags, file.fileno(), ctypes.c_long(0)) != memory.ctypes.data:
        raise OSError
    return memory


def _use_huge_pages(memory: np.ndarray, start: int, stop: int) -> None:
    """They spare address lookups. A system that has none ignores this."""
    first, last = (place // _HUGE_PAGE * _HUGE_PAGE for place in (start, stop))
    ctypes.CDLL(None).madvise(*_span(memory[first:last]), _MADV_COLLAPSE)


def _span(memory: np.ndarray) -> tuple[ctypes.c_void_p, ctypes.c_size_t]:
    return ctypes.c_void_p(memory.ctypes.data), ctypes.c_size_t(len(memory))


class _Files:
    """A node's supply of files. Each loses its name while still empty, so a killed job leaves no memory.

    The next one is always opened ahead, at a time when the ranks wait for each other anyway.
    """

    def __init__(self, node: Team) -> None:
        self._secret, self._next = node.broadcast(secrets.token_bytes()), list[IO[bytes]]()
        weakref.finalize(self, lambda files: [file.close() for file in files], self._next)
        with self.opening():
            node.barrier()

    @contextlib.contextmanager
    def opening(self) -> Iterator[None]:
        """Open the next file. The `with` block must wait for all the ranks."""
        self._secret = hashlib.sha256(self._secret).digest()  # so that no other user can guess a name
        path = f"{_FOLDER}/hpcgrain-{self._secret[:16].hex()}"
        with contextlib.suppress(OSError):
            self._next.append(open(os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600), "r+b"))  # noqa: SIM115
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                os.unlink(path)

    def take(self) -> IO[bytes] | None:
        """That file, if it could be opened."""
        return self._next.pop() if self._next else None
