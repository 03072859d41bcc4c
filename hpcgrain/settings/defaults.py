"""From the settings that a user gives to all of them."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..core.box import fast_length
from ..core.errors import InputError
from ..core.lattices import GRAPHENE_ANGSTROM, MIN_SIZE, PRESETS, TOLERANCE, Preset, default_theta
from ..extraction.options import METHODS
from .checks import nanometres
from .conflicts import check_dimensions, check_model, check_together
from .keys import OPTIONAL, Settings, checked
from .loads import check_load
from .modelling import cells_of, kind_of, mixtures_of

if TYPE_CHECKING:
    from ..models.needs import Needs

_FIXED = {
    **{"precision": "double", "seed": 1, "noise": 0.15, "grains": 0, "centres": []},
    **{"rigidity": 1.0, "bias": 0.0, "quartic": 1.0, "temperature": 0.0, "relax_box": False},
    **{"init": "", "init_dataset": "", "init_checksum": "", "method": METHODS[0], "min_size": MIN_SIZE},
    **{"time": 0.0, "frames": 10, "frame_every": 0, "engine": "auto", "dislocations": False},
    **{"checkpoint_every": 0, "checkpoint_interval": "00:15:00", "report": True, "walltime": ""},
    **{"earlier_ends": [], "earlier_frames": [], "whole_band": False},
    **(dict.fromkeys(OPTIONAL, ()) | {"model": "", "external": ""}),
    **{"angle": 0.0, "inclination": 0.0, "radius": 0.0, "start_frame": False, "keep_psi": False},
}


def resolve(given: Mapping[str, Any]) -> Settings:
    """Check the given settings, and derive the others from them."""
    values = checked(given)
    default = values.setdefault
    is_own = kind_of(values) != "polynomial"
    preset = PRESETS[
        default("lattice", "bcc" if is_own and len(values.get("size", ())) == 3 else "hexagonal")
    ]
    if kind_of(dict(preset.model)) == kind_of(values) or not is_own:
        values |= checked(dict(preset.model)) | values
    check_dimensions(values, preset.dimensions)
    check_model(values)
    default("size", (preset.size,))
    default("steps", 0 if "time" in values else 1000)
    round_centres = values.get("grains") or values.get("centres") or "grain_size" in values
    default("start", "field" if values.get("init") else "voronoi" if round_centres else preset.start)
    default("fold", preset.fold)
    needs = None if kind_of(values) == "polynomial" else _default_model(values, preset)
    values |= _FIXED | values

    q = default("q", preset.q)
    for name in ("r", "mean_density", "cubic", "conserved", "amplitude", "smoothing"):
        default(name, getattr(preset, name))
    default("weights", (1.0,) * len(q))
    default("offsets", (0.0,) * len(q))
    default("turns", preset.turns if len(q) == len(preset.turns) else (0.0,) * len(q))
    default("dy", default("dx", preset.dx * (max(preset.q) / max(q))))
    default("dz", values["dx"])
    default("grain_size", default("tile", preset.tile / q[0]))
    default("seed_radius", 25 / q[0])
    default("noise_cutoff", 1.5 * max(q))
    default("theta", default_theta(values["fold"]) if values["fold"] else preset.theta)
    _from_nanometres(values)
    values["size"] *= preset.dimensions // len(values["size"])
    _default_steps(values, preset, needs)
    settings = Settings(**checked(values))
    check_together(settings)
    check_load(settings)
    return settings


def _default_model(values: dict[str, Any], preset: Preset) -> "Needs":
    """The defaults of a model that is not the polynomial one. Most follow from its crystal."""
    from ..models.needs import Needs, needs_of

    default, kind = values.setdefault, kind_of(values)
    if kind == "peaks":
        default("widths", (values["peaks"][0] / 10,) * len(values["peaks"]))
        default("heights", (1.0,) * len(values["peaks"]))
        values |= {"cubic": -1 / 2, "quartic": 1 / 3, "mean_density": 0.0} | values
    default("numbers" if kind == "model" else "couplings", ())
    default("mean_density", preset.mean_density)
    default("amplitude", 1.0)
    if custom := values.get("custom"):
        (own,) = checked({"conserved": custom.conserved}).values()
        if default("conserved", own) != own:
            raise InputError("conserved belongs to your model: give it to hpcgrain.Model")
    elif kind == "model" and "dt" in values:  # what a run has written can be read without the model
        return Needs(values.get("q", ()), 0, 0, 1, 1)
    default("conserved", True)
    needs = needs_of(mixtures_of(values)[0], [cell for cell in cells_of(values) if cell])
    default("q", needs.q)
    default("dx", needs.dx)
    return needs


def per_nanometre(lattice: str, q: float) -> float:
    """The units of length in one nm."""
    if lattice != "graphene":
        raise InputError(
            f"only graphene has a size in nm: give the {lattice} lattice's lengths without a unit"
        )
    return 10 / GRAPHENE_ANGSTROM * PRESETS[lattice].period / q


def _from_nanometres(values: dict[str, Any]) -> None:
    for name in ("tile", "grain_size", "seed_radius", "radius", "size"):
        if not (lengths := nanometres(values[name])):
            continue
        lengths = [length * per_nanometre(values["lattice"], values["q"][0]) for length in lengths]
        if name == "size":  # the spacing shrinks a little, so that a quick number of points fits exactly
            sides = dict(zip(("dx", "dy"), lengths * 2))
            values[name] = [fast_length(max(16, math.ceil(side / values[d]))) for d, side in sides.items()]
            values |= {d: side / n for (d, side), n in zip(sides.items(), values[name])}
        elif len(lengths) == 1:
            values[name] = lengths[0]
        else:
            raise InputError(f"{name} is {values[name]!r}, but must be one length")


def is_preset(values: Mapping[str, Any]) -> bool:
    """Whether the model is that of the lattice's preset, whose long steps and cutoff were measured."""
    preset = PRESETS[values["lattice"]]
    if kind_of(values) != "polynomial":
        return False
    ours = [values["r"], *values["q"], *values["weights"], *values["offsets"]]
    ours += [values["rigidity"], values["bias"], values["quartic"]]
    theirs = [preset.r, *preset.q, *[1] * len(preset.q), *[0] * len(preset.q), 1, 0, 1]
    known = len(ours) == len(theirs) and all(abs(a - b) < 1e-3 for a, b in zip(ours, theirs))
    known &= values["conserved"] == preset.conserved and abs(values["cubic"] - preset.cubic) < 1e-2
    return known and (abs(values["mean_density"] - preset.mean_density) < 5e-3 or not values["conserved"])


