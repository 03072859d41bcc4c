"""One file from the bytes of many ranks, safe on any shared file system, and checked against memory.

A network file system moves whole units: NFS pages, Lustre stripes, GPFS blocks. If two nodes write parts
of one unit, each may send all of it back, over the other's part. So the file is cut into *extents* that
are whole multiples of all those units, and an extent has one writer: the rank that holds its first byte.
Any other rank with bytes in it sends them to that rank. Nothing then depends on locks, on the order in
which nodes flush, or on what their caches hold.
"""

import contextlib
import hashlib
import itertools
import os
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .files import PathLike, aside, cannot_write, commit

if TYPE_CHECKING:
    from ..parallel.team import Team

EXTENT = 16 << 20  # the largest block of GPFS; Lustre's usual stripes are 1 or 4 MiB
MARK = b"hpcgrain checksum 1 "
SEAL = len(MARK) + hashlib.sha256().digest_size
_BLOCK = 4 << 20  # bytes with one CRC. It is part of the format, and divides an extent


class Stretch(NamedTuple):
    """A part of the file, in which rank r holds the bytes from `edges[r]` to `edges[r + 1]`."""

    edges: np.ndarray
    own: Callable[[], np.ndarray]  # this rank's, asked for when their turn comes. It may be collective


class Solo:
    """Stands in for the team of a process that works alone, and needs no MPI."""

    rank, size, is_root = 0, 1, True
    together = staticmethod(contextlib.nullcontext)

    def on_root(self, function: Callable[[], Any]) -> Any:
        """`function()`."""
        return function()

    def allgather(self, value: Any) -> list[Any]:
        """`[value]`."""
        return [value]

    def swap(self, outgoing: Any, incoming: Any) -> None:
        """There is nobody to swap with."""


@contextlib.contextmanager
def replacing_together(team: "Team | Solo", path: PathLike) -> Iterator[Path]:
    """Yield the hidden name of an empty file, which becomes `path` if the block succeeds. Collective."""

    def make() -> Path:
        (empty := aside(path)).parent.mkdir(parents=True, exist_ok=True)
        empty.touch()
        return empty

    temporary = None
    try:
        yield (temporary := team.on_root(make))
        team.on_root(lambda: commit(temporary, path))
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            if temporary and team.is_root:
                temporary.unlink()


def write_in_turn(team: "Team", path: PathLike, text: bytes | bytearray) -> None:
    """Write a file that has each rank's `text` in the order of the ranks. Collective."""
    stretch = Stretch(np.r_[0, np.cumsum(team.each(len(text)))], lambda: np.frombuffer(text, np.uint8))
    with replacing_together(team, path) as temporary:
        write_stretches(team, temporary, [stretch], sealed=False)


def write_stretches(team: "Team | Solo", path: Path, stretches: list[Stretch], sealed: bool) -> None:
    """Fill the empty file at `path`, and if `sealed` add its checksum. Collective.

    Raises OSError unless what the file system then gives back is what the ranks held.
    """
    writer, owner = _Writer(path), 0  # of the extent that the last piece ended in
    for edges, own in stretches:
        data, rank = np.ascontiguousarray(own()).reshape(-1).view(np.uint8), team.rank
        # A rank's bytes up to its `seam` lie in an extent that began earlier. All hand them over at once.
        starts, stops = edges[:-1], edges[1:]
        seams = np.minimum(stops, -(-starts // EXTENT) * EXTENT)
        last = np.maximum.accumulate(np.where(stops > seams, np.arange(team.size), -1))
        *takers, owner = np.r_[owner, np.where(last < 0, owner, last)].tolist()
        head, tail = np.split(data, [seams[rank] - starts[rank]])
        heads = {
            giver: head if giver == rank else np.empty(seams[giver] - starts[giver], np.uint8)
            for giver in np.flatnonzero(np.equal(takers, rank) & (seams > starts)).tolist()
        }
        incoming = [(giver, part) for giver, part in heads.items() if giver != rank]
        team.swap([(takers[rank], head)] if takers[rank] != rank else [], incoming)
        pieces = [(int(starts[giver]), part) for giver, part in heads.items()] + [(int(seams[rank]), tail)]
        writer.write(sorted(pieces, key=lambda piece: piece[0]))
        del data, head, tail, heads, incoming, pieces  # before the next stretch is made
    length = int(stretches[-1].edges[-1])
    sums = dict(sorted(item for part in team.allgather(writer.sums) for item in part.items()))
    seal = _seal(list(sums.values()))
    with team.together():
        writer.close(length, seal if sealed and team.rank == owner else b"")
    if seal_of(team, path, length, uncached=True) != seal or (
        sealed and team.on_root(lambda: ending(path)[1]) != seal
    ):
        raise OSError(
            "the file system gave back other bytes than were written. Check it with 'hpcgrain doctor'"
        )


class _Writer:
    """One rank's extents. An error waits until `close`, since other ranks still have bytes to hand over."""

    def __init__(self, path: Path) -> None:
        self.sums: dict[int, int] = {}  # the CRC of each block, taken from memory
        self._path, self._file = path, -1
        self._error: OSError | None = None

    def write(self, pieces: list[tuple[int, np.ndarray]]) -> None:
        """Write each piece at its place. They come in the order of the file."""
        for start, data in pieces:
            for at, part in _cut(start, data) if len(data) else ():
                self.sums[at // _BLOCK] = zlib.crc32(part, self.sums.get(at // _BLOCK, 0))
                self._put(at, part)

    def _put(self, at: int, data: memoryview) -> None:
        try:
            while data and not self._error:
                self._file = self._file if self._file >= 0 else os.open(self._path, os.O_WRONLY)
                count = os.pwrite(self._file, data, at)
                at, data = at + count, data[count:]
        except OSError as error:
            self._error = error

    def close(self, at: int, last: bytes) -> None:
        self._put(at, memoryview(last))
        if self._file >= 0:
            try:
                os.fsync(self._file)  # each node flushes its own pages
            finally:
                os.close(self._file)
        if self._error:
            raise self._error


def _cut(at: int, data: np.ndarray) -> Iterator[tuple[int, memoryview]]:
    edges = [at, *range((at // _BLOCK + 1) * _BLOCK, at + len(data), _BLOCK), at + len(data)]
    return ((start, data[start - at : stop - at].data) for start, stop in itertools.pairwise(edges))


def seal_of(team: "Team | Solo", path: Path, length: int, uncached: bool = False) -> bytes:
    """The checksum of a file's first `length` bytes, the same on any number of ranks. Collective."""
    blocks, sums = -(-length // _BLOCK), []
    first, stop = (blocks * rank // team.size for rank in (team.rank, team.rank + 1))
    with team.together():
        if stop > first:
            with open(path, "rb") as file:
                if uncached:  # else this node would only be shown what it wrote itself
                    os.posix_fadvise(
                        file.fileno(), first * _BLOCK, (stop - first) * _BLOCK, os.POSIX_FADV_DONTNEED
                    )
                file.seek(first * _BLOCK)
                sums = [zlib.crc32(file.read(min(_BLOCK, length - n * _BLOCK))) for n in range(first, stop)]
    return _seal([value for part in team.allgather(sums) for value in part])


def ending(path: Path) -> tuple[int, bytes]:
    """The length of a sealed file without its checksum, and what stands in that one's place."""
    with open(path, "rb") as file:
        return file.seek(max(0, os.fstat(file.fileno()).st_size - SEAL)), file.read()


def _seal(sums: list[int]) -> bytes:
    return MARK + hashlib.sha256(np.array(sums, "<u4").tobytes()).digest()
