"""Settings that are each in order, but do not go together."""

import math
from collections.abc import Mapping
from typing import Any

from ..core.errors import InputError
from ..core.lattices import PLANAR, SPATIAL
from .keys import OTHER_DIMENSION, TILED, Settings
from .modelling import foreign_to, kind_of


def check_dimensions(given: Mapping[str, Any], dimensions: int) -> None:
    """Refuse a setting that belongs to the lattices of the other number of dimensions."""
    lattice, size = f"the {given['lattice']} lattice is {dimensions}D", given.get("size", ())
    if not isinstance(size, str) and len(size) == 5 - dimensions:
        form, others = ("NXxNY", SPATIAL) if dimensions == 2 else ("NXxNYxNZ", PLANAR)
        raise InputError(
            f"{lattice}, but the size {'x'.join(map(str, size))} is {len(size)}D: "
            f"give N or {form}, or one of the lattices {', '.join(others)}"
        )
    for name in OTHER_DIMENSION[dimensions]:
        if name in given:
            raise InputError(f"{lattice}, and has no use for {name}: remove it")
    if dimensions == 3 and given.get("dislocations"):
        raise InputError(f"{lattice}, but dislocations are found only in 2D: drop --dislocations")
    if dimensions == 3 and given.get("method") == "paper":
        raise InputError(f"{lattice}, but the paper finds grains only in 2D: drop --method paper")
    rows = () if isinstance(centres := given.get("centres", ()), str) else centres
    if any(len(row) != (3 if dimensions == 2 else 7) for row in rows):
        numbers = "x, y and the angle in degrees" if dimensions == 2 else "x, y, z, qw, qx, qy and qz"
        raise InputError(f"{lattice}, so each row of the centres must have {numbers}")
    # Four other numbers, such as an axis and an angle, would silently give some other orientation.
    if lengths := [x for row in rows if len(row) == 7 and abs((x := math.hypot(*row[3:])) - 1) > 0.01]:
        raise InputError(f"a quaternion of the centres has the length {lengths[0]:.3g}, but must have 1")


def check_model(given: Mapping[str, Any]) -> None:
    """Refuse the settings of one kind of model with those of another."""
    kind = kind_of(given)
    names = {
        "model": "your own model",
        "peaks": "XPFC",
        "fields": "a model with fields",
        "polynomial": "the polynomial model",
    }
    for name in sorted(foreign_to(kind)):
        if given.get(name, ()) not in ((), ""):
            remedy = ", or make it an argument of the model's functions" if kind == "model" else ""
            raise InputError(f"{names[kind]} has no use for {name}: remove it{remedy}")
    for name in ("widths", "heights"):
        if name in given and len(given[name]) != len(given.get("peaks", ())):
            raise InputError(f"{name} has {len(given[name])} numbers: give one for each of the peaks")
    for first, second, *_ in given.get("couplings", ()):
        if first == second or max(first, second) >= len(given["fields"]):
            raise InputError(
                f"a coupling joins the fields {first} and {second}, but must join two different ones, "
                f"from 0 to {len(given['fields']) - 1}"
            )
    for name in ("mean_density", "conserved"):
        if kind == "polynomial" and isinstance(given.get(name), tuple):
            raise InputError(f"{name} has {len(given[name])} values, but the model has 1 field")


