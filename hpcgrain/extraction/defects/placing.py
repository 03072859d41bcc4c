"""Cores and strain in terms of the grains. This alone is done again when subdomains are merged anew."""

import dataclasses

import numpy as np

from ..lookup import labels_near
from ..segmentation import Segmentation, Table
from ..waves import Waves

_BESIDE = 2.5  # in the window's σ: a core with another grain this near is in their boundary
_FEW = 0.5  # a resolved boundary has at most so many unresolved squares for each dislocation


def placed(result: Segmentation) -> Segmentation:
    """The result with its dislocations, their counts, and the map of rotation. Collective if it is split."""
    waves, cores, count = Waves.stored(result.settings), result.cores, len(result.grains["id"])
    grain, neighbor, is_junction = _grains_at(result, waves)
    angles = np.r_[0, result.grains["orientation"]]
    is_steep = result.symmetry.misorientation(angles[grain], angles[neighbor]) >= np.degrees(
        waves.widest_turn
    )
    # A core that happens to stand clear in a high-angle boundary would pass for all that it holds.
    listed = cores["resolved"] & (grain > 0) & ~(is_steep & (neighbor > 0))
    table = {name: cores[name][listed] for name in ("x", "y")}
    table |= _burgers_vectors(result, waves, listed, grain[listed], neighbor[listed])
    table |= {"grain": grain[listed], "neighbor": neighbor[listed]}

    pairs = np.minimum(grain, neighbor).astype(np.int64) << 32 | np.maximum(grain, neighbor)
    inside = np.bincount(grain[listed & (neighbor == 0)], minlength=count + 1)[1:].astype(np.int32)
    along = [
        _per_boundary(result.boundaries, pairs[some]) for some in (listed, ~cores["resolved"] & ~is_junction)
    ]
    rows = None
    if result.domain:
        from ...parallel.split import Split

        counts = result.domain.team.sum(np.concatenate([inside, *along]))
        inside, *along = np.split(counts, [count, count + len(along[0])])
        rows = Split.by_counts(result.domain.team, len(table["x"]))
    clear, overlapping = along
    density: np.ndarray = inside / result.grains["area"]
    grains = result.grains | {"dislocations": inside, "dislocation_density": density}
    is_low = np.radians(result.boundaries["misorientation"]) < waves.widest_turn
    boundaries = result.boundaries | {
        "dislocations": clear,
        "resolved": is_low & (overlapping <= _FEW * clear),
    }
    strain = result.strain | {"rotation": _rotation(result)}
    return dataclasses.replace(
        result, dislocations=table, dislocation_rows=rows, grains=grains, boundaries=boundaries, strain=strain
    )


def _grains_at(result: Segmentation, waves: Waves) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each core: its grain, the commonest other one round it or 0, and whether there is a third."""
    around = np.r_[0, _BESIDE * waves.window * np.exp(2j * np.pi * np.arange(8) / 8)]
    x, y = result.cores["x"][:, None] + around.real, result.cores["y"][:, None] + around.imag
    labels = labels_near(result, x, y)
    others = np.where(labels != labels[:, :1], labels, 0)
    votes = (others[:, :, None] == others[:, None]).sum(axis=2) * (others > 0)
    neighbor = others[np.arange(len(others)), votes.argmax(axis=1)]
    return labels[:, 0], neighbor, ((others > 0) & (others != neighbor[:, None])).any(axis=1)


def _burgers_vectors(
    result: Segmentation, waves: Waves, listed: np.ndarray, grain: np.ndarray, neighbor: np.ndarray
) -> Table:
    """In the perfect lattice of the grain, or in a boundary that of the mean of the two orientations."""
    cores, angles = result.cores, np.radians(result.grains["orientation"])
    own, other = angles[grain - 1], angles[np.where(neighbor, neighbor, grain) - 1]
    # A core's own angle is within half a period of 0, and so must the grain's be, to count its waves.
    turns = np.rint(own / waves.period)
    windings = waves.renumbered(
        cores["windings"][listed].T, cores["angle"][listed], own - turns * waves.period
    )
    windings = waves.renumbered(windings, -turns * waves.period, np.zeros(len(own)))
    turn = np.exp(1j * (own + np.angle(np.exp(1j * waves.fold * (other - own))) / waves.fold / 2))
    in_plane = [waves.fit(2 * np.pi * windings, hand) for hand in range(len(waves.hands))]
    b = waves.in_input(np.choose(cores["hand"][listed], in_plane) * turn)
    table = {"bx": b.real, "by": b.imag}
    if (phason := waves.phason(2 * np.pi * windings)) is not None:
        table |= {"phason_x": phason.real, "phason_y": phason.imag}
        table |= {f"winding_{n}": column for n, column in enumerate(windings[:4], 1)}
    return table


def _per_boundary(boundaries: Table, pairs: np.ndarray) -> np.ndarray:
    keys, pairs = boundaries["a"].astype(np.int64) << 32 | boundaries["b"], np.sort(pairs)
    return (np.searchsorted(pairs, keys, "right") - np.searchsorted(pairs, keys)).astype(np.int32)


def _rotation(result: Segmentation) -> np.ndarray:
    """Degrees from each grain's orientation to the lattice's at each of its samples."""
    period = np.float32(360 / result.fold)
    turn = (
        result.strain["orientation"]
        - np.r_[0, result.grains["orientation"]].astype(np.float32)[result.labels]
    )
    turn -= period * np.rint(turn / period)
    return turn