def _steepest(values: Mapping[str, Any]) -> float:
    """A cautious shift for a polynomial model."""
    r, mean, cubic, quartic = (values[name] for name in ("r", "mean_density", "cubic", "quartic"))
    depth = abs(r) + values["rigidity"] * max(0, -min(values["offsets"]))
    steepest = (
        max(3.2 * depth, 4.5 * quartic * mean**2, 0.1)
        + cubic**2 / quartic
        + 3 * abs(values["bias"]) ** (2 / 3)
    )
    return float(round(steepest, 6))


def _default_steps(values: dict[str, Any], preset: Preset, needs: "Needs | None") -> None:
    default, known = values.setdefault, is_preset(values)
    if needs:
        slope, cutoff, mobility = needs.slope, needs.cutoff, needs.mobility or 1
    else:
        slope, cutoff = (preset.shift, preset.cutoff) if known else (_steepest(values), 0.0)
        mobility = max(values["q"]) ** 2 if values["conserved"] else 1
    banded = default("scheme", "etd2") == "etd2"
    second = banded and not values["temperature"]
    default("tolerance", TOLERANCE if second and "dt" not in values else 0.0)
    default("shift", slope if second else 0.0)
    default("cutoff", cutoff if banded else 0.0)
    cautious = float(f"{(0.5 if second else 0.2) / (slope * mobility):.1g}")
    default("dt", (preset.second_order_dt if second else preset.first_order_dt) if known else cautious)


def working_grid(s: Settings, is_plain: bool = True) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The shape and the band on which growing steps work: coarser than ψ's own, where that saves much.

    The cube's strong products reach 3q. Past a Nyquist wave number of (3q + cutoff)/2, none folds back into
    the band. With a cubic term, ψ's harmonics are too strong for that. A run `is_plain` if it has no U.
    """
    if not (s.cutoff and s.tolerance) or s.cubic or kind_of(vars(s)) != "polynomial":
        return s.shape, s.band
    cutoff, preset = s.cutoff, PRESETS[s.lattice]
    is_usual = is_preset(vars(s)) and cutoff == preset.cutoff and s.tolerance >= TOLERANCE / 2
    if is_plain and is_usual and not s.whole_band:
        cutoff = min(cutoff, preset.growing_cutoff)
    nyquist = max(cutoff, (3 * max(s.q) + cutoff) / 2)
    shape = tuple(fast_length(max(16, int(side * nyquist / math.pi) + 2)) for side in s.box.sides[::-1])
    is_coarser = all(n <= own for n, own in zip(shape, s.shape)) and math.prod(shape) < 0.7 * math.prod(
        s.shape
    )
    return (shape, s.box.band(cutoff, s.shape)) if is_coarser else (s.shape, s.band)


def implied_by(release: str) -> dict[str, Any]:
    """The settings under which a run of this release goes on as it began."""
    return {"whole_band": True} if release.startswith(("1.0.", "1.1.")) else {}


def usual_dt(settings: Settings) -> float:
    """The default dt of this model and scheme."""
    return resolve(settings.given() | {"dt": None, "strain_rate": None}).dt


def without_defaults(values: dict[str, Any]) -> dict[str, Any]:
    """Drop what follows from the rest, so that in a run's own file it follows `--lattice` and `--scheme`."""
    if values.get("model"):  # whose defaults cannot be known without it
        return values
    if "tolerance" not in values and values.get("dt") == usual_dt(resolve(values)):
        values = values | {"dt": None}  # format 1 does not say whether dt was given, which fixes the step
    full = resolve(values)
    for name in reversed(list(values)):
        fewer = {key: value for key, value in values.items() if key != name}
        try:
            values = fewer if resolve(fewer) == full else values
        except InputError:
            continue
    return values
