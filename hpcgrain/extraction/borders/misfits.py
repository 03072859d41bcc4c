"""How badly each lattice near a border fits the density there.

The map is cut into square *patches*. For each orientation near a patch, plane waves are fitted to the density
where the map has that orientation, and carried on across the patch. Their *misfit* is the squared difference.
Unlike φ, it follows the phase of each wave, so it needs no wide filter.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.jit import inlined, typed
from ...spectral.tracing import Index, Memory, loop, traced
from ..waves import Waves
from .first_ring import TAPS, Axis
from .plane_waves import STRIP, Marks, Windows, fit_waves, phase, rests, turns_of

ANGLES = 4096  # steps of arg φ in a turn
_SLOTS = 8  # the most orientations near one patch


class Sizes(NamedTuple):
    """In the map's samples, but for the last."""

    reach: int  # how far a border may move
    patch: int
    margin: int  # round a patch, in which its lattices are fitted
    alike: int  # of ANGLES: orientations that differ by less are one lattice


class Misfits(NamedTuple):
    """What `misfit` looks up."""

    rows: np.ndarray  # of each row of the map, its row of patches and its place in that
    columns: np.ndarray
    slots: (
        np.ndarray
    )  # [row of patches, column, slot]: a lattice's angle or −1, and which `values` are its own
    values: np.ndarray


NO_MISFITS = Misfits(
    *(np.empty((0,) * axes, kind) for axes, kind in ((2, "i8"), (2, "i8"), (4, "i8"), (3, "f4")))
)


