"""The parts of an HDF5 dataset that hold no data. HDF5 reads them as its fill value, without a word."""

import itertools
import math
import os
from pathlib import Path
from typing import Any

import h5py

from ..core.errors import InputError
from ..storage.hdf5 import unlocked


def gaps_in(dataset: h5py.Dataset, frame: list[range]) -> list[str]:
    """A warning if some of the block `frame` was never written. Refuses one that has lost a piece."""
    if dataset.is_virtual:
        share = _mapped_share(dataset, frame)
    elif dataset.chunks and dataset.id.get_num_chunks() < math.prod(
        -(-n // chunk) for n, chunk in zip(dataset.shape, dataset.chunks)
    ):
        starts = (range(own.start - own.start % n, own.stop, n) for own, n in zip(frame, dataset.chunks))
        sizes = [dataset.id.get_chunk_info_by_coord(corner).size for corner in itertools.product(*starts)]
        share = 1 - sizes.count(0) / len(sizes)
    else:
        share = 1
    warning = (
        f"{1 - share:.0%} of {dataset.name.strip('/')} was never written, and reads as {dataset.fillvalue}: "
        "if the run was cut short, choose an earlier --frame"
    )
    return [warning] * (share < 1)


def _mapped_share(dataset: h5py.Dataset, frame: list[range]) -> float:
    """How much of the frame the sources of a virtual dataset cover, going by their bounds."""
    covered = 0.0
    for source in dataset.virtual_sources():
        if "%b" in source.file_name + source.dset_name or (bounds := _bounds(source.vspace)) is None:
            covered = math.inf  # it grows with its sources
        elif count := math.prod(
            len(range(max(own.start, first), min(own.stop, last + 1)))
            for own, first, last in zip(frame, *bounds)
        ):
            _check_source(dataset.file.filename, source.file_name, source.dset_name)
            covered += count
    return min(1.0, covered / math.prod(map(len, frame)))


def _bounds(space: Any) -> Any:
    try:
        return space.get_select_bounds()
    except (RuntimeError, ValueError):  # it has no end
        return None


def _check_source(path: str, piece: str, name: str) -> None:
    """Look where HDF5 does: as it is named, and then under the prefix, beside the file, and here."""
    folder, named = Path(path).parent, Path(path if piece == "." else piece)
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(folder)).split(os.pathsep)
    tail = Path(named.name) if named.is_absolute() else named
    folders = [*filter(None, prefixes), str(folder), "."]
    places = [named] * named.is_absolute() + [Path(at, tail) for at in folders]
    if not (found := next(filter(Path.is_file, places), None)):
        raise InputError(
            f"{path} takes a part of its data from {piece!r}, which is missing: put it beside it"
        )
    try:
        with unlocked(found) as file:
            file[name]
    except (OSError, KeyError) as error:
        raise InputError(
            f"{path} takes a part of its data from {piece!r}, which cannot give it: {error}"
        ) from None
