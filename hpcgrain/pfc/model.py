"""The two-mode PFC free energy, and the exponential integrators of its conserved dynamics."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Model:
    """F = ∫ ψ/2 (R + Π (q_n² + ∇²)²) ψ + ψ⁴/4, with ∂ψ/∂t = ∇² δF/δψ: the paper's Eqs. (5) and (6)."""

    r: float
    q: tuple[float, ...]

    def linear(self, k2: np.ndarray) -> np.ndarray:
        """L(k) = R + Π (q_n² − k²)², so that ∂ψ̂/∂t = −k² (L ψ̂ + F[ψ³])."""
        product = (self.q[0] ** 2 - k2) ** 2
        for q in self.q[1:]:
            product *= (q * q - k2) ** 2
        return self.r + product

    def coefficients(self, k2: np.ndarray, dt: float, shift: float, order: int) -> list[np.ndarray]:
        """A, B and, at second order, C of the step ψ̂ ← A ψ̂ + B N + C (N − N_before).

        N = F[ψ³] − shift·ψ̂ is extrapolated, and L + shift is integrated exactly. With no shift and
        first order this is the authors' step.
        """
        rate = -k2 * dt
        z = rate * (self.linear(k2) + shift)
        with np.errstate(all="ignore"):  # a dt that overflows here is reported as a divergence
            first = np.where(z == 0, 1.0, np.expm1(z) / z)
            # Below 1e-30, A would only breed subnormal numbers, which are slow.
            terms = [np.exp(np.maximum(z, -70)) * (z > -70), rate * first]
            if order == 2:
                terms.append(rate * np.where(np.abs(z) < 1e-5, 0.5 + z / 6, (first - 1) / z))
        return terms
