"""Memory that the ranks of one node share.

It is a file in /dev/shm, and not an MPI window. Some MPI set-ups have no shared windows, and a window must
be freed by all ranks at once, where a mapping ends by itself with the last array that uses it.
"""

import contextlib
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
_MADV_COLLAPSE = 25  # from Linux 6.1 on: gather small pages into huge ones, which spare address lookups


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
            memory = mmap.mmap(file.fileno(), pages * mmap.PAGESIZE)
    with files.opening():
        failed = team.any(memory is None)
    if failed or memory is None:
        return None
    first, last = (place // _HUGE_PAGE * _HUGE_PAGE for place in (start, stop))
    with contextlib.suppress(OSError, ValueError):
        if lasting:
            memory.madvise(_MADV_COLLAPSE, first, last - first)
    return np.frombuffer(memory, np.uint8)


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
