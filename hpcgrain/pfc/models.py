"""The PFC models."""

from dataclasses import dataclass
from typing import Any

from .model import Model


@dataclass(frozen=True)
class PaperModel(Model):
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
