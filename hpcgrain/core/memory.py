"""Memory that suits fast code."""

import contextlib
import ctypes
from typing import Any

import numpy as np

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4  # from glibc's malloc.h


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


def reuse_freed_memory() -> None:
    """Have glibc keep freed arrays for the next ones, for the rest of this process.

    Fresh pages from the system cost a fifth of an extraction's time. Keeping them adds a fifth to its memory.
    """
    with contextlib.suppress(AttributeError):  # another C library
        for option, value in ((_M_MMAP_MAX, 0), (_M_TRIM_THRESHOLD, -1)):
            ctypes.CDLL(None).mallopt(option, value)
