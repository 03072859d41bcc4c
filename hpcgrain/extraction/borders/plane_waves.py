"""Fitting a lattice of plane waves to each of many windows of the density.

Vectors are complex, x + iy. The kernels take a window in *strips* of columns, each in the lanes of a vector.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...spectral.operations import load
from ...spectral.tracing import Index, Memory, Variable, loop, traced
from ...spectral.vectors import Complex, Vector

STRIP = 16  # columns, on any processor. So many must follow the last of a window in memory
_STIFFNESS = 10.0**2  # for q = 1: a fit to a spot under this radius² hardly turns the waves

Steps = tuple[complex, complex]  # from one sample to the next, along a row and down a column


class Windows(NamedTuple):
    """Rectangles of the density `psi`: arrays, or in a kernel `Memory`."""

    psi: Any
    width: Any  # of `psi`
    tops: Any
    heights: Any
    lefts: Any
    widths: Any

    def strips(self, n: Index) -> Iterator[Index]:
        """In a kernel, a loop over the strips of one window."""
        return loop((self.widths[n] + (STRIP - 1)) // STRIP)


class Marks(NamedTuple):
    """A window is fitted where the `values`, which wrap round at 1, differ little from its `own`."""

    values: Any  # over the density's columns; NaN where no window is to be fitted
    rows: Any  # of `values`, for each row of the density
    own: Any
    limit: Any  # one number


def fit_waves(
    windows: Windows, marks: Marks, waves: np.ndarray, steps: Steps
) -> tuple[np.ndarray, np.ndarray]:
    """Turn and scale the `waves[window, hand, wave]` together to fit, by one of Newton's steps.

    Returns the new wave vectors of the hand that fits best, and their amplitudes at the first sample.
    """
    count = waves.shape[1] * waves.shape[2]
    sums = np.empty((len(waves), 6 + 6 * count, STRIP), np.float32)
    turns = turns_of(-waves.reshape(-1, count), 1, steps)
    traced(_project, STRIP, count)(
        tuple(windows), tuple(marks), turns, np.arange(STRIP, dtype=np.float32), sums
    )
    sums = sums.sum(axis=2).astype(float)
    mass, (x, y, xx, xy, yy) = sums[:, 0] + 1e-30, sums[:, 1:6].T
    centre = (x * steps[0] + y * steps[1]) / mass
    squares = (
        xx * abs(steps[0]) ** 2 + 2 * xy * (steps[0] * steps[1].conjugate()).real + yy * abs(steps[1]) ** 2
    )
    spread = squares / mass - np.abs(centre) ** 2

    projections = sums[:, 6:].view(complex).reshape(*waves.shape, 3)
    powers = np.sum(np.abs(projections[..., 0] * waves) ** 2, axis=2) + 1e-300
    best = np.arange(len(waves)), powers.argmax(axis=1)
    waves, (plain, along_x, along_y) = waves[best], np.moveaxis(projections[best], -1, 0)
    # How the phase runs ahead of each wave's, away from the centre.
    slopes = (plain.conj() * along_x).imag * steps[0] + (plain.conj() * along_y).imag * steps[1]
    change = (2 * np.sum(slopes * waves.conj(), axis=1) / (powers[best] * (spread + _STIFFNESS)))[:, None]
    return waves * (1 + change), plain / mass[:, None] * phase(waves * change, -centre[:, None])


def phase(wave: np.ndarray, at: np.ndarray | complex) -> np.ndarray:
    """exp(i k·r)."""
    return np.exp(1j * (wave.conj() * at).real)


def turns_of(waves: np.ndarray, amplitudes: np.ndarray | float, steps: Steps) -> np.ndarray:
    """Waves with these amplitudes at a window's first sample, as the kernels take them."""
    across, down = ((waves.conj() * step).real.astype(np.float32)[..., None] for step in steps)
    angles = across * np.arange(STRIP, dtype=np.float32) + np.angle(amplitudes)[..., None].astype(np.float32)
    size, turns = np.abs(amplitudes)[..., None].astype(np.float32), (STRIP * across, down)
    parts = [size * np.cos(angles), size * np.sin(angles)]
    return np.concatenate(parts + [part(turn) for turn in turns for part in (np.cos, np.sin)], axis=-1)


