"""The search of a whole field: its cores, and its maps of strain."""

import numpy as np

from ...core.box import Box
from ...parallel.split import Split
from ..orientation import Maps
from ..segmentation import Table
from .amplitudes import Density
from .cores import gather_cores, judge_circuits
from .phases import Reading, read_block

_BLOCK = 2**15  # nodes that are read at a time, so that they stay in cache


def search(density: Density, maps: Maps) -> tuple[Table, np.ndarray]:
    """The cores, on every rank, and this rank's nodes of [xx, xy, yy, cos mθ, sin mθ]. Collective."""
    rows, waves, team = density.rows, density.waves, density.rows.team
    density.deal()
    phi = _at_nodes(density, maps.rows, maps.phi)
    angle = (np.angle(phi.conj() if density.box.y_down else phi) / waves.fold).astype(np.float32)
    nodes = np.empty((5, rows.count, density.shape[1]), np.float32)
    misfit, found = np.empty(nodes.shape[1:], np.float32), []
    height = max(16, _BLOCK // density.shape[1])
    for top in range(0, max(rows.count, 1), height):
        block, hands = slice(top, top + height), range(len(waves.hands))
        readings = [
            read_block(density, rows.start + top, angle[top : top + height + 2], hand) for hand in hands
        ]
        best = _best_hand(readings, rows.start + top)
        misfit[block], nodes[:3, block] = best.misfit, best.strain
        nodes[3, block], nodes[4, block] = np.cos(waves.fold * best.angle), np.sin(waves.fold * best.angle)
        found.append(best.squares)
    density.free()
    if maps.valid is not None:
        misfit[~_at_nodes(density, maps.rows, maps.valid)[1:-1]] = np.nan
    if density.box.y_down:
        nodes[1] *= -1
    parts = team.gather(judge_circuits(density, _stacked(found), angle[1:-1], misfit))
    return team.on_root(lambda: gather_cores(_stacked(parts), waves, density.box, density.spacing)), nodes


def strain_maps(density: Density, nodes: np.ndarray, box: Box, rows: Split, width: int) -> Table:
    """The `nodes`, interpolated to these `rows` of a map over the input's own `box`. Collective."""
    dx, dy = density.spacing
    j, down = np.divmod(np.arange(rows.start, rows.stop) * (box.height / rows.n / dy) + 1e-9, 1)
    i, across = np.divmod(np.arange(width) * (box.width / width / dx) + 1e-9, 1)
    j, i, down, across = j.astype(int), i.astype(int), down.astype(np.float32), across.astype(np.float32)
    first, last = (j[0], j[-1] + 2) if len(j) else (0, 0)

    def resampled(values: np.ndarray) -> np.ndarray:
        lines = density.rows.fetch(values, np.arange(first, last) % density.rows.n)
        lines = lines.take(i, 1) * (1 - across) + lines.take(i + 1, 1, mode="wrap") * across
        result = np.diff(lines, axis=0)[j - first]
        result *= down[:, None]
        result += lines[j - first]
        return result

    found = {name: resampled(values) for name, values in zip(("xx", "xy", "yy"), nodes)}
    turn = np.arctan2(resampled(nodes[4]), resampled(nodes[3]))
    turn += (turn < 0) * np.float32(2 * np.pi)
    return found | {"orientation": turn * np.float32(180 / np.pi / density.waves.fold)}


def _at_nodes(density: Density, rows: Split, values: np.ndarray) -> np.ndarray:
    """The nearest samples of a map to this rank's nodes, with one more row each way. Collective."""
    nodes, width = density.rows, density.shape[1]
    j = np.rint(np.arange(nodes.start - 1, nodes.stop + 1) % nodes.n * (rows.n / nodes.n)).astype(int)
    i = np.rint(np.arange(width) * (values.shape[1] / width)).astype(int)
    return rows.fetch(values.take(i, 1, mode="wrap"), j % rows.n)


def _best_hand(readings: list[Reading], first: int) -> Reading:
    """At each node, the reading with the most power."""
    hands, parts = np.argmax([reading.power for reading in readings], axis=0), []
    for hand, (*_, squares) in enumerate(readings):
        own = hands[squares["row"] - first, squares["column"]] == hand
        parts.append({name: column[own] for name, column in squares.items()})
        parts[-1]["hand"] = np.full(own.sum(), hand, np.int8)
    one, other = readings[0], readings[-1]
    maps = one[:4] if one is other else [np.where(hands, b, a) for a, b in zip(one[:4], other[:4])]
    return Reading(maps[0], maps[1], maps[2], maps[3], _stacked(parts))


def _stacked(tables: list[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
