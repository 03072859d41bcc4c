"""A user's density as the start of a run."""

import dataclasses

import numpy as np

from ..core.errors import InputError
from ..core.field import Field
from ..storage.files import PathLike
from .request import Request
from .samples import Raster
from .sources import read_sample


def open_field(path: PathLike, dx: float, dy: float, dataset: str | None = None) -> Field:
    """The periodic field in a .npy, .npz, HDF5, text or .n file. Its rows refuse NaN and infinity."""
    raster = read_sample(path, Request(dataset=dataset))
    if not isinstance(raster, Raster) or raster.y_down:
        found = "an image" if isinstance(raster, Raster) else "points"
        raise InputError(f"{path} holds {found}, not a density: give a 2D array of values")
    field = dataclasses.replace(raster, spacing=(dx, dy), periodic=(True, True), origin=(0.0, 0.0)).to_field()
    return dataclasses.replace(
        field, rows=lambda start, stop: finite(field.rows(start, stop), field.name, start)
    )


def finite(values: np.ndarray, name: str, top: int = 0, left: int = 0) -> np.ndarray:
    """`values`, a window of a field, if all of them are finite."""
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"{name} has {values[row, column]} at row {top + row}, column {left + column}: "
            "all values must be finite"
        )
    return values
