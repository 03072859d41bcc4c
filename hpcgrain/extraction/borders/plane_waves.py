"""Fitting a lattice of plane waves to a window of the density. Vectors are complex, x + iy."""

import numpy as np

from ...core.jit import inlined, kernel

_STIFFNESS = 10.0**2  # for q = 1: a fit to a spot under this radius² hardly turns the waves

Steps = tuple[complex, complex]  # from one sample to the next, along a row and down a column


@inlined
def phase(wave: complex, at: complex) -> complex:
    """exp(i k·r)."""
    return np.exp(1j * (wave.conjugate() * at).real)


@kernel
def fit_waves(
    psi: np.ndarray, weights: np.ndarray, waves: np.ndarray, steps: Steps, fitted: np.ndarray
) -> float:
    """Turn and scale the `waves` together to fit `psi` where it has weight, by one of Newton's steps.

    Fills `fitted` with the new wave vectors, and their amplitudes at the first sample. Returns their power.
    """
    mass, centre, spread = _moments(weights, steps)
    change, power = 0j, 1e-300
    for n, wave in enumerate(waves):
        plain, along_x, along_y = _projections(psi, weights, wave, steps)
        # How the phase runs ahead of this wave's, away from the centre.
        slope = (plain.conjugate() * along_x).imag * steps[0] + (plain.conjugate() * along_y).imag * steps[1]
        fitted[1, n], change, power = (
            plain / mass,
            change + slope * wave.conjugate(),
            power + abs(plain * wave) ** 2,
        )
    change *= 2 / (power * (spread + _STIFFNESS))
    for n, wave in enumerate(waves):
        fitted[0, n] = wave * (1 + change)
        fitted[1, n] *= phase(wave * change, -centre)
    return power


@kernel
def _moments(weights: np.ndarray, steps: Steps) -> tuple[float, complex, float]:
    """The weights' sum, their centre, and their mean squared distance from it."""
    sums = np.zeros((3, weights.shape[1]), np.float32)
    for j in range(len(weights)):  # down the columns first, which the compiler does for many at once
        y = np.float32(j)
        for i in range(weights.shape[1]):
            sums[0, i] += weights[j, i]
            sums[1, i] += weights[j, i] * y
            sums[2, i] += weights[j, i] * y * y
    mass, centre, squares = 1e-30, 0j, 0.0
    for i in range(weights.shape[1]):
        at, down = i * steps[0], steps[1]
        mass, centre = mass + sums[0, i], centre + sums[0, i] * at + sums[1, i] * down
        squares += sums[0, i] * (at * at.conjugate()).real
        squares += ((2 * sums[1, i] * at + sums[2, i] * down) * down.conjugate()).real
    return mass, centre / mass, squares / mass - abs(centre / mass) ** 2


@kernel
def _projections(
    psi: np.ndarray, weights: np.ndarray, wave: complex, steps: Steps
) -> tuple[complex, complex, complex]:
    """Σ weight·ψ·exp(−i k·r): plain, times the column's number, and times the row's."""
    sums = np.zeros((4, psi.shape[1]), np.float32)
    factor, turn = 1 + 0j, phase(wave, -steps[1])
    for j in range(len(psi)):
        real, imaginary, y = np.float32(factor.real), np.float32(factor.imag), np.float32(j)
        for i in range(psi.shape[1]):
            value = weights[j, i] * psi[j, i]
            sums[0, i] += value * real
            sums[1, i] += value * imaginary
            sums[2, i] += value * real * y
            sums[3, i] += value * imaginary * y
        factor *= turn
    plain = along_x = along_y = 0j
    factor, turn = 1 + 0j, phase(wave, -steps[0])
    for i in range(psi.shape[1]):
        column = factor * complex(sums[0, i], sums[1, i])
        plain, along_x = plain + column, along_x + column * i
        along_y += factor * complex(sums[2, i], sums[3, i])
        factor *= turn
    return plain, along_x, along_y


@kernel
def subtract_wave(psi: np.ndarray, wave: complex, amplitude: complex, steps: Steps) -> None:
    """Take away amplitude·exp(i k·r) and its conjugate, with r counted from the first sample."""
    row, factor, turn = np.empty((2, psi.shape[1]), np.float32), 2 * amplitude, phase(wave, steps[0])
    for i in range(psi.shape[1]):
        row[0, i], row[1, i], factor = factor.real, factor.imag, factor * turn
    factor, turn = 1 + 0j, phase(wave, steps[1])
    for j in range(len(psi)):
        real, imaginary = np.float32(factor.real), np.float32(factor.imag)
        for i in range(psi.shape[1]):
            psi[j, i] -= real * row[0, i] - imaginary * row[1, i]
        factor *= turn
