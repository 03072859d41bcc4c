"""NumPy and HDF5 files: which of their arrays is the data, and whether it is a field or points."""

import functools
import math
import os
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from ..core.errors import InputError
from ..storage.hdf5 import open_any, open_file, settings_of
from . import limits
from .request import Request
from .samples import Atoms, Frames, Raster
from .stores import NUMPY_ERRORS, Dataset, Member, Npy, Slice, check_length, open_archive, read_header

_FIELD_NAMES = ("psi", "density", "rho", "n", "field", "image", "img", "data")
_POINT_NAMES = ("positions", "position", "pos", "xyz", "xy", "coordinates", "coords", "points", "atoms")
_MOST_COMPONENTS = 4  # of a vector field
_MOST_COLUMNS = 12  # an array with no more, and many rows, is a table of points


def npy_frames(path: str, request: Request) -> Frames:
    """The frames of a .npy file."""
    with open(path, "rb") as file:
        try:
            shape, fortran, dtype = read_header(file)
        except NUMPY_ERRORS as error:
            raise InputError(f"{path} is a damaged .npy file: {error}") from None
        array = Npy(os.path.abspath(path), file.tell(), shape, fortran, dtype)
    limits.check(path, math.prod(shape), limits.STREAMED_POINTS, "values")
    if not dtype.hasobject:
        check_length(path, array.offset + math.prod(shape) * dtype.itemsize, os.path.getsize(path))
    return array_frames(array, path, request)


def npz_frames(path: str, request: Request) -> Frames:
    """The frames of a .npz file."""
    arrays = {}
    with open_archive(path) as archive:
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as member:
                    shape, _, dtype = read_header(member)
                arrays[name[:-4]] = Member(path, name, shape, dtype)
    if not arrays:
        raise InputError(f"{path} is a zip archive with no NumPy array: unpack it, or save a sheet as CSV")
    return _named_frames(path, arrays, {}, request)


def hdf5_frames(path: str, request: Request) -> Frames:
    """The frames of an HDF5 file, which may be the checkpoint of a run."""
    arrays: dict[str, Dataset] = {}
    attributes: dict[str, np.ndarray] = {}

    def visit(name: str, item: Any) -> None:
        # Storage in other files is not followed: a dataset could name any file that the user can read.
        if isinstance(item, h5py.Dataset) and item.shape is not None and not item.external:
            arrays[name] = Dataset(os.path.abspath(path), name, item.shape, item.dtype, item.chunks)

    with open_any(path) as file:
        kind = str(file.attrs.get("kind")) if "hpcgrain_version" in file.attrs else None
        if kind == "result" and not request.dataset:
            raise InputError(f"{path} is a result, with no density: `hpcgrain merge` merges its grains again")
        file.visititems(visit)
        name = _choose(path, arrays, request)
        if name:
            most = max(limits.UNPACKED_BYTES, limits.DATASET_RATIO * os.path.getsize(path))
            most = limits.STREAMED_POINTS * 8 if file[name].is_virtual else most
            limits.check(
                path,
                math.prod(arrays[name].shape) * arrays[name].dtype.itemsize,
                most,
                "unpacked bytes",
                "was all of it written?",
            )
        for holder in [file, *([file[name].parent, file[name]] if name else [])]:
            attributes |= {key: np.asarray(holder.attrs[key]) for key in _EXTRAS if key in holder.attrs}
    if kind == "checkpoint":
        return iter([lambda: _checkpoint(path, arrays["psi"])])
    return _named_frames(path, arrays, attributes, request)


def _checkpoint(path: str, psi: Dataset) -> Raster:
    """A run's state, to be extracted as the run itself does it."""
    with open_file(path, "checkpoint") as file:
        run = settings_of(file)
        run = run.get("run", run)
        options = {
            name: run[name] for name in ("fold", "method", "theta", "min_size") if run.get(name) is not None
        }
        return Raster(
            name=path,
            values=Slice(psi, (None, None), (0, 1), None),
            spacing=(run["dx"], run.get("dy") or run["dx"]),
            periodic=(True, True),
            options=options | {"q": float(np.ravel(run["q"])[0]), "voids": False},
            stamp={"step": int(file.attrs["step"]), "time": float(file.attrs["time"]), "run": run},
            notes=["a run's checkpoint: spacing, lattice and method are the run's"],
        )


