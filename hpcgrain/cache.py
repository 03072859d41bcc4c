"""Where compiled kernels and FFTW plans are kept between runs."""

import functools
import os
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
