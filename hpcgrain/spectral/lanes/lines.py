"""A one-dimensional FFT of as many lines as a vector has lanes, in place and with no reordering.

The way down is decimation in frequency. It takes natural order, and leaves the transform scrambled. The way
up is its exact inverse, decimation in time. What happens in between is pointwise, and needs no order.

Both go depth first. Once the way down has cut off a *block* that fits the first cache, that block is
finished, worked on, and sent on its way up before the next one is touched.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...core.memory import aligned
from ..operations import load, store
from ..tracing import Index, Memory, loop, when
from ..vectors import Complex
from .butterflies import RADICES, dft

_BLOCK = 128  # points at the most: 16 kB with the widest vectors
_CACHE_LINE = 64  # bytes

Fetch = Callable[[int], None]


class Sweep(NamedTuple):
    """`runs` runs of `count` butterflies, each on `radix` points that lie `stride` apart."""

    radix: Any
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


class Line:
    """The scratch for lines of `n` complex points, and the tables that transform them.

    Point i lies at `data[places[i]]`. After the way down, that place holds the frequency `frequencies[i]`.
    """

    def __init__(self, n: int, lanes: int, dtype: np.dtype) -> None:
        self._radices, self._point = radices(n) or [], 2 * lanes
        lengths = np.cumprod([1, *self._radices[::-1]])
        self.block = int(lengths[lengths <= _BLOCK].max())
        self.places = self._place(np.arange(n + lanes))  # a few spare ones follow
        self.data = aligned((int(self.places[-1]) + self._point,), dtype)
        self.frequencies = np.arange(n).reshape(self._radices[::-1]).T.ravel()

        factors, self._twiddle_at = [np.empty(0, complex)], {}
        for radix, length in zip(self._radices, lengths[::-1]):
            self._twiddle_at[length] = 2 * sum(map(len, factors))
            angles = np.outer(np.arange(length // radix), np.arange(1, radix)).ravel() / length
            factors.append(np.exp(-2j * np.pi * angles))
        twiddles = np.concatenate(factors).view(float).astype(dtype)

        # Each block has the sweeps that come before it is worked on, and those that follow.
        lists: list[list[Sweep]] = [[] for _ in range(2 * n // self.block)]
        self._plan(0, n, 0, lists)
        sweeps = np.array([sweep for some in lists for sweep in some], np.int64)
        self.plan = self.data, sweeps, np.cumsum([0, *map(len, lists)]), twiddles, n // self.block, self.block

    def _place(self, index: Any) -> Any:
        # A gap after each block keeps points that are a power of two apart out of one cache set.
        return (index + index // self.block) * self._point

    def _plan(self, first: int, length: int, depth: int, lists: list[list[Sweep]]) -> None:
        """List the sweeps that transform the `length` points from `first` on."""
        if depth == len(self._radices):
            return
        radix, start = self._radices[depth], self._place(first)
        part, twiddle = length // radix, self._twiddle_at[length] if length > radix else -1
        if length > self.block:
            runs, gaps = part // self.block, (self._place(self.block), twiddle, 2 * (radix - 1) * self.block)
            sweep, parts = Sweep(radix, start, self._place(part), self.block, runs, *gaps), range(radix)
        else:  # one sweep serves all of a block's transforms of this length
            runs, gaps = self.block // length, (length * self._point, twiddle, 0)
            sweep, parts = Sweep(radix, start, part * self._point, part, runs, *gaps), range(1)
        lists[2 * (first // self.block)].append(sweep)
        for number in parts:
            self._plan(first + number * part, part, depth + 1, lists)
        lists[2 * ((first + length - 1) // self.block) + 1].append(sweep)


def blocks(plan: tuple[Any, ...], down: bool, up: bool, fetch: Fetch = lambda _: None) -> Iterator[Index]:
    """Take a `Line.plan` down, up or both, and in between yield the number of each block.

    Butterflies leave the memory idle, so each calls `fetch` with a number of cache lines to ask for. With
    vectors narrower than a cache line that was measured to cost more than it saves, and is left out.
    """
    line, sweeps, edges, twiddles, count, _ = plan

    def run(part: Index, sign: int) -> None:
        for number in loop(edges[part + 1], edges[part]):
            sweep = Sweep(*(sweeps[number * len(Sweep._fields) + i] for i in range(len(Sweep._fields))))
            for radix in RADICES:
                with when(sweep.radix.test("==", radix)):
                    for at, stride, factors in _butterflies(sweep, twiddles, radix):
                        if line.vector_bytes == _CACHE_LINE:
                            fetch(max(1, radix // 4))
                        _butterfly(line, at, stride, radix, sign, factors)

    for block in loop(count):
        if down:
            run(2 * block, -1)
        yield block
        if up:
            run(2 * block + 1, +1)


def _butterflies(sweep: Sweep, twiddles: Memory, radix: int) -> Iterator[tuple[Index, Any, list[Complex]]]:
    """The place, stride and twiddle factors of each butterfly of a sweep."""
    point = 2 * twiddles.lanes
    with when(sweep.twiddle.test("<", 0)):
        for run in loop(sweep.runs):
            yield sweep.start + run * sweep.run_gap, point, []
    with when(sweep.twiddle.test(">=", 0)):
        for run in loop(sweep.runs):
            for j in loop(sweep.count):
                at = sweep.twiddle + run * sweep.twiddle_gap + j * (2 * radix - 2)
                parts = [twiddles.spread(at + i) for i in range(2 * radix - 2)]
                factors = list(map(Complex, parts[0::2], parts[1::2]))
                yield sweep.start + run * sweep.run_gap + j * point, sweep.stride, factors


def _butterfly(line: Memory, at: Index, stride: Any, radix: int, sign: int, factors: list[Complex]) -> None:
    """On the way down the twiddle factors follow the small transform. On the way up they are undone first."""
    x = [load(line, at + j * stride) for j in range(radix)]
    if sign > 0 and factors:
        x[1:] = [z * factor.conjugate() for z, factor in zip(x[1:], factors)]
    x = dft(x, sign)
    for j, z in enumerate(x):
        store(line, at + j * stride, z * factors[j - 1] if sign < 0 and factors and j else z)
