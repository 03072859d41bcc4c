"""What a transform's passes do to each point or mode: a model's terms, in a form that any engine can run."""

import contextlib
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

from .tracing import Index, Memory, Variable
from .vectors import Complex, Vector

Sums = list[Variable[Vector]]


def _no_factors(*_: Any) -> list[Vector]:
    return []


class Operation(NamedTuple):
    """Arithmetic on vectors, compiled once for each `form`. Its `numbers` can change at every call.

    On points: `function(form, numbers, values)` has a value for each field. It returns new ones, or None to
    leave them, and terms.
    On modes: `function(form, numbers, factors, modes, state)` returns the new state, or None, and terms. The
    state has one complex number for each array, and the first of them replace the fields' modes. The last
    `tables` arrays are only read. `factors(form, numbers, k², tables)` is all that depends on those alone,
    which an engine can compute ahead.

    The pass returns the sum of each term along each line. `wide` operations compute in double precision.
    """

    function: Callable[..., tuple[Any, list[Vector]]]
    form: Hashable
    numbers: int
    terms: int = 0
    wide: bool = False
    tables: int = 0
    curves: bool = False  # whether more follow its numbers, which it gets as a `Memory` before them
    factors: Callable[..., list[Vector]] = _no_factors

    def __repr__(self) -> str:  # without the function's address, since it names a kernel
        return f"{self.function.__module__}.{self.function.__name__}{self[1:-1]}"

    def read(self, numbers: Memory) -> list[Any]:
        """The numbers, each in every lane."""
        return [numbers.beyond(Index(self.numbers))] * self.curves + list(
            map(numbers.spread, range(self.numbers))
        )

    @contextlib.contextmanager
    def summing(self, totals: Memory, number: Index | int = 0) -> Iterator[Sums]:
        """Keep `totals[number]` in registers for a while, as a sum through memory is slow."""
        memory = totals.beyond(Index(number) * (self.terms * totals.lanes))
        sums = [Variable(memory.load(term * memory.lanes)) for term in range(self.terms)]
        yield sums
        for term, total in enumerate(sums):
            memory.store(term * memory.lanes, total.get())

    def on_point(
        self, numbers: list[Vector], lines: list[Memory], at: Index, sums: Sums, inside: Any = None
    ) -> None:
        """Apply it to the values at `at`. If `inside` is given, only the lanes where it is 1 are summed."""
        values = [line.load(at).wide() if self.wide else line.load(at) for line in lines]
        new, terms = self.function(self.form, numbers, values)
        for line, value in zip(lines, new or ()):
            line.store(at, value)
        _add_up(sums, terms if inside is None else [inside.choose(">", 0, t, t.like(0)) for t in terms])

    def at(self, numbers: list[Vector], k2: Vector, state: list[Memory], at: Index | int) -> list[Vector]:
        """The factors of the modes that have this k², and whose state lies at `at`."""
        return self.factors(self.form, numbers, k2, self._loaded(state[len(state) - self.tables :], at))

    def on_mode(
        self,
        numbers: list[Vector],
        factors: list[Vector],
        modes: list[Complex],
        state: list[Memory],
        at: Index,
        sums: Sums,
    ) -> list[Complex]:
        """Apply it to the modes whose state lies at `at`, and return what replaces them."""
        old = self._loaded(state[: len(state) - self.tables], at)
        new, terms = self.function(self.form, numbers, factors, modes, old)
        for array, z in zip(state, new or ()):
            store(array, at, z)
        _add_up(sums, terms)
        return (new or [])[: len(modes)]

    def _loaded(self, arrays: list[Memory], at: Index | int) -> list[Complex]:
        values = [load(array, at) for array in arrays]
        return [Complex(z.real.wide(), z.imag.wide()) for z in values] if self.wide else values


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
