"""Memory that the ranks of one node share.

It is a file in /dev/shm, and not an MPI window. Some MPI set-ups have no shared windows, and a window must
be freed by all ranks at once, where a mapping ends by itself with the last array that uses it.
"""

import contextlib
import mmap
import os
import secrets

import numpy as np

from .team import Team, alone

_FOLDER = "/dev/shm"
_HUGE_PAGE = 2 << 20
_MADV_COLLAPSE = 25  # from Linux 6.1 on: gather small pages into huge ones, which spare address lookups


def sharers(team: Team) -> Team:
    """The ranks that may share memory with this one. Collective."""
    # HPCGRAIN_SHARED_RANKS=1 sends messages only; larger values make a node act as several.
    limit, node = team.broadcast(os.environ.get("HPCGRAIN_SHARED_RANKS", "")), team.node
    if limit.isdigit() and int(limit) < node.size:
        return node.neighbours(int(limit)) if int(limit) > 1 else alone()
    return node


def share(node: Team, sizes: np.ndarray) -> np.ndarray | None:
    """Zero bytes that all of `node` see, `sizes[r]` of them near rank r; None if any fails. Collective."""
    path = node.broadcast(f"{_FOLDER}/hpcgrain-{secrets.token_hex(8)}")
    total = max(1, -(-int(sizes.sum()) // mmap.PAGESIZE)) * mmap.PAGESIZE
    start, own = int(sizes[: node.rank].sum()), int(sizes[node.rank])
    file = memory = None
    with contextlib.suppress(OSError):
        if node.is_root:
            file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
            os.ftruncate(file, total)
    node.barrier()
    with contextlib.suppress(OSError):
        file = file if node.is_root else os.open(path, os.O_RDWR | os.O_NOFOLLOW)
    node.barrier()
    with contextlib.suppress(OSError):
        if node.is_root:  # while the file is still empty, so that a killed job leaves no memory behind
            os.unlink(path)
    if file is not None:
        with contextlib.suppress(OSError, ValueError):
            if own:  # a page that finds no room later, as in many containers, would be a bus error
                os.posix_fallocate(file, start, own)
            memory = mmap.mmap(file, total)
        os.close(file)
    if node.any(memory is None) or memory is None:
        return None
    first, last = (place // _HUGE_PAGE * _HUGE_PAGE for place in (start, start + own))
    with contextlib.suppress(OSError, ValueError):
        memory.madvise(_MADV_COLLAPSE, first, last - first)
    return np.frombuffer(memory, np.uint8)
