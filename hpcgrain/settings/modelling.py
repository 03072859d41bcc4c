"""From settings to the model that they describe. Models other than the polynomial one need NumPy."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..core.errors import InputError
from ..core.lattices import PRESETS
from ..models.equations import Equations
from ..models.polynomial import polynomial_model

if TYPE_CHECKING:
    from ..models.cells import Cell
    from ..models.custom import Custom
    from ..models.phases import Mixture

Values = Mapping[str, Any]  # checked settings by their names, and under `custom` the user's own model

# The settings of each kind of model. The first that is given says which kind it is.
KINDS = {
    "model": ("model", "numbers"),
    "peaks": ("peaks", "widths", "heights", "cubic", "quartic"),
    "fields": ("fields", "couplings"),
    "polynomial": ("r", "q", "weights", "offsets", "rigidity", "bias", "cubic", "quartic"),
}


def kind_of(values: Values) -> str:
    """Which of `KINDS` they describe."""
    return next((kind for kind in KINDS if values.get(kind)), "polynomial")


def foreign_to(kind: str) -> set[str]:
    """The settings that only other kinds of model have. All have rings `q`, which starts and frames use."""
    return {name for names in KINDS.values() for name in names} - {"q", *KINDS[kind]}


def equations_of(values: Values) -> Equations:
    """The free energy and the dynamics."""
    kind = kind_of(values)
    if kind == "polynomial":
        return polynomial_model(*(values[name] for name in (*KINDS[kind], "conserved")))
    return traced_of(values)


def traced_of(values: Values) -> "Custom":
    """Likewise, of a kind that is not the polynomial one."""
    if (kind := kind_of(values)) != "model":
        return _traced(kind, *(values[name] for name in (*KINDS[kind], "conserved")))
    if values.get("custom") is None:
        raise InputError(
            "these settings belong to a model of your own, whose code no file of a run holds: "
            "give it again, with --model FILE.py or in Python with model="
        )
    return _traced(kind, values["custom"], values["numbers"])


@functools.lru_cache(8)
def _traced(kind: str, *arguments: Any) -> "Custom":
    from ..models import families

    if kind == "model":
        return arguments[0].changed(dict(arguments[1]))
    return families.xpfc(*arguments) if kind == "peaks" else families.coupled(*arguments)


def for_each_field(name: str, value: Any, fields: int) -> tuple[Any, ...]:
    """A setting that has one value for all fields, or one for each."""
    if isinstance(value, tuple) and len(value) != fields:
        raise InputError(
            f"{name} has {len(value)} values, but the model has {fields} field{'s' * (fields > 1)}"
        )
    return value if isinstance(value, tuple) else (value,) * fields


def mixtures_of(values: Values) -> list["Mixture"]:
    """The model at its mean densities; for a heterostructure, at those of each of its phases."""
    from ..models.phases import Mixture

    model = equations_of(values)
    rings = values["q"] if kind_of(values) == "polynomial" else tuple(traced_of(values).rings())
    means, conserved = (
        for_each_field(name, values[name], model.fields) for name in ("mean_density", "conserved")
    )
    phases = [own for own in PRESETS[values["lattice"]].phases if len(own) == model.fields]
    return [Mixture(model, rings, own, conserved) for own in phases or [means]]


def lattice_of(values: Values) -> str:
    """The name of the cell that starts and frames stand for; "" if there is none of that symmetry."""
    folds = {2: "stripes", 3: "hexagonal", 4: "square", 6: "hexagonal", 10: "decagonal", 12: "dodecagonal"}
    return folds.get(values["fold"], "") if values["fold"] else values["lattice"]


def cells_of(values: Values) -> list["Cell | None"]:
    """That crystal in each of the mixtures, unless it melts."""
    from ..models.phases import crystal

    return [
        crystal(mixture, name) if (name := lattice_of(values)) else None for mixture in mixtures_of(values)
    ]
