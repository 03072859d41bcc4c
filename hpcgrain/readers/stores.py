"""Arrays that stay on disk until a window of them is read."""

import contextlib
import functools
import math
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from tokenize import TokenError
from typing import IO, Any

import h5py
import numpy as np

from ..core.errors import InputError
from ..storage.hdf5 import unlocked
from . import limits

NUMPY_ERRORS = (ValueError, EOFError, SyntaxError, TokenError, TypeError, OverflowError)


@dataclass(frozen=True)
class Npy:
    """The array of a .npy file. No map outlives a read, so what was read is not kept in memory."""

    path: str
    offset: int
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        if len(self.shape) == 2 and not self.fortran and index and index[1:] == (slice(None),):
            rows, width = range(self.shape[0])[index[0]], self.shape[1]
            start = self.offset + rows.start * width * self.dtype.itemsize
            return np.fromfile(self.path, self.dtype, len(rows) * width, offset=start).reshape(-1, width)
        whole = np.memmap(self.path, self.dtype, "r", self.offset, self.shape, "F" if self.fortran else "C")
        return np.array(whole[index])


@dataclass
class Member:
    """An array in a .npz file, unpacked when it is first indexed."""

    path: str
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    @functools.cached_property
    def _values(self) -> np.ndarray:
        size = math.prod(self.shape) * self.dtype.itemsize
        limits.check(self.path, size, limits.UNPACKED_BYTES, "unpacked bytes", "save it as .npy or HDF5")
        with open_archive(self.path) as archive, archive.open(self.name) as member:
            check_length(self.path, size, archive.getinfo(self.name).file_size)
            return np.lib.format.read_array(member, allow_pickle=False)

    def __getitem__(self, index: Any) -> np.ndarray:
        return self._values[index]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_values"}


@dataclass
class Dataset:
    """An HDF5 dataset, which each rank opens for itself."""

    path: str
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...] | None

    @functools.cached_property
    def _open(self) -> h5py.Dataset:
        cache = 2**20
        if self.chunks:  # room for a row of chunks, or each would be unpacked again for every few rows
            size = math.prod(self.chunks) * self.dtype.itemsize
            limits.check(self.path, size, limits.UNPACKED_BYTES, "bytes in a chunk", "use smaller chunks")
            cache += size * max(-(-n // chunk) for n, chunk in zip(self.shape[-3:], self.chunks[-3:]))
        return unlocked(self.path, rdcc_nbytes=cache, rdcc_nslots=100_003)[self.name]

    def __getitem__(self, index: Any) -> np.ndarray:
        try:
            return np.asarray(self._open[index])
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(f"cannot read {self.name} of {self.path}: {error}") from None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_open"}


@dataclass(frozen=True)
class Slice:
    """Two `axes` of an array at a fixed `index` of the others. Complex and vector values give their norm."""

    array: Any
    index: tuple[Any, ...]
    axes: tuple[int, int]
    components: int | None  # the axis of the vectors, among those that `index` leaves

    @property
    def shape(self) -> tuple[int, int]:
        return self.array.shape[self.axes[0]], self.array.shape[self.axes[1]]

    def __getitem__(self, window: tuple[slice, slice]) -> np.ndarray:
        index = list(self.index)
        index[self.axes[0]], index[self.axes[1]] = window
        values = np.asarray(self.array[tuple(index)])
        if values.dtype.kind == "c":
            values = np.abs(values)
        if values.dtype not in (np.float32, np.float64):
            values = values.astype(float)
        return values if self.components is None else np.hypot.reduce(values, axis=self.components)


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    first = np.lib.format.read_magic(file) == (1, 0)
    shape, fortran, dtype = (
        np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    )(file)
    if min(shape, default=0) < 0:
        raise ValueError(f"its shape is {shape}")
    return shape, fortran, dtype


def check_length(path: str, needed: int, found: int) -> None:
    if found < needed:
        raise InputError(f"{path} is truncated: its header promises {needed:,} bytes, and it has {found:,}")


@contextlib.contextmanager
def open_archive(path: str) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, RuntimeError, OSError, *NUMPY_ERRORS) as error:
        raise InputError(f"{path} is a damaged or truncated .npz file: {error}") from None
