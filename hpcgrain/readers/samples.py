"""What the readers give: one frame of an input, as values on a grid or as points."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..core.box import Box
from ..core.field import Field


class Grid(Protocol):
    """A real array, or a picklable stand-in that reads the slices it is indexed with."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, window: tuple[slice, ...], /) -> np.ndarray: ...


@dataclass(kw_only=True)
class Sample:
    name: str  # for messages
    unit: str = ""
    notes: list[str] = field(default_factory=list)  # what was assumed, for the user
    warnings: list[str] = field(default_factory=list)  # what may be wrong
    stamp: dict[str, Any] = field(default_factory=dict)  # step and time, where the file has them


@dataclass(kw_only=True)
class Raster(Sample):
    """A field or an image."""

    values: Grid
    spacing: tuple[float, float] | None = None  # dx, dy
    origin: tuple[float, ...] = (0.0, 0.0)
    shear: float = 0.0
    y_down: bool = False
    periodic: tuple[bool, ...] | None = None
    valid: Grid | None = None
    is_image: bool = False  # it may have lighting, dust and annotations
    options: dict[str, Any] = field(default_factory=dict)  # of the extraction, where the file settles them

    @property
    def steps(self) -> tuple[float, float]:
        """dx and dy, which are 1 if nothing is known of them."""
        return self.spacing or (1.0, 1.0)

    def to_field(self) -> Field:
        """The form that the extraction takes."""
        (ny, nx), (dx, dy), values, valid = self.values.shape, self.steps, self.values, self.valid
        periodic = self.periodic or (True, True)
        return Field(
            (ny, nx),
            Box(nx * dx, ny * dy, periodic, self.shear, self.y_down, self.origin, self.unit),
            lambda start, stop: values[start:stop, :],
            None if valid is None else lambda start, stop: valid[start:stop, :],
            self.name,
        )


@dataclass(kw_only=True)
class Volume(Sample):
    """A field `[z, y, x]`."""

    values: Grid
    spacing: tuple[float, ...] | None = None  # dx, dy, dz
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)
    skew: tuple[tuple[float, ...], ...] = ()  # as in Box
    periodic: tuple[bool, ...] | None = None
    options: dict[str, Any] = field(default_factory=dict)  # of the extraction, where the file settles them

    @property
    def steps(self) -> tuple[float, ...]:
        """dx, dy and dz, which are 1 if nothing is known of them."""
        return self.spacing or (1.0, 1.0, 1.0)

    def to_field(self) -> Field:
        """The form that the extraction takes."""
        values, shape = self.values, tuple(self.values.shape)
        box = Box(0, 0, self.periodic or (True,) * 3, origin=self.origin, unit=self.unit, skew=self.skew)

        def rows(start: int, stop: int) -> np.ndarray:
            z, y = divmod(start, shape[1])
            return values[z : z + 1, y : y + stop - start, :][0]

        return Field(
            shape, box.resized([n * d for n, d in zip(shape[::-1], self.steps)]), rows, name=self.name
        )


@dataclass(kw_only=True)
class Atoms(Sample):
    """Points, as the file has them."""

    positions: np.ndarray  # [atom, 2 or 3]
    species: np.ndarray | None = None
    ids: np.ndarray | None = None
    cell: np.ndarray | None = None  # three vectors as rows; that along the sheet's normal may be zero
    corner: np.ndarray | None = None  # of the cell; None if the file does not say where it lies
    pbc: tuple[bool, ...] | None = None  # along each cell vector
    box_hints: list[float] = field(default_factory=list)  # numbers above the data, which may be its box
    third: np.ndarray | None = None  # an unnamed column after x and y: either z, or something else


@dataclass(frozen=True)
class Layout:
    """Column numbers, from 0."""

    axes: list[int]
    species: int | None = None
    ids: int | None = None
    unit: str = ""
    plane: str = "xy"  # of two coordinates: with z among them, a cell's vectors need all three
    scales: Sequence[float] = ()  # that bring each coordinate to the unit
    third: int | None = None  # as in Atoms

    def atoms(self, name: str, columns: Sequence[np.ndarray]) -> Atoms:
        """The points in these columns."""
        positions = np.column_stack([columns[at] for at in self.axes]).astype(float, copy=False)
        if set(self.scales) - {1}:
            positions *= self.scales
        return Atoms(
            name=name,
            positions=positions
            if self.plane == "xy"
            else np.insert(positions, int(self.plane == "xz"), 0, axis=1),
            species=None if self.species is None else columns[self.species],
            ids=None if self.ids is None else columns[self.ids],
            unit=self.unit,
            third=None if self.third is None else columns[self.third].astype(float),
        )


@dataclass(kw_only=True)
class Picture(Sample):
    """The pixels of an image, with row 0 at the top."""

    pixels: np.ndarray  # [row, column] or [row, column, channel]
    alpha: bool = True  # whether a second or fourth channel is opacity
    spacing: tuple[float, float] | None = None


@dataclass(kw_only=True)
class Listing(Sample):
    """Columns that the file does not explain."""

    columns: list[np.ndarray]
    layout: Layout | None = None  # if the coordinates have names
    above: list[str] = field(default_factory=list)  # the lines before the rows
    of_atoms: dict[str, Any] | None = None  # if the rows are known to be atoms, the other fields of Atoms


# Readers yield a loader for each frame, which is called, if at all, before the next is asked for.
Loader = Callable[[], Raster | Volume | Atoms | Picture | Listing]
Frames = Iterator[Loader]


@dataclass(frozen=True)
class Part:
    """The rectangle of a grid that has this `shape` and starts at this `corner`."""

    whole: Grid
    corner: tuple[int, int]
    shape: tuple[int, int]

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        rows, columns = (range(at, at + n)[part] for at, n, part in zip(self.corner, self.shape, window))
        return self.whole[rows.start : rows.stop, columns.start : columns.stop]
