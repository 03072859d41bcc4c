"""What an array holds, judged by its shape and its values: points, a field or a picture."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..readers import limits
from ..readers.extras import describe_atoms, grid_of, origin_of
from ..readers.request import Request
from ..readers.samples import Atoms, Loader, Picture, Raster, Volume
from ..readers.stores import MOST_COMPONENTS, Slice, Stored

_MOST_COLUMNS, _TALL = 12, 8  # an array with no more columns, and so many times the rows, lists points
_THINNEST = 16  # samples: a thinner grid cannot hold a lattice, nor can one that is so many times as long
_EVEN = 0.65  # of the usual distance to the nearest atom: nine atoms in ten keep further apart
_SPREAD = 1.2  # that distance over √(σ₁σ₂/n) is 3.5 for atoms that fill a plane, and near 0 on a curve
_WHITE, _WHOLE = 65535, 0.01  # the highest grey level, and how far a float32 may be from one


def array_frames(stored: Stored, request: Request) -> Iterator[Loader]:
    """The frames of an array: points `[frame, atom, axis]` or a field `[frame, y, x, component]`."""
    kind = request.kind or stored.kind
    if stored.array.dtype.names:
        index = tuple(0 if n == 1 else slice(None) for n in stored.array.shape)
        yield functools.partial(_points, stored, index, stored.sides, request)
    elif kind == "points" if kind else _holds_points(stored):
        for plane in stored.planes():
            yield functools.partial(_points, stored, plane.index, list(plane.shape), request)
    elif _is_volume(stored, request):
        vectors = len(stored.axes) == 4 and stored.sides[-1] <= MOST_COMPONENTS
        for block in stored.planes(stored.axes[-1] if vectors else None, 3):
            yield functools.partial(_field, stored, block)
    else:
        for plane in stored.planes(_component_axis(stored, request)):
            yield functools.partial(_raster, stored, plane, kind)


def _is_volume(stored: Stored, request: Request) -> bool:
    """A bare array of three axes is a stack of frames. A file that gives a spacing along z knows better."""
    if request.dimensions_asked:
        return request.dimensions_asked == 3
    sides = [n for n in stored.sides if n > MOST_COMPONENTS]
    return "dz" in stored.extras and len(sides) > 2 and min(sides[-3:]) >= _THINNEST


def _holds_points(stored: Stored) -> bool:
    sides = stored.sides
    if len(sides) == 2:
        return min(sides) <= 3 or (sides[1] <= _MOST_COLUMNS and sides[0] > _TALL * sides[1])
    if len(sides) != 3 or sides[2] > 3 or stored.array.dtype.kind == "c":
        return False
    # [frame, atom, axis] has the shape of a vector field [y, x, component]. Its values tell them apart.
    if sides[0] < _THINNEST or sides[1] > _THINNEST * sides[0]:
        return True
    first = np.asarray(stored.array[stored.planes()[0].index], float)
    return stored.array.dtype.itemsize > 1 and _keep_apart(first)


def _keep_apart(points: np.ndarray) -> bool:
    """Whether points fill a plane with no two close, as atoms do. A row of vectors crowds on a curve."""
    if len(points) < _THINNEST or not np.isfinite(points).all():
        return False
    some = points[:: len(points) // 100 + 1]
    nearest = [np.partition(np.linalg.norm(points - point, axis=1), 1)[1] for point in some]
    close, usual = np.quantile(nearest, [0.1, 0.5])
    widths = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(points.T))))[-2:]
    return bool(
        close > _EVEN * usual and _SPREAD * math.sqrt(widths.prod() / len(points)) < usual < widths[0] / 2
    )


def _component_axis(stored: Stored, request: Request) -> int | None:
    axes, sides = stored.axes, stored.sides
    if len(axes) > 2 and sides[-1] <= MOST_COMPONENTS:
        return axes[-1]
    is_counted = request.frame is not None or (stored.has_frames and axes[0] == 0)
    return axes[-3] if len(axes) > 2 and sides[-3] <= 3 and (len(axes) == 4 or not is_counted) else None


def _holds_grey_levels(plane: Slice) -> bool:
    """Whether the values are whole numbers up to 65,535, as they are or scaled to end at 1."""
    if (dtype := plane.array.dtype).str[1:] in ("u1", "u2", "b1") or dtype.kind == "c":
        return dtype.kind != "c"
    rows = np.linspace(0, plane.shape[0] - 1, 11, dtype=int)[1:-1].tolist()
    some = np.array([plane.stored((slice(row, row + 1), slice(None))) for row in rows], float)
    levels = some * _WHITE if some.max() <= 1 else some  # n / 255 is 257 n / 65,535
    whole = np.abs(levels - levels.round().clip(0, _WHITE)).max() < _WHOLE
    # A field of zeros and ones marks places, and is no picture unless it has colour channels.
    return bool(whole) and len(np.unique(some)) > (2 if plane.components is None else 1)


def _raster(stored: Stored, plane: Slice, kind: str | None) -> Raster | Volume | Picture:
    limits.check(stored.name, count := math.prod(plane.shape), limits.STREAMED_POINTS, "points")
    may_be_picture = not kind and count <= limits.PIXELS and plane.components != 0
    if kind != "image" and not (may_be_picture and _holds_grey_levels(plane)):
        return _field(stored, plane)
    limits.check(stored.name, count, limits.PIXELS, "pixels")
    picture = Picture(**grid_of(stored, plane), pixels=np.asarray(plane.array[plane.index]))
    picture.notes += ["took its grey levels as a picture, with row 0 at the top (--kind, --y-down)"] * (
        not kind
    )
    return picture


def _field(stored: Stored, frame: Slice) -> Raster | Volume:
    said = grid_of(stored, frame)
    said |= {"values": frame, "origin": origin_of(stored, len(frame.axes))}
    if frame.takes_norm:
        what = "complex values" if frame.components is None else "vectors"
        hint = " (if the first axis counts frames, choose one with --frame)" if frame.components == 0 else ""
        said["notes"].append(f"took the magnitude of its {what}{hint}")
    return Raster(**said) if len(frame.axes) == 2 else Volume(**said)


def _points(stored: Stored, index: tuple[Any, ...], sides: list[int], request: Request) -> Atoms:
    from .columns import atoms_of_array

    limits.check(stored.name, max(sides), limits.ATOMS, "atoms")
    limits.check(stored.name, math.prod(sides), limits.PIXELS, "values")
    atoms = atoms_of_array(np.asarray(stored.array[index]), stored.name, request)
    atoms.notes[:0] = stored.notes
    describe_atoms(stored, atoms, request.box is None)
    return atoms