_EXTRAS = ("dx", "dy", "step", "time", "box", "cell", "pbc", "species", "types", "type", "typeid", "symbols")


def _leaf(name: str) -> str:
    return name.rpartition("/")[2].lower()


def _choose(path: str, arrays: Mapping[str, Any], request: Request) -> str | None:
    """The name of the array that holds the data, or None if `x` and `y` do."""
    usable = [
        name
        for name, array in arrays.items()
        if math.prod(array.shape) >= 16 and (sum(n > 1 for n in array.shape) > 1 or array.dtype.names)
    ]
    listed = ", ".join(f"{name} {arrays[name].shape}" for name in (usable or list(arrays))[:12]) or "nothing"
    if request.dataset:
        if (name := request.dataset.strip("/")) not in arrays:
            raise InputError(f"{path} has no dataset {request.dataset!r}: it holds {listed}")
        return name
    for names in (_FIELD_NAMES[:1], _FIELD_NAMES + _POINT_NAMES, None):
        if len(found := [name for name in usable if names is None or _leaf(name) in names]) == 1:
            return found[0]
    if not usable and {"x", "y"} <= set(map(_leaf, arrays)):
        return None
    raise InputError(f"{path} holds {listed}: " + ("choose one with --dataset" if usable else "no 2D data"))


def _named_frames(
    path: str, arrays: Mapping[str, Any], attributes: dict[str, Any], request: Request
) -> Frames:
    name, leaves = _choose(path, arrays, request), {_leaf(name): array for name, array in arrays.items()}
    extras = {key: leaves[key] for key in _EXTRAS if key in leaves} | attributes
    extras = {key: array for key, array in extras.items() if not array.dtype.hasobject}
    if name is None:
        axes = [leaves[axis] for axis in "xyz" if axis in leaves]
        if any(
            axis.shape != axes[0].shape or len(axis.shape) != 1 or axis.dtype.kind not in "fiu"
            for axis in axes
        ):
            raise InputError(f"x and y of {path} are not lists of numbers of the same length")
        limits.check(path, axes[0].shape[0], limits.ATOMS, "atoms")
        return array_frames(np.column_stack([axis[()] for axis in axes]), path, request, extras, "points")
    kind = "points" if _leaf(name) in _POINT_NAMES else None
    return array_frames(arrays[name], path, request, extras, kind, [f"read the dataset {name}"])


def array_frames(
    array: Any,
    name: str,
    request: Request,
    extras: Mapping[str, Any] | None = None,
    kind: str | None = None,
    notes: list[str] | None = None,
) -> Frames:
    """The frames of an array: points `[frame, atom, axis]` or a field `[frame, y, x, component]`."""
    extras, notes, kind = extras or {}, notes or [], request.kind or kind
    if array.dtype.hasobject or (array.dtype.kind not in "biufc" and not array.dtype.names):
        raise InputError(f"{name} holds {array.dtype}, not numbers: save an array of plain numbers")
    axes = [axis for axis, n in enumerate(array.shape) if n != 1]
    sides = [array.shape[axis] for axis in axes]
    if len(axes) not in ((1,) if array.dtype.names else (2, 3, 4)) or 0 in sides:
        raise InputError(f"{name} has shape {array.shape}: expected a field [y, x] or points [n, 2 or 3]")
    if points := bool(array.dtype.names) or (kind == "points" if kind else _holds_points(sides)):
        own, components = axes[-2:], None
    else:
        components = _component_axis(axes, sides, request)
        own = [axis for axis in axes if axis != components][-2:]
    if len(stacked := [axis for axis in axes if axis not in (*own, components)]) > 1:
        raise InputError(f"{name} has shape {array.shape}, which is not a stack of 2D fields")
    index: list[Any] = [0 if n == 1 else slice(None) for n in array.shape]
    for frame in range(array.shape[stacked[0]] if stacked else 1):
        for axis in stacked:
            index[axis] = frame
        if points:
            limits.check(name, max(array.shape[axis] for axis in own), limits.ATOMS, "atoms")
            limits.check(name, math.prod(array.shape[axis] for axis in own), limits.PIXELS, "values")
            yield functools.partial(_points, array, tuple(index), name, request, extras, notes)
        else:
            at = None if components is None else int(components > own[0]) * 2
            plane = Slice(array, tuple(index), (own[0], own[1]), at)
            yield functools.partial(_raster, plane, name, kind, extras, notes, bool(stacked))


