"""What a transform's passes do to each point or mode: a model's terms, in a form that any engine can run."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from .tracing import Index, Memory
from .vectors import Complex, Vector


class Operation(NamedTuple):
    """Arithmetic on vectors, compiled once for each `form`. Its `numbers` can change at every call.

    On points: `function(form, numbers, value)` returns the new value, or None to leave it, and terms.
    On modes: `function(form, numbers, k², mode, state)` returns the new state, or None, and terms. The
    state has one complex number for each array, and the first of them replaces the mode.

    The pass returns the sum of each term along each line. `wide` operations compute in double precision.
    """

    function: Callable[..., tuple[Any, list[Vector]]]
    form: Hashable
    numbers: int
    terms: int = 0
    wide: bool = False

    def __repr__(self) -> str:  # without the function's address, since it names a kernel
        return f"{self.function.__module__}.{self.function.__name__}{self[1:]}"

    def read(self, numbers: Memory) -> list[Vector]:
        """The numbers, each in every lane."""
        return [numbers.spread(at) for at in range(self.numbers)]

    def on_point(
        self, numbers: list[Vector], line: Memory, at: Index, sums: Memory, inside: Any = None
    ) -> None:
        """Apply it to the values at `at`. If `inside` is given, only the lanes where it is 1 are summed."""
        value = line.load(at)
        new, terms = self.function(self.form, numbers, value.wide() if self.wide else value)
        if new is not None:
            line.store(at, new)
        _add_up(sums, terms if inside is None else [inside.choose(">", 0, t, t.like(0)) for t in terms])

    def on_mode(
        self,
        numbers: list[Vector],
        k2: Vector,
        mode: Complex | None,
        state: list[Memory],
        at: Index,
        sums: Memory,
    ) -> Complex | None:
        """Apply it to the modes whose state lies at `at`, and return what replaces them."""
        old = [load(array, at) for array in state]
        old = [Complex(z.real.wide(), z.imag.wide()) for z in old] if self.wide else old
        new, terms = self.function(self.form, numbers, k2, mode, old)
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


def _add_up(sums: Memory, terms: list[Vector]) -> None:
    for number, term in enumerate(terms):
        sums.store(number * sums.lanes, sums.load(number * sums.lanes) + term)
