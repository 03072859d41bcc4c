"""What a transform's passes do to each point or mode: a model's terms, in a form that any engine can run."""

import contextlib
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

from .tracing import Index, Memory, Variable
from .vectors import Complex, Vector

Sums = list[Variable[Vector]]


def _k2_itself(_form: Hashable, _numbers: list[Vector], k2: Vector) -> list[Vector]:
    return [k2]


class Operation(NamedTuple):
    """Arithmetic on vectors, compiled once for each `form`. Its `numbers` can change at every call.

    On points: `function(form, numbers, value)` returns the new value, or None to leave it, and terms.
    On modes: `function(form, numbers, factors, mode, state)` returns the new state, or None, and terms. The
    state has one complex number for each array, and the first of them replaces the mode.
    `factors(form, numbers, k²)` is all that depends on k² alone, which an engine can compute ahead.

    The pass returns the sum of each term along each line. `wide` operations compute in double precision.
    """

    function: Callable[..., tuple[Any, list[Vector]]]
    form: Hashable
    numbers: int
    terms: int = 0
    wide: bool = False
    factors: Callable[..., list[Vector]] = _k2_itself

    def __repr__(self) -> str:  # without the function's address, since it names a kernel
        return f"{self.function.__module__}.{self.function.__name__}{self[1:-1]}"

    def read(self, numbers: Memory) -> list[Vector]:
        """The numbers, each in every lane."""
        return [numbers.spread(at) for at in range(self.numbers)]

    @contextlib.contextmanager
    def summing(self, totals: Memory, number: Index | int = 0) -> Iterator[Sums]:
        """Keep `totals[number]` in registers for a while, as a sum through memory is slow."""
        memory = totals.beyond(Index(number) * (self.terms * totals.lanes))
        sums = [Variable(memory.load(term * memory.lanes)) for term in range(self.terms)]
        yield sums
        for term, total in enumerate(sums):
            memory.store(term * memory.lanes, total.get())

    def on_point(
        self, numbers: list[Vector], line: Memory, at: Index, sums: Sums, inside: Any = None
    ) -> None:
        """Apply it to the values at `at`. If `inside` is given, only the lanes where it is 1 are summed."""
        value = line.load(at)
        new, terms = self.function(self.form, numbers, value.wide() if self.wide else value)
        if new is not None:
            line.store(at, new)
        _add_up(sums, terms if inside is None else [inside.choose(">", 0, t, t.like(0)) for t in terms])

    def at(self, numbers: list[Vector], k2: Vector) -> list[Vector]:
        """The factors of the modes with this k²."""
        return self.factors(self.form, numbers, k2)

    def on_mode(
        self,
        numbers: list[Vector],
        factors: list[Vector],
        mode: Complex | None,
        state: list[Memory],
        at: Index,
        sums: Sums,
    ) -> Complex | None:
        """Apply it to the modes whose state lies at `at`, and return what replaces them."""
        old = [load(array, at) for array in state]
        old = [Complex(z.real.wide(), z.imag.wide()) for z in old] if self.wide else old
        new, terms = self.function(self.form, numbers, factors, mode, old)
        for array, z in zip(state, new or ()):
            store(array, at, z)
        _add_up(sums, terms)
        return new[0] if new else None


def load(array: Memory, at: Index | int) -> Complex:
    """A vector of real parts, and the imaginary parts that follow it."""
    return Complex(array.load(at), array.load(at + array.lanes))


def store(array: Memory, at: Index | int, z: Complex) -> None:
    """The reverse of `load`."""
    array.store(at, z.real)
    array.store(at + array.lanes, z.imag)


def _add_up(sums: Sums, terms: list[Vector]) -> None:
    for total, term in zip(sums, terms, strict=True):
        total.set(total.get() + term)
