"""How fast boundaries move, and what that says of a shrinking island or of a sheared bicrystal."""

import math

import numpy as np

from ...extraction.segmentation import Table
from .match import Frame

_CARRIED = ("misorientation", "inclination")


def boundary_moves(frames: tuple[Frame, Frame], ids: tuple[np.ndarray, np.ndarray], links: Table) -> Table:
    """A row for each two grains that are neighbours in both frames, which have these `ids` and overlaps."""
    (before, after), interval = (frame.result for frame in frames), frames[1].time - frames[0].time
    measure = "length" if after.dimensions == 2 else "area"
    ends = [
        np.sort(own[np.c_[one.boundaries["a"], one.boundaries["b"]] - 1])
        for own, one in zip(ids, (before, after))
    ]
    _, old, new = np.intersect1d(*(pairs @ (1 << 32, 1) for pairs in ends), return_indices=True)
    if not interval:
        old = new = new[:0]
    swept = dict(
        zip(zip(ids[0][links["old"]], ids[1][links["new"]]), links["of_new"] * after.extents[links["new"]])
    )
    gains = np.array([swept.get((b, a), 0.0) - swept.get((a, b), 0.0) for a, b in ends[1][new]])
    size = (before.boundaries[measure][old] + after.boundaries[measure][new]) / 2
    table = {
        "interval": np.full(len(new), interval),
        "a": ends[1][new, 0],
        "b": ends[1][new, 1],
        measure: size,
    }
    table |= {name: after.boundaries.get(name, np.full(len(ends[1]), np.nan))[new] for name in _CARRIED}
    table["velocity"] = gains / size / interval
    # A round island has the curvature 1/R or 2/R, so R² falls at 2 or 4 times the reduced mobility.
    was, now = (_squared_radii(frame, rows) for frame, rows in zip(frames, (old, new)))
    table["reduced_mobility"] = (was - now) / (2 * (after.dimensions - 1) * interval or 1)
    shears = [one.settings.get("strain", {}).get("xy", math.nan) for one in (before, after)]
    table["slip"] = (
        np.full(len(new), (shears[1] - shears[0]) * after.box.volume if len(ids[1]) == 2 else np.nan) / size
    )
    return table


def _squared_radii(frame: Frame, rows: np.ndarray) -> np.ndarray:
    """Of the island that each of these boundaries goes round; NaN for any other."""
    result, grains = frame.result, frame.result.grains
    is_island = (
        (grains["neighbors"] == 1) & ~grains["wraps"] & ~grains["on_edge"] & (result.crystal_fraction > 0.99)
    )
    ball = np.pi if result.dimensions == 2 else 4 * np.pi / 3
    squares = np.where(is_island, (result.extents / ball) ** (2 / result.dimensions), np.nan)
    return np.fmin(*(squares[result.boundaries[end][rows] - 1] for end in "ab"))


def reduced_mobility(moves: Table) -> float | None:
    """The mean over time, of all islands."""
    known = np.isfinite(moves["reduced_mobility"])
    return (
        np.average(moves["reduced_mobility"][known], weights=moves["interval"][known])
        if known.any()
        else None
    )


def coupling_factor(moves: Table) -> float | None:
    """How far a bicrystal's boundaries slip over how far they move, after a first, elastic third."""
    known = np.flatnonzero(np.nan_to_num(moves["slip"]))
    known = known[len(known) // 3 :]
    moved = np.sum(moves["velocity"][known] * moves["interval"][known])
    return abs(moves["slip"][known].sum() / moved) if moved else None
