"""What a file says of an array's axes: their order, their direction, their spacing and the frames' times."""

import re
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from ..core.errors import InputError
from . import units

_UNEVEN = 0.05  # of a step: places that are rounded in print stray less from an even grid
_ROLES = {"time": r"t|(sim_?)?times?", "step": r"iterations?|steps?"} | {
    axis: rf"{axis}([\W_].*)?" for axis in "xyz"
}


@dataclass
class Geometry:
    """How an array is brought to `[frame, z, y, x]` with rising coordinates, and what is then known of it."""

    order: tuple[int, ...]  # the file's axes, in that order
    backwards: tuple[int, ...] = ()  # those of the file's axes whose coordinates fall
    said: dict[str, Any] = field(default_factory=dict)  # as in `Stored.extras`
    unit: str = ""
    is_grid: bool = False  # the file names its axes in space
    has_frames: bool = False  # and the first axis counts time


def even_step(path: str, axis: str, places: Any) -> float:
    """The step between these places, which must be evenly spaced."""
    places = np.asarray(places, float)
    step, steps = float(places[-1] - places[0]) / (len(places) - 1), np.diff(places)
    if not np.abs(places - np.linspace(places[0], places[-1], len(places))).max() < _UNEVEN * abs(step):
        raise InputError(
            f"the points of {path} are not evenly spaced along {axis}, where the steps go from "
            f"{steps.min():.3g} to {steps.max():.3g}: interpolate it onto an even grid"
        )
    return step


def geometry_of(path: str, dataset: h5py.Dataset) -> Geometry:
    """From HDF5's dimension scales and labels, as Dedalus and netCDF-4 write them."""
    scales = [_scales(dimension, n) for dimension, n in zip(dataset.dims, dataset.shape)]
    roles = [_role(dimension.label) or next(iter(own), "") for dimension, own in zip(dataset.dims, scales)]
    clock = [axis for axis, role in enumerate(roles) if role in ("time", "step")][:1]
    others = [axis for axis in range(dataset.ndim) if axis not in clock]
    sides = [axis for axis in others if dataset.shape[axis] > 1]
    space = sorted((axis for axis in sides if roles[axis] in ("x", "y", "z")), key=lambda axis: roles[axis])
    is_grid, places = len(space) > 1, iter(space[::-1])
    order = [next(places) if is_grid and axis in space else axis for axis in others]
    found = Geometry((*clock, *order), is_grid=is_grid, has_frames=bool(clock))
    found.said = {
        key: scales[axis][key][()] for axis in clock for key in ("time", "step") if key in scales[axis]
    }
    space = space if is_grid else sides[:-3:-1]
    if all(scales[axis] for axis in space):
        for name, axis in zip("xyz", space):
            scale = scales[axis].get(roles[axis]) or next(iter(scales[axis].values()))
            unit = units.normal(_text(scale.attrs.get("units", "")))
            found.unit = unit if name == "x" else found.unit
            at = scale[()] * (units.factor(unit, found.unit) or 1)
            step = even_step(path, roles[axis] or name, at)
            found.said |= {f"d{name}": abs(step), f"{name}0": at.min()}
            found.backwards += (axis,) * (step < 0)
    elif len(space) == 3:
        found.said["dz"] = np.nan  # it is a volume, of unknown spacing
    return found


def _scales(dimension: Any, length: int) -> dict[str, h5py.Dataset]:
    """The lists of numbers that are attached to an axis, by their roles. netCDF's dummies are none."""
    return {
        _role(name) or _role(scale.name.rpartition("/")[2]): scale
        for name, scale in dimension.items()
        if scale.shape == (length,) and scale.dtype.kind in "fiu" and "not a netCDF variable" not in name
    }


def _role(name: str) -> str:
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, name, re.I)), "")


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
