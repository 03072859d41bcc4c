"""The program's HDF5 files: written by all ranks with serial h5py, and checked when opened."""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from ..core.errors import InputError
from ..core.plain import to_json
from ..core.version import __version__
from .files import PathLike, aside, cannot_write, commit

if TYPE_CHECKING:
    from ..parallel.split import Split

FORMAT_VERSION = 1
Slab = tuple[np.ndarray, "Split | None"]  # this rank's lines of a dataset, or all of them


def write_file(
    path: PathLike,
    kind: str,
    settings: Mapping[str, Any],
    attributes: Mapping[str, Any],
    small: Mapping[str, np.ndarray],
    slabs: Mapping[str, Slab],
) -> None:
    """Write datasets that rank 0 holds (`small`) and that are split (`slabs`). Collective if any is split.

    Rank 0 lays out contiguous datasets in a temporary file, each rank writes its lines at their offset,
    and rank 0 renames the file.
    """
    team = next((split.team for _, split in slabs.values() if split), None)
    on_root: Any = team.on_root if team else lambda function: function()
    temporary: Path = on_root(lambda: aside(path))
    header = {"format_version": FORMAT_VERSION, "hpcgrain_version": __version__, "kind": kind}
    header |= {"settings": to_json(settings), **attributes}
    try:
        offsets = on_root(lambda: _lay_out(temporary, header, small, slabs))
        with team.together() if team else contextlib.nullcontext():
            _write_slabs(temporary, offsets, slabs)
        on_root(lambda: commit(temporary, path))
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _lay_out(
    path: Path, header: Mapping[str, Any], small: Mapping[str, np.ndarray], slabs: Mapping[str, Slab]
) -> dict[str, int]:
    path.parent.mkdir(parents=True, exist_ok=True)
    # Through a Python file, a full disk is an OSError with its errno, and HDF5 takes no lock.
    with open(path, "w+b") as raw, h5py.File(raw, "w") as file:
        file.attrs.update(header)
        for name, values in small.items():
            file[name] = values
        offsets = {}
        for name, (lines, split) in slabs.items():
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            shape = (split.n if split else len(lines), *lines.shape[1:])
            kind, space = h5py.h5t.py_create(lines.dtype), h5py.h5s.create_simple(shape)
            offsets[name] = h5py.h5d.create(file.id, name.encode(), kind, space, layout).get_offset()
    return offsets


def _write_slabs(path: Path, offsets: Mapping[str, int], slabs: Mapping[str, Slab]) -> None:
    with open(path, "r+b") as file:  # buffered, so a write past 2 GiB is continued
        for name, (lines, split) in slabs.items():
            if lines.size:
                file.seek(offsets[name] + (split.start if split else 0) * lines[0].nbytes)
                file.write(np.ascontiguousarray(lines).reshape(-1).view(np.uint8).data)
        file.flush()
        os.fsync(file.fileno())  # on a network file system, rank 0's sync does not cover this node's pages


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
    """Read a file of this `kind` that `write_file` made."""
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
