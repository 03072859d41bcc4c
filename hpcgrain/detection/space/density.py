"""The density of atoms that rank 0 holds, as a field of which each rank makes its own block."""

import math
from collections.abc import Callable

import numpy as np

from ...core.box import Box, grid_for
from ...core.errors import InputError
from ...core.field import Field, Transformed
from ...extraction.options import Options
from ...parallel.domain import Domain
from ...readers import limits
from ...spectral.transform import Transform
from .cloud import Cloud
from .spline import response, spread

_NYQUIST = 1.18  # times the shell's outer radius: the spline then leaves under 5% of an alias
_AT_A_TIME = 2**21  # atoms that rank 0 deals out, which bounds its buffers


def grid_of(cloud: Cloud, options: Options) -> tuple[int, ...]:
    """The shape of their density."""
    widest = Options(0, lattice=options.lattice).symmetry
    shape = grid_for(cloud.box.band(_NYQUIST * widest.reach * options.q))
    count, points = int(np.count_nonzero(cloud.chosen)), math.prod(shape)
    if points > min(limits.DEPOSITED_POINTS, max(limits.SPARSE_FROM, limits.POINTS_AN_ATOM * count)):
        raise InputError(
            f"the {count:,} atoms of {cloud.name} would need a grid of {points:,} points, as their box is "
            "nearly empty or q is too large: check --box and --q"
        )
    return shape


def density(cloud: Cloud | None, shape: tuple[int, ...], box: Box, name: str) -> Field:
    """The field of the `cloud`, which is None on all ranks but rank 0."""

    def modes(transform: Transform) -> np.ndarray:
        domain, block = transform.domain, np.zeros(transform.domain.block_shape, np.float32)
        places = np.empty((0, 3), np.float32)
        if cloud:
            places = (cloud.shares[cloud.chosen] * shape[::-1]).astype(np.float32)
        own = dealt(domain, places, (2, 2), lambda near: places[near])
        # In the order of their planes, which keeps the block in cache. Every sum is still in the same order.
        own = own[np.argsort(own[:, 2].astype(np.int16), kind="stable")]
        spread(
            own,
            np.ones(len(own), np.float32),
            np.array(domain.shape),
            np.array([part.start for part in domain.block]),
            block,
        )
        spectrum = transform.forward(block)
        x, y, z = (response(n / count) for n, count in zip(transform.mode_numbers(), domain.shape[::-1]))
        spectrum *= (1 / (x * y)).astype(np.float32)
        spectrum *= (1 / z).astype(np.float32)
        return spectrum

    return Field(shape, box, _no_rows, name=name, transformed=Transformed(lambda: iter(()), modes))


def _no_rows(start: int, stop: int) -> np.ndarray:
    raise TypeError("atoms are read through their spectrum")


def dealt(
    domain: Domain, places: np.ndarray, margins: tuple[int, int], rows: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The `rows` of the atoms that lie within `margins` of this rank's block along z and y. Collective.

    Rank 0 has their `places` `[n, xyz]`, in samples. `rows` is given their numbers, in rising order.
    """
    team, wanted = domain.team, []
    if team.size == 1:
        return rows(np.arange(len(places)))
    for own, n, margin in zip(domain.block, domain.shape, margins):
        wanted.append(np.zeros(n, bool))
        wanted[-1][np.arange(own.start - margin, own.stop + margin) % n] = domain.row_count > 0
    asked, parts = team.gather(wanted), []
    for start in range(0, max(1, team.broadcast(len(places))), _AT_A_TIME):
        y, z = np.floor(places[start : start + _AT_A_TIME, 1:]).astype(int).T
        near = (planes.take(z, mode="wrap") & lines.take(y, mode="wrap") for planes, lines in asked)
        parts.append(team.scatter([rows(start + np.flatnonzero(each)) for each in near]))
    return np.concatenate(parts)
