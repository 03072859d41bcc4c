"""The kernels of the two passes, each for a few groups of lines.

A tile is a square of modes, a vector's worth each way, as `[row][real, imaginary][column]`. For columns, a
tile's vectors are what the lanes need, and the transform reads and writes them where they lie. For rows, each
tile is transposed on the way.
"""

from functools import partial
from typing import Any

from ..engine import Squares
from ..operations import Operation, load, store
from ..tracing import CACHE_LINE, Index, Memory, Variable, loop, when
from ..vectors import Complex, transposed
from .folding import Folding, read_rows, write_rows
from .lines import Plan, Share, blocks

_SLOTS_AHEAD = 16  # modes of a state between a prefetch and its use


def on_rows(
    operation: Operation | None,
    read: bool,
    write: bool,
    parts: int,
    count: Index,
    tiles: list[Memory],
    starts: Memory,
    lines: list[Memory],
    tables: list[Any],
    *rest: Memory,
) -> None:
    """`read` rows from their tiles down to real space, apply `operation`, and `write` them back.

    Each field has its `tiles` and a scratch line. Tile t of group g is at `starts[g, t]`.
    The `rest` is the operation's numbers and sums.
    """
    plan, places, inward, outward = Plan(*tables[0]), tables[1], Folding(*tables[2]), Folding(*tables[3])
    lanes, across = plan.line.lanes, inward.pairs.size - 1
    for group in loop(count):
        own = starts.beyond(group * across)
        fetch = partial(_ask_for_tiles, tiles, own.beyond(across), across, lanes)
        for data, line in zip(tiles, lines) if read else ():
            read_rows(parts, data, own, line, inward)
        for block in blocks(plan, read, write, [(line, (line, places)) for line in lines], fetch):
            if operation:
                numbers = operation.read(rest[0])
                with operation.summing(rest[1], group) as sums:
                    for i in loop(plan.block):
                        for part in range(parts):  # a row of odd length fills only the real parts
                            operation.on_point(numbers, lines, plan.place(block, i) + part * lanes, sums)
        for data, line in zip(tiles, lines) if write else ():
            write_rows(parts, data, own, line, outward)


def transform_columns(down: bool, _: Index, tiles: Memory, starts: Memory, places: Memory, plan: Any) -> None:
    """Take one group of columns down from its tiles, or up into them."""
    for _ in blocks(Plan(*plan), down, not down, [(plan[0], (tiles, places))], lambda _: None):
        pass


def along_y(
    down: bool,
    first: Index,
    count: Index,
    groups: Index,
    tiles: Memory,
    places: Memory,
    batch: Index,
    tables: list[Any],
    stack: Memory,
    modes: Memory,
) -> None:
    """Take `count` planes down from their tiles into the stack, from its plane `first` on, or up again.

    `places` are those of each plane's first group. `Stack` explains the table of `modes`.
    """
    plan, lanes, point = Plan(*tables), tiles.lanes, 2 * tiles.lanes
    for plane in loop(count):
        for group in loop(groups):
            home = tiles.beyond(group * point * lanes), places.beyond(plane * (places.size // batch))
            for block in blocks(plan, down, not down, [(plan.line, home)], lambda _: None):
                for i in loop(plan.block):
                    at, entry = plan.place(block, i), 2 * (block * plan.block + i)
                    start, stride = modes[entry], modes[entry + 1]
                    with when(start.test(">=", 0)):
                        place = start + (first + plane) * stride + group * point
                        stack.prefetch(place + (stride if down else point), point)  # the next plane or group
                        if down:
                            store(stack, place, load(plan.line, at))
                        else:
                            store(plan.line, at, load(stack, place))
                    if not down:
                        with when(start.test("<", 0)):
                            store(plan.line, at, Complex(*[plan.line.load(at).like(0)] * 2))


def on_modes(
    operation: Operation,
    height: int,
    count: Index,
    tiles: list[Memory],
    starts: Memory,
    places: Memory,
    lines: list[Memory],
    tables: list[Any],
    slots: Memory,
    numbers: Memory,
    totals: Memory,
    squares: list[Memory],
    *states: Memory,
) -> None:
    """Take columns down to their modes, apply `operation` to those in the band, and take them up again.

    `starts` and `places` are those of the first group's tiles and points, and the next group's lie a tile on.
    A tile has `height` points of each column.
    The state has a slot for each mode in the band, in the order in which they come. `slots` has the slot of
    each place in the line, or −1. The `squares` are by column and by slot.
    """
    plan, point, along = Plan(*tables), 2 * totals.lanes, squares[1]
    for group in loop(count):
        own = [data.beyond(group * point * height) for data in tiles]
        state = [array.beyond(group * point * along.size) for array in states]

        def fetch(share: Share, own: list[Memory] = own, state: list[Memory] = state) -> None:
            if own[0].vector_bytes == CACHE_LINE:  # with narrower vectors this costs more than it saves
                _ask_for_tiles(
                    [x.beyond(Index(point * height)) for x in own], starts, starts.size, height, share
                )
                for slot in share(along.size):
                    for array in state:
                        array.prefetch((slot + plan.block) * point, point)

        # The factors are a long chain of arithmetic. Computed one mode ahead, nothing waits for them.
        k2 = _k2(squares, group, Index(0))
        factors = list(map(Variable, operation.at(operation.read(numbers), k2, state, 0)))
        for block in blocks(plan, True, True, [(line, (x, places)) for line, x in zip(lines, own)], fetch):
            values = operation.read(numbers)
            with operation.summing(totals, group) as sums:
                for i in loop(plan.block):
                    at, slot = plan.place(block, i), slots[block * plan.block + i]
                    with when(slot.test("<", 0)):
                        for line in lines:
                            store(line, at, Complex(*[k2.like(0)] * 2))
                    with when(slot.test(">=", 0)):
                        for array in state:
                            array.prefetch((slot + _SLOTS_AHEAD) * point, point)
                        now, modes = [factor.get() for factor in factors], [load(line, at) for line in lines]
                        for line, new in zip(
                            lines, operation.on_mode(values, now, modes, state, slot * point, sums)
                        ):
                            store(line, at, new)
                        ahead = (slot + 1).at_most(along.size - 1)
                        following = operation.at(values, _k2(squares, group, ahead), state, ahead * point)
                        for factor, value in zip(factors, following):
                            factor.set(value)


def over_state(
    operation: Operation,
    count: Index,
    numbers: Memory,
    totals: Memory,
    squares: list[Memory],
    *state: Memory,
) -> None:
    """Apply `operation` to the state of some groups of columns, with no transform."""
    values, lanes, along = operation.read(numbers), totals.lanes, squares[1]
    for group in loop(count):
        with operation.summing(totals, group) as sums:
            for slot in loop(along.size):
                k2, at = _k2(squares, group, slot), (group * along.size + slot) * 2 * lanes
                operation.on_mode(
                    values, operation.at(values, k2, list(state), at), [], list(state), at, sums
                )


def _k2(squares: list[Memory], group: Index, slot: Index) -> Any:
    parts = (x.spread(slot) if n % 2 else x.load(group * x.lanes) for n, x in enumerate(squares))
    return Squares(*parts).total()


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


def clear(line: Memory, places: Memory) -> None:
    """Set the vectors at these places to zero."""
    for i in loop(places.size):
        line.store(places[i], line.load(0).like(0))


def _ask_for_tiles(tiles: list[Memory], starts: Memory, count: Index, height: int, share: Share) -> None:
    for tile in share(count):
        for data in tiles:
            data.prefetch(starts[tile], 2 * data.lanes * height)