@inlined
def gap(one: int, other: int) -> int:
    """Between two angles, the short way round."""
    return abs(((one - other + ANGLES // 2) & (ANGLES - 1)) - ANGLES // 2)


@inlined
def misfit(table: tuple[np.ndarray, ...], y: int, x: int, angle: int) -> float:
    """At one sample of some `Misfits`, that of the lattice nearest to `angle`; NaN if its patch has none."""
    rows, columns, slots, values = table
    own, best = slots[rows[y, 0], columns[x, 0]], 0
    for slot in range(1, _SLOTS):
        if own[slot, 0] >= 0 and gap(own[slot, 0], angle) < gap(own[best, 0], angle):
            best = slot
    return math.nan if own[best, 0] < 0 else values[own[best, 1], rows[y, 1], columns[x, 1]]


def measure_misfits(
    density: tuple[np.ndarray, Axis, Axis], marks: np.ndarray, waves: Waves, q: float, sizes: Sizes, rim: int
) -> Misfits:
    """Those of all but a `rim` of the map. `marks` has the angles of its borders, and of its interiors."""
    psi, down, across = density
    (rows, tops), (columns, lefts) = (_patches(axis, sizes.patch, rim) for axis in (down, across))
    angles = np.full((len(tops) - 1, len(lefts) - 1, _SLOTS), -1)
    _list_angles(marks[0], tops, lefts, sizes.reach, sizes.alike, angles)
    row, column, _ = used = np.nonzero(angles >= 0)
    patches, steps = (tops[row], tops[row + 1], lefts[column], lefts[column + 1]), (across.step, down.step)
    outer, inner = (_windows(density, patches, margin) for margin in (sizes.margin, 0))
    own, interiors = angles[used] / ANGLES, np.where(marks[1] < 0, np.nan, marks[1] / np.float32(ANGLES))
    where = (
        interiors.take(across.owners, axis=1),
        down.owners,
        own.astype(np.float32),
        np.full(1, sizes.alike / ANGLES, np.float32),
    )
    guesses = waves.hands / q * np.exp(2j * np.pi * own / waves.fold)[:, None, None]
    fitted, amplitudes = fit_waves(outer, Marks(*where), guesses, steps)

    corners = (inner.lefts - outer.lefts) * steps[0] + (inner.tops - outer.tops) * steps[1]
    turns = turns_of(fitted, 2 * amplitudes * phase(fitted, corners[:, None]), steps)
    values = np.empty((len(own), sizes.patch, sizes.patch), np.float32)
    scratch = np.empty((inner.heights.max(initial=0) + 1, inner.widths.max(initial=0) + STRIP), np.float32)
    axes = [(axis.firsts, axis.weights) for axis in (down, across)]
    sides = scratch.shape[1], sizes.patch
    traced(_mean_squares, STRIP, fitted.shape[1])(
        tuple(inner), turns, patches, *axes, *sides, scratch, values
    )
    return Misfits(
        rows, columns, np.stack([angles, np.cumsum(angles >= 0).reshape(angles.shape) - 1], -1), values
    )


def _patches(axis: Axis, size: int, rim: int) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's patch and place in it, and the patches' edges, which no partition moves."""
    edges, at = np.flatnonzero(axis.numbers % size == 0), np.arange(len(axis.numbers))
    edges = edges[np.searchsorted(edges, rim, side="right") - 1 : np.searchsorted(edges, len(at) - rim) + 1]
    patch = np.searchsorted(edges[1:-1], at, side="right")
    return np.column_stack([patch, at - edges[patch]]), edges


@typed("i2[:, ::1], i8[::1], i8[::1], i8, i8, i8[:, :, ::1]")
def _list_angles(
    borders: np.ndarray, tops: np.ndarray, lefts: np.ndarray, reach: int, alike: int, angles: np.ndarray
) -> None:
    """Fill each patch's slots with the distinct angles of the borders that can `reach` it."""
    for row in range(len(tops) - 1):
        for column in range(len(lefts) - 1):
            own, count = angles[row, column], 0
            for y in range(tops[row] - reach, tops[row + 1] + reach):
                for angle in borders[y, lefts[column] - reach : lefts[column + 1] + reach]:
                    if angle >= 0 and count < _SLOTS:
                        slot = 0
                        while slot < count and 2 * gap(own[slot], angle) >= alike:
                            slot += 1
                        if slot == count:
                            own[slot], count = angle, count + 1


def _windows(density: tuple[np.ndarray, Axis, Axis], patches: tuple[np.ndarray, ...], margin: int) -> Windows:
    """The density's samples under patches of the map, and under a margin round them."""
    (psi, down, across), (top, bottom, left, right) = density, patches
    spans = []
    for axis, first, end in ((down, top, bottom), (across, left, right)):
        spans += [start := axis.firsts[first - margin], axis.firsts[end - 1 + margin] + TAPS - start]
    return Windows(psi, psi.shape[1], *spans)


def _mean_squares(
    count: int,
    places: Any,
    turns: Memory,
    patches: Any,
    down: Any,
    across: Any,
    pitch: Index,
    side: Index,
    scratch: Memory,
    values: Memory,
) -> None:
    """Round each sample of each patch, the weighted sum of the squares of what the waves leave."""
    windows, (top, bottom, left, right) = Windows(*places), patches

    def blurred(source: Memory, stride: Index, axis: Any, sample: Index, origin: Index) -> Any:
        firsts, weights = axis[0], axis[1].singly() if source.lanes == 1 else axis[1]
        taps = (
            source.load((firsts[sample] - origin + n) * stride) * weights.spread(sample * TAPS + n)
            for n in range(TAPS)
        )
        return sum(taps, next(taps))

    for n in loop(top.size):
        for j, i, rest in rests(count, windows, n, turns):
            scratch.store((j + 1) * pitch + i, rest * rest)
        for y in loop(bottom[n], top[n]):  # first down, into the scratch's first row, and then across
            for strip in windows.strips(n):
                column = scratch.beyond(pitch + strip * STRIP)
                scratch.store(strip * STRIP, blurred(column, pitch, down, y, windows.tops[n]))
            for x in loop(right[n], left[n]):
                total = blurred(scratch.singly(), Index(1), across, x, windows.lefts[n])
                values.store((n * side + y - top[n]) * side + x - left[n], total)
