"""The settings of a run: what each means, and its default. docs/settings.md lists them."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from ..core.box import Box, fast_length
from ..core.errors import InputError, did_you_mean
from ..core.lattices import CUTOFF, LATTICES, MIN_SIZE, TOLERANCE, default_theta
from ..core.plain import plain
from ..extraction.options import METHODS, Options
from ..pfc.model import Model
from ..pfc.models import PaperModel
from . import checks


def _key(group: str, check: checks.Check, meaning: str) -> Any:
    return dataclasses.field(metadata={"group": group, "check": check, "meaning": meaning})


_POSITIVE = checks.real(1e-9)


@dataclasses.dataclass(frozen=True)
class Settings:
    """Every setting, checked and with its default filled in. Made by `resolve`."""

    lattice: str = _key("physics", checks.choice(*LATTICES), "the preset that gives the defaults")
    fold: int = _key("physics", checks.whole(2, 60), "rotational symmetry of the lattice")
    r: float = _key("physics", checks.real(-100, 100), "R of the free energy")
    q: tuple[float, ...] = _key(
        "physics", checks.several(checks.real(1e-3, 1e3)), "wave numbers of the rings"
    )
    mean_density: float = _key("physics", checks.real(-100, 100), "the conserved mean of psi")
    size: tuple[int, int] = _key("physics", checks.size, "grid points along x and y")
    dx: float = _key("physics", _POSITIVE, "grid spacing along x")
    dy: float = _key("physics", _POSITIVE, "grid spacing along y")
    scheme: str = _key(
        "physics", checks.choice("etd2", "paper"), "second-order step, or the authors' first-order"
    )
    dt: float = _key("physics", _POSITIVE, "time step; growing steps start from it")
    tolerance: float = _key(
        "physics", checks.real(0, 0.05), "change of psi in a growing step; 0 keeps dt fixed"
    )
    shift: float = _key("physics", checks.real(0), "stabilising shift of the etd2 scheme")
    cutoff: float = _key("physics", checks.real(0), "largest wave number kept along each axis; 0 keeps all")
    precision: str = _key("physics", checks.choice("double", "single"), "float64 or float32")
    start: str = _key("physics", checks.choice("tiles", "noise", "field"), "the initial state")
    seed: int = _key("physics", checks.whole(0, 2**63 - 1), "of the random initial state")
    tile: float = _key("physics", _POSITIVE, "width of a tile, in units of length")
    amplitude: float = _key("physics", checks.real(0, 100), "of each plane wave in a tile")
    turns: tuple[float, ...] = _key(
        "physics", checks.several(checks.real(-360, 360)), "degrees each ring is turned by"
    )
    noise: float = _key("physics", checks.real(0, 100), "standard deviation of a noise start")
    init: str = _key("source", checks.printable, "file with the density to start from")
    init_dataset: str = _key("source", checks.printable, "which array of that file")
    init_checksum: str = _key("physics", checks.printable, "of that density, filled in by the run")
    method: str = _key("grains", checks.choice(*METHODS), "of grain extraction")
    theta: float = _key("grains", checks.real(0, 180), "subdomains closer than this many degrees merge")
    min_size: float = _key(
        "grains", checks.real(0), "grains under this many lattice constants join a neighbour"
    )
    steps: int = _key("schedule", checks.whole(0, 10**9 - 1), "steps from the start of the run")
    time: float = _key("schedule", checks.real(0, 1e15), "if not 0, simulated time to run to instead")
    frames: int = _key("schedule", checks.whole(0, 10**5), "extractions, log-spaced")
    frame_every: float = _key("schedule", checks.span, "if not 0, steps or time between extractions instead")
    engine: str = _key("machine", checks.choice("auto", "lanes", "fftw"), "what computes the transforms")
    checkpoint_every: int = _key(
        "job", checks.whole(0, 10**18), "steps between checkpoints; 0 for no such rule"
    )
    checkpoint_interval: str = _key("job", checks.duration, "wall time between checkpoints")
    report: bool = _key("job", checks.switch, "whether a finished run with frames writes its report")
    walltime: str = _key(
        "job", checks.duration, "stop, ready to resume, before this much wall time has passed"
    )

    @property
    def shape(self) -> tuple[int, int]:
        """Of the density: rows, then columns."""
        return self.size[1], self.size[0]

    @property
    def box(self) -> Box:
        """What the grid covers."""
        return Box(self.size[0] * self.dx, self.size[1] * self.dy)

    @property
    def band(self) -> tuple[int, int]:
        """How many modes are kept along ky, and along kx ≥ 0."""
        return (
            self.box.band(self.cutoff, self.shape) if self.cutoff else (self.shape[0], self.shape[1] // 2 + 1)
        )

    @property
    def working_shape(self) -> tuple[int, int]:
        """The grid on which growing steps form ψ³: coarser than ψ's own, where that saves much.

        The cube's strong products reach 3q. Past a Nyquist wave number of (3q + cutoff)/2, none folds back
        into the band.
        """
        if not (self.cutoff and self.tolerance):
            return self.shape
        nyquist = max(self.cutoff, (3 * max(self.q) + self.cutoff) / 2)
        ny, nx = (
            fast_length(max(16, int(side * nyquist / math.pi) + 2))
            for side in (self.box.height, self.box.width)
        )
        return (
            (ny, nx)
            if ny <= self.shape[0] and nx <= self.shape[1] and ny * nx < 0.7 * math.prod(self.shape)
            else self.shape
        )

    @property
    def model(self) -> Model:
        """The free energy and the dynamics."""
        return PaperModel(self.r, self.q)

    @property
    def usual_dt(self) -> float:
        """The default dt of this model and scheme."""
        return resolve(self.flat() | {"dt": None}).dt

    @property
    def options(self) -> Options:
        """How the grains are extracted."""
        return Options(self.fold, self.q[0], self.method, self.theta, self.min_size)

    @property
    def end(self) -> float:
        """Where the run ends: a time if it has one, and otherwise a step."""
        return self.time or self.steps

    @property
    def frame_marks(self) -> list[float]:
        """When to extract, in the unit of `end`: always there, and by default from a hundredth of it on."""
        if self.frame_every:
            count = math.ceil(self.end / self.frame_every - 1e-9)
            return [*(_tidy(n * self.frame_every) for n in range(1, count)), self.end]
        # Times are whole numbers of dt, so that fixed steps reach them as they are.
        unit = self.dt if self.time else 1
        last = math.ceil(self.end / unit - 1e-9)
        if (count := min(self.frames, last or 1)) < 2:
            return [self.end] * count
        chosen, span = [0], min(last, 100)
        for later in reversed(range(1, count)):
            ideal = round(last / span ** (later / (count - 1)))
            chosen.append(min(max(ideal, chosen[-1] + 1), last - later))
        return [*(_tidy(n * unit) for n in chosen[1:]), self.end]

    def flat(self, *groups: str) -> dict[str, Any]:
        """The settings of these groups, or all that outlast a job, in JSON's types."""
        names = [name for name, key in KEYS.items() if key["group"] in groups or not groups]
        return {name: plain(getattr(self, name)) for name in names if name != "walltime"}


