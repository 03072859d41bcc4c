"""A cost model fitted to this machine, and its projection to a cluster that was never measured."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hpcgrain.spectral.lanes.tiles import slices_for

from .speed import RANKS

# The cluster that is assumed: 200 Gbit/s and 400 GB/s of memory for each node, and AVX-512.
RANKS_PER_NODE, BANDWIDTH, LATENCY, MEMORY, LANES = 64, 25e9, 1e-6, 400e9, 8
_STREAMED = 48  # bytes a point that the float64 step reads and writes


@dataclass(frozen=True)
class CostModel:
    """Seconds on one core, for the float64 step on every column and for the default extraction."""

    rows: float  # the row pass, per point and per log₂ of the side
    columns: float  # likewise
    extraction: float  # per point
    serial: float  # per point: rank 0's merge, at the benchmark's density of grains

    @classmethod
    def fit(cls, sizes: dict[str, Any]) -> Self:
        """Fit the sizes study by least squares on relative errors."""
        sides = np.array(sizes["sides"], float)

        def seconds(task: str, phase: str) -> np.ndarray:
            return np.array([sizes["runs"][f"{task} {n}"]["phases"][phase] for n in sizes["sides"]])

        def slope(seconds: np.ndarray, work: np.ndarray) -> float:
            return float(np.sum(work / seconds) / np.sum((work / seconds) ** 2))

        share, serial = sides**2 / RANKS, seconds("extraction", "merge and tables, on rank 0")
        passes = (slope(seconds("step", name), share * np.log2(sides)) for name in ("rows", "columns"))
        return cls(*passes, slope(seconds("extraction", "all") - serial, share), slope(serial, sides**2))

    def step(self, side: int, ranks: int) -> float:
        """Seconds a step. A rank's lines are rounded up to whole vectors, and messages overlap the passes."""
        rows, columns = (LANES * math.ceil(count / ranks / LANES) for count in (side, side // 2 + 1))
        work = side * math.log2(side) * (rows * self.rows + 2 * columns * self.columns)
        work = max(work, _STREAMED * side * rows * min(ranks, RANKS_PER_NODE) / MEMORY)
        slices = slices_for(16 * rows * columns)
        network = 2 * _transpose(16 * rows * columns * ranks, ranks, slices**2)
        return max(work, network) + min(work, network) / slices + 2 * LATENCY * math.log2(ranks)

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


def _transpose(bytes_a_rank: float, ranks: int, messages: int = 1) -> float:
    """So many messages to each rank of every other node, through a link that a node's ranks share."""
    far = max(0, ranks - RANKS_PER_NODE)
    return far * messages * LATENCY + RANKS_PER_NODE * bytes_a_rank * far / ranks / BANDWIDTH
