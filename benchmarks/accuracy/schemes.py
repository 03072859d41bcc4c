"""Error against step size, for each preset and scheme. It times nothing."""

from typing import Any

import numpy as np

from hpcgrain import InputError, Simulation
from hpcgrain.core.lattices import LATTICES

SIZE, SPAN, SEEDS = 384, 120.0, (1, 2)
_STEPS = {"paper": (0.1, 0.2, 0.4, 0.5, 1.0), "etd2": (0.5, 0.75, 1.0, 2.0, 4.0, 6.0, 8.0)}


def _evolve(lattice: str, psi: np.ndarray, dt: float, **settings: Any) -> np.ndarray:
    with Simulation(lattice, init=psi, dt=dt, **settings) as simulation:
        try:
            simulation.step(round(SPAN / dt))
        except InputError:
            return np.full_like(psi, np.nan)
        return simulation.psi


def _errors(name: str, seed: int) -> dict[str, Any]:
    """RMS errors as shares of how far ψ moves, from four grains whose boundaries have formed."""
    lattice = LATTICES[name]
    with Simulation(name, SIZE, seed, dt=0.25, tile=SIZE * lattice.dx / 2) as simulation:
        simulation.step(200)
        start = simulation.psi
    exact = _evolve(name, start, 0.125, cutoff=0)
    error = lambda psi, other=exact: np.std(psi - other) / np.std(exact - start)  # noqa: E731
    errors: dict[str, Any] = {
        scheme: [error(_evolve(name, start, dt, scheme=scheme)) for dt in steps]
        for scheme, steps in _STEPS.items()
    }
    banded, whole = (_evolve(name, start, lattice.second_order_dt, cutoff=k) for k in (None, 0))
    return errors | {"band": error(banded, whole)}


def measure() -> dict[str, Any]:
    """Per lattice: the mean error over seeds at each dt of each scheme, and that of dropping modes."""
    numbers: dict[str, Any] = {"dt": _STEPS}
    for name in LATTICES:
        runs = [_errors(name, seed) for seed in SEEDS]
        numbers[name] = {key: np.mean([run[key] for run in runs], axis=0) for key in runs[0]}
    return numbers
