"""The real spherical harmonics of degree 6, which take the place of the paper's exp(i m θ).

It is the lowest degree that cubic, hexagonal and icosahedral lattices all have.
"""

import functools
import math

import numpy as np

DEGREE = 6
PARTS = 2 * DEGREE + 1
# Near a match, a turn of one radian changes a unit vector of harmonics by this much.
SENSITIVITY = math.sqrt(DEGREE * (DEGREE + 1) / 3)


def harmonics(directions: np.ndarray) -> np.ndarray:
    """Their values `[..., part]` at unit vectors `[..., xyz]`, scaled so that the squares add up to 1."""
    z, across = directions[..., 2], directions[..., 0] + 1j * directions[..., 1]
    values, power = np.empty((*z.shape, PARTS)), np.ones_like(across)
    for m, coefficients in enumerate(_legendre()):
        part = np.polyval(coefficients, z) * power
        values[..., DEGREE - m], values[..., DEGREE + m] = part.imag, part.real
        power = power * across
    return values


@functools.cache
def _legendre() -> list[np.ndarray]:
    """The polynomial in z that multiplies (x + iy)^m, for each m."""
    polynomial = np.polynomial.Legendre.basis(DEGREE).convert(kind=np.polynomial.Polynomial)
    scales = (
        math.sqrt((1 + (m > 0)) * math.factorial(DEGREE - m) / math.factorial(DEGREE + m))
        for m in range(DEGREE + 1)
    )
    return [scale * np.array(polynomial.deriv(m).coef[::-1], float) for m, scale in enumerate(scales)]


def even_directions(count: int) -> np.ndarray:
    """Unit vectors that cover the sphere evenly, on Fibonacci's spiral."""
    z, turn = (2 * np.arange(count) + 1) / count - 1, np.arange(count) * math.pi * (3 - math.sqrt(5))
    return np.column_stack([np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z])


@functools.cache
def generators() -> np.ndarray:
    """How harmonics change per radian of a turn about x, y and z, as three matrices."""
    at, step = even_directions(8 * PARTS), 1e-5
    moves = (step * np.cross(axis, at) for axis in np.eye(3))
    slopes = ((harmonics(at + move) - harmonics(at - move)) / (2 * step) for move in moves)
    return np.array([np.linalg.lstsq(harmonics(at), slope, rcond=None)[0].T for slope in slopes]).round(7)


def polynomials(steps: np.ndarray) -> np.ndarray:
    """|k|⁶ times the harmonics of k = n · `steps`, as polynomials in the three numbers n.

    Entry `[part, i, j]` multiplies n₀^i n₁^(6 − i − j) n₂^j.
    """
    n = even_directions(8 * PARTS)
    k = n @ steps
    length = np.linalg.norm(k, axis=1, keepdims=True)
    i, j = np.nonzero(np.add.outer(range(DEGREE + 1), range(DEGREE + 1)) <= DEGREE)
    terms = n[:, :1] ** i * n[:, 1:2] ** (DEGREE - i - j) * n[:, 2:] ** j
    table = np.zeros((PARTS, DEGREE + 1, DEGREE + 1))
    table[:, i, j] = np.linalg.lstsq(terms, harmonics(k / length) * length**DEGREE, rcond=None)[0].T
    return table.round(9)  # so that the last bits of a linear algebra library cannot show
