"""The free energy of perfect crystals in the paper's model, with NumPy and SciPy alone.

It shares no code with hpcgrain, so the tests compare the two.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

_ROOT3 = 3**0.5
# The sides of each cell, in wavelengths of its first shell, and its atoms. A side of 0 is a flat direction.
CELLS = {
    "bcc": ((2**0.5,) * 3, [(0, 0, 0), (0.5, 0.5, 0.5)]),
    "fcc": ((_ROOT3,) * 3, [(0, 0, 0), (0.5, 0.5, 0), (0.5, 0, 0.5), (0, 0.5, 0.5)]),
    "hcp": ((2 / _ROOT3, 2, 1.886), [(0, 0, 0), (0.5, 0.5, 0), (0, 1 / 3, 0.5), (0.5, 5 / 6, 0.5)]),
    "simple cubic": ((1, 1, 1), [(0, 0, 0)]),
    "rods": ((2 / _ROOT3, 2, 0), [(0, 0, 0), (0.5, 0.5, 0)]),
    "sheets": ((1, 0, 0), [(0, 0, 0)]),
}


class Cell(NamedTuple):
    """A crystal at rest."""

    free_energy: float
    sides: np.ndarray
    potential: float  # the chemical one
    psi: np.ndarray


def _wave_numbers(shape: tuple[int, ...], sides: np.ndarray) -> np.ndarray:
    along = [2 * np.pi * np.fft.fftfreq(n, side / n) for n, side in zip(shape, sides)]
    kx, ky, kz = np.ix_(*along[:2], np.abs(along[2][: shape[2] // 2 + 1]))
    return kx**2 + ky**2 + kz**2


def _linear(r: float, q: tuple[float, ...], k2: np.ndarray) -> np.ndarray:
    return r + np.prod([(ring**2 - k2) ** 2 for ring in q], axis=0)


def relaxed(psi: np.ndarray, sides: np.ndarray, r: float, q: tuple[float, ...], rounds: int = 12) -> Cell:
    """The nearest minimum at the same mean, by damped descent, with the sides free."""

    def energy(sides: np.ndarray) -> float:
        smooth = fft.irfftn(_linear(r, q, _wave_numbers(psi.shape, sides)) * spectrum, psi.shape)
        return float(np.mean(psi * smooth / 2 + psi**4 / 4))

    spectrum = fft.rfftn(psi)
    for _ in range(rounds):
        linear, damping = _linear(r, q, _wave_numbers(psi.shape, sides)), 2.5 * np.max(psi**2) - r
        for _ in range(60):
            change = (linear * spectrum + fft.rfftn(psi * psi * psi)) / (linear + damping)
            change.flat[0] = 0
            spectrum = fft.rfftn(psi := psi - fft.irfftn(change, psi.shape))
        for way in [np.ones(3)] if len(set(sides)) == 1 else np.eye(3):
            strain = optimize.minimize_scalar(
                lambda x, way=way, sides=sides: energy(sides * (1 + x * way)),
                bounds=(-0.02, 0.02),
                options={"xatol": 1e-7},
            )
            sides = sides * (1 + strain.x * way)
    return Cell(energy(sides), sides, float(_linear(r, q, np.zeros(())) * psi.mean() + np.mean(psi**3)), psi)


def periodic(name: str, r: float, q: tuple[float, ...], mean: float, ring: int = 0) -> Cell:
    """One of `CELLS`, whose first shell begins on this `ring` of the model."""
    lengths, atoms = CELLS[name]
    shape = tuple(2 * round(8 * length) or 1 for length in lengths)
    sides = 2 * np.pi / q[ring] * np.where(np.array(lengths) > 0, lengths, 1.0)
    places = np.ix_(*(np.arange(n) / n for n in shape))
    psi = np.zeros(shape)
    for atom in atoms:
        squares = sum((((x - at + 0.5) % 1 - 0.5) * side) ** 2 for x, at, side in zip(places, atom, sides))
        psi += np.exp(-squares * q[ring] ** 2 / 4)
    return relaxed((psi - psi.mean()) * abs(mean) / psi.std() + mean, sides, r, q)


def approximant(
    r: float, q: tuple[float, ...], mean: float, fibonacci: tuple[int, ...] = (3, 5, 8, 13)
) -> Cell:
    """A cubic crystal in which ratios of Fibonacci numbers stand for the icosahedral quasicrystal's τ.

    That strains it, so its free energy is a little above the quasicrystal's.
    """
    waves = set()
    for low, middle, high in (fibonacci[:3], fibonacci[1:]):
        for signs in itertools.product((1, -1), repeat=3):
            for wave, turn in itertools.product([(2 * middle, 0, 0), (low, middle, high)], range(3)):
                waves.add(tuple(np.roll(np.multiply(wave, signs), turn)))
    n, side = 16 * fibonacci[1], 4 * np.pi * fibonacci[1] / q[0]
    spectrum = np.zeros((n, n, n))
    spectrum[tuple(np.array(list(waves)).T)], spectrum[0, 0, 0] = 0.09 * abs(mean), mean
    return relaxed(fft.ifftn(spectrum, norm="forward").real, np.full(3, side), r, q, rounds=4)


def liquid(r: float, q: tuple[float, ...], mean: float) -> float:
    """The free energy of the uniform density."""
    return float(_linear(r, q, np.zeros(()))) * mean**2 / 2 + mean**4 / 4
