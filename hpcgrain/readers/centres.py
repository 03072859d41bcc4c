"""A table of grain centres and orientations, from which a run can start."""

import re

import numpy as np

from ..core.errors import InputError
from . import units
from .request import Request
from .samples import Listing
from .sources import open_source
from .stores import Stored

_IN_SPACE = ("x", "y", "z", "qw", "qx", "qy", "qz")


def read_centres(path: str) -> tuple[np.ndarray, str]:
    """The rows, and the unit of length that the header names, if any.

    A row has x, y and an angle in degrees, or x, y, z and the quaternion qw, qx, qy, qz.
    """
    contents = open_source(path, Request(kind="points"))
    if isinstance(contents, Stored):
        columns, unit = (
            list(np.atleast_2d(np.asarray(contents.array[(slice(None),) * len(contents.array.shape)])).T),
            "",
        )
    elif isinstance(table := next(contents)(), Listing):
        columns, unit = [column for column in table.columns if column.dtype.kind == "f"], ""
        if re.search(r"\brad(ians?)?\b", " ".join(table.above), re.I):
            raise InputError(f"{path} gives its angles in radians: give them in degrees")
        if len(table.columns) >= len(_IN_SPACE):
            columns = _in_space(path)
        elif (layout := table.layout) and len(columns) == len(table.columns):
            others = [column for at, column in enumerate(columns) if at not in (*layout.axes[:2], layout.ids)]
            columns, unit = [columns[at] for at in layout.axes[:2]] + others, units.normal(layout.unit)
    else:
        columns, unit = [], ""
    if (
        len(columns) not in (3, 7)
        or any(column.ndim != 1 for column in columns)
        or not np.isfinite(columns).all()
    ):
        raise InputError(
            f"{path} must be a table with three numbers in each row: x, y and the angle in degrees. "
            "In 3D it has seven: x, y, z, and the quaternion qw, qx, qy, qz"
        )
    return np.column_stack(columns).astype(float), unit


def _in_space(path: str) -> list[np.ndarray]:
    """All the columns of a wide table, in the order of `_IN_SPACE` if its header has those names."""
    frames = open_source(path, Request(kind="field"))
    if isinstance(frames, Stored) or not isinstance(table := next(frames)(), Listing):
        return []
    names = re.findall(r"\w+", " ".join(table.above[-1:]).lower())
    if len(names) == len(table.columns) and set(_IN_SPACE) <= set(names):
        return [table.columns[names.index(name)] for name in _IN_SPACE]
    return [column for column in table.columns if column.dtype.kind == "f"]
