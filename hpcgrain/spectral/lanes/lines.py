"""A one-dimensional FFT of as many lines as a vector has lanes, in place and with no reordering.

The way down is decimation in frequency. It takes natural order, and leaves the transform scrambled. The way
up is its exact inverse, decimation in time. What happens in between is pointwise, and needs no order.

Both go depth first. Once the way down has cut off a *block* that fits the first cache, that block is
finished, worked on, and sent on its way up before the next one is touched.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...core.memory import aligned
from ..operations import load, store
from ..tracing import Index, Memory, loop, routine, when
from ..vectors import Complex
from .butterflies import RADICES, dft

_BLOCK = 128  # points at the most: 16 kB with the widest vectors
_AHEAD = 32  # points between a prefetch and its use

Share = Callable[[Index], Iterator[Index]]  # a loop over one sweep's part of so many things
Fetch = Callable[[Share], None]
Home = tuple[Memory, Memory]  # an array, and the places of a line's points in it, `Line.in_turn`
Points = list[tuple[Memory, Index]]


class Sweep(NamedTuple):
    """`runs` runs of `count` butterflies, each on points that lie `stride` apart."""

    routine: Any  # the address of `_sweep` for their radix
    start: Any
    stride: Any  # places and distances are counted in real numbers
    count: Any
    runs: Any
    run_gap: Any
    twiddle: Any  # where the first butterfly's factors are; −1 if they are all 1
    twiddle_gap: Any  # from one run's factors to the next one's


def radices(n: int) -> list[int] | None:
    """The factors of `n`, from the outermost stage to the innermost; None if it has others."""
    factors = []
    for radix in (5, 3, 8, 4, 2):
        while n % radix == 0 and not (radix == 8 and n == 16):  # 4 × 4 is quicker than 8 × 2
            factors.append(radix)
            n //= radix
    return factors if n == 1 else None


class Plan(NamedTuple):
    """What a kernel needs to transform a `Line`: arrays and integers, or there `Memory` and `Index`."""

    line: Any
    sweeps: Any  # the first is the outermost
    edges: (
        Any  # block b has the sweeps from edges[2b] on before it is worked on, and from edges[2b + 1] after
    )
    twiddles: Any
    blocks: Any
    block: Any  # its points

    def place(self, block: Index, i: Index) -> Index:
        """Of point `i` of a block."""
        return (block * (self.block + 1) + i) * (2 * self.line.lanes)


class Line:
    """The scratch for lines of `n` complex points, and the tables that transform them.

    Point i lies at `data[places[i]]`. After the way down, that place holds the frequency `frequencies[i]`.
    """

    def __init__(self, n: int, lanes: int, dtype: np.dtype) -> None:
        self._radices, self._point = radices(n) or [], 2 * lanes
        kinds = int, int, np.dtype(np.int64), dtype, dtype, dtype, np.dtype(np.int64)
        self._routines = {radix: routine(_sweep, lanes, radix, *kinds) for radix in self._radices}
        lengths = np.cumprod([1, *self._radices[::-1]])
        self.block = int(lengths[lengths <= _BLOCK].max())
        self.places = self._place(np.arange(n + 3))  # spare ones follow
        self.data = aligned((int(self.places[-1]) + self._point,), dtype)
        self.frequencies = np.arange(n).reshape(self._radices[::-1]).T.ravel()

        factors, self._twiddle_at = [np.empty(0, complex)], {}
        for radix, length in zip(self._radices, lengths[::-1]):
            self._twiddle_at[length] = 2 * sum(map(len, factors))
            angles = np.outer(np.arange(length // radix), np.arange(1, radix)).ravel() / length
            factors.append(np.exp(-2j * np.pi * angles))
        twiddles = np.concatenate(factors).view(float).astype(dtype)

        lists: list[list[Sweep]] = [[] for _ in range(2 * n // self.block)]
        self._plan(0, n, 0, lists)
        sweeps = np.array([sweep for some in lists for sweep in some], np.int64)
        edges = np.cumsum([0, *map(len, lists)]).clip(1, len(sweeps) - 1)
        self.plan = self.data, sweeps, edges, twiddles, n // self.block, self.block

    def in_turn(self, places: np.ndarray) -> np.ndarray:
        """The `places` of the points, in the order in which the outermost butterflies take them."""
        points = places[: len(self.frequencies)].reshape(self._radices[0], -1).T.ravel()
        return np.pad(points, (0, _AHEAD + max(RADICES)))

    def _place(self, index: Any) -> Any:
        # A gap after each block keeps points that are a power of two apart out of one cache set.
        return (index + index // self.block) * self._point

    def _plan(self, first: int, length: int, depth: int, lists: list[list[Sweep]]) -> None:
        """List the sweeps that transform the `length` points from `first` on."""
        if depth == len(self._radices):
            return
        radix = self._radices[depth]
        head = self._routines[radix], self._place(first)
        part, twiddle = length // radix, self._twiddle_at[length] if length > radix or not depth else -1
        if length > self.block:
            runs, gaps = part // self.block, (self._place(self.block), twiddle, 2 * (radix - 1) * self.block)
            sweep, parts = Sweep(*head, self._place(part), self.block, runs, *gaps), range(radix)
        else:  # one sweep serves all of a block's transforms of this length
            runs, gaps = self.block // length, (length * self._point, twiddle, 0)
            sweep, parts = Sweep(*head, part * self._point, part, runs, *gaps), range(1)
        lists[2 * (first // self.block)].append(sweep)
        for number in parts:
            self._plan(first + number * part, part, depth + 1, lists)
        lists[2 * ((first + length - 1) // self.block) + 1].append(sweep)


def blocks(
    plan: Plan, down: bool, up: bool, lines: list[tuple[Memory, Home]], fetch: Fetch
) -> Iterator[Index]:
    """Take the lines down, up or both, and in between yield the number of each block.

    Each field has a scratch line and a home. The way down begins at home and the way up ends there, which
    spares a copy.

    Butterflies leave the memory idle, so in each sweep `fetch` may ask for a share of what is needed next.
    """
    total = plan.sweeps.size // len(Sweep._fields)

    def run(number: Index, sign: int, outermost: bool = False) -> None:
        if not outermost:
            fetch(lambda things: loop((number + 1) * things // total, number * things // total))
        sweep = plan.sweeps.beyond(number * len(Sweep._fields))
        for line, home in lines:
            sweep[0].call(Index(sign), Index(int(outermost)), sweep, plan.twiddles, line, *home)

    if down:
        run(Index(0), -1, outermost=True)
    for block in loop(plan.blocks):
        for number in loop(plan.edges[2 * block + 1], plan.edges[2 * block]) if down else ():
            run(number, -1)
        yield block
        for number in loop(plan.edges[2 * block + 2], plan.edges[2 * block + 1]) if up else ():
            run(number, +1)
    if up:
        run(Index(0), +1, outermost=True)


def _sweep(
    radix: int, way: Index, at_home: Index, table: Memory, twiddles: Memory, line: Memory, *home: Any
) -> None:
    """One sweep, on the `way` down (−1) or up. The outermost one has one end `at_home`."""
    sweep = Sweep(*(table[i] for i in range(len(Sweep._fields))))
    for sign, outermost in itertools.product((-1, 1), (False, True)):
        with when(way.test("==", sign)), when(at_home.test("==", int(outermost))):
            for count, places, factors in _butterflies(sweep, twiddles, radix, outermost):
                inner = [(line, place) for place in places]
                outer = _at_home(home, count * radix, radix) if outermost else inner
                _butterfly(*((outer, inner) if sign < 0 else (inner, outer)), sign, factors)


def _at_home(home: Home, first: Index, radix: int) -> Points:
    memory, places = home
    for j in range(radix):
        memory.prefetch(places[first + (_AHEAD + j)], 2 * memory.lanes)
    return [(memory, places[first + j]) for j in range(radix)]


def _butterflies(
    sweep: Sweep, twiddles: Memory, radix: int, outermost: bool
) -> Iterator[tuple[Index, list[Index], Memory | None]]:
    """The number, places and twiddle factors of each butterfly of a sweep."""
    point = 2 * twiddles.lanes
    if not outermost:
        with when(sweep.twiddle.test("<", 0)):
            for run in loop(sweep.runs):
                yield run, [sweep.start + run * sweep.run_gap + j * point for j in range(radix)], None
    with when(sweep.twiddle.test(">=", 0)):
        for run in loop(sweep.runs):
            for i in loop(sweep.count):
                at = sweep.start + run * sweep.run_gap + i * point
                factors = twiddles.beyond(sweep.twiddle + run * sweep.twiddle_gap + i * (2 * radix - 2))
                yield run * sweep.count + i, [at + j * sweep.stride for j in range(radix)], factors


def _butterfly(sources: Points, targets: Points, sign: int, factors: Memory | None) -> None:
    """On the way down the twiddle factors follow the small transform. On the way up they are undone first."""

    def twiddled(z: Complex, j: int) -> Complex:
        if factors is None or j == 0:
            return z
        factor = Complex(factors.spread(2 * j - 2), factors.spread(2 * j - 1))
        return z * factor if sign < 0 else (z * factor.conjugate()).pinned()

    def point(j: int) -> Complex:
        return twiddled(load(*sources[j]), j) if sign > 0 else load(*sources[j])

    for k, z in dft(point, len(sources), sign):
        store(*targets[k], twiddled(z, k) if sign < 0 else z)
