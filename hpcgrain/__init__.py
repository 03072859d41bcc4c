"""Grow 2D polycrystals with the phase-field crystal model, and measure their grains.

The names in ``__all__`` are the public API. Every submodule is private.

Examples
--------
>>> import hpcgrain
>>> simulation = hpcgrain.Simulation(lattice="hexagonal", size=256, seed=2)
>>> simulation.step(100)
>>> result = simulation.extract()
>>> len(result.grains["id"])
4
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError

if TYPE_CHECKING:
    from .api import extract, load
    from .result import Result
    from .run.simulation import Simulation

__version__ = "1.0.0"
__all__ = ["InputError", "Result", "Simulation", "extract", "load"]
_HOMES = {"Result": ".result", "Simulation": ".run.simulation", "extract": ".api", "load": ".api"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `hpcgrain --help` loads neither NumPy nor MPI.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module 'hpcgrain' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
