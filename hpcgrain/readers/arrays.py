"""NumPy and HDF5 files: the array that holds their data, and what stands beside it."""

import dataclasses
import math
import os
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from ..core.errors import InputError
from ..storage.hdf5 import open_any, open_file, settings_of
from . import limits
from .libraries import decoding
from .request import Request
from .samples import Frames, Raster, Volume
from .scales import geometry_of
from .stores import NUMPY_ERRORS, Dataset, Member, Npy, Slice, Stored, check_length, open_archive, read_header

_FIELD_NAMES = ("psi", "density", "rho", "n", "field", "image", "img", "data")
_POINT_NAMES = ("positions", "position", "pos", "xyz", "xy", "coordinates", "coords", "points", "atoms")


def open_npy(path: str, request: Request) -> Stored:
    """The array of a .npy file."""
    with open(path, "rb") as file:
        try:
            shape, fortran, dtype = read_header(file)
        except NUMPY_ERRORS as error:
            raise InputError(f"{path} is a damaged .npy file: {error}") from None
        array = Npy(os.path.abspath(path), file.tell(), shape, fortran, dtype)
    limits.check(path, math.prod(shape), limits.STREAMED_POINTS, "values")
    if not dtype.hasobject:
        check_length(path, array.offset + math.prod(shape) * dtype.itemsize, os.path.getsize(path))
    return Stored(name=path, array=array)


def open_npz(path: str, request: Request) -> Stored:
    """The array of a .npz file."""
    arrays = {}
    with open_archive(path) as archive:
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as member:
                    shape, _, dtype = read_header(member)
                arrays[name[:-4]] = Member(path, name, shape, dtype)
    if not arrays:
        raise InputError(f"{path} is a zip archive with no NumPy array: unpack it, or save a sheet as CSV")
    return among(path, arrays, {}, request)


def open_hdf5(path: str, request: Request) -> Stored | Frames:
    """The array of an HDF5 file, which may be the checkpoint of a run."""
    arrays: dict[str, Dataset] = {}
    attributes: dict[str, np.ndarray] = {}

    def visit(name: str, item: Any) -> None:
        # Storage in other files is not followed: a dataset could name any file that the user can read.
        if isinstance(item, h5py.Dataset) and item.shape is not None and not item.external:
            arrays[name] = Dataset(os.path.abspath(path), name, item.shape, item.dtype, item.chunks)

    geometry = None
    with open_any(path) as file, decoding(path, "an HDF5 file"):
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
            if {"DIMENSION_LIST", "DIMENSION_LABELS"} & set(file[name].attrs):
                geometry = geometry_of(path, file[name])
                shape = tuple(arrays[name].shape[axis] for axis in geometry.order)
                arrays[name] = dataclasses.replace(arrays[name], shape=shape, geometry=geometry)
        for holder in [file, *([file[name].parent, file[name]] if name else [])]:
            attributes |= {key: np.asarray(holder.attrs[key]) for key in _EXTRAS if key in holder.attrs}
    # Several fields, if they are asked for as such, are an array like any other.
    is_stack = (
        request.kind == "field" and name == "psi" and len(arrays[name].shape) > 2 + ("dz" in attributes)
    )
    if kind == "checkpoint" and not is_stack:
        return iter([lambda: _checkpoint(path, arrays["psi"])])
    stored = among(path, arrays, attributes, request)
    if geometry:
        stored.extras = {**stored.extras, **{key: np.asarray(value) for key, value in geometry.said.items()}}
        stored.unit, stored.has_frames = geometry.unit, geometry.has_frames
        stored.kind = "field" if geometry.is_grid else stored.kind
        stored.notes.append("took its axes from the file's dimension scales and labels")
    return stored


def _checkpoint(path: str, psi: Dataset) -> Raster | Volume:
    """A run's state, to be extracted as the run itself does it."""
    with open_file(path, "checkpoint") as file:
        run = settings_of(file)
        run = run.get("run", run)
        options = {
            name: run[name]
            for name in ("fold", "method", "theta", "min_size", "smoothing", "dislocations")
            if run.get(name) is not None
        }
        if len(psi.shape) > len(run["size"]):
            raise InputError(f"{path} has {psi.shape[0]} fields, and extract takes one: see its run's frames")
        options |= {"q": float(np.ravel(run["q"])[0]), "voids": run.get("method") != "paper"}
        axes, is_volume = tuple(range(len(psi.shape))), len(psi.shape) == 3
        cell = file.attrs.get("cell", np.eye(len(axes)))
        edges = tuple(map(tuple, (cell / cell.diagonal()[:, None]).tolist()))
        lean = {"skew": edges if np.tril(cell, -1).any() else ()} if is_volume else {"shear": edges[1][0]}
        return (Volume if is_volume else Raster)(
            **lean,
            name=path,
            values=Slice(psi, (None,) * len(axes), axes, None),
            spacing=tuple(float(file.attrs[f"d{'xyz'[axis]}"]) for axis in axes),  # type: ignore[arg-type]
            periodic=(True,) * len(axes),
            options=options | ({"lattice": run["lattice"]} if is_volume else {}),
            stamp={"step": int(file.attrs["step"]), "time": float(file.attrs["time"]), "run": run},
            notes=["a run's checkpoint: spacing, lattice and method are the run's"],
        )


_EXTRAS = (
    "dx",
    "dy",
    "dz",
    "step",
    "time",
    "box",
    "cell",
    "pbc",
    "species",
    "types",
    "type",
    "typeid",
    "symbols",
)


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


def among(path: str, arrays: Mapping[str, Any], attributes: dict[str, Any], request: Request) -> Stored:
    """The data among the named `arrays` of a file."""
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
        return Stored(
            name=path, array=np.column_stack([axis[()] for axis in axes]), extras=extras, kind="points"
        )
    kind = "points" if _leaf(name) in _POINT_NAMES else None
    return Stored(name=path, array=arrays[name], extras=extras, kind=kind, notes=[f"read the dataset {name}"])
