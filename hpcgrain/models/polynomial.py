"""The models whose L and V are polynomials, as those of the presets are."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

from .equations import Equations, Form, Symbols


class Polynomial(Equations):
    """A frozen dataclass of floats and tuples of floats, for one field. The step computes its L afresh.

    Its methods use only +, −, × and whole powers.
    """

    @abstractmethod
    def linear(self, k2: Any) -> Any:
        """L, at the squared wave number `k2`."""

    @abstractmethod
    def mobility(self, k2: Any) -> Any:
        """M: k² conserves the mean density, and 1 does not."""

    @abstractmethod
    def potential(self, psi: Any) -> Any:
        """V, of degree four at the most."""

    @abstractmethod
    def nonlinear(self, psi: Any) -> Any:
        """V′."""

    @abstractmethod
    def stiffness(self, psi: Any) -> Any:
        """V″."""

    def symbols(self, k2: Any, tables: Sequence[Any]) -> Symbols:
        return [[self.linear(k2)]], [self.mobility(k2)]

    def forces(self, psi: Sequence[Any]) -> list[Any]:
        return [self.nonlinear(psi[0])]

    def local(self, psi: Sequence[Any]) -> tuple[Any, Any]:
        return self.potential(psi[0]), self.stiffness(psi[0])

    def numbers(self) -> list[float]:
        return [x for value in vars(self).values() for x in (value if isinstance(value, tuple) else [value])]

    def form(self) -> Form:
        return type(self), tuple(len(x) if isinstance(x, tuple) else None for x in vars(self).values())

    @classmethod
    def of(cls, form: Any, numbers: Iterator[Any]) -> Self:
        return cls(*(next(numbers) if n is None else tuple(next(numbers) for _ in range(n)) for n in form))


@dataclass(frozen=True)
class PaperModel(Polynomial):
    """F = ∫ ψ/2 (R + Π (q_n² + ∇²)²) ψ + ψ⁴/4, with ∂ψ/∂t = ∇² δF/δψ: the paper's Eqs. (5) and (6)."""

    r: float
    q: tuple[float, ...]

    def linear(self, k2: Any) -> Any:
        product = self.q[0] ** 2 - k2
        for q in self.q[1:]:
            product = product * (q**2 - k2)
        return self.r + product**2

    def mobility(self, k2: Any) -> Any:
        return k2

    def potential(self, psi: Any) -> Any:
        return 0.25 * (psi**2) ** 2

    def nonlinear(self, psi: Any) -> Any:
        return psi**3

    def stiffness(self, psi: Any) -> Any:
        return 3 * psi**2

    def softest(self) -> tuple[float, float]:
        return self.q[0] ** 2, self.r


@dataclass(frozen=True)
class GeneralModel(Polynomial):
    """The whole family of the authors' program, graphene included:

        f = λψ + Rψ²/2 + (β/2) ψ Π [ω (q² + ∇²)² + φ] ψ + γψ³/3 + δψ⁴/4

    The paper's model is one of them, but needs less arithmetic.
    """

    r: float
    q: tuple[float, ...]
    weights: tuple[float, ...]  # ω of each ring
    offsets: tuple[float, ...]  # φ of each ring
    rigidity: float  # β
    bias: float  # λ
    cubic: float  # γ
    quartic: float  # δ
    conserved: float  # 1 for ∂ψ/∂t = ∇² δF/δψ, and 0 for ∂ψ/∂t = −δF/δψ

    def linear(self, k2: Any) -> Any:
        product = self.rigidity
        for q, weight, offset in zip(self.q, self.weights, self.offsets):
            product = product * (weight * (q**2 - k2) ** 2 + offset)
        return self.r + product

    def mobility(self, k2: Any) -> Any:
        return self.conserved * k2 + (1 - self.conserved)

    def potential(self, psi: Any) -> Any:
        return psi * (self.bias + psi**2 * (self.cubic * (1 / 3) + psi * (0.25 * self.quartic)))

    def nonlinear(self, psi: Any) -> Any:
        return self.bias + psi**2 * (self.cubic + psi * self.quartic)

    def stiffness(self, psi: Any) -> Any:
        return psi * (2 * self.cubic + psi * (3 * self.quartic))

    def softest(self) -> tuple[float, float]:
        samples = [*self.q, *(1.5 * max(self.q) * n / 500 for n in range(500))]
        return self.q[0] ** 2, min(self.linear(k * k) for k in samples)


def polynomial_model(
    r: float,
    q: tuple[float, ...],
    weights: tuple[float, ...] = (),
    offsets: tuple[float, ...] = (),
    rigidity: float = 1.0,
    bias: float = 0.0,
    cubic: float = 0.0,
    quartic: float = 1.0,
    conserved: bool = True,
) -> Polynomial:
    """The model with these terms: the paper's if that will do."""
    ones, zeros = (1.0,) * len(q), (0.0,) * len(q)
    terms = weights or ones, offsets or zeros, rigidity, bias, cubic, quartic, float(conserved)
    return PaperModel(r, q) if terms == (ones, zeros, 1, 0, 0, 1, 1) else GeneralModel(r, q, *terms)
