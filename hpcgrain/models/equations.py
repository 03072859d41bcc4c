"""What the stepper needs to know of a model."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, Self

Form = tuple[type["Equations"], Hashable]  # a model's class, and all of it but its numbers
Symbols = tuple[list[list[Any]], list[Any]]  # the rows of L, and each field's M


class Equations(ABC):
    """F = ∫ ψ L ψ / 2 + V(ψ), with the dynamics ∂ψ̂/∂t = −M(k) (L(k) ψ̂ + F[V′(ψ)]), for one or more fields.

    `symbols`, `forces` and `local` work on arrays, and on the vectors from which the step is compiled.
    Models of one `form` share their kernels, and differ in their `numbers`.
    """

    fields = 1
    table_count = 0  # of the arrays that `tabulate` gives

    @abstractmethod
    def symbols(self, k2: Any, tables: Sequence[Any]) -> Symbols:
        """L and M of the modes with the squared wave number `k2`, or with these entries of the tables."""

    def tabulate(self, k2: Any) -> list[Any]:
        """What `symbols` needs of each mode but cannot compute in a kernel."""
        return []

    def symbols_at(self, k2: Any) -> Symbols:
        """`symbols`, outside a kernel."""
        return self.symbols(k2, self.tabulate(k2))

    @abstractmethod
    def forces(self, psi: Sequence[Any]) -> list[Any]:
        """The derivative of V by each field."""

    @abstractmethod
    def local(self, psi: Sequence[Any]) -> tuple[Any, Any]:
        """V, and V″. For several fields the second is a bound on the eigenvalues of V″."""

    @abstractmethod
    def softest(self) -> tuple[float, float]:
        """The k² of the first ring, and the least value of L."""

    @abstractmethod
    def numbers(self) -> list[float]:
        """The values that may change with no need to compile again."""

    @abstractmethod
    def form(self) -> Form:
        """All that a kernel needs to know but the numbers."""

    @classmethod
    @abstractmethod
    def of(cls, form: Any, numbers: Iterator[Any]) -> Self:
        """For a kernel: the model with this second part of a form. It uses up the first `numbers`."""

    def uniform_quadratic(self, means: Sequence[float]) -> float:
        """ψ L ψ / 2 of a uniform density."""
        linear = self.symbols_at(0.0)[0]
        return float(
            sum(entry * (a * b) for row, a in zip(linear, means) for entry, b in zip(row, means)) / 2
        )
