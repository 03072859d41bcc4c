"""A grid that is stored in pieces, as by the ranks of a parallel code. Only those in use are in memory."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_KEPT = 2**26  # bytes of earlier pieces that are kept, beside those of the last window


@dataclass
class Pieces:
    """An array `[z, y, x, component]`. Each piece has a span along z, y and x, and its own reader."""

    shape: tuple[int, ...]
    dtype: np.dtype
    pieces: list[tuple[tuple[range, ...], Callable[[], np.ndarray]]]
    _read: dict[int, np.ndarray] = field(default_factory=dict)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        index = (*index, *[slice(None)] * (len(self.shape) - len(index)))
        wanted = [np.atleast_1d(np.arange(n)[part]) for n, part in zip(self.shape, index)]
        values, used = np.empty(list(map(len, wanted)), self.dtype), 0
        for number, (spans, read) in enumerate(self.pieces):
            parts = [slice(*np.searchsorted(at, [span.start, span.stop])) for at, span in zip(wanted, spans)]
            if all(part.stop > part.start for part in parts):
                piece = self._read[number] = self._read.pop(number) if number in self._read else read()
                own = (at[part] - span.start for at, part, span in zip(wanted, parts, spans))
                values[tuple(parts)], used = piece[np.ix_(*own, wanted[3])], used + piece.nbytes
        while sum(piece.nbytes for piece in self._read.values()) > used + _KEPT:
            del self._read[next(iter(self._read))]
        return values[tuple(slice(None) if isinstance(part, slice) else 0 for part in index)]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_read": {}}
