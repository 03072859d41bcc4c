"""Writing files so that a reader, or a crash, sees the old one or the new one and never a part."""

import contextlib
import contextvars
import csv
import io
import os
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..core.plain import legible, plain

PathLike = str | os.PathLike[str]
PARTIAL = ".partial"  # ends the hidden name of a file that is still being written
# Within `as_one_set`: each file of the set, and its hidden name, or None if it is to go.
_SET = contextvars.ContextVar[dict[Path, Path | None] | None]("set of files", default=None)


def aside(path: PathLike) -> Path:
    """A fresh hidden name beside `path`."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    return path.with_name(f".{path.name[:60]}.{secrets.token_hex(4)}{PARTIAL}")


def commit(temporary: Path, path: PathLike) -> None:
    """Sync a finished file and rename it into place, or within `as_one_set` keep it for the end of that."""
    _sync(temporary)
    if (held := _SET.get()) is None:
        _rename({Path(path): temporary})
    else:
        held[Path(path)] = temporary.replace(held.get(Path(path)) or aside(path))


@contextlib.contextmanager
def as_one_set(on_root: Callable[[Callable[[], None]], None] = lambda rename: rename()) -> Iterator[None]:
    """Files that are written in this block take their names only at its end, and none does if it fails.

    Ranks that write together pass their team's `on_root`.
    """
    held: dict[Path, Path | None] = {}
    token = _SET.set(held)
    try:
        yield
        on_root(lambda: _rename(held))
    finally:
        _SET.reset(token)
        for hidden in filter(None, held.values()):
            with contextlib.suppress(OSError):
                hidden.unlink()


def discard(path: Path) -> None:
    """Within `as_one_set`: remove a file of the old set at the end, unless the new set has it too."""
    held = _SET.get()
    assert held is not None
    held.setdefault(path, None)


def newest(path: Path) -> Path:
    """Where to read a file that may be waiting for the rest of its set."""
    return (_SET.get() or {}).get(path) or path


def _rename(files: Mapping[Path, Path | None]) -> None:
    for path, hidden in files.items():
        if hidden:
            os.replace(hidden, path)
        else:
            path.unlink(missing_ok=True)
    for folder in {path.parent for path in files}:
        with contextlib.suppress(OSError):  # not every file system can sync a folder
            _sync(folder)


def check_writable(folder: Path, name: PathLike | None = None) -> None:
    """Refuse, before any work, a `folder` in which the file `name` cannot be made. Leaves no trace."""
    try:
        nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
        probe = nearest / f".{secrets.token_hex(4)}{PARTIAL}"
        try:
            probe.write_bytes(b"a full disk still takes an empty file")
        finally:
            with contextlib.suppress(OSError):
                probe.unlink()
    except OSError as error:
        raise cannot_write(name or folder, error) from None


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def cannot_write(path: PathLike, error: OSError) -> InputError:
    """The message for a failed write."""
    return InputError(f"cannot write {path}: {os.strerror(error.errno) if error.errno else error}")


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name, whose file becomes `path` if the block succeeds. Makes the folder."""
    temporary = aside(path)
    try:
        temporary.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        commit(temporary, path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text, all at once."""
    with replacing(path) as temporary:
        temporary.write_text(legible(text), encoding="utf-8", errors="replace", newline="")


def write_csv(path: PathLike, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write a table."""
    write_text(path, csv_lines([columns, *zip(*map(plain, columns.values()))]))


def csv_lines(rows: Iterable[Iterable[Any]]) -> str:
    """Missing numbers are empty cells, and text never becomes a spreadsheet formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return "'" + value
    return int(value) if isinstance(value, bool) else value
