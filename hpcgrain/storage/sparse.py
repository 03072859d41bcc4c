"""A file in memory whose holes take no room."""

import io
import os
from collections.abc import Iterator
from typing import Any

_PAGE = 1 << 16  # bytes


class SparseFile(io.RawIOBase):
    """It keeps only the pages that were written, so it can lay out a file of any size, and needs no disk."""

    def __init__(self) -> None:
        self._pages: dict[int, bytearray] = {}
        self._at = self._length = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._at, os.SEEK_END: self._length}[whence]
        return self._at

    def truncate(self, size: int | None = None) -> int:
        self._length = self._at if size is None else size
        return self._length

    def write(self, data: Any) -> int:
        data = memoryview(data).cast("B")
        for page, place, part in self._pieces(data):
            if page not in self._pages:
                self._pages[page] = bytearray(_PAGE)
            self._pages[page][place] = part
        self._length = max(self._length, self._at)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        data = memoryview(buffer).cast("B")[: max(0, self._length - self._at)]
        for page, place, part in self._pieces(data):
            part[:] = self._pages[page][place] if page in self._pages else bytes(len(part))
        return len(data)

    def _pieces(self, data: memoryview) -> Iterator[tuple[int, slice, memoryview]]:
        """Move on over `data`, and give each part of it with its page and its place there."""
        while data:
            page, start = divmod(self._at, _PAGE)
            part, data = data[: _PAGE - start], data[_PAGE - start :]
            self._at += len(part)
            yield page, slice(start, start + len(part)), part
