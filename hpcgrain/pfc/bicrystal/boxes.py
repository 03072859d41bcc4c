"""The boxes in which symmetric tilt boundaries are relaxed. Lengths are for a first ring at q = 1.

The boundaries run along y, at x = 0 and x = width/2. The grain between them is turned by +tilt/2 and the
other by −tilt/2, from the orientation whose first wave vector is +x.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ...core.lattices import LATTICE_CONSTANT, PRESETS, Preset

SCALES = (1, 2, 3, 4)  # of the width of a quasicrystal's box, which has as many heights
_NARROWEST = {"decagonal": 300.0, "dodecagonal": 200.0}  # in much narrower boxes the grains merge
_LONGEST = 2000.0  # a low tilt lengthens the default box up to this


@dataclass(frozen=True)
class Bicrystal:
    """One box: L⊥ is its `width`, and L∥ its `height`. The tilt is 2φ, in degrees."""

    lattice: str
    tilt: float
    width: float
    height: float
    start: int = 0  # each number is another first guess at the boundary's structure


def is_periodic(lattice: Preset) -> bool:
    """Whether a box can fit the lattice exactly."""
    return lattice.fold in (4, 6)


def misorientation_of(lattice: Preset, tilt: float) -> float:
    """How many degrees `tilt` is from a perfect crystal."""
    return abs(math.remainder(tilt, 360 / lattice.fold))


def wave_vectors(lattice: Preset, degrees: float) -> np.ndarray:
    """One of each opposite pair of the principal waves, ring by ring, as rows (kx, ky)."""
    waves = [
        q * np.exp(1j * np.radians(lattice.untilted + degrees + turn + 360 * j / lattice.fold))
        for q, turn in zip(lattice.q, lattice.turns)
        for j in range(lattice.fold // 2)
    ]
    return np.column_stack([np.real(waves), np.imag(waves)])


def bicrystals(
    name: str, tilt: float, width: float | None, height: float | None, scale: int
) -> list[Bicrystal]:
    """The box for one tilt of a periodic lattice, or the sixteen for a quasicrystal."""
    lattice = PRESETS[name]
    # Whatever the lattice, a turned wave slips by one period in about this length of boundary.
    turn = math.radians(misorientation_of(lattice, tilt) / 2)
    slip = min(LATTICE_CONSTANT / math.sin(turn), _LONGEST) if turn > 1e-9 else 0.0
    if is_periodic(lattice):
        tilt, period = commensurate(lattice, tilt, height or max(200.0, 1.05 * slip))
        # Both mirror planes are lattice planes. Boundaries that differ would shear the grains between them.
        two_planes = 2 * abs(np.linalg.det(_basis(lattice))) / period
        width = two_planes * round((width or max(400.0, 1.5 * period)) / two_planes)
        return [Bicrystal(name, tilt, scale * float(width), scale * period)]
    heights = fitting_heights(
        wave_vectors(lattice, tilt / 2)[:, 1], scale * (height or max(80.0, 0.7 * slip))
    )
    width = scale * (width or max(_NARROWEST[name], 1.5 * heights[0] / scale))
    return [Bicrystal(name, tilt, m * width, h) for m, h in itertools.product(SCALES, heights)]


def commensurate(lattice: Preset, tilt: float, longest: float) -> tuple[float, float]:
    """The nearest tilt that puts a lattice vector up to `longest` along the boundary, and its length."""
    basis = _basis(lattice)
    # A vector far from the line at φ is no nearer in angle than some vector close to it.
    along = np.array([math.sin(math.radians(tilt / 2)), math.cos(math.radians(tilt / 2))])
    line = np.arange(0, longest + LATTICE_CONSTANT)[:, None] * along @ np.linalg.inv(basis)
    near = np.rint(line)[:, None] + np.array(list(itertools.product((-1, 0, 1), repeat=2)))
    x, y = (np.unique(near.reshape(-1, 2), axis=0) @ basis).T
    tilts, lengths = np.round(2 * np.degrees(np.arctan2(x, y)), 9) + 0.0, np.hypot(x, y)
    allowed = np.flatnonzero(
        (lengths > 1) & (lengths <= longest) & (tilts >= 0) & (tilts <= 360 / lattice.fold)
    )
    best = min(allowed, key=lambda i: (abs(tilts[i] - tilt), lengths[i]))
    return float(tilts[best]), float(lengths[best])


def fitting_heights(k: np.ndarray, shortest: float) -> list[float]:
    """Lengths about `shortest` apart, each of which strains waves with these components the least.

    Multiples of one length would not do: its misfit is multiplied too.
    """
    heights, least = [], shortest
    for _ in SCALES:
        lengths = np.arange(least, least + shortest, 0.05)
        # A phase δ spread over a length L costs δ²/L.
        cost = (_misfit(np.outer(lengths, k)) ** 2).sum(axis=1) / lengths
        heights.append(round(float(lengths[np.argmin(cost)]), 6))
        least = heights[-1] + shortest / 2
    return heights


def best_period(k: np.ndarray) -> float:
    """The shortest period of waves with these components or, if there is none, the best one below 150."""
    windings = np.rint(np.outer(np.arange(5, 150, 0.25), k) / (2 * np.pi))
    lengths = 2 * np.pi * windings @ k / (k @ k)
    return float(lengths[np.argmin(np.round(np.abs(_misfit(np.outer(lengths, k))).max(axis=1), 9))])


def _basis(lattice: Preset) -> np.ndarray:
    """Two primitive vectors of a periodic lattice, as rows."""
    return 2 * np.pi * np.linalg.inv(wave_vectors(lattice, 0)[:2]).T


def _misfit(phase: np.ndarray) -> np.ndarray:
    return (phase + np.pi) % (2 * np.pi) - np.pi
