"""The kernels of the two passes: moving lines between the tiles and the lanes, and working on them.

A tile is a square of modes, a vector's worth each way, as `[row][real, imaginary][column]`. For columns, a
tile's vectors are what the lanes need. For rows, each tile is transposed on the way.
"""

from typing import Any

from ..operations import Operation, load, store
from ..tracing import Index, Memory, Variable, loop, when
from ..vectors import Complex, transposed
from .lines import Fetch, blocks

_AHEAD = 4  # tiles between a prefetch and its use
_SLOTS_AHEAD = 16  # likewise, modes of a state


def move_rows(out: bool, tiles: Memory, starts: Memory, firsts: Memory, line: Memory, places: Memory) -> None:
    """Copy a group of rows out to its tiles, or in from them. Tile t begins at column `firsts[t]`.

    A tile that is not full overlaps the next, which is read after it and so has the last word.
    """
    lanes = line.lanes
    for tile in loop(firsts.size):
        _prefetch(tiles, starts[tile + _AHEAD], 2 * lanes * lanes)
        for part in (0, lanes):
            here = [(line, places[firsts[tile] + j] + part) for j in range(lanes)]
            there = [(tiles, starts[tile] + 2 * lanes * j + part) for j in range(lanes)]
            source, target = (here, there) if out else (there, here)
            for (array, at), vector in zip(target, transposed([array.load(at) for array, at in source])):
                array.store(at, vector)


def move_columns(
    out: bool, tiles: Memory, starts: Memory, firsts: Memory, line: Memory, places: Memory
) -> None:
    """Likewise for a group of columns. Tile t begins at row `firsts[t]`."""
    lanes = line.lanes
    for tile in loop(firsts.size):
        _prefetch(tiles, starts[tile + _AHEAD], 2 * lanes * lanes)
        for j in range(lanes):
            here, there = (line, places[firsts[tile] + j]), (tiles, starts[tile] + 2 * lanes * j)
            store(*there, load(*here)) if out else store(*here, load(*there))


def _prefetch(array: Memory, at: Index, count: int) -> None:
    for offset in range(0, count, array.lanes):
        array.prefetch(at + offset)


def move_lines(out: bool, lines: Memory, line: Memory, places: Memory, scale: Memory) -> None:
    """Copy and scale between ordinary `lines[lane, i]` and the vectors at `line[places[i]]`."""
    lanes, length, factor = line.lanes, places.size, scale.spread(0)

    def square(first: Index) -> None:
        here = [(line, places[first + j]) for j in range(lanes)]
        there = [(lines, length * j + first) for j in range(lanes)]
        source, target = (here, there) if out else (there, here)
        for (array, at), vector in zip(target, transposed([array.load(at) for array, at in source])):
            array.store(at, vector * factor)

    for number in loop((length + (lanes - 1)) // lanes):
        square((number * lanes).at_most(length - lanes))  # the last square overlaps the one before


def fold_real(sign: int, line: Memory, places: Memory, factors: Memory, half: Index) -> None:
    """Turn the modes k = 0 … n/2 of real lines into n/2 complex ones, or with `sign` = +1 back.

    The transform of those holds the even points in its real parts and the odd ones in its imaginary parts.
    `factors` has i·exp(−2πik/n). There and back multiplies by 4.
    """
    if sign > 0:
        store(line, places[half], load(line, 0))
    for k in loop(factors.size // 2):
        low, high = load(line, places[k]), load(line, places[half - k]).conjugate()
        factor = Complex(factors.spread(2 * k), factors.spread(2 * k + 1))
        even, odd = low + high, (low - high) * (factor.conjugate() if sign > 0 else factor)
        store(line, places[half - k], (even - odd).conjugate())
        store(line, places[k], even + odd)


def clear(line: Memory, places: Memory) -> None:
    """Set the vectors at these places to zero."""
    for i in loop(places.size):
        line.store(places[i], line.load(0).like(0))


def _next_tiles(tiles: Memory, starts: Memory) -> Fetch:
    """Asks for the tiles of the next group, a little at a time, while this one is transformed."""
    done, vectors = Variable(0), 2 * tiles.lanes  # of a tile

    def fetch(count: int) -> None:
        tile = (first := done.get()) // vectors
        at = starts[tile.at_most(starts.size - 1)] + (first - tile * vectors) * tiles.lanes
        _prefetch(tiles, at, count * tiles.lanes)
        done.set(first + count)

    return fetch


def transform(down: bool, *plan: Any) -> None:
    """Take the lines all the way down, or all the way up."""
    for _ in blocks(plan, down, not down):
        pass


def on_points(
    operation: Operation,
    write: bool,
    parts: int,
    numbers: Memory,
    sums: Memory,
    tiles: Memory,
    starts: Memory,
    *plan: Any,
) -> None:
    """Take rows down to real space, apply `operation`, and if they are to be written take them up again."""
    line, size, values = plan[0], plan[-1], operation.read(numbers)
    for block in blocks(plan, True, write, _next_tiles(tiles, starts)):
        for i in loop(size):
            for part in range(parts):
                at = (block * (size + 1) + i) * 2 * line.lanes + part * line.lanes
                operation.on_point(values, line, at, sums)
            if parts == 1:  # a row of odd length fills only the real parts
                line.store(at + line.lanes, line.load(at).like(0))


def on_modes(
    operation: Operation, arrays: int, numbers: Memory, sums: Memory, kx2: Memory, ky2: Memory, *rest: Any
) -> None:
    """Take columns down to their modes, apply `operation` to those in the band, and take them up again.

    The state has a slot for each mode in the band, in the order in which they come. `slots` has the slot of
    each place in the line, or −1.
    """
    state, (slots, tiles, starts, *plan) = rest[:arrays], rest[arrays:]
    line, size, values, point = plan[0], plan[-1], operation.read(numbers), 2 * numbers.lanes
    asked, used, next_tiles = Variable(0), Variable(0), _next_tiles(tiles, starts)

    def fetch(count: int) -> None:
        next_tiles(count)
        at = asked.get().at_most((used.get() + 2 * size) * point)
        for array in state:
            _prefetch(array, at, count * line.lanes)
        asked.set(at + count * line.lanes)

    for block in blocks(tuple(plan), True, True, fetch):
        for i in loop(size):
            at, slot = (block * (size + 1) + i) * point, slots[block * size + i]
            with when(slot.test("<", 0)):
                store(line, at, Complex(*[line.load(at).like(0)] * 2))
            with when(slot.test(">=", 0)):
                for array in state:
                    _prefetch(array, (slot + _SLOTS_AHEAD) * point, point)
                used.set(slot)
                k2 = kx2.load(0) + ky2.spread(slot)
                new = operation.on_mode(values, k2, load(line, at), list(state), slot * point, sums)
                assert new is not None
                store(line, at, new)


def over_state(
    operation: Operation, numbers: Memory, sums: Memory, kx2: Memory, ky2: Memory, *state: Memory
) -> None:
    """Apply `operation` to the state of a group of columns, with no transform."""
    values = operation.read(numbers)
    for slot in loop(ky2.size):
        operation.on_mode(
            values, kx2.load(0) + ky2.spread(slot), None, list(state), slot * 2 * sums.lanes, sums
        )
