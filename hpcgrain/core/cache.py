"""Where compiled kernels and FFTW plans are kept between runs."""

import contextlib
import functools
import hashlib
import os
import secrets
import tempfile
from pathlib import Path


@functools.cache
def cache_folder() -> Path | None:
    """The first usable one of $HPCGRAIN_CACHE, the user's cache and a temporary folder, or None."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    places = [
        lambda: os.environ.get("HPCGRAIN_CACHE"),
        lambda: os.path.join(home, "hpcgrain"),
        lambda: os.path.join(tempfile.gettempdir(), f"hpcgrain-{os.getuid()}"),
    ]
    for place in places:
        try:
            if name := place():
                folder = Path(name)
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                # The cache holds machine code: never take it from a folder of someone else's.
                if folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK):
                    return folder
        except OSError:
            continue
    return None


def keep(path: Path, content: bytes) -> bool:
    """Store an entry, and say if that worked. It needs no lock: a reader finds all of it, or nothing."""
    aside = path.with_name(f".{path.name}.{secrets.token_hex(8)}")
    with contextlib.suppress(OSError):
        try:
            path.parent.mkdir(exist_ok=True)
            aside.write_bytes(hashlib.sha256(content).digest() + content)
            aside.replace(path)
            return True
        finally:
            aside.unlink(missing_ok=True)
    return False


def kept(path: Path) -> bytes | None:
    """An entry, or None if it is missing or damaged."""
    with contextlib.suppress(OSError):
        entry = path.read_bytes()
        if entry[:32] == hashlib.sha256(entry[32:]).digest():
            return entry[32:]
    return None
