"""Two more kinds of model that a settings file can describe: XPFC, and several coupled fields."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

from .custom import Custom

Rows = Sequence[Sequence[float]]
_SMOOTHING = 0.2  # the width in k of the Gaussian that gives a field's smoothed density η


def xpfc(
    peaks: Sequence[float],
    widths: Sequence[float],
    heights: Sequence[float],
    cubic: float,
    quartic: float,
    conserved: bool,
) -> Custom:
    """L = 1 − C, where C(k) is the largest of some Gaussian peaks, and V = cubic ψ³/3 + quartic ψ⁴/4."""

    def linear(k: np.ndarray) -> np.ndarray:
        each = [h * np.exp(-((k - peak) ** 2) / (2 * w**2)) for peak, w, h in zip(peaks, widths, heights)]
        return 1 - np.max(each, axis=0)

    def potential(psi: Any, cubic: Any, quartic: Any) -> Any:
        return psi**3 * (cubic / 3 + psi * (quartic / 4))

    return Custom(linear, potential, conserved, named={"cubic": cubic, "quartic": quartic})


def coupled(fields: Rows, couplings: Rows, conserved: bool | Sequence[bool]) -> Custom:
    """The family of Hirvonen et al., arXiv:1908.05564. docs/models.md has its free energy.

    A row of `fields` is α, β, ν, γ, δ. One of `couplings` is the numbers of two fields, and α, β, μ, γ, ε.
    """

    def linear(k: np.ndarray) -> list[list[Any]]:
        rows: list[list[Any]] = [[0.0] * len(fields) for _ in fields]
        for u, (alpha, beta, nu, *_) in enumerate(fields):
            rows[u][u] = alpha + beta * (nu**2 - k**2) ** 2
        for first, second, alpha, beta, mu, _, epsilon in couplings:
            u, v = int(first), int(second)
            rows[u][v] = rows[v][u] = (
                rows[u][v] + alpha + beta * (mu**2 - k**2) ** 2 + epsilon * np.exp(-((k / _SMOOTHING) ** 2))
            )
        return rows

    def potential(*n: Any) -> Any:
        total = sum(x**3 * (gamma / 3 + x * (delta / 4)) for x, (*_, gamma, delta) in zip(n, fields))
        for u, v, *_, gamma, _ in couplings:
            total = total + gamma / 2 * n[int(u)] * n[int(v)] * (n[int(u)] + n[int(v)])
        return total

    names = [inspect.Parameter(f"n{u}", inspect.Parameter.POSITIONAL_ONLY) for u in range(len(fields))]
    potential.__signature__ = inspect.Signature(names)  # type: ignore[attr-defined]
    return Custom(linear, potential, conserved)
