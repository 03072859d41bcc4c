"""A user's density as the start of a run."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.console import say
from ..core.errors import InputError
from ..storage.files import PathLike
from .grids import bare_values, gridded
from .request import Request
from .samples import Layout, Listing, Picture, Raster, Volume
from .sources import open_source
from .stores import MOST_COMPONENTS, Slice, Stored, finite


@dataclass
class Start:
    """A density of this `shape`. Its `values`, if this rank has any, begin at a `corner` of it."""

    name: str
    shape: tuple[int, ...]
    values: Any
    corner: tuple[int, ...] = (0, 0)  # along z and y

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Some rows of one plane. They refuse NaN and infinity."""
        plane, top = divmod(start, self.shape[-2])
        z, y = plane - self.corner[0], top - self.corner[1]
        values = self.values[np.s_[z : z + 1, y : y + stop - start, :][-len(self.shape) :]]
        name = f"plane {plane} of {self.name}" if len(self.shape) > 2 else self.name
        return finite(values.reshape(stop - start, -1), name, top)

    def __getitem__(self, block: tuple[slice, ...]) -> "Start":
        """A copy with only the values of one block."""
        return Start(self.name, self.shape, self.values[block], (0, *(own.start for own in block))[-3:-1])


def open_density(path: PathLike, dimensions: int, dataset: str | None = None) -> Start:
    """The periodic field in a file, or the last of several."""
    sample = _last_frame(path, Request(dataset=dataset), dimensions)
    found = "an image" if isinstance(sample, Picture) or getattr(sample, "y_down", False) else "points"
    if isinstance(sample, Raster | Volume) and found != "an image":
        if len(shape := tuple(sample.values.shape)) == dimensions:
            if sample.skew if isinstance(sample, Volume) else sample.shear:
                say(
                    f"warning: {path} has a sheared box, but a run starts in an upright one, which strains it"
                )
            return Start(sample.name, shape, sample.values)
        found = f"a field of shape {shape}"
    raise InputError(
        f"{path} holds {found}, not a density for this lattice: give a {dimensions}D array of values"
    )


def open_fields(path: PathLike, dimensions: int, count: int, dataset: str | None = None) -> list[Start]:
    """Likewise for a model with so many fields. Several lie along a first axis."""
    if count == 1:
        return [open_density(path, dimensions, dataset)]
    found = open_source(path, Request(dataset=dataset, kind="field"))
    if not isinstance(found, Stored) or found.array.shape[:-dimensions] != (count,):
        raise InputError(
            f"{path} does not hold {count} fields: give an array [field, {'z, ' * (dimensions - 2)}y, x]"
        )
    axes = tuple(range(1, dimensions + 1))
    each = (Slice(found.array, (u, *[None] * dimensions), axes, None) for u in range(count))
    return [Start(f"field {u} of {found.name}", values.shape, values) for u, values in enumerate(each)]


def _last_frame(path: PathLike, request: Request, dimensions: int) -> object:
    """The user has said that it is a field, so nothing is guessed: in 2D, a first axis counts frames."""
    contents = open_source(path, request)
    if isinstance(contents, Stored):
        if contents.kind == "points" or contents.array.dtype.names:
            return None
        if len(contents.axes) == dimensions == 3:
            index = tuple(0 if n == 1 else None for n in contents.array.shape)
            return Volume(name=contents.name, values=Slice(contents.array, index, tuple(contents.axes), None))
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
