"""Errors for statistics of one run, whose frames hold the same grains and so are not independent.

The box is cut into blocks. Each block is left out of all frames at once, and the scatter of the outcomes
gives the error.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcgrain.analysis.quantities import Sample, samples_of
from hpcgrain.extraction.segmentation import Segmentation

_SIDE = 4  # blocks


def _without(result: Segmentation, block: int) -> Segmentation:
    """The grains in this block, and their boundaries, no longer count."""
    grains, contacts = result.grains, result.contacts
    column = (grains["x"] * _SIDE // result.box.width) % _SIDE
    row = (grains["y"] * _SIDE // result.box.height) % _SIDE
    inside = row * _SIDE + column == block
    gone = inside[result.sums["grain"][contacts["a"] - 1] - 1]
    return dataclasses.replace(
        result,
        grains=grains | {"on_edge": inside},
        contacts=contacts | {"length": np.where(gone, 0.0, contacts["length"])},
    )


class Jackknife:
    """The samples of some frames with periodic boxes."""

    def __init__(self, results: Sequence[Segmentation]) -> None:
        self.grains = np.mean([len(result.grains["id"]) for result in results])
        self.whole = [samples_of(result) for result in results]
        self._parts = [[samples_of(_without(one, block)) for one in results] for block in range(_SIDE**2)]

    def measure(self, name: str, statistic: Callable[[list[Sample]], Any]) -> tuple[Any, Any]:
        """A statistic of one quantity's samples, a frame each, and its standard error."""
        value, *rest = (statistic([frame[name] for frame in part]) for part in (self.whole, *self._parts))
        return value, np.std(rest, axis=0) * np.sqrt(len(rest) - 1)

    def mean(self, name: str) -> tuple[float, float]:
        """The mean of the frames' means, and its standard error."""
        return self.measure(name, lambda samples: np.mean([one.mean for one in samples if len(one.values)]))
