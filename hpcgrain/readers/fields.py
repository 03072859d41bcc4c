"""A user's density as the start of a run."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..storage.files import PathLike
from .grids import bare_values, gridded
from .request import Request
from .samples import Grid, Layout, Listing, Part, Picture, Raster
from .sources import open_source
from .stores import MOST_COMPONENTS, Stored


@dataclass
class Planes:
    """A density, as the `[y, x]` planes that this rank has of it. In two dimensions there is one."""

    name: str
    shape: tuple[int, ...]
    planes: dict[int, Grid]

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Some rows of one plane. They refuse NaN and infinity."""
        z, top = divmod(start, self.shape[-2])
        name = f"plane {z} of {self.name}" if len(self.shape) > 2 else self.name
        return finite(self.planes[z][top : top + stop - start, :], name, top)

    def __getitem__(self, block: tuple[slice, ...]) -> "Planes":
        """A copy with only the values of one block."""
        *stacked, rows, _ = block
        numbers = range(len(self.planes))[stacked[0]] if stacked else [0]
        shape = self.shape[-2], self.shape[-1]
        planes: dict[int, Grid] = {z: Part(self.planes[z][rows, :], (-rows.start, 0), shape) for z in numbers}
        return Planes(self.name, self.shape, planes)


def open_density(path: PathLike, dimensions: int, dataset: str | None = None) -> Planes:
    """The periodic field in a file. In two dimensions, the last of several."""
    request = Request(dataset=dataset)
    if dimensions == 3:
        stored = open_source(path, request)
        if not isinstance(stored, Stored) or len(stored.sides) != 3 or stored.array.dtype.kind == "c":
            found = f"an array of shape {stored.array.shape}" if isinstance(stored, Stored) else "no array"
            raise InputError(f"{path} holds {found}, but a 3D lattice starts from a real array [z, y, x]")
        return Planes(stored.name, tuple(stored.sides), dict(enumerate(stored.planes())))
    raster = _last_frame(path, request)
    if not isinstance(raster, Raster) or raster.y_down:
        found = "an image" if isinstance(raster, Raster | Picture) else "points"
        raise InputError(f"{path} holds {found}, not a density: give a 2D array of values")
    return Planes(raster.name, tuple(raster.values.shape), {0: raster.values})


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
    if not isinstance(sample, Listing) or sample.of_atoms:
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
