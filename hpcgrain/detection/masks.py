"""A user's mask: which points of a raster count."""

import math
import os
from typing import Any

from ..core.errors import InputError
from ..readers import limits
from ..readers.request import Request
from ..readers.samples import Raster
from .frames import read_sample


def apply_mask(raster: Raster, mask: Any) -> None:
    """Leave out where `mask`, an array or a file, is black or zero."""
    name = str(mask) if isinstance(mask, str | os.PathLike) else "the mask"
    sample = read_sample(mask, Request(kind="field"))
    if not isinstance(sample, Raster) or sample.values.shape != raster.values.shape:
        found = "{1} × {0}".format(*sample.values.shape) if isinstance(sample, Raster) else "not a picture"
        raise InputError(
            "{2} is {3}, but {4} is {1} × {0}: give a mask of the same size".format(
                *raster.values.shape, name, found, raster.name
            )
        )
    limits.check(name, math.prod(sample.values.shape), limits.PIXELS, "pixels")
    values = sample.values[:, :]
    valid = values > 0.5 if sample.is_image else values != 0
    if sample.is_image and not values.any():  # all one colour, which scaling has lost
        from ..readers.images import by_pillow

        valid[:] = by_pillow(name, 0).any()
    for limit in (sample.valid, raster.valid):
        valid &= True if limit is None else limit[:, :]
    if not valid.any():
        raise InputError(f"{name} leaves nothing of {raster.name}: white or 1 marks what to keep")
    raster.valid = valid
