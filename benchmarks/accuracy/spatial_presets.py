"""The three-dimensional presets: which phase is stable, and the errors of their grids and steps."""

from typing import Any

import numpy as np
from scipy import fft

from hpcgrain import Simulation
from hpcgrain.core.lattices import SPATIAL

from ..record import Record, table
from . import unit_cells

_SIDE, _FINEST = 108.0, 180  # of the box, and of the reference's grid
_TIMES = {"bcc": 120.0, "fcc": 1200.0, "icosahedral": 120.0}  # fcc moves about ten times more slowly


def _phases(name: str) -> dict[str, float]:
    """The free energy of each phase, less the liquid's."""
    preset = SPATIAL[name]
    model = preset.r, preset.q, preset.mean_density
    energies = {
        cell: min(unit_cells.periodic(cell, *model, ring).free_energy for ring in range(len(preset.q)))
        for cell in unit_cells.CELLS
    }
    if name == "icosahedral":
        energies[name] = unit_cells.approximant(*model, (5, 8, 13, 21)).free_energy
    return {cell: energy - unit_cells.liquid(*model) for cell, energy in energies.items()}


def _resampled(psi: np.ndarray, n: int) -> np.ndarray:
    kept = min(n, len(psi)) // 2
    modes = np.ix_(*[np.r_[:kept, 1 - kept : 0]] * 2, range(kept))
    spectrum = np.zeros((n, n, n // 2 + 1), complex)
    spectrum[modes] = fft.rfftn(psi, norm="forward")[modes]
    return fft.irfftn(spectrum, norm="forward")


class Trial:
    """Four grains that have healed, and are then followed for a while with various settings."""

    def __init__(self, name: str, seed: int) -> None:
        self._name, self._time, self.usual = name, _TIMES[name], SPATIAL[name].second_order_dt
        with Simulation(
            name, _FINEST, seed, dx=_SIDE / _FINEST, grains=4, dt=self.usual / 2, cutoff=0
        ) as grown:
            grown.advance(self._time / 2)
            self.start = grown.psi

    def end(self, n: int, **settings: Any) -> np.ndarray:
        """On a grid of `n` points a side, brought back to the reference's grid."""
        with Simulation(self._name, init=_resampled(self.start, n), dx=_SIDE / n, **settings) as simulation:
            simulation.step(round(self._time / simulation.settings["dt"]))
            return _resampled(simulation.psi, _FINEST)

    def error(self, psi: np.ndarray, reference: np.ndarray) -> float:
        """As a share of how far ψ has moved."""
        return float(np.std(psi - reference) / np.std(reference - self.start))


def _errors(name: str, seed: int) -> dict[str, float]:
    trial, n = Trial(name, seed), round(_SIDE / SPATIAL[name].dx)
    usual, exact = trial.end(n), trial.end(n, dt=trial.usual / 16)
    return {
        "grid and band": trial.error(usual, trial.end(_FINEST, cutoff=0)),
        "etd2": trial.error(usual, exact),
        "paper": trial.error(trial.end(n, scheme="paper"), trial.end(n, dt=trial.usual / 16, cutoff=0)),
    }


def measure() -> dict[str, Any]:
    """For each preset, the phases' free energies, and the errors as a mean over two seeds."""
    numbers = {}
    for name in SPATIAL:
        seeds = [_errors(name, seed) for seed in (1, 2)]
        errors = {kind: float(np.mean([each[kind] for each in seeds])) for kind in seeds[0]}
        numbers[name] = {"phases": _phases(name), "errors": errors}
    return numbers


def publish(record: Record, numbers: dict[str, Any]) -> None:
    """The two tables of docs/three-dimensions.md."""
    phases, errors = [], []
    for name, preset in SPATIAL.items():
        energies, error = dict(numbers[name]["phases"]), numbers[name]["errors"]
        own, rival = energies.pop(name), min(energies, key=energies.__getitem__)
        model = f"{preset.r:g}", ", ".join(f"{q:.4g}" for q in preset.q), f"{preset.mean_density:g}"
        phases.append([name, *model, f"{1e6 * own:.1f}", f"{rival}: {1e6 * energies[rival]:.1f}"])
        steps = {"paper": preset.first_order_dt, "etd2": preset.second_order_dt}
        errors.append(
            [name, f"{preset.dx:g}, {preset.cutoff:g}: {error['grid and band']:.4f}"]
            + [f"{dt:g}: {error[scheme]:.3f}" for scheme, dt in steps.items()]
        )
    header = ["lattice", "R", "q", "mean ψ", "10⁶ (f − f of the liquid)", "the next lowest"]
    record.fill("three-dimensions.md", "phases", table(header, phases))
    header = ["lattice", "`dx`, `cutoff`: error", "`paper` dt: error", "`etd2` dt: error"]
    record.fill("three-dimensions.md", "errors", table(header, errors))
