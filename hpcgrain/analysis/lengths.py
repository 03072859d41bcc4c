"""A result in another unit of length, so that files in nm and in µm pool."""

import dataclasses

from ..extraction.segmentation import Segmentation, Table
from ..readers.units import factor

_LENGTHS = ("size", "x", "y", "z", "perimeter", "length", "semi_axis_a", "semi_axis_b", "semi_axis_c")
_POWERS = {"volume": 3, "area": 2, "surface_area": 2} | dict.fromkeys(_LENGTHS, 1)  # of length, in a column


def in_unit(result: Segmentation, unit: str) -> Segmentation:
    """The result with its lengths in `unit`, or as it is if its own unit does not convert to that."""
    if (scale := factor(result.box.unit, unit)) is None:
        return result

    def scaled(table: Table) -> Table:
        return table | {name: table[name] * scale**power for name, power in _POWERS.items() if name in table}

    box = result.box.resized([side * scale for side in result.box.sides])
    return dataclasses.replace(
        result,
        box=dataclasses.replace(box, origin=tuple(x * scale for x in box.origin), unit=unit),
        settings=result.settings | {"q": result.q / scale},
        grains=scaled(result.grains),
        boundaries=scaled(result.boundaries),
        sums=scaled(result.sums),
        contacts=scaled(result.contacts),
    )
