"""`hpcgrain crystal`: what a model will do, from its perfect crystals."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..core.errors import InputError
from ..models import phases
from ..models.cells import QUASICRYSTALS, SHAPES
from ..models.elasticity import NAMES, elastic_constants
from ..settings.changes import with_model
from ..settings.defaults import is_preset, resolve
from ..settings.keys import Settings
from ..settings.modelling import lattice_of, mixtures_of

_SLOW = "icosahedral"  # its cell has six axes, and takes seconds to relax
_CLEARLY = 1e-7  # a smaller difference of two free energies may be the minimiser's


def _mixture(s: Settings) -> tuple[phases.Mixture, str]:
    mixture, *others = mixtures_of(vars(s))
    if others:
        raise InputError(f"{s.lattice} is two crystals side by side, and not one: ask for hbn")
    if not (name := lattice_of(vars(s))):
        raise InputError(f"there is no cell of fold {s.fold}: use 2, 4, 6, 10 or 12")
    return mixture, name


def _rivals(s: Settings, own: str) -> list[str]:
    """A quasicrystal needs two rings."""
    names = [name for name in SHAPES[len(s.size)] if name not in QUASICRYSTALS or (s.q[1:] and name != _SLOW)]
    return list(dict.fromkeys([own, *names]))


def describe(given: Mapping[str, Any]) -> dict[str, Any]:
    """The numbers of docs/models.md. Those of a crystal that melts are None."""
    s = resolve(given)
    mixture, name = _mixture(s)
    cell, energies = phases.crystal(mixture, name), phases.energies(mixture, _rivals(s, name))
    found = {
        "lattice": s.lattice,
        "lattice_constant": cell and cell.lattice_constant,
        "free_energy": cell and cell.free_energy,
        "mean_density": (cell.means.squeeze().tolist() if cell else s.flat()["mean_density"]),
        "lowest": next(iter(energies)),
        "free_energies": energies,
    }
    found |= elastic_constants(mixture.model, cell, mixture.conserved) if cell else dict.fromkeys(NAMES)
    if mixture.conserved == (True,):
        found["solid_density"], found["liquid_density"] = (
            name != _SLOW and phases.coexistence(mixture, name)
        ) or (None, None)
    return found


def lowest_phases(given: Mapping[str, Any], axes: Mapping[str, Sequence[float]]) -> list[list[str]]:
    """The lowest phase at each pair of values of two settings, as `[second][first]`."""
    (first, across), (second, up) = axes.items()

    def lowest(x: float, y: float) -> str:
        s = resolve(with_model({**given, first: x, second: y}, given.get("custom")))
        mixture, name = _mixture(s)
        return next(iter(phases.energies(mixture, _rivals(s, name))))

    return [[lowest(x, y) for x in across] for y in up]


def doubts(s: Settings) -> list[str]:
    """A warning, if the start will melt or another lattice is lower. The presets are known not to."""
    (mixture, *others), name = mixtures_of(vars(s)), lattice_of(vars(s))
    if is_preset(vars(s)) or others or name in ("", _SLOW):
        return []
    energies = phases.energies(mixture, _rivals(s, name))
    (lowest, least), *_ = energies.items()
    if energies.get(name, float("inf")) < least + _CLEARLY:
        return []
    if lowest != "liquid":
        fate = f"{lowest} is lower than {name} in this model, and may take over"
    else:
        fate = (
            f"the {name} crystal will melt{', in part or whole' if name in energies else ''} at this density"
        )
    return [f"{fate}: see 'hpcgrain crystal'"]
