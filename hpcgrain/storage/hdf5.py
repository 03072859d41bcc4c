"""The program's HDF5 files: written by all ranks with serial h5py, and checked when opened."""

import contextlib
import functools
import json
import math
import os
import posixpath
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import h5py
import numpy as np

from ..core.errors import InputError
from ..core.plain import legible, to_json
from ..core.provenance import provenance
from ..core.version import __version__
from .extents import Solo, Stretch, replacing_together, write_stretches
from .files import PathLike
from .sparse import SparseFile

if TYPE_CHECKING:
    from ..parallel.domain import Domain
    from ..parallel.split import Split
    from ..parallel.team import Team

FORMAT_VERSION = 3  # the newest that this release reads. A file names the oldest that has its layout


class Slab(NamedTuple):
    """A dataset of which each rank of a `team` holds a part, or that one process holds whole."""

    shape: tuple[int, ...]
    dtype: np.dtype
    team: "Team | None"
    stretches: list[Stretch]  # in their order. Their edges count values, from the start of each

    @classmethod
    def later(cls, block: Callable[[], np.ndarray], domain: "Domain", dtype: np.dtype) -> "Slab":
        """An array on a domain, whose block is made only when its turn comes."""
        stretch = Stretch(domain.file_rows().edges * domain.shape[-1], lambda: domain.to_file_rows(block()))
        return cls(domain.shape, dtype, domain.team, [stretch])

    @classmethod
    def of_fields(
        cls, block: Callable[[int], np.ndarray], count: int, domain: "Domain", dtype: np.dtype
    ) -> "Slab":
        """Likewise an array for each field. Several get a first axis."""
        each = [cls.later(functools.partial(block, u), domain, dtype).stretches[0] for u in range(count)]
        return cls((count,) * (count > 1) + domain.shape, dtype, domain.team, each)

    @classmethod
    def of(cls, block: np.ndarray, domain: "Domain | None") -> "Slab":
        """An array that is at hand."""
        if domain:
            return cls.later(lambda: block, domain, block.dtype)
        return cls(block.shape, block.dtype, None, [Stretch(np.array([0, block.size]), lambda: block)])

    @classmethod
    def of_column(cls, parts: list[tuple["Split", np.ndarray]]) -> "Slab":
        """A column of a table: all ranks' rows of the first part, then those of the next."""
        split, first = parts[0]
        stretches = [Stretch(rows.edges * math.prod(first.shape[1:]), own.view) for rows, own in parts]
        return cls((sum(rows.n for rows, _ in parts), *first.shape[1:]), first.dtype, split.team, stretches)


@contextlib.contextmanager
def writing(
    path: PathLike,
    header: Mapping[str, Any],
    small: Mapping[str, np.ndarray],
    slabs: Mapping[str, Slab],
    sealed: bool = False,
) -> Iterator[None]:
    """Write datasets that rank 0 holds (`small`) and that are split. Collective if any is split.

    Rank 0 lays the file out in its memory, with contiguous datasets. The ranks write it under a hidden name,
    and check it. Then the `with` block runs, and at last the file takes its own name.
    """
    team = next((slab.team for slab in slabs.values() if slab.team), Solo())
    with replacing_together(team, path) as temporary:
        with SparseFile() as layout:  # the datasets are holes, which take no room
            offsets, length = team.on_root(lambda: _lay_out(layout, header, small, slabs))
            write_stretches(team, temporary, list(_stretches(team, layout, length, offsets, slabs)), sealed)
        yield


def header_of(kind: str, version: int, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that every file has."""
    return {
        "format_version": version,
        "hpcgrain_version": __version__,
        "kind": kind,
        "settings": to_json(settings),
        **{name: to_json(value) for name, value in provenance().items()},
    }


def _lay_out(
    raw: SparseFile, header: Mapping[str, Any], small: Mapping[str, np.ndarray], slabs: Mapping[str, Slab]
) -> tuple[dict[str, int], int]:
    with h5py.File(raw, "w") as file:
        file.attrs.update({name: legible(x) if isinstance(x, str) else x for name, x in header.items()})
        for name, values in small.items():
            file[name] = values
        offsets = {}
        for name, slab in slabs.items():
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            kind, space = h5py.h5t.py_create(slab.dtype), h5py.h5s.create_simple(slab.shape)
            file.require_group(posixpath.dirname(f"/{name}"))
            offsets[name] = h5py.h5d.create(file.id, name.encode(), kind, space, layout).get_offset()
    return {name: at for name, at in offsets.items() if at is not None}, raw.seek(0, os.SEEK_END)


def _stretches(
    team: "Team | Solo", layout: SparseFile, length: int, offsets: dict[str, int], slabs: Mapping[str, Slab]
) -> Iterator[Stretch]:
    """The datasets in the file's order, and before and after each what rank 0 has laid out."""

    def laid_out(start: int, stop: int) -> Stretch:
        def read() -> np.ndarray:
            layout.seek(start)
            return np.frombuffer(layout.read((stop - start) * team.is_root), np.uint8)

        return Stretch(np.array([start] + [stop] * team.size), read)

    end = 0
    for name in sorted(offsets, key=offsets.__getitem__):
        yield laid_out(end, end := offsets[name])
        for edges, own in slabs[name].stretches:
            yield Stretch(edges := end + edges * slabs[name].dtype.itemsize, own)
            end = int(edges[-1])
    yield laid_out(end, length)


def unlocked(path: PathLike, **options: Any) -> h5py.File:
    """Open a file for reading, without the lock that Lustre and NFS refuse."""
    # If this process has the file open already, HDF5 insists on the same way of locking.
    for locking in (False, None, True):
        try:
            return h5py.File(path, "r", locking=locking, **options)
        except OSError as error:
            if "locking" not in str(error):
                raise
    return h5py.File(path, "r", locking="best-effort", **options)


@contextlib.contextmanager
def open_any(path: PathLike) -> Iterator[h5py.File]:
    """Read any HDF5 file. Damage becomes an InputError."""
    try:
        with open(path, "rb") as raw:
            empty = not raw.read(1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if empty or not h5py.is_hdf5(path):
        raise InputError(f"{path} is {'empty' if empty else 'not an HDF5 file'}")
    try:
        with unlocked(path) as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f"{path} is damaged or truncated: {str(error).strip(chr(39))}") from None


@contextlib.contextmanager
def open_file(path: PathLike, kind: str) -> Iterator[h5py.File]:
    """Read a file of this `kind` that `writing` made."""
    with open_any(path) as file:
        version = file.attrs.get("format_version", 0)
        if version > FORMAT_VERSION:
            raise NewerFormat(
                f"{path} has format version {version}, and hpcgrain {__version__} reads up to "
                f"{FORMAT_VERSION}: upgrade hpcgrain"
            )
        if (found := file.attrs.get("kind")) != kind:
            raise InputError(f"{path} is not an hpcgrain {kind}" + (f" but a {found}" if version else ""))
        yield file


def check_kind(path: Path, kind: str, remedy: str) -> None:
    """Refuse to replace anything at `path` but an empty file, or an earlier one of this `kind`."""
    if path.exists() and (not path.is_file() or path.stat().st_size):
        try:
            with open_file(path, kind):
                pass
        except InputError as error:
            raise InputError(f"will not replace {path} ({error}): {remedy}") from None


class NewerFormat(InputError):
    """A file from a later release: not damaged, so it must not be replaced."""


def settings_of(file: h5py.File) -> dict[str, Any]:
    """The settings that made a file."""
    return dict(json.loads(file.attrs["settings"]))
