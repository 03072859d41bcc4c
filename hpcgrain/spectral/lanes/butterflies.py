"""The small transforms that a long one is made of."""

import math

from ..vectors import Complex

RADICES = (8, 4, 2, 3, 5)


def dft(x: list[Complex], sign: int) -> list[Complex]:
    """y[k] = Σ x[j] exp(sign · 2πi · jk/n), for n = 3, 5 or a power of two."""
    n = len(x)
    if n % 2:
        return _odd(x, sign)
    even, odd = dft(x[0::2], sign), dft(x[1::2], sign)
    odd = [_rotated(z, k, n, sign) for k, z in enumerate(odd)]
    return [a + b for a, b in zip(even, odd)] + [a - b for a, b in zip(even, odd)]


def _rotated(z: Complex, k: int, n: int, sign: int) -> Complex:
    """z · exp(sign · 2πi · k/n). Quarter turns are free, and eighths need one factor."""
    if 4 * k >= n:
        return _rotated(z.turned(sign), 4 * k - n, 4 * n, sign)
    if 8 * k == n:
        return (z + z.turned(sign)) * math.sqrt(0.5)
    return z * Complex(math.cos(2 * math.pi * k / n), sign * math.sin(2 * math.pi * k / n)) if k else z


def _odd(x: list[Complex], sign: int) -> list[Complex]:
    """Inputs j and n − j share a cosine and a sine, and so do outputs k and n − k."""
    n, y = len(x), list(x)
    pairs = [(j, x[j] + x[n - j], (x[j] - x[n - j]).turned(sign)) for j in range(1, n // 2 + 1)]
    y[0] = sum((total for _, total, _ in pairs), x[0])
    for k in range(1, n // 2 + 1):
        cosines = sum((total * math.cos(2 * math.pi * j * k / n) for j, total, _ in pairs), x[0])
        first, *rest = (gap * math.sin(2 * math.pi * j * k / n) for j, _, gap in pairs)
        y[k], y[n - k] = cosines + (sines := sum(rest, first)), cosines - sines
    return y
