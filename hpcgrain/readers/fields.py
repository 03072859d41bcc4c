"""A user's density as the start of a run."""

import dataclasses
import itertools

import numpy as np

from ..core.errors import InputError
from ..core.field import Field
from ..storage.files import PathLike
from .grids import bare_values, gridded
from .request import Request
from .samples import Layout, Picture, Raster, Table
from .sources import open_source
from .stores import MOST_COMPONENTS, Stored


def open_field(path: PathLike, dx: float, dy: float, dataset: str | None = None) -> Field:
    """The periodic field in a file, or the last of several. Its rows refuse NaN and infinity."""
    raster = _last_frame(path, Request(dataset=dataset))
    if not isinstance(raster, Raster) or raster.y_down:
        found = "an image" if isinstance(raster, Raster | Picture) else "points"
        raise InputError(f"{path} holds {found}, not a density: give a 2D array of values")
    field = dataclasses.replace(raster, spacing=(dx, dy), periodic=(True, True), origin=(0.0, 0.0)).to_field()
    return dataclasses.replace(
        field, rows=lambda start, stop: finite(field.rows(start, stop), field.name, start)
    )


def _last_frame(path: PathLike, request: Request) -> object:
    """The user has said that it is a field, so nothing is guessed: a first axis counts frames."""
    contents = open_source(path, request)
    if isinstance(contents, Stored):
        if contents.kind == "points" or contents.array.dtype.names:
            return None
        vectors = len(contents.axes) > 2 and contents.sides[-1] <= MOST_COMPONENTS
        plane = contents.planes(contents.axes[-1] if vectors else None)[-1]
        coloured = vectors and contents.array.dtype == np.uint8
        return Raster(name=contents.name, values=plane, y_down=coloured) if min(plane.shape) > 3 else None
    last = sum(1 for _ in contents) - 1
    frames = open_source(path, request)
    assert not isinstance(frames, Stored)
    sample = next(itertools.islice(frames, last, None))()
    if not isinstance(sample, Table) or sample.of_atoms:
        return sample
    layouts = (
        [sample.layout] if sample.layout else [Layout([at, at + 1]) for at in range(len(sample.columns) - 2)]
    )
    grids = (gridded(sample.name, sample.columns, layout) for layout in layouts)
    return bare_values(sample, request) or next(filter(None, grids), None)


def finite(values: np.ndarray, name: str, top: int = 0, left: int = 0) -> np.ndarray:
    """`values`, a window of a field, if all of them are finite."""
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"{name} has {values[row, column]} at row {top + row}, column {left + column}: "
            "all values must be finite"
        )
    return values
