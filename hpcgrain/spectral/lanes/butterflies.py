"""The small transforms that a long one is made of."""

import math
from collections.abc import Callable, Iterator

from ..vectors import Complex

RADICES = (8, 4, 2, 3, 5)


def dft(x: Callable[[int], Complex], n: int, sign: int) -> Iterator[tuple[int, Complex]]:
    """Yield k and Σ x(j) exp(sign · 2πi · jk/n), for n = 3, 5 or a power of two.

    Each input is asked for as late as it can be, and each output given as early, so few registers are in use.
    """
    if n % 2:
        yield from enumerate(_odd([x(j) for j in range(n)], sign))
        return
    even = dict(dft(lambda j: x(2 * j), n // 2, sign))
    odd = dict(dft(lambda j: x(2 * j + 1), n // 2, sign))
    for k in range(n // 2):
        rotated = _rotated(odd[k], k, n, sign)
        yield k, (even[k] + rotated).pinned()
        yield k + n // 2, (even[k] - rotated).pinned()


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
