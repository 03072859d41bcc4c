"""What an array holds, judged by its shape and its values: points, a field or a picture."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..readers import limits
from ..readers.request import Request
from ..readers.samples import Atoms, Loader, Picture, Raster, Volume
from ..readers.stores import MOST_COMPONENTS, Slice, Stored
from .columns import atoms_of_array

_MOST_COLUMNS = 12  # an array with no more, and many rows, is a table of points
_THINNEST_VOLUME = 16  # samples: a thinner grid cannot hold a lattice along its third axis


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
        for block in (blocks := stored.planes(stored.axes[-1] if vectors else None, 3)):
            yield functools.partial(_volume, stored, block, len(blocks) > 1)
    else:
        for plane in (planes := stored.planes(_component_axis(stored.axes, stored.sides, request))):
            yield functools.partial(_raster, stored, plane, kind, len(planes) > 1)


def _is_volume(stored: Stored, request: Request) -> bool:
    """A bare array of three axes is a stack of frames. A file that gives a spacing along z knows better."""
    if request.dimensions_asked:
        return request.dimensions_asked == 3
    sides = [n for n in stored.sides if n > MOST_COMPONENTS]
    return "dz" in stored.extras and len(sides) > 2 and min(sides[-3:]) >= _THINNEST_VOLUME


def _volume(stored: Stored, block: Slice, stacked: bool) -> Volume:
    volume, extras = Volume(name=stored.name, values=block, notes=list(stored.notes)), stored.extras
    if block.components is not None or block.array.dtype.kind == "c":
        volume.notes.append(
            f"took the magnitude of its {'vectors' if block.components else 'complex values'}"
        )
    if (dx := _scalar(extras, "dx") or 0) > 0:
        volume.spacing = tuple(abs(_scalar(extras, f"d{axis}") or dx) for axis in "xyz")
    volume.origin = tuple(_scalar(extras, f"{axis}0") or 0.0 for axis in "xyz")
    volume.stamp = {} if stacked else _stamp(extras)
    return volume


def _stamp(extras: Mapping[str, Any]) -> dict[str, Any]:
    values = ((key, number, _scalar(extras, key)) for key, number in (("step", int), ("time", float)))
    return {key: number(value) for key, number, value in values if value is not None}


def _holds_points(stored: Stored) -> bool:
    sides = stored.sides
    if len(sides) == 2:
        return min(sides) <= 3 or (sides[1] <= _MOST_COLUMNS and sides[0] > 8 * sides[1])
    if len(sides) > 3 or len(sides) < 2 or sides[2] > 3 or stored.array.dtype.kind == "c":
        return False
    # [frame, atom, axis] has the shape of a vector field [y, x, component]. Its values tell them apart.
    if sides[0] < 16 or sides[1] > 16 * sides[0]:
        return True
    first = np.asarray(stored.array[stored.planes()[0].index], float)
    return stored.array.dtype.itemsize > 1 and _keep_apart(first)


def _keep_apart(points: np.ndarray) -> bool:
    """Whether points fill a plane with no two close, as atoms do. A row of vectors crowds on a curve."""
    some = points[:: len(points) // 100 + 1]
    if len(points) < 16 or not np.isfinite(points).all():
        return False
    nearest = [np.partition(np.linalg.norm(points - point, axis=1), 1)[1] for point in some]
    close, usual = np.quantile(nearest, [0.1, 0.5])
    widths = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(points.T))))[-2:]
    return bool(
        close > 0.65 * usual
        and usual > 1.2 * math.sqrt(widths.prod() / len(points))
        and widths[0] > 2 * usual
    )


def _component_axis(axes: list[int], sides: list[int], request: Request) -> int | None:
    if len(axes) > 2 and sides[-1] <= MOST_COMPONENTS:
        return axes[-1]
    if len(axes) > 2 and sides[-3] <= 3 and (len(axes) == 4 or request.frame is None):
        return axes[-3]
    return None


def _holds_grey_levels(plane: Slice) -> bool:
    """Whether the values are whole numbers up to 65,535, as they are or scaled to end at 1."""
    if (dtype := plane.array.dtype).str[1:] in ("u1", "u2", "b1") or dtype.kind == "c":
        return dtype.kind != "c"
    index, rows = list(plane.index), []
    for row in np.linspace(0, plane.shape[0] - 1, 11, dtype=int)[1:-1].tolist():
        index[plane.axes[0]] = slice(row, row + 1)
        rows.append(plane.array[tuple(index)])
    some = np.array(rows, float)
    levels = some * 65535 if some.max() <= 1 else some  # n / 255 is 257 n / 65,535
    whole = np.abs(levels - levels.round().clip(0, 65535)).max() < 0.01
    # A field of zeros and ones marks places, and is no picture unless it has colour channels.
    return bool(whole) and len(np.unique(some)) > (2 if plane.components is None else 1)


def _scalar(extras: Mapping[str, Any], key: str) -> float | None:
    array = extras.get(key)
    if array is None or math.prod(array.shape) != 1 or array.dtype.kind not in "fiu":
        return None
    return value if math.isfinite(value := float(np.ravel(array[()])[0])) else None


def _raster(stored: Stored, plane: Slice, kind: str | None, stacked: bool) -> Raster | Picture:
    name, extras, notes = stored.name, stored.extras, list(stored.notes)
    limits.check(name, math.prod(plane.shape), limits.STREAMED_POINTS, "points")
    sample: Raster | Picture = Raster(name=name, values=plane, notes=notes)
    fits = math.prod(plane.shape) <= limits.PIXELS
    if kind == "image" or (not kind and fits and plane.components != 0 and _holds_grey_levels(plane)):
        limits.check(name, math.prod(plane.shape), limits.PIXELS, "pixels")
        notes += (
            [] if kind else ["took its grey levels as a picture, with row 0 at the top (--kind, --y-down)"]
        )
        sample = Picture(name=name, pixels=np.asarray(plane.array[plane.index]), notes=notes)
    elif plane.components is not None or plane.array.dtype.kind == "c":
        what = "complex values" if plane.components is None else "vectors"
        hint = " (if the first axis counts frames, choose one with --frame)" if plane.components == 0 else ""
        notes.append(f"took the magnitude of its {what}{hint}")
    if (dx := _scalar(extras, "dx") or 0) > 0:
        sample.spacing = dx, abs(_scalar(extras, "dy") or dx)
    if isinstance(sample, Raster):
        sample.origin = _scalar(extras, "x0") or 0.0, _scalar(extras, "y0") or 0.0
    sample.stamp |= {} if stacked else _stamp(extras)
    return sample


def _points(stored: Stored, index: tuple[Any, ...], sides: list[int], request: Request) -> Atoms:
    name, extras = stored.name, stored.extras
    limits.check(name, max(sides), limits.ATOMS, "atoms")
    limits.check(name, math.prod(sides), limits.PIXELS, "values")
    atoms = atoms_of_array(np.asarray(stored.array[index]), name, request)
    atoms.notes[:0] = stored.notes
    for key in ("species", "types", "type", "typeid", "symbols"):
        if key in extras and extras[key].shape == (len(atoms.positions),):
            atoms.species = np.asarray(extras[key][()])
    for key in ("box", "cell"):
        if key in extras and math.prod(extras[key].shape) <= 9 and request.box is None:
            atoms.cell = _cell_of(np.asarray(extras[key][()]), name)
    if "pbc" in extras and extras["pbc"].shape in ((2,), (3,)):
        atoms.pbc = (*map(bool, extras["pbc"][()]), False)[:3]
    return atoms


def _cell_of(values: np.ndarray, name: str) -> np.ndarray:
    """Three cell vectors, from sides, bounds, vectors, HOOMD's sides and tilts, or sides and angles."""
    if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise InputError(f"the box of {name} is not numbers: give --box")
    values, cell = np.squeeze(values).astype(float), np.zeros((3, 3))
    if values.shape == (3, 3) or (values.shape == (2, 2) and abs(values[0, 1]) < values[0, 0]):
        cell[: len(values), : len(values)] = values
    elif values.shape in ((2, 2), (3, 2), (2, 3)):
        by_row = values.shape[1] == 2 and (np.diff(values)[:2] > 0).all()
        cell[np.diag_indices(max(values.shape))] = np.diff(values if by_row else values.T)[:, 0]
    elif values.shape == (6,):
        (lx, ly, lz), (xy, xz, yz) = values[:3], values[3:]
        cell[:] = [[lx, 0, 0], [xy * ly, ly, 0], [xz * lz, yz * lz, lz]]
        if values[3:].min() > 10:
            cell[1:] = [[ly * np.cos(np.radians(yz)), ly * np.sin(np.radians(yz)), 0], [0, 0, lz]]
    elif values.size in (1, 2, 3):
        cell[np.diag_indices(max(2, values.size))] = values
    else:
        raise InputError(f"cannot tell what the box of {name}, of shape {values.shape}, means: give --box")
    return cell
