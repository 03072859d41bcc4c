"""How badly each lattice near a border fits the density there.

The map is cut into square *patches*. For each orientation near a patch, plane waves are fitted to the density
where the map has that orientation, and carried on across the patch. Their *misfit* is the squared difference.
Unlike φ, it follows the phase of each wave, so it needs no wide filter.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.jit import inlined, kernel
from ..waves import Waves
from .first_ring import TAPS, Axis
from .plane_waves import fit_waves, phase, subtract_wave

ANGLES = 4096  # steps of arg φ in a turn
_STRIP = 32  # samples that a vectorised loop takes at a time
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
    angles: np.ndarray  # [row of patches, column, slot]; −1 in the unused slots
    entries: np.ndarray  # likewise, which of the `values` is that lattice's
    values: np.ndarray


@inlined
def gap(one: int, other: int) -> int:
    """Between two angles, the short way round."""
    return abs(((one - other + ANGLES // 2) & (ANGLES - 1)) - ANGLES // 2)


@inlined
def misfit(table: Misfits, y: int, x: int, angle: int) -> float:
    """At one sample, that of the lattice nearest to `angle`; NaN if its patch has none."""
    row, column, best = table.rows[y, 0], table.columns[x, 0], 0
    angles = table.angles[row, column]
    for slot in range(1, _SLOTS):
        if angles[slot] >= 0 and gap(angles[slot], angle) < gap(angles[best], angle):
            best = slot
    if angles[best] < 0:
        return math.nan
    return table.values[table.entries[row, column, best], table.rows[y, 1], table.columns[x, 1]]


def measure_misfits(
    density: tuple[np.ndarray, Axis, Axis], marks: np.ndarray, waves: Waves, q: float, sizes: Sizes, rim: int
) -> Misfits:
    """Those of all but a `rim` of the map. `marks` has the angles of its borders, and of its interiors."""
    psi, down, across = density
    (rows, tops), (columns, lefts) = (_patches(axis, sizes.patch, rim) for axis in (down, across))
    angles = np.full((len(tops) - 1, len(lefts) - 1, _SLOTS), -1)
    _list_angles(marks[0], tops, lefts, sizes, angles)
    row, column, _ = used = np.nonzero(angles >= 0)
    wanted = np.column_stack([tops[row], tops[row + 1], lefts[column], lefts[column + 1], angles[used]])
    values = np.empty((len(wanted), sizes.patch, sizes.patch), np.float32)
    _measure(psi, marks[1], down, across, waves.hands / q, waves.fold, sizes, wanted, values)
    return Misfits(rows, columns, angles, np.cumsum(angles >= 0).reshape(angles.shape) - 1, values)


def _patches(axis: Axis, size: int, rim: int) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's patch and place in it, and the patches' edges, which no partition moves."""
    edges, at = np.flatnonzero(axis.numbers % size == 0), np.arange(len(axis.numbers))
    edges = edges[np.searchsorted(edges, rim, side="right") - 1 : np.searchsorted(edges, len(at) - rim) + 1]
    patch = np.searchsorted(edges[1:-1], at, side="right")
    return np.column_stack([patch, at - edges[patch]]), edges


@kernel
def _list_angles(
    borders: np.ndarray, tops: np.ndarray, lefts: np.ndarray, sizes: Sizes, angles: np.ndarray
) -> None:
    """Fill each patch's slots with the distinct angles of the borders that can reach it."""
    for row, column in np.ndindex(angles.shape[:2]):
        own, count = angles[row, column], 0
        for y in range(tops[row] - sizes.reach, tops[row + 1] + sizes.reach):
            for angle in borders[y, lefts[column] - sizes.reach : lefts[column + 1] + sizes.reach]:
                if angle >= 0 and count < _SLOTS:
                    slot = 0
                    while slot < count and 2 * gap(own[slot], angle) >= sizes.alike:
                        slot += 1
                    if slot == count:
                        own[slot], count = angle, count + 1


@kernel
def _measure(
    psi: np.ndarray,
    interiors: np.ndarray,
    down: Axis,
    across: Axis,
    hands: np.ndarray,
    fold: int,
    sizes: Sizes,
    wanted: np.ndarray,
    values: np.ndarray,
) -> None:
    steps, fits = (across.step, down.step), np.empty((len(hands), 2, hands.shape[1]), np.complex128)
    for n, (top, bottom, left, right, angle) in enumerate(wanted):
        rows, columns = _under(down, top, bottom, sizes.margin), _under(across, left, right, sizes.margin)
        weights = _weights(interiors, down.owners[rows], across.owners[columns], angle, sizes.alike)
        window, turn, best, most = (
            _copy(psi[rows, columns]),
            np.exp(2j * np.pi * angle / (ANGLES * fold)),
            0,
            0.0,
        )
        for hand in range(len(hands)):
            power = fit_waves(window, weights, hands[hand] * turn, steps, fits[hand])
            best, most = (hand, power) if power > most else (best, most)

        rest = _copy(psi[_under(down, top, bottom, 0), _under(across, left, right, 0)])
        corner = (across.firsts[left] - columns.start) * steps[0] + (down.firsts[top] - rows.start) * steps[1]
        for wave, amplitude in zip(fits[best, 0], fits[best, 1]):
            subtract_wave(rest, wave, amplitude * phase(wave, corner), steps)
        _mean_squares(rest, down, across, top, left, values[n, : bottom - top, : right - left])


@inlined
def _under(axis: Axis, first: int, end: int, margin: int) -> slice:
    """The density's samples under some of the map's, and under a margin round them."""
    return slice(axis.firsts[first - margin], axis.firsts[end - 1 + margin] + TAPS)


@kernel
def _copy(window: np.ndarray) -> np.ndarray:
    """With zeros after each row, up to a width at which the compiler's loops have no slow remainder."""
    copy = np.zeros((len(window), -(-window.shape[1] // _STRIP) * _STRIP), np.float32)
    for j in range(len(window)):
        for i in range(window.shape[1]):
            copy[j, i] = window[j, i]
    return copy


@kernel
def _weights(
    interiors: np.ndarray, rows: np.ndarray, columns: np.ndarray, angle: int, alike: int
) -> np.ndarray:
    """Over a window of the density: a hump where the map has this angle, and zero elsewhere."""
    line = np.zeros(-(-len(columns) // _STRIP) * _STRIP, np.float32)
    weights = np.empty((len(rows), len(line)), np.float32)
    for j in range(len(rows)):
        if j == 0 or rows[j] != rows[j - 1]:
            for i in range(len(columns)):
                own = interiors[rows[j], np.uint64(columns[i])]
                line[i] = ((own >= 0) & (gap(own, angle) < alike)) * (i + 1) * (len(columns) - i)
        hump = np.float32((j + 1) * (len(rows) - j))
        for i in range(len(line)):
            weights[j, i] = hump * line[i]
    return weights


@kernel
def _mean_squares(rest: np.ndarray, down: Axis, across: Axis, top: int, left: int, out: np.ndarray) -> None:
    """The weighted sum of `rest`² round each sample of a patch."""
    line = np.empty(rest.shape[1], np.float32)
    for j in range(len(out)):
        line[:] = 0
        for tap in range(TAPS):
            source, weight = rest[down.firsts[top + j] - down.firsts[top] + tap], down.weights[top + j, tap]
            for i in range(len(line)):
                line[i] += weight * source[i] * source[i]
        for i in range(out.shape[1]):
            first, total = across.firsts[left + i] - across.firsts[left], np.float32(0)
            for tap in range(TAPS):
                total += across.weights[left + i, tap] * line[np.uint64(first + tap)]
            out[j, i] = total