def _tidy(mark: float) -> float:
    """0.3 for 3 × 0.1."""
    return mark if isinstance(mark, int) else float(f"{mark:.14g}")


KEYS = {field.name: field.metadata for field in dataclasses.fields(Settings)}


def checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """The given settings in their stored form. None means that one is not given."""
    values = {}
    for name, value in given.items():
        if name not in KEYS:
            hint = did_you_mean(name, KEYS) or " (see docs/settings.md)"
            raise InputError(
                f"[{name}] is a table, but settings stand at the top level: remove that line"
                if isinstance(value, dict)
                else f"unknown setting {name!r}{hint}"
            )
        if value is not None:
            try:
                values[name] = KEYS[name]["check"](plain(value))
            except ValueError as error:
                raise InputError(f"{name} is {value!r}, but must be {error}") from None
    return values


def resolve(given: Mapping[str, Any]) -> Settings:
    """Check the given settings, and derive the others from them."""
    values = checked(given)
    default = values.setdefault
    preset = LATTICES[default("lattice", "hexagonal")]
    r, q, mean = default("r", preset.r), default("q", preset.q), default("mean_density", preset.mean_density)
    default("dy", default("dx", preset.dx * (max(preset.q) / max(q))))
    default("turns", preset.turns if len(q) == len(preset.q) else (0.0,) * len(q))
    default("tile", 100 / q[0])
    default("theta", default_theta(default("fold", preset.fold)))
    default("start", "field" if values.get("init") else "tiles")

    # The presets' long steps and cutoff were measured for those models alone.
    rings = len(q) == len(preset.q) and all(abs(a - b) < 1e-3 for a, b in zip(q, preset.q))
    known = rings and abs(r - preset.r) < 1e-3 and abs(mean - preset.mean_density) < 5e-3
    slope = preset.shift if known else round(max(3.2 * abs(r), 4.5 * mean**2, 0.1), 6)
    second = default("scheme", "etd2") == "etd2"
    default("tolerance", TOLERANCE if second and "dt" not in values else 0.0)
    default("steps", 0 if "time" in values else 1000)
    default("shift", slope if second else 0.0)
    default("cutoff", CUTOFF if second and known else 0.0)
    cautious = float(f"{(0.5 if second else 0.2) / (slope * max(q) ** 2):.1g}")
    default("dt", (preset.second_order_dt if second else preset.first_order_dt) if known else cautious)

    rest = {
        **{"size": 1024, "precision": "double", "seed": 1, "amplitude": preset.amplitude, "noise": 0.15},
        **{"init": "", "init_dataset": "", "init_checksum": "", "method": METHODS[0], "min_size": MIN_SIZE},
        **{"time": 0.0, "frames": 10, "frame_every": 0, "engine": "auto"},
        **{"checkpoint_every": 0, "checkpoint_interval": "00:15:00", "report": True, "walltime": ""},
    }
    settings = Settings(**checked(rest | values))
    _check_together(settings)
    return settings


