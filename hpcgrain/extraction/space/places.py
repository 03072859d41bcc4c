"""Where points lie on a grid in space, and which ranks hold them."""

from typing import TYPE_CHECKING

import numpy as np

from ...core.box import Box

if TYPE_CHECKING:  # a whole result needs no MPI
    from ...parallel.domain import Domain


def fractions(box: Box, points: np.ndarray) -> np.ndarray:
    """Points `[n, xyz]` as shares of the box's edges, from its corner."""
    inverse, shares = np.linalg.inv(box.cell()), np.zeros(points.shape)
    # Term by term, as a matrix product's last bits may depend on the number of points.
    for source, target in zip(*np.nonzero(inverse)):
        shares[:, target] += (points[:, source] - box.origin[source]) * inverse[source, target]
    return shares


def nearest_samples(box: Box, shape: tuple[int, ...], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which points lie on a map of this `shape`, and the indices `[zyx, n]` of their nearest samples."""
    found, counts = (np.abs(points) < 1e100).all(axis=1), np.array(shape[::-1])
    shares = fractions(box, np.where(found[:, None], points, 0))
    found &= (box.periodic | ((shares >= -0.5 / counts) & (shares <= 1))).all(axis=1)
    places = np.rint(shares[found] * counts)
    return found, np.where(box.periodic, places % counts, places.clip(0, counts - 1)).astype(int).T[::-1]


def owners(domain: "Domain", places: np.ndarray) -> np.ndarray:
    """The rank that holds each of these samples."""
    return domain.splits[0].owners(places[0]) * domain.ranks[-1] + domain.rows.owners(places[1])


def own_values(domain: "Domain", block: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The values at those samples that this rank's `block` has, and 0 at the others."""
    mine, values = owners(domain, places) == domain.team.rank, np.zeros(places.shape[1], block.dtype)
    values[mine] = block[tuple(at[mine] - own.start for at, own in zip(places, domain.block))]
    return values


def fetched_values(domain: "Domain", block: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The values at each rank's own samples, from the ranks that hold them. Collective."""
    team, ranks, values = domain.team, owners(domain, places), np.empty(places.shape[1], block.dtype)
    asked = np.unique(ranks).tolist()
    questions = team.deliver({rank: (team.rank, places[:, ranks == rank].astype(np.int32)) for rank in asked})
    answers = team.deliver({rank: own_values(domain, block, wanted) for rank, wanted in questions})
    for rank, answer in zip(asked, answers):
        values[ranks == rank] = answer
    return values