class _Waves:
    """In a kernel: the values of one window's waves on one row of a strip, which go from row to row."""

    def __init__(self, turns: Memory, window: Index, count: int) -> None:
        own = [turns.beyond((window * count + n) * (2 * STRIP + 4)) for n in range(count)]
        self._turns = [x.beyond(Index(2 * STRIP)) for x in own]
        self._tops, self._now = ([_Changing(load(x, 0)) for x in own] for _ in range(2))

    def begin_strip(self) -> None:
        for top, now, turn in zip(self._tops, self._now, self._turns):
            now.set(top.get())
            top.set(top.get() * Complex(turn.spread(0), turn.spread(1)))

    def next_row(self) -> list[Complex]:
        values = [now.get() for now in self._now]
        for value, now, turn in zip(values, self._now, self._turns):
            now.set(value * Complex(turn.spread(2), turn.spread(3)))
        return values


class _Changing:
    """A complex `Variable`."""

    def __init__(self, first: Complex) -> None:
        self._parts = list(map(Variable, first))

    def get(self) -> Complex:
        return Complex(*(part.get() for part in self._parts))

    def set(self, new: Complex) -> None:
        for part, value in zip(self._parts, new):
            part.set(value)


def _project(count: int, places: Any, where: Any, turns: Memory, lanes: Memory, sums: Memory) -> None:
    """Σ weight × (1, x, y, x², xy, y²), and for each wave Σ weight·ψ·exp(−i k·r) × (1, x, y).

    The weight is a hump over the window, where that is marked.
    """
    windows, marks, zero = Windows(*places), Marks(*where), lanes.load(0).like(0)
    for n in loop(windows.tops.size):
        totals, waves = [Variable(zero) for _ in range(6 + 6 * count)], _Waves(turns, n, count)
        for strip in windows.strips(n):
            waves.begin_strip()
            left, x = windows.lefts[n] + strip * STRIP, lanes.load(0) + (strip * STRIP).spread(zero)
            hump = (x + 1) * (windows.widths[n].spread(zero) - x).at_least(0)
            down = [Variable(zero) for _ in range(3 + 4 * count)]  # the sums that need no x
            for j in loop(windows.heights[n]):
                row, y = windows.tops[n] + j, j.spread(zero)
                gap = abs(marks.values.load(marks.rows[row] * windows.width + left) - marks.own.spread(n))
                weight = hump * (y + 1) * (windows.heights[n].spread(zero) - y)
                weight = abs(gap - 0.5).choose(">", 0.5 - marks.limit.spread(0), weight, zero)
                value = windows.psi.load(row * windows.width + left) * weight
                parts = [
                    part * factor for z in waves.next_row() for factor in (value, value * y) for part in z
                ]
                _add(down, [weight, weight * y, weight * y * y, *parts])
            mass, by_y, by_yy, *rest = (total.get() for total in down)
            terms = [mass, mass * x, by_y, mass * x * x, by_y * x, by_yy]
            for real, imaginary, *along_y in (rest[4 * k : 4 * k + 4] for k in range(count)):
                terms += [real, imaginary, real * x, imaginary * x, *along_y]
            _add(totals, terms)
        for k, total in enumerate(totals):
            sums.store((n * len(totals) + k) * STRIP, total.get())


def rests(count: int, windows: Windows, n: Index, turns: Memory) -> Iterator[tuple[Index, Index, Vector]]:
    """In a kernel: the row, column and values of each piece of a window, less the waves' real parts."""
    waves = _Waves(turns, n, count)
    for strip in windows.strips(n):
        waves.begin_strip()
        for j in loop(windows.heights[n]):
            rest = windows.psi.load((windows.tops[n] + j) * windows.width + windows.lefts[n] + strip * STRIP)
            yield j, strip * STRIP, sum((-z.real for z in waves.next_row()), rest)


def _add(totals: list[Variable[Vector]], terms: list[Vector]) -> None:
    for total, term in zip(totals, terms, strict=True):
        total.set(total.get() + term)
