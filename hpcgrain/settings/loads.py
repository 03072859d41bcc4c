"""Loads that contradict each other, and strains that the grid cannot follow."""

import math

from ..core.deformation import COMPONENTS, Deformed, stretch
from ..core.errors import InputError
from .keys import Settings

_MOST_IN_A_STEP = 1e-3  # of strain: a crystal yields within some thirty such steps
# A strained grid must still hold the second harmonics, at so many times q, or this share of what it held.
_HARMONICS, _SHARE = 2.1, 0.8
_THINNEST = 0.2  # the share of a side that compression may leave
_LOOKS = 400  # at the box, over a whole run


def check_load(s: Settings) -> None:
    """Raise InputError for the first fault."""
    rates, known = dict(s.strain_rate), COMPONENTS[len(s.size)]
    for name in (*rates, *dict(s.stress)):
        if name not in known:
            raise InputError(f"the {s.lattice} lattice is 2D, so it has no {name}: use {', '.join(known)}")
    for name in sorted(rates.keys() & dict(s.stress).keys()):
        raise InputError(f"{name} has both a strain rate and a stress, but one sets the other: give only one")
    if s.relax_box and not s.stresses.keys() - dict(s.stress).keys():
        raise InputError("relax_box has no side left to free, as each has a load of its own: drop it")
    for name, rate in rates.items():
        if abs(rate) * s.dt > _MOST_IN_A_STEP:
            raise InputError(
                f"the strain rate {name}={rate:g} strains the box by {abs(rate) * s.dt:.2g} in a step of "
                f"dt = {s.dt:g}, which the atoms cannot follow: use at most {_MOST_IN_A_STEP / s.dt:.2g}"
            )


def check_strain(s: Settings) -> None:
    """Refuse rates that take the box, by the end of the run, beyond what its grid resolves."""
    first, end = s.box.sides, s.time or s.steps * s.dt
    for time in (end * (n + 1) / _LOOKS for n in range(_LOOKS * bool(s.strain_rate))):
        strains = {name: rate * time for name, rate in s.strain_rate}
        if fault := unresolved(s, Deformed.upright(first).moved(first, strains)):
            reached = ", ".join(f"{name} = {strain:.3g}" for name, strain in strains.items())
            raise InputError(f"by t = {time:.3g} the strain is {reached}, and {fault}, or end sooner")


def unresolved(s: Settings, cell: Deformed) -> str:
    """Why the grid of the settings cannot serve this box, and a remedy; "" if it can."""
    if any(not side > _THINNEST * first for side, first in zip(cell.sides, s.box.sides)):
        return f"a side keeps under {_THINNEST:.0%} of its length: strain it less"
    for axis, (name, spacing), factor in zip("xyz", s.spacing.items(), stretch(cell.box(), s.box.sides)):
        reach = min(s.cutoff or math.inf, math.pi / spacing)
        if reach / factor < (least := min(_HARMONICS * max(s.q), _SHARE * reach)):
            return (
                f"the grid is {factor:.3g} times as coarse along its {axis} edge, too much for the lattice: "
                f"use {name} = {math.pi / (1.2 * least * factor):.2g} or less with cutoff = 0"
            )
    return ""
