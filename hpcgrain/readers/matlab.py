"""MATLAB's .mat files. Version 7.3 is HDF5, with each array's axes in reverse."""

import math
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from ..storage.hdf5 import open_any
from . import limits
from .arrays import among
from .libraries import decoding
from .request import Request
from .stores import MOST_COMPONENTS, Stored

_NUMBERS = (b"double", b"single", b"logical", b"int", b"uint")  # how MATLAB's names of such classes begin
_REMEDY = "save the field alone, or as .npy or HDF5"


def open_matlab(path: str, request: Request) -> Stored:
    """The array of a .mat file. The fields of a structure are named as `structure/field`."""
    with decoding(path, "a MATLAB file"):
        variables = _version_7_3(path) if h5py.is_hdf5(path) else _earlier(path)
        arrays = {name: _frames_first(np.squeeze(array)) for name, array in variables}
    return among(path, arrays, {}, request)


def _frames_first(array: np.ndarray) -> np.ndarray:
    """MATLAB's habit is to count frames along the last axis."""
    is_stack = (
        array.ndim == 3
        and array.shape[2] > MOST_COMPONENTS
        and (array.shape[2] < array.shape[0] or array.shape[1] <= 3)
    )
    return np.moveaxis(array, -1, 0) if is_stack or array.ndim == 4 else array


def _earlier(path: str) -> Iterator[tuple[str, np.ndarray]]:
    import scipy.io

    count = sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(path, appendmat=False))
    limits.check(path, 8 * count, limits.UNPACKED_BYTES, "unpacked bytes", _REMEDY)
    return _flattened(scipy.io.loadmat(path, appendmat=False, simplify_cells=True))


def _flattened(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray | float | int) and np.asarray(value).dtype.kind in "biufc":
            yield prefix + name, np.asarray(value)


def _version_7_3(path: str) -> Iterator[tuple[str, np.ndarray]]:
    with open_any(path) as file:
        names: list[str] = []
        file.visit(names.append)
        items = [file[name] for name in names if not name.startswith("#")]  # cells and objects lie there
        items = [item for item in items if isinstance(item, h5py.Dataset) and not item.external]
        items = [
            item for item in items if np.bytes_(item.attrs.get("MATLAB_class", "double")).startswith(_NUMBERS)
        ]
        limits.check(
            path, sum(item.nbytes for item in items), limits.UNPACKED_BYTES, "unpacked bytes", _REMEDY
        )
        for item in items:
            array = np.asarray(item[()]).T
            yield item.name[1:], array["real"] + 1j * array["imag"] if array.dtype.names else array
