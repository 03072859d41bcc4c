"""Does float32 stall boundaries? A circular grain shrinks in both precisions. It times nothing."""

from typing import Any

import numpy as np

from hpcgrain import Simulation
from hpcgrain.core.lattices import LATTICES

from ..record import Record, table

_SHAPE, _RADIUS, _TURN = (256, 256), 62.0, 10.0
_SPACING = {"dx": 16 * 4 * np.pi / 256, "dy": 28 * 4 * np.pi / np.sqrt(3) / 256}  # the outer crystal fits
_LOOK_EVERY, _LATEST = 200.0, 10000.0


def circular_grain() -> np.ndarray:
    """A turned disc in a hexagonal crystal."""
    y, x = np.mgrid[-128:128, -128:128] * np.array([_SPACING["dy"], _SPACING["dx"]])[:, None, None]
    angles = np.radians(np.where(np.hypot(x, y) < _RADIUS, _TURN, 0) + np.array([0, 60, 120])[:, None, None])
    lattice = LATTICES["hexagonal"]
    waves = lattice.amplitude * np.cos(x * np.cos(angles) + y * np.sin(angles)).sum(axis=0)
    return waves - waves.mean() + lattice.mean_density


def _areas(precision: str, scheme: str) -> list[float]:
    """The disc's area every _LOOK_EVERY, until it is gone."""
    areas: list[float] = []
    with Simulation(init=circular_grain(), precision=precision, scheme=scheme, **_SPACING) as simulation:
        while simulation.time < _LATEST and (not areas or areas[-1]):
            simulation.step(round(_LOOK_EVERY / simulation.settings["dt"]))
            areas.append(float(np.sort(simulation.extract().grains["area"])[:-1].sum()))
    return areas


def _slowed(start: np.ndarray, dt: float, steps: int = 1000) -> list[float]:
    """How far ψ moves in a step, and the share of that which float32 achieves and gets wrong.

    A shorter step stands in for a slower boundary.
    """
    moves = []
    for precision in ("double", "single"):
        with Simulation(init=start, precision=precision, dt=dt, **_SPACING) as simulation:
            simulation.step(steps)
            moves.append(simulation.psi - start)
    exact, rounded = moves
    achieved = np.vdot(rounded, exact) / np.vdot(exact, exact)
    return [dt, np.std(exact) / steps, achieved, np.std(rounded - exact) / np.std(exact)]


def measure() -> dict[str, Any]:
    """The shrinking disc, and the same boundary at ever smaller changes per step."""
    areas = {f"{s}, {p}": _areas(p, s) for s in ("etd2", "paper") for p in ("double", "single")}
    with Simulation(init=circular_grain(), **_SPACING) as simulation:
        simulation.step(250)
        start = simulation.psi
    return {"areas": areas, "slowed": [_slowed(start, dt) for dt in (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)]}


def publish(record: Record, numbers: dict[str, Any]) -> None:
    """Fill in a sentence and a table."""
    areas = numbers["areas"]
    gap = max(
        np.abs(np.subtract(areas[f"{s}, single"], areas[f"{s}, double"])).max() for s in ("etd2", "paper")
    )
    share = gap / areas["etd2, double"][0]
    record.fill(
        "time-steps.md",
        "disc",
        f"A shrinking disc's area differs between the two by {share:.2%}.",
    )
    header = ["dt", "RMS change of ψ in a step", "float32 achieves", "its error"]
    rows = [
        [f"{dt:g}", f"{move:.0e}", f"{got:.1%}", f"{off:.1%}"] for dt, move, got, off in numbers["slowed"]
    ]
    record.fill("time-steps.md", "slowed", table(header, rows))
