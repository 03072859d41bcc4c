"""Writing files so that a reader, or a crash, sees the old one or the new one and never a part."""

import contextlib
import csv
import io
import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..core.plain import plain

PathLike = str | os.PathLike[str]
PARTIAL = ".partial"  # ends the hidden name of a file that is still being written


def aside(path: PathLike) -> Path:
    """A fresh hidden name beside `path`."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    return path.with_name(f".{path.name[:60]}.{secrets.token_hex(4)}{PARTIAL}")


def commit(temporary: Path, path: PathLike) -> None:
    """Sync a finished file and rename it into place."""
    _sync(temporary)
    os.replace(temporary, path)
    with contextlib.suppress(OSError):  # not every file system can sync a folder
        _sync(temporary.parent)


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
        temporary.write_text(text, encoding="utf-8", errors="replace", newline="")


def write_csv(path: PathLike, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write a table. Missing numbers are empty cells, and text never becomes a spreadsheet formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in zip(*map(plain, columns.values())))
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return "'" + value
    return int(value) if isinstance(value, bool) else value
