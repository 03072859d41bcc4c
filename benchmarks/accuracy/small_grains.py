"""How well the default method measures the area of one small grain inside another. It times nothing."""

from typing import Any

import numpy as np

import hpcgrain
from hpcgrain.core.lattices import LATTICE_CONSTANT, LATTICES
from hpcgrain.pfc.crystals import ring_waves

from ..record import Record, table

SIZES, SEEDS, _DX = (8, 12, 17), range(1000, 1100), 0.8
_LIMIT = 0.08


def _inside(z: np.ndarray, corners: int, stretch: float) -> np.ndarray:
    """A stretched regular polygon, or for no corners an ellipse, with the area of the unit disc."""
    z = z.real / stretch + 1j * z.imag * stretch
    if not corners:
        return np.abs(z) < 1
    sides = np.max([(z * np.exp(2j * np.pi * n / corners)).real for n in range(corners)], axis=0)
    return sides < np.sqrt(np.pi / (corners * np.tan(np.pi / corners)))


def area_error(name: str, size: int, seed: int) -> tuple[float, float]:
    """A random grain's misorientation in degrees, and the relative error of its area: −1 if it is lost."""
    lattice, rng = LATTICES[name], np.random.default_rng([size, seed])
    half = round((size + 8) * LATTICE_CONSTANT / _DX)
    y, x = np.mgrid[-half:half, -half:half] * _DX
    z, turns = x + 1j * y, np.exp(2j * np.pi * rng.random(2))
    inside = _inside(
        z * turns[0] / (size * LATTICE_CONSTANT / 2), rng.choice([0, 3, 4, 6]), rng.uniform(1, 1.4)
    )
    degrees = rng.uniform(1.5 * lattice.theta, 180 / lattice.fold)
    place = turns[1] * np.where(
        inside, (z + complex(*rng.uniform(-20, 20, 2))) * np.exp(1j * np.radians(degrees)), z
    )
    psi = sum(
        np.cos((place * wave.conj()).real) for wave in ring_waves(lattice.fold, lattice.q, lattice.turns)
    )
    grains = hpcgrain.extract(psi, fold=lattice.fold, dx=_DX, q=1.0, periodic=False).grains
    return degrees, grains["area"][~grains["on_edge"]].max(initial=0) / (inside.sum() * _DX**2) - 1


def _summary(name: str, size: int) -> dict[str, float]:
    degrees, errors = np.array([area_error(name, size, seed) for seed in SEEDS]).T
    found, off = errors[errors > -1], np.abs(errors) > _LIMIT
    counts = {"off": int(off.sum()), "lost": len(errors) - len(found)}
    return counts | {"mean": found.mean(), "scatter": found.std(), "widest": degrees[off].max(initial=0)}


def measure() -> dict[str, Any]:
    """For each lattice and size, the mean and scatter of the errors, and how many are over the limit."""
    return {name: {str(size): _summary(name, size) for size in SIZES} for name in LATTICES}


def publish(record: Record, numbers: dict[str, Any]) -> None:
    """Fill in the table."""

    def cell(one: dict[str, float]) -> str:
        text = f"{one['mean']:+.1%} ± {one['scatter']:.1%}".replace("-", "−")
        return text + (f"; {one['off']} off, up to {one['widest']:.1f}°" if one["off"] else "")

    rows = [[name, *map(cell, sizes.values())] for name, sizes in numbers.items()]
    record.fill("validation.md", "small grains", table(["lattice", *(f"{n}a across" for n in SIZES)], rows))
