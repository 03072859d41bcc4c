"""The numbers of a model: given by their names, or changed in the middle of a run."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

from ..core.errors import InputError, did_you_mean
from .defaults import resolve, usual_dt
from .keys import KEYS, Settings, checked
from .modelling import KINDS, foreign_to, kind_of, traced_of

if TYPE_CHECKING:
    from ..models.custom import Custom


def with_model(given: Mapping[str, Any], custom: "Custom | None") -> dict[str, Any]:
    """The given settings with the user's own model, whose numbers may be among them."""
    if custom is None:
        return dict(given)
    free = foreign_to("model")  # the other kinds of model do not need their names here
    for name in (custom.named.keys() & KEYS.keys()) - free:
        raise InputError(f"the model's number {name} has the name of a setting: give it another")
    own = {name: value for name, value in given.items() if name in custom.named and isinstance(value, Real)}
    others = checked({name: value for name, value in given.items() if name not in own})
    if others.get("model", "") not in ("", custom.identity):
        raise InputError(
            "the model is not the one that this run began with: give that one, unchanged, or begin a new run"
        )
    numbers = sorted((dict(others.get("numbers", ())) | own).items())
    return {**custom.settings, **others, "model": custom.identity, "numbers": numbers, "custom": custom}


def changed(s: Settings, values: Mapping[str, Any]) -> Settings:
    """With another temperature, or other numbers in the model."""
    known = ["temperature", *(s.custom.named if s.custom else KINDS[kind_of(vars(s))])]
    for name, value in values.items():
        if value is None:
            raise InputError(f"{name} is None, but must be a number")
        if name not in known:
            raise InputError(
                f"cannot change {name!r}{did_you_mean(name, known)}: what can change is {', '.join(known)}"
            )
    new = refitted(s, with_model(s.given() | dict(values), s.custom))
    if new.equations.fields != s.equations.fields:
        raise InputError(f"cannot change the number of fields, which is {s.equations.fields}")
    if kind_of(vars(s)) != "polynomial" and traced_of(vars(new)).rings() != traced_of(vars(s)).rings():
        return resolve(new.given() | {"q": None})
    return new


def refitted(s: Settings, values: Mapping[str, Any]) -> Settings:
    """These settings with the shift that they need. The step stays, unless noise begins or ends."""
    steps: dict[str, Any] = {"shift": None}
    if bool(values["temperature"]) != bool(s.temperature):
        is_default = s.tolerance or (s.order == 1 and s.dt == usual_dt(s))
        steps |= {"tolerance": None, "dt": None} if is_default else {"tolerance": 0}
    return resolve({**values, **steps})


def timeline(s: Settings) -> list[tuple[float, dict[str, Any]]]:
    """The times in the setting `changes`, each with what changes then. Refuses any that will not work."""
    moments = [
        (at, {name: x for time, name, x in s.changes if time == at})
        for at in sorted({x[0] for x in s.changes})
    ]
    for _, values in moments:
        s = changed(s, values)
    return moments
