"""Matching the grains of two frames by overlap and orientation."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.box import Box
from ...extraction.segmentation import Segmentation, Table

_LEAST_OVERLAP = 0.25  # of the smaller of two grains, for them to be the same one


@dataclass(frozen=True)
class Frame:
    """A result and when it was taken. Of its maps only `labels` is used, at any resolution."""

    result: Segmentation
    time: float


def turn(old: np.ndarray, new: np.ndarray, fold: int) -> np.ndarray:
    """The least rotation, in degrees, that takes orientation `old` to `new`."""
    return (new - old + 180 / fold) % (360 / fold) - 180 / fold


def overlaps(before: Frame, after: Frame) -> Table:
    """One row per pair of grains that overlap: `old` and `new` (rows of their tables), the `turn` between
    them, and the overlap as a share of each (`of_old`, `of_new`), of their union, and of all the crystal.
    """
    old = _resample(before.result.labels, before.result.box, after.result.labels.shape, after.result.box)
    new = after.result.labels
    base = len(after.result.grains["id"]) + 1
    keys, counts = np.unique(old.astype(np.int64) * base + new, return_counts=True)
    old, new = np.divmod(keys, base)
    old_size, new_size = np.bincount(old, counts)[old], np.bincount(new, counts)[new]
    both = (old > 0) & (new > 0)
    old, new, counts, old_size, new_size = (x[both] for x in (old - 1, new - 1, counts, old_size, new_size))
    was, now = before.result.orientations[old], after.result.orientations[new]
    is_flat = after.result.dimensions == 2  # in space a turn has no sign
    return {
        "old": old,
        "new": new,
        "turn": turn(was, now, after.result.fold)
        if is_flat
        else after.result.symmetry.misorientation(was, now),
        "of_old": counts / old_size,
        "of_new": counts / new_size,
        "of_union": counts / (old_size + new_size - counts),
        "of_all": counts / max(counts.sum(), 1),
    }


def _resample(labels: np.ndarray, source: Box, shape: tuple[int, ...], target: Box) -> np.ndarray:
    """`labels` on another frame's grid. A periodic cell carries its grains along as it is strained."""
    indices = []
    for axis, n, m in zip(reversed(range(len(shape))), labels.shape, shape):
        place = np.arange(m) / m
        if source.periodic[axis]:
            indices.append(np.rint(place * n).astype(int) % n)
        else:  # an open box is drawn round the data, which may have moved
            was, now = (box.sides[axis] for box in (source, target))
            index = np.rint((place * now + target.origin[axis] - source.origin[axis]) / was * n)
            indices.append(np.clip(index, -1, n).astype(int))
    carried = np.pad(labels, (0, 1))[np.ix_(*indices)]  # both -1 and n find the padding
    return _sheared(carried, source, target) if source.axes != target.axes else carried


def _sheared(labels: np.ndarray, source: Box, target: Box) -> np.ndarray:
    """Likewise as it is sheared, by under half a box. A map lies upright in a plane, and leans in space."""
    if not all(source.periodic):
        return labels
    if labels.ndim == 2:
        was, now = (box.shear * box.height / box.width for box in (source, target))
        slides = np.array([[0, 0], [math.remainder(was - now, 1), 0]])
    else:
        slides = np.tril(np.rint(target.cell() @ np.linalg.inv(source.cell())), -1)
    places, sides = np.ix_(*map(np.arange, labels.shape))[::-1], labels.shape[::-1]
    moved = [
        np.rint(place + n * sum(x * at / m for x, at, m in zip(slide, places, sides) if x)).astype(int) % n
        for place, n, slide in zip(places, sides, slides.T)
    ]
    return labels[tuple(moved[::-1])]


def match(links: Table, max_rotation: float, old_free: np.ndarray, new_free: np.ndarray) -> np.ndarray:
    """The rows of `links` that pair free grains one to one. The best evidence is taken first."""
    turned = np.abs(links["turn"]) / max_rotation
    possible = (turned <= 1) & (np.maximum(links["of_old"], links["of_new"]) >= _LEAST_OVERLAP)
    score = links["of_union"] * (1 - 0.75 * turned)
    rows = np.flatnonzero(possible)
    old_free, new_free, chosen = old_free.copy(), new_free.copy(), []
    for row in rows[np.argsort(-score[rows], kind="stable")]:
        old, new = links["old"][row], links["new"][row]
        if old_free[old] and new_free[new]:
            old_free[old] = new_free[new] = False
            chosen.append(row)
    return np.array(chosen, int)


def hosts(links: Table, side: str, count: int, max_rotation: float) -> np.ndarray:
    """For each grain of one `side`, the row of the like-oriented grain that covers over half of it, or -1."""
    rows = np.flatnonzero((links[f"of_{side}"] > 0.5) & (np.abs(links["turn"]) <= max_rotation))
    host = np.full(count, -1)
    host[links[side][rows]] = rows
    return host
