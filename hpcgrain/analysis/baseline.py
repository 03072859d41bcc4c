"""The small Voronoi ensemble behind a report's distributions: measured once, and kept in the cache."""

import contextlib
import functools
import json
from pathlib import Path

import numpy as np

from ..core.cache import cache_folder
from ..core.errors import InputError
from ..core.plain import to_json
from ..storage.files import write_text
from .pooling import Distribution, pool_all
from .quantities import Sample

CELLS, REALIZATIONS, _SIZE = 100, 24, 512
_IN_SPACE = 128, 4  # the size and the realizations, which take a few seconds


@functools.cache
def baseline(dimensions: int = 2) -> dict[str, Distribution]:
    """Every quantity of Voronoi cells."""
    folder = cache_folder()
    path = folder and folder / ("voronoi.json" if dimensions == 2 else "voronoi-3d.json")
    # A change to the code that measures makes the cache stale.
    package = Path(__file__).parents[1]
    stamp = max(
        file.stat().st_mtime_ns
        for part in ("analysis", "extraction")
        for file in (package / part).rglob("*.py")
    )
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if path and (kept := json.loads(path.read_bytes()))["stamp"] == stamp:
            return pool_all([{name: Sample(np.array(one[name])) for name in one} for one in kept["values"]])

    from .voronoi import realization

    size, count = (_SIZE, REALIZATIONS) if dimensions == 2 else _IN_SPACE
    samples = [realization(CELLS, size, 1, number, dimensions) for number in range(count)]
    values = [{name: sample.values for name, sample in one.items()} for one in samples]
    with contextlib.suppress(InputError):
        if path:
            write_text(path, to_json({"stamp": stamp, "values": values}))
    return pool_all(samples)
