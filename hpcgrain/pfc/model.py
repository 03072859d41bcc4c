"""What the stepper and the relaxation need to know of a model. `models.py` has the models themselves."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

Form = tuple[
    type["Model"], tuple[int | None, ...]
]  # a model's class, and the length of each field that is a tuple


class Model(ABC):
    """F = ∫ ψ L ψ / 2 + V(ψ), with the dynamics ∂ψ̂/∂t = −M(k) (L(k) ψ̂ + F[V′(ψ)]).

    A model is a frozen dataclass of floats and tuples of floats. Its methods use only +, −, × and whole
    powers, so that they work on numbers, on arrays, and on the vectors from which the step is compiled.
    """

    @abstractmethod
    def linear(self, k2: Any) -> Any:
        """L, at the squared wave number `k2`."""

    @abstractmethod
    def mobility(self, k2: Any) -> Any:
        """M: k² conserves the mean density, and 1 does not."""

    @abstractmethod
    def potential(self, psi: Any) -> Any:
        """V, a polynomial of degree four at the most."""

    @abstractmethod
    def nonlinear(self, psi: Any) -> Any:
        """V′."""

    @abstractmethod
    def stiffness(self, psi: Any) -> Any:
        """V″."""

    @abstractmethod
    def softest(self) -> tuple[float, float]:
        """The k² of the first ring, and the least value of L."""

    def numbers(self) -> list[float]:
        """The values of all fields, in one list."""
        return [x for value in vars(self).values() for x in (value if isinstance(value, tuple) else [value])]

    def form(self) -> Form:
        """All but its numbers. Models of one form share their compiled kernels."""
        return type(self), tuple(len(x) if isinstance(x, tuple) else None for x in vars(self).values())


def model_of(form: Form, numbers: Iterator[Any]) -> Model:
    """The model with this form, which takes its `numbers` from the front of these."""
    kind, lengths = form
    assert dataclasses.is_dataclass(kind)
    return kind(*(next(numbers) if n is None else tuple(next(numbers) for _ in range(n)) for n in lengths))
