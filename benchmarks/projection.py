"""A cost model fitted to this machine, and its projection to a cluster that was never measured."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hpcgrain.spectral.tiles import ROWS

from .speed import RANKS

# The network that is assumed: 200 Gbit/s for each node.
RANKS_PER_NODE, BANDWIDTH, LATENCY = 64, 25e9, 1e-6


@dataclass(frozen=True)
class CostModel:
    """Seconds on one core, for the float64 step on every column and for the default extraction."""

    transforms: float  # per point and per log₂ of the side
    passes: float  # per point: moving tiles, and arithmetic
    extraction: float  # per point
    serial: float  # per point: rank 0's merge, at the benchmark's density of grains

    @classmethod
    def fit(cls, sizes: dict[str, Any]) -> Self:
        """Fit the sizes study by least squares on relative errors."""
        sides = np.array(sizes["sides"], float)
        steps, extractions = (
            [sizes["runs"][f"{k} {n}"] for n in sizes["sides"]] for k in ("step", "extraction")
        )
        transforms = np.array([run["phases"]["transforms"] for run in steps])
        serial = np.array([run["phases"]["merge and tables, on rank 0"] for run in extractions])

        def slope(seconds: Any, work: np.ndarray) -> float:
            return float(np.sum(work / seconds) / np.sum((work / seconds) ** 2))

        share = sides**2 / RANKS
        return cls(
            slope(transforms, share * np.log2(sides)),
            slope([run["phases"]["all"] for run in steps] - transforms, share),
            slope([run["phases"]["all"] for run in extractions] - serial, share),
            slope(serial, sides**2),
        )

    def step(self, side: int, ranks: int) -> float:
        """Seconds a step. The slowest rank sets the pace, and tiles round its rows up."""
        rows = math.ceil(side / ranks)
        padded = ROWS * math.ceil(rows / ROWS)
        work = side * (rows * self.transforms * math.log2(side) + padded * self.passes)
        return work + 2 * _transpose(8 * side * padded, ranks) + 2 * LATENCY * math.log2(ranks)

    def extract(self, side: int, ranks: int) -> float:
        """Seconds an extraction: 16 transposes of 1.8 spectra's worth in all, and about 100 halo rounds."""
        each = 8 * side**2 / ranks * 1.8 / 16
        messages = 16 * _transpose(each, ranks) + 100 * _transpose(0, ranks)
        return side**2 * (self.extraction / min(ranks, side // 32) + self.serial) + messages

    def most_ranks(self, side: int) -> int:
        """The largest power of two, up to 4096, that still steps 1.25 times as fast as half as many ranks."""
        return max(
            p for p in (2**n for n in range(1, 13)) if self.step(side, p // 2) >= 1.25 * self.step(side, p)
        )


def _transpose(bytes_a_rank: float, ranks: int) -> float:
    """A message to each rank of every other node, through a link that a node's ranks share."""
    far = max(0, ranks - RANKS_PER_NODE)
    return far * LATENCY + RANKS_PER_NODE * bytes_a_rank * far / ranks / BANDWIDTH
