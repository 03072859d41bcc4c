"""Grow polycrystals with the phase-field crystal model, and measure their grains.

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

from .core.errors import InputError
from .core.version import __version__ as __version__

if TYPE_CHECKING:
    from .api.functions import extract, load, open_run
    from .api.model import Model, crystal
    from .api.result import Result
    from .api.simulation import Simulation

__all__ = ["InputError", "Model", "Result", "Simulation", "crystal", "extract", "load", "open_run"]
_HOMES = {
    "Result": ".api.result",
    "Simulation": ".api.simulation",
    "Model": ".api.model",
    "crystal": ".api.model",
}
_HOMES |= dict.fromkeys(("extract", "load", "open_run"), ".api.functions")


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `hpcgrain --help` loads neither NumPy nor MPI.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module 'hpcgrain' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