def check_together(s: Settings) -> None:
    """Raise InputError for the first conflict."""
    # Under 2q, the cube of the lattice's own waves folds back onto its rings.
    coarsest = math.pi / (2 * (max(s.q) if kind_of(vars(s)) == "polynomial" else s.q[0]))
    for name, spacing in s.spacing.items():
        if spacing > coarsest:
            raise InputError(
                f"{name} = {spacing:g} is too coarse for a lattice with q = {max(s.q):.4g}: "
                f"it must be under {coarsest:.3g}, and {coarsest / 2:.2g} resolves it well"
            )
    if 0 < s.cutoff < 1.5 * max(s.q):
        raise InputError(
            f"cutoff = {s.cutoff:g} cuts into the lattice's own waves: use 0, or over {1.5 * max(s.q):.3g}"
        )
    fields = s.custom.fields if s.custom else None if s.model else max(1, len(s.fields))
    if (s.fold % 2 and (s.fold != 3 or fields not in (2, None))) or (len(s.size) == 2 and not s.fold):
        raise InputError(f"fold is {s.fold}, but must be even, from 2 to 60, or 3 for a model of two fields")
    if s.elements > 1 and (s.dislocations or s.method == "paper"):
        raise InputError(
            "h-BN, with its 3-fold lattice, has only the default method and no dislocations: drop that flag"
        )
    for name in ("turns", "weights", "offsets"):
        if (count := len(getattr(s, name))) != len(s.q):
            raise InputError(f"{name} has {count} numbers, but q has {len(s.q)} rings: give one for each")
    if s.temperature:
        if s.shift or s.tolerance:
            raise InputError(
                "with a temperature, steps are fixed and first order: remove shift and tolerance"
            )
        if s.noise_cutoff > (most := min(s.cutoff or math.inf, 0.99 * math.pi / max(s.spacing.values()))):
            raise InputError(
                f"noise_cutoff = {s.noise_cutoff:g} is past the wave numbers that are kept: "
                f"use at most {most:.3g}"
            )
    if s.start not in ("voronoi", "seeds") and (s.grains or s.centres):
        raise InputError(f'grains and centres belong to the starts voronoi and seeds, and not to "{s.start}"')
    for name, starts in {
        "angle": ("disc", "bicrystal"),
        "inclination": ("bicrystal",),
        "radius": ("disc",),
    }.items():
        if getattr(s, name) and s.start not in starts:
            raise InputError(f'{name} belongs to --start {" or ".join(starts)}, and not to "{s.start}"')
    if s.start in ("disc", "bicrystal") and not s.angle:
        raise InputError(f"--start {s.start} needs the degrees between its two grains: give --angle")
    if 2 * s.radius + 4 * math.pi / s.q[0] > min(s.box.sides) and s.radius:
        raise InputError(
            f"a disc of radius {s.radius:g} would meet itself in a box of {min(s.box.sides):g}: "
            "use a larger size"
        )
    if s.grains and s.centres:
        raise InputError("the centres already say how many grains there are: remove grains")
    if s.start in ("voronoi", "seeds") and s.box.volume < s.cell_count * (2 * math.pi / s.q[0]) ** len(
        s.size
    ):
        raise InputError(
            f"each of {s.cell_count} grains would be less than one wavelength across: use fewer grains, "
            "a larger grain_size, or a larger size"
        )
    if s.scheme == "paper" and s.shift:
        raise InputError(f"shift = {s.shift:g} belongs to the scheme etd2: remove it for the scheme paper")
    if s.start in TILED and s.tile < 2 * math.pi / s.q[0]:
        raise InputError(f"tile = {s.tile:g} is less than one wavelength: use about {100 / s.q[0]:.3g}")
    if (s.start == "field") != bool(s.init):
        raise InputError(f'start = "{s.start}" ' + ("takes no init" if s.init else "needs init, a file"))
    if s.scheme == "paper" and s.tolerance:
        raise InputError("only the scheme etd2 can grow its steps: remove tolerance for the scheme paper")
    if s.steps and s.time:
        raise InputError(
            f"steps = {s.steps} and time = {s.time:g} both say where the run ends: give only one"
        )
    if s.time and not s.tolerance and s.time > 1e9 * s.dt:
        raise InputError(
            f"time = {s.time:g} is over 10^9 fixed steps of dt = {s.dt:g}: "
            "leave out dt and tolerance, and use the scheme etd2, so that the steps grow"
        )
    if s.frame_every % 1 and not s.time:
        raise InputError(
            f"frame_every is {s.frame_every}, but must be a whole number of steps, or go with time"
        )
    if s.frame_every and s.end > 10**5 * s.frame_every:
        raise InputError(f"frame_every = {s.frame_every} would make over 100000 frames: raise it")