def _holds_points(sides: list[int]) -> bool:
    if len(sides) == 2:
        return min(sides) <= 3 or (sides[1] <= _MOST_COLUMNS and sides[0] > 8 * sides[1])
    # [frame, atom, axis] has the shape of a vector field [y, x, component], but seldom its proportions.
    return len(sides) == 3 and sides[2] <= 3 and (sides[0] < 16 or sides[1] > 16 * sides[0])


def _component_axis(axes: list[int], sides: list[int], request: Request) -> int | None:
    if len(axes) > 2 and sides[-1] <= _MOST_COMPONENTS:
        return axes[-1]
    if len(axes) > 2 and sides[-3] <= 3 and (len(axes) == 4 or request.frame is None):
        return axes[-3]
    return None


def _scalar(extras: Mapping[str, Any], key: str) -> float | None:
    array = extras.get(key)
    if array is None or math.prod(array.shape) != 1 or array.dtype.kind not in "fiu":
        return None
    return value if math.isfinite(value := float(np.ravel(array[()])[0])) else None


def _raster(
    plane: Slice, name: str, kind: str | None, extras: Mapping[str, Any], notes: list[str], stacked: bool
) -> Raster:
    limits.check(name, math.prod(plane.shape), limits.STREAMED_POINTS, "points")
    raster = Raster(name=name, values=plane, notes=list(notes))
    colors = plane.components == 2 and plane.array.dtype == np.uint8
    if kind == "image" or colors:
        from .images import from_pixels

        limits.check(name, math.prod(plane.shape), limits.PIXELS, "pixels")
        raster = from_pixels(np.asarray(plane.array[plane.index]), name)
    elif plane.components is not None or plane.array.dtype.kind == "c":
        what = "complex values" if plane.components is None else "vectors"
        hint = " (if the first axis counts frames, choose one with --frame)" if plane.components == 0 else ""
        raster.notes.append(f"took the norm of its {what}{hint}")
    elif not kind and plane.array.dtype.str[1:] in ("u1", "u2") and math.prod(plane.shape) <= limits.PIXELS:
        raster.is_image = True  # what a camera gives
        raster.notes.append("took its whole numbers as an image, with row 0 at the bottom (--kind, --y-down)")
    if (dx := _scalar(extras, "dx") or 0) > 0:
        raster.spacing = dx, abs(_scalar(extras, "dy") or dx)
    for key, number in (("step", int), ("time", float)):
        if not stacked and (value := _scalar(extras, key)) is not None:
            raster.stamp[key] = number(value)
    return raster


def _points(
    array: Any,
    index: tuple[Any, ...],
    name: str,
    request: Request,
    extras: Mapping[str, Any],
    notes: list[str],
) -> Atoms:
    from .columns import atoms_of_array, cell_of

    atoms = atoms_of_array(np.asarray(array[index]), name, request)
    atoms.notes[:0] = notes
    for key in ("species", "types", "type", "typeid", "symbols"):
        if key in extras and extras[key].shape == (len(atoms.positions),):
            atoms.species = np.asarray(extras[key][()])
    for key in ("box", "cell"):
        if key in extras and math.prod(extras[key].shape) <= 9 and request.box is None:
            atoms.cell = cell_of(np.asarray(extras[key][()]), name)
    if "pbc" in extras and extras["pbc"].shape in ((2,), (3,)):
        atoms.pbc = (*map(bool, extras["pbc"][()]), False)[:3]
    return atoms
