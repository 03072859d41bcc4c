"""The products (S ∗ ψ) (S Y ∗ ψ), where S is a shell at the first wave number and Y a spherical harmonic."""

from collections.abc import Iterator

import numpy as np

from ..core.jit import kernel
from ..spectral.spectrum import Spectrum
from .harmonics import DEGREE, polynomials

_TABLE = 8192  # entries of the shell's profile, evenly spaced in k²


def shell_products(
    spectrum: Spectrum, radii: list[float], width: float, reach: float
) -> Iterator[np.ndarray]:
    """One for each harmonic, all in the same array. It overwrites the spectrum. Collective.

    The shell is a Gaussian of this `width` round each of the `radii`, up to `reach`. All are over q.
    """
    transform, box = spectrum.transform, spectrum.transform.domain.box
    modes = spectrum.modes.reshape(transform.modes.row_count, transform.band[0])
    # k is the sum of these three numbers, each times its row of `steps`. Only the last varies in a column.
    x, y, z = (n * (2 * np.pi / spectrum.q / side) for n, side in zip(transform.mode_numbers(), box.sides))
    x, y = (np.broadcast_to(n[..., 0], transform.modes.block_shape[:-1]).ravel() for n in (x, y))
    z, steps = z.ravel(), np.linalg.inv(box.axes).T
    across = x[:, None] * steps[0] + y[:, None] * steps[1]

    k = reach * np.sqrt((np.arange(_TABLE) + 0.5) / _TABLE)
    shell = np.exp(-0.5 * (np.abs(k[:, None] - radii).min(axis=1) / width) ** 2)
    shell = np.maximum(shell - shell[-1], 0)  # a step at its edge would ring far into a vacuum
    _filter(modes, across, z, steps[2], shell.astype(np.float32), _TABLE / reach**2)
    plain = transform.backward(modes)
    _filter(modes, across, z, steps[2], ((shell > 0) / k**DEGREE).astype(np.float32), _TABLE / reach**2)

    turned, product = np.empty_like(modes), np.empty_like(plain)
    rows, factor = (values.reshape(-1, transform.shape[-1]) for values in (product, plain))
    for polynomial in polynomials(steps):
        _multiply(
            modes.view(np.float32), x, y, z.repeat(2).astype(np.float32), polynomial, turned.view(np.float32)
        )
        transform.load(turned)
        for row, lines in transform.read_rows():
            np.multiply(lines, factor[row : row + len(lines)], out=rows[row : row + len(lines)])
        yield product


@kernel
def _filter(
    modes: np.ndarray, across: np.ndarray, z: np.ndarray, step: np.ndarray, profile: np.ndarray, scale: float
) -> None:
    """Multiply each mode by the entry of `profile` at `scale` k², or by 0 past its end."""
    for column in range(len(modes)):
        kx, ky, kz = across[column]
        for n in range(len(z)):
            at = int(
                scale * ((kx + z[n] * step[0]) ** 2 + (ky + z[n] * step[1]) ** 2 + (kz + z[n] * step[2]) ** 2)
            )
            modes[column, n] *= profile[at] if at < len(profile) else np.float32(0)


@kernel
def _multiply(
    modes: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray, polynomial: np.ndarray, out: np.ndarray
) -> None:
    """Multiply the modes, as real and imaginary parts in turn, by one of `harmonics.polynomials`."""
    factors = np.empty(DEGREE + 1, np.float32)
    for column in range(len(modes)):
        for j in range(DEGREE + 1):
            total, power = 0.0, 1.0
            for i in range(DEGREE - j, -1, -1):
                total, power = total * x[column] + polynomial[i, j] * power, power * y[column]
            factors[j] = total
        a, b, c, d, e, f, g = factors
        line, target = modes[column], out[column]
        for n in range(len(z)):
            t = z[n]
            target[n] = line[n] * (a + t * (b + t * (c + t * (d + t * (e + t * (f + t * g))))))