def _check_together(s: Settings) -> None:
    # Under 2q, the cube of the lattice's own waves folds back onto its rings.
    coarsest = math.pi / (2 * max(s.q))
    for name, spacing in (("dx", s.dx), ("dy", s.dy)):
        if spacing > coarsest:
            raise InputError(
                f"{name} = {spacing:g} is too coarse for a lattice with q = {max(s.q):.4g}: "
                f"it must be under {coarsest:.3g}, and {coarsest / 2:.2g} resolves it well"
            )
    if 0 < s.cutoff < 1.5 * max(s.q):
        raise InputError(f"cutoff = {s.cutoff:g} cuts into the lattice: use 0, or over {1.5 * max(s.q):.3g}")
    if s.fold % 2:
        raise InputError(f"fold is {s.fold}, but must be even")
    if len(s.turns) != len(s.q):
        raise InputError(f"turns has {len(s.turns)} angles, but q has {len(s.q)} rings: give one for each")
    if s.scheme == "paper" and s.shift:
        raise InputError(f"shift = {s.shift:g} belongs to the scheme etd2: remove it for the scheme paper")
    if s.start == "tiles" and s.tile < 2 * math.pi / s.q[0]:
        raise InputError(f"tile = {s.tile:g} holds less than one wave: use about {100 / s.q[0]:.3g}")
    if (s.start == "field") != bool(s.init):
        raise InputError(f'start = "{s.start}" ' + ("takes no init" if s.init else "needs init, a file"))
    if s.scheme == "paper" and s.tolerance:
        raise InputError("only the scheme etd2 can grow its steps: remove tolerance for the scheme paper")
    if s.steps and s.time:
        raise InputError(
            f"steps = {s.steps} and time = {s.time:g} both say where the run ends: give only one"
        )
    if s.time and not s.tolerance and s.time > 1e9 * s.dt:
        raise InputError(f"time = {s.time:g} is over 10^9 fixed steps of dt = {s.dt:g}: let the steps grow")
    if s.frame_every % 1 and not s.time:
        raise InputError(
            f"frame_every is {s.frame_every}, but must be a whole number of steps, or go with time"
        )
    if s.frame_every and s.end > 10**5 * s.frame_every:
        raise InputError(f"frame_every = {s.frame_every} would make over 100000 frames: raise it")


def without_defaults(values: dict[str, Any]) -> dict[str, Any]:
    """Drop what follows from the rest, so that in a run's own file it follows `--lattice` and `--scheme`."""
    if "tolerance" not in values and values.get("dt") == resolve(values).usual_dt:
        values = values | {"dt": None}  # format 1 does not say whether dt was given, which fixes the step
    full = resolve(values)
    for name in reversed(list(values)):
        fewer = {key: value for key, value in values.items() if key != name}
        try:
            values = fewer if resolve(fewer) == full else values
        except InputError:
            continue
    return values
