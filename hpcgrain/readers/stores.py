"""Arrays that stay on disk until a window of them is read."""

import contextlib
import functools
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from tokenize import TokenError
from typing import IO, Any

import h5py
import numpy as np

from ..core.errors import InputError
from ..storage.hdf5 import unlocked
from . import limits
from .gaps import gaps_in
from .samples import Sample
from .scales import Geometry

MOST_COMPONENTS = 4  # of a vector field
_ROUND_OFF = 1e-5  # an imaginary part under this share of the real one is left over from a Fourier transform
_SAMPLED = 2**20  # values, by which that is judged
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
    """An HDF5 dataset, which each rank opens for itself. Its `shape` and indices follow its `geometry`."""

    path: str
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...] | None
    geometry: Geometry | None = None

    @functools.cached_property
    def _open(self) -> h5py.Dataset:
        cache = 2**20
        if self.chunks:  # room for a row of chunks, or each would be unpacked again for every few rows
            size = math.prod(self.chunks) * self.dtype.itemsize
            limits.check(self.path, size, limits.UNPACKED_BYTES, "bytes in a chunk", "use smaller chunks")
            shape = self._in_file(self.shape)
            cache += size * max(-(-n // chunk) for n, chunk in zip(shape[-3:], self.chunks[-3:]))
        return unlocked(self.path, rdcc_nbytes=cache, rdcc_nslots=100_003)[self.name]

    def _in_file(self, items: Sequence[Any]) -> list[Any]:
        return [items[at] for at in np.argsort(self.geometry.order)] if self.geometry else list(items)

    def _block(self, index: tuple[Any, ...]) -> list[range]:
        """What an index takes along each of the file's axes."""
        taken = (
            range(n)[part if isinstance(part, slice) else slice(part, part + 1)]
            for n, part in zip(self.shape, index)
        )
        backwards = self.geometry.backwards if self.geometry else ()
        return [
            range(n - own.stop, n - own.start) if axis in backwards else own
            for axis, (n, own) in enumerate(zip(self._in_file(self.shape), self._in_file(list(taken))))
        ]

    def __getitem__(self, index: Any) -> np.ndarray:
        try:
            if not self.geometry:
                return np.asarray(self._open[index])
            values = self._open[tuple(slice(own.start, own.stop) for own in self._block(index))]
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(f"cannot read {self.name} of {self.path}: {error}") from None
        values = np.flip(values, self.geometry.backwards).transpose(self.geometry.order)
        return np.ascontiguousarray(
            values[tuple(slice(None) if isinstance(part, slice) else 0 for part in index)]
        )

    def gaps(self, index: tuple[Any, ...]) -> list[str]:
        """Warnings of missing data in the frame at this index."""
        return gaps_in(self._open, self._block(index))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_open"}


@dataclass(frozen=True)
class Slice:
    """Some `axes` of an array at a fixed `index` of the others. Complex and vector values give their norm.

    Complex ones give their real part if that is all that they have.
    """

    array: Any
    index: tuple[Any, ...]
    axes: tuple[int, ...]
    components: int | None  # the axis of the vectors, among those that `index` leaves

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape[axis] for axis in self.axes)

    @functools.cached_property
    def takes_norm(self) -> bool:
        """Whether the values are vectors, or truly complex."""
        if self.components is not None or self.array.dtype.kind != "c":
            return self.components is not None
        count, rest = self.shape[0], [slice(None)] * (len(self.axes) - 1)
        firsts = np.linspace(0, count - 1, np.clip(_SAMPLED // math.prod(self.shape[1:]), 3, 64), dtype=int)
        return not is_real(np.array([self.stored((slice(at, at + 1), *rest)) for at in firsts.tolist()]))

    def stored(self, window: tuple[slice, ...]) -> np.ndarray:
        """A window's values as the file has them."""
        index = list(self.index)
        for axis, part in zip(self.axes, window, strict=True):
            index[axis] = part
        return np.asarray(self.array[tuple(index)])

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        values = self.stored(window)
        if values.dtype.kind == "c":
            values = np.abs(values) if self.takes_norm else values.real.copy()
        if values.dtype not in (np.float32, np.float64):
            values = values.astype(float)
        return values if self.components is None else np.hypot.reduce(values, axis=self.components)


@dataclass(frozen=True)
class Trimmed:
    """The part of a grid that has this `shape` and the same first sample."""

    whole: Any
    shape: tuple[int, ...]

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        return self.whole[tuple(slice(*part.indices(n)) for part, n in zip(window, self.shape))]


@dataclass(kw_only=True)
class Stored(Sample):
    """An array of numbers, whose file does not say what its axes mean."""

    array: Any
    kind: str | None = None  # "points" or "field", if its name or its format says so
    extras: Mapping[str, Any] = field(default_factory=dict)  # small arrays beside it, such as `dx` and `box`
    has_frames: bool = False  # the file says that the first axis counts them

    def __post_init__(self) -> None:
        dtype, shape = self.array.dtype, self.array.shape
        if dtype.hasobject or (dtype.kind not in "biufc" and not dtype.names):
            raise InputError(f"{self.name} holds {dtype}, not numbers: save an array of plain numbers")
        self.axes = [axis for axis, n in enumerate(shape) if n != 1]
        self.sides = [shape[axis] for axis in self.axes]
        if len(self.axes) not in ((1,) if dtype.names else (2, 3, 4)) or 0 in shape:
            raise InputError(f"{self.name} has shape {shape}: expected a field [y, x] or points [n, 2 or 3]")

    def planes(self, components: int | None = None, dimensions: int = 2) -> list["Slice"]:
        """The last two or three axes but the `components`, at each place along the one before them."""
        axes, shape = [axis for axis in self.axes if axis != components], self.array.shape
        stacked, own = axes[:-dimensions], tuple(axes[-dimensions:])
        if len(stacked) > 1 or len(own) < dimensions:
            hint = ": for volumes, give --dimensions 3" if dimensions == 2 else ""
            raise InputError(
                f"{self.name} has shape {shape}, which is not a stack of {dimensions}D fields{hint}"
            )
        at = None if components is None else int(components > own[0]) * dimensions
        limits.check(self.name, count := shape[stacked[0]] if stacked else 1, limits.PIXELS // 64, "frames")
        indices = (
            tuple(frame if axis in stacked else 0 if n == 1 else slice(None) for axis, n in enumerate(shape))
            for frame in range(count)
        )
        return [Slice(self.array, index, own, at) for index in indices]


def finite(values: np.ndarray, name: str, top: int = 0, left: int = 0) -> np.ndarray:
    """`values`, a window of a field, if all of them are finite."""
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"{name} has {values[row, column]} at row {top + row}, column {left + column}: "
            "all values must be finite"
        )
    return values


def is_real(values: np.ndarray) -> bool:
    """Whether complex values are real but for round-off."""
    return bool(np.abs(values.imag).max() < _ROUND_OFF * np.abs(values.real).max())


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
