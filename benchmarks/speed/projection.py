"""A cost model that is fitted to this machine, and its projection to a cluster that was never measured.

It is for the float64 step that keeps all modes. `node_traffic` is checked against MPI's own counts.
"""

import math
import sys
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hpcgrain.core.box import whole_band
from hpcgrain.parallel.domain import busiest_share, process_grid
from hpcgrain.spectral.lanes.tiles import slices_for

from ..launching import Launcher
from ..record import Record, table
from .planar import RANKS
from .traffic import of_a_step

# The cluster that is assumed: 200 Gbit/s and 400 GB/s of memory for each node, and AVX-512.
RANKS_PER_NODE, BANDWIDTH, LATENCY, MEMORY, LANES = 64, 25e9, 1e-6, 400e9, 8
SHAPES = (8192,) * 2, (65536,) * 2, (1024,) * 3, (4096,) * 3
COUNTED = {"hexagonal": (2048, 2048), "bcc": (128, 128, 128)}  # on 64 ranks, as 8 nodes
_STREAMED = 48  # bytes a point that the float64 step reads and writes


def name_of(shape: tuple[int, ...]) -> str:
    """`8192²`."""
    return f"{shape[0]}{'²³'[len(shape) - 2]}"


def node_traffic(
    shape: tuple[int, ...], ranks: int, nodes: int, lanes: int = LANES
) -> tuple[int, float, int]:
    """The messages and the bytes that a node sends in a step, and into how many slices a pass is cut."""
    tiles = 16 * math.prod(shape[:-1]) * lanes * math.ceil(whole_band(shape)[-1] / lanes)
    slices = slices_for(tiles // nodes**2, math.ceil(shape[0] / ranks / lanes)) if len(shape) == 2 else 1
    # On pencils, each column of the process grid has a transpose of its own. The other stays within a node.
    teams = math.prod(process_grid(ranks, shape, lanes)[1:])
    return 2 * (nodes - 1) * slices**2 * teams, 2 * tiles * (nodes - 1) / nodes**2, slices


def count() -> dict[str, Any]:
    """Messages, bytes and collective rounds of a step, as Open MPI counts them."""

    def launch(ranks: int, source: str, *arguments: Any, env: dict[str, str]) -> None:
        variables = env | {"OMPI_MCA_mpi_yield_when_idle": "1", "HPCGRAIN_VECTOR_BYTES": str(8 * LANES)}
        Launcher().output(ranks, [sys.executable, "-c", source, *arguments], **variables)

    return {
        name: of_a_step(launch, 64, 8, "--lattice", name, "--size", shape[0], "--scheme", "paper")
        for name, shape in COUNTED.items()
    }


@dataclass(frozen=True)
class CostModel:
    """Seconds on one core."""

    steps: dict[int, float]  # by dimensions: a step, per point and per log₂ of the points

    @classmethod
    def fit(cls, sizes: dict[str, Any], spatial: dict[str, Any]) -> Self:
        """Fit the timed steps by least squares on relative errors."""
        points = np.array(sizes["sides"], float) ** 2
        rates = points * np.log2(points) / [sizes["runs"][f"step {n}"]["seconds"] for n in sizes["sides"]]
        cube = spatial["size"] ** 3
        rate = cube * math.log2(cube) / spatial["runs"]["paper"]["seconds"]
        return cls({2: RANKS * float(rates.sum() / np.sum(rates**2)), 3: RANKS / rate})

    def work(self, shape: tuple[int, ...], ranks: int) -> float:
        """Seconds of a step's passes on the busiest rank, unless its node's memory is slower."""
        grid, points = process_grid(ranks, shape, LANES), math.prod(shape)
        own = points * busiest_share(shape, whole_band(shape), grid, LANES)
        streamed = (
            _STREAMED * (2 if math.prod(grid[1:]) > 1 else 1) * points / math.ceil(ranks / RANKS_PER_NODE)
        )
        return max(own * math.log2(points) * self.steps[len(shape)], streamed / MEMORY)

    def step(self, shape: tuple[int, ...], ranks: int, bandwidth: float = BANDWIDTH) -> float:
        """Seconds a step. All slices but one are computed while messages travel."""
        messages, size, slices = node_traffic(shape, ranks, math.ceil(ranks / RANKS_PER_NODE))
        work, network = self.work(shape, ranks), size / bandwidth + messages * LATENCY
        waiting = (2 * slices + 3) * LATENCY * math.log2(ranks)  # barriers within a node, and one reduction
        return max(work, network) + min(work, network) / slices + waiting

    def efficiency(self, shape: tuple[int, ...], ranks: int, bandwidth: float = BANDWIDTH) -> float:
        """Against one node, if that had the memory."""
        return (
            self.step(shape, RANKS_PER_NODE) * RANKS_PER_NODE / (self.step(shape, ranks, bandwidth) * ranks)
        )


def publish(record: Record, model: CostModel, counted: dict[str, Any]) -> None:
    """The counts, and the projection."""
    rows = []
    for name, shape in COUNTED.items():
        (messages, size, rounds), (expected, bytes_expected, _) = counted[name], node_traffic(shape, 64, 8)
        cells = (
            f"{messages:.0f} ({expected})",
            f"{size / 1e6:.2f} ({bytes_expected / 1e6:.2f})",
            f"{rounds:.0f}",
        )
        rows.append([name_of(shape), *cells])
    header = ["a step on 8 nodes of 8 ranks", "messages from a node", "MB from a node", "collective rounds"]
    record.fill("performance.md", "traffic", table(header, rows))

    ranks = (64, 256, 1024, 4096, 16384)
    rows = [
        [
            name_of(shape),
            *(f"{1e3 * model.step(shape, n):,.1f} ({model.efficiency(shape, n):.0%})" for n in ranks),
        ]
        for shape in SHAPES
    ]
    text = table(["projected ms a step (efficiency)", *(f"{n:,} ranks" for n in ranks)], rows)
    faster = model.efficiency(SHAPES[1], 4096, 4 * BANDWIDTH)
    text += f"\n\nWith four times the network, {name_of(SHAPES[1])} on 4,096 ranks would have {faster:.0%}."
    record.fill("performance.md", "projection", text)
