"""What a step of the user's own model, of several fields or under load costs beside that of a preset."""

from typing import Any

from ..launching import Launcher, interleave
from ..record import Record, table
from .planar import RANKS

_LOAD = {"strain_rate": {"xy": 1e-6}, "relax_box": True}
_MODELS: dict[str, dict[str, Any]] = {
    "the hexagonal preset": {},
    "the same as a `Model`": {"own": True},
    "`hbn`, with two fields": {"lattice": "hbn"},
    "`graphene-hbn`, with three": {"lattice": "graphene-hbn"},
    "the preset, sheared, with free sides": _LOAD,
    "the `Model`, likewise": {"own": True} | _LOAD,
}


def measure(launcher: Launcher, size: int, rounds: int) -> dict[str, Any]:
    """All have the same grid and band, and the default scheme. Free sides move once in a batch of steps."""
    grid = {"size": size, "dx": 0.7, "cutoff": 3.5, "steps": 3, "batch": 10}
    contenders = {name: launcher.worker(RANKS, "step", **grid, **own) for name, own in _MODELS.items()}
    return {"size": size, "runs": interleave(contenders, rounds)}


def publish(record: Record, numbers: dict[str, Any]) -> None:
    """A table of docs/performance.md."""
    seconds = [numbers["runs"][name]["seconds"] for name in _MODELS]
    rows = [[name, f"{1e3 * own:.0f}", f"{own / seconds[0]:.2f}"] for name, own in zip(_MODELS, seconds)]
    record.fill(
        "performance.md",
        "models",
        table([f"{numbers['size']}², float64", "ms a step", "over the preset's"], rows),
    )
