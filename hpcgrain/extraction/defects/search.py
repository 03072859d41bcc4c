"""The search of a whole field: its cores, and its maps of strain."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ...parallel.domain import Domain
from ...spectral.spectrum import Spectrum
from ..maps import Maps
from ..orientation import Order
from ..resampling import Resampling
from ..segmentation import Segmentation, rows_of, stacked
from ..waves import Waves
from .amplitudes import Density
from .cores import gather_cores, judge_circuits
from .phases import Fit, fit_block
from .placing import placed

_BLOCK = 2**15  # nodes that are read at a time, so that they stay in cache


class Search:
    """It begins with the spectrum, goes on once φ is known, and ends with the grains. All is collective."""

    def __init__(self, spectrum: Spectrum, waves: Waves) -> None:
        self._density = Density(spectrum, waves)

    def follow(self, order: Order) -> None:
        """Find the cores, and at each node the strain and the lattice's orientation."""
        density, nodes, waves = self._density, self._density.nodes, self._density.waves
        density.deal()
        at_nodes = _sampler(nodes, order.domain)
        phi = at_nodes(order.phi)
        angle = (np.angle(phi.conj() if nodes.box.y_down else phi) / waves.fold).astype(np.float32)
        self._values = np.empty(
            (nodes.row_count, 5, nodes.shape[1]), np.float32
        )  # xx, xy, yy, cos mθ, sin mθ
        misfit, height = np.empty(nodes.block_shape, np.float32), max(16, _BLOCK // nodes.shape[1])
        found = []
        for top in range(0, max(nodes.row_count, 1), height):
            first, angles = nodes.rows.start + top, angle[top : top + height + 2]
            best = _best_hand([fit_block(density, first, angles, n) for n in range(len(waves.hands))], first)
            turn = waves.fold * best.angle
            self._values[top : top + height] = np.stack([*best.strain, np.cos(turn), np.sin(turn)], axis=1)
            misfit[top : top + height] = best.misfit
            found.append(best.squares)
        density.free()
        if order.valid is not None:
            misfit[~at_nodes(order.valid)[1:-1]] = np.nan
        if nodes.box.y_down:
            self._values[:, 1] *= -1
        self._cores = gather_cores(judge_circuits(density, stacked(found), angle[1:-1], misfit), waves, nodes)

    def added_to(self, result: Segmentation, maps: Maps) -> Segmentation:
        """The result with its dislocations, and its maps of strain."""
        resampling, waves = Resampling(self._density.nodes, maps.domain), self._density.waves
        lines = resampling.fetch(vars(self).pop("_values")).swapaxes(0, 1)
        xx, xy, yy, cosine, sine = (resampling.along_y(resampling.along_x(part)) for part in lines)
        turn = np.arctan2(sine, cosine, out=sine)
        turn += (turn < 0) * np.float32(2 * np.pi)
        turn *= np.float32(180 / np.pi / waves.fold)
        strain = {"xx": xx, "xy": xy, "yy": yy, "orientation": turn}
        for values in strain.values():
            values[maps.kinds <= 0] = 0
            maps.upright(values)
        settings = result.settings | {"waves": waves.plain()}
        return placed(dataclasses.replace(result, settings=settings, cores=self._cores, strain=strain))


def _sampler(nodes: Domain, maps: Domain) -> Callable[[np.ndarray], np.ndarray]:
    """From a map to its samples nearest to this rank's nodes, with one more row each way. Collective."""
    rows, width = nodes.rows, nodes.shape[1]
    j = np.rint(np.arange(rows.start - 1, rows.stop + 1) % rows.n * (maps.shape[0] / rows.n)).astype(int)
    i = np.rint(np.arange(width) * (maps.shape[1] / width)).astype(int)
    fetch = maps.rows.fetcher(j if rows.count else j[:0])

    def sample(values: np.ndarray) -> np.ndarray:
        lines = fetch(values.take(i, 1, mode="wrap"))
        return lines if rows.count else np.zeros((2, width), values.dtype)

    return sample


def _best_hand(fits: list[Fit], first: int) -> Fit:
    """At each node, the fit with the most power."""
    hands, parts = np.argmax([fit.power for fit in fits], axis=0), []
    for hand, (*_, squares) in enumerate(fits):
        own = hands[squares["row"] - first, squares["column"]] == hand
        parts.append(rows_of(squares, own) | {"hand": np.full(own.sum(), hand, np.int8)})
    one, other = fits[0], fits[-1]
    maps = one[:4] if one is other else [np.where(hands, b, a) for a, b in zip(one[:4], other[:4])]
    return Fit(maps[0], maps[1], maps[2], maps[3], stacked(parts))
