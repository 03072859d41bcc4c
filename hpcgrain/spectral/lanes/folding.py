"""Between a group of rows' tiles and the complex line whose transform gives the real rows.

A real row of even length n is *folded* into a line of m = n/2 points, with its even points as the real parts
and its odd ones as the imaginary parts. Points k and m − k of the line's spectrum then come from the modes
k and m − k alone. A row of odd length has m = n, and the upper point is the mirror image of the lower.

Tiles are moved from both ends inwards, so each pair is folded while it is in the first cache.
"""

from typing import Any, NamedTuple

import numpy as np

from ..operations import load, store
from ..tracing import Index, Memory, loop
from ..vectors import Complex, transposed
from .lines import Line

_AHEAD = 4  # tiles between a prefetch and its use


class Folding(NamedTuple):
    """The tables for one direction: arrays, or in a kernel `Memory`."""

    order: Any  # the tile of each turn
    lanes: Any  # for each turn, the place in the line of each of the tile's columns
    pairs: Any  # turn t folds the pairs from k = pairs[t] up to pairs[t + 1]
    sources: Any  # where point k is read
    places: Any  # and where it is written
    factors: Any  # i·exp(−2πik/n)


def folding(line: Line, n: int, edges: np.ndarray, lanes: int, out: bool) -> Folding:
    """For tiles of which number t holds the modes from `edges[t]` up to `edges[t + 1]`."""
    m = len(line.frequencies)
    places, (zero, unread) = line.places[: m + 1], line.places[m + 1 :]
    modes = edges[:-1, None] + np.arange(lanes)
    held = modes < edges[1:, None]
    pair = np.where(held, np.minimum(modes, m - modes), -1)
    first, last = np.where(held, pair, m).min(axis=1), pair.max(axis=1)
    order = np.argsort(first, kind="stable")
    # A tile leaves once its last pair is done. A pair is ready once all the tiles with a part in it are in.
    done = np.maximum.accumulate(last[order] + 1) if out else np.r_[first[order][1:], m // 2 + 1]
    columns = np.where(held, places[np.minimum(modes, m)], zero if out else unread)
    sources = places if out else np.where(np.arange(m + 1) < edges[-1], places, zero)
    factors = (1j * np.exp(-2j * np.pi * np.arange(m // 2 + 1) / n)).view(float).astype(line.data.dtype)
    return Folding(
        np.pad(order, (0, _AHEAD)), columns[order], np.maximum(np.r_[1, done], 1), sources, places, factors
    )


def read_rows(parts: int, tiles: Memory, starts: Memory, line: Memory, tables: Folding) -> None:
    """Fill the line from the tiles. `parts` is 2 if the rows are folded, and otherwise 1."""
    for turn in loop(tables.pairs.size - 1):
        _move_tile(False, turn, tiles, starts, line, tables)
        for k in loop(tables.pairs[turn + 1], tables.pairs[turn]):
            _fold(-1, k, line, tables) if parts == 2 else _mirror(k, line, tables)
    # A real row has no imaginary part at k = 0 and at Nyquist's k.
    low, high = line.load(0), line.load(tables.sources[tables.sources.size - 1])
    store(line, 0, Complex(low + high, low - high) if parts == 2 else Complex(low, low.like(0)))


def write_rows(parts: int, tiles: Memory, starts: Memory, line: Memory, tables: Folding) -> None:
    """The reverse of `read_rows`. There and back multiplies by `parts`²."""
    if parts == 2:
        z = load(line, 0) * 2
        store(line, 0, Complex(z.real + z.imag, z.real.like(0)))
        store(line, tables.places[tables.places.size - 1], Complex(z.real - z.imag, z.real.like(0)))
    for turn in loop(tables.pairs.size - 1):
        if parts == 2:
            for k in loop(tables.pairs[turn + 1], tables.pairs[turn]):
                _fold(+1, k, line, tables)
        _move_tile(True, turn, tiles, starts, line, tables)


def _move_tile(out: bool, turn: Index, tiles: Memory, starts: Memory, line: Memory, tables: Folding) -> None:
    lanes, start = line.lanes, starts[tables.order[turn]]
    tiles.prefetch(starts[tables.order[turn + _AHEAD]], 2 * lanes * lanes)
    places = [tables.lanes[turn * lanes + j] for j in range(lanes)]
    for part in (0, lanes):
        here = [(line, place + part) for place in places]
        there = [(tiles, start + (2 * lanes * j + part)) for j in range(lanes)]
        source, target = (here, there) if out else (there, here)
        for (array, at), vector in zip(target, transposed([array.load(at) for array, at in source])):
            array.store(at, vector)


def _fold(sign: int, k: Index, line: Memory, tables: Folding) -> None:
    other = tables.places.size - 1 - k
    sources, places = ([table[k], table[other]] for table in (tables.sources, tables.places))
    low, high = load(line, sources[0]), load(line, sources[1]).conjugate()
    factor = Complex(tables.factors.spread(2 * k), tables.factors.spread(2 * k + 1))
    even, odd = low + high, (low - high) * (factor.conjugate() if sign > 0 else factor)
    store(line, places[1], (even - odd).conjugate())
    store(line, places[0], even + odd)


def _mirror(k: Index, line: Memory, tables: Folding) -> None:
    z = load(line, tables.sources[k])
    store(line, tables.places[k], z)
    store(line, tables.places[tables.places.size - 1 - k], z.conjugate())
