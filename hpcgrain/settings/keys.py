"""The settings of a run: what each means, and its default. docs/settings.md lists them."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..core.box import Box, whole_band
from ..core.errors import InputError, did_you_mean
from ..core.lattices import PRESETS
from ..core.plain import plain
from ..extraction.options import METHODS, SMOOTHINGS, Options
from ..models.equations import Equations
from . import checks
from .modelling import equations_of, foreign_to, kind_of

if TYPE_CHECKING:
    from ..models.custom import Custom


def _key(group: str, check: checks.Check, meaning: str) -> Any:
    return dataclasses.field(metadata={"group": group, "check": check, "meaning": meaning})


_POSITIVE, _MODEST = checks.real(1e-9), checks.real(-100, 100)
_PEAKS, _ANY = checks.or_none(checks.several(_POSITIVE)), checks.real(-1e15, 1e15)
_FIELDS = checks.rows("alpha, beta, nu, gamma, delta", *[_MODEST] * 5)
_COUPLINGS = checks.rows(
    "field, field, alpha, beta, mu, gamma, epsilon", *[checks.whole(0, 7)] * 2, *[_MODEST] * 5
)
_NUMBERS = checks.rows('"name", value', checks.printable, _ANY)
_CHANGES = checks.rows('time, "name", value', checks.real(0, 1e15), checks.printable, checks.per_field(_ANY))
TILED = "tiles", "slid-tiles"  # starts
Rows = tuple[tuple[Any, ...], ...]
Pairs = tuple[tuple[str, float], ...]


@dataclasses.dataclass(frozen=True)
class Settings:
    """Every setting, checked and with its default filled in. Made by `resolve`."""

    lattice: str = _key("physics", checks.choice(*PRESETS), "the preset that gives the defaults")
    fold: int = _key("physics", checks.whole(0, 60), "rotational symmetry of the lattice")
    r: float = _key("physics", checks.real(-100, 100), "R of the free energy")
    q: tuple[float, ...] = _key(
        "physics", checks.several(checks.real(1e-3, 1e3)), "wave numbers of the rings"
    )
    weights: tuple[float, ...] = _key("physics", checks.several(_POSITIVE), "factor of each ring's term")
    offsets: tuple[float, ...] = _key("physics", checks.several(_MODEST), "added to each ring's term")
    rigidity: float = _key("physics", _POSITIVE, "factor of the product of the rings' terms")
    bias: float = _key("physics", _MODEST, "factor of psi in the free energy")
    cubic: float = _key("physics", _MODEST, "factor of psi^3/3")
    quartic: float = _key("physics", checks.real(1e-6, 100), "factor of psi^4/4")
    peaks: tuple[float, ...] = _key("physics", _PEAKS, "XPFC: the wave numbers of the peaks of C(k)")
    widths: tuple[float, ...] = _key("physics", _PEAKS, "XPFC: their widths")
    heights: tuple[float, ...] = _key("physics", _PEAKS, "XPFC: their heights")
    fields: Rows = _key("physics", _FIELDS, "several fields: the terms of each")
    couplings: Rows = _key("physics", _COUPLINGS, "several fields: the terms of each pair")
    model: str = _key("physics", checks.printable, "checksum of your own model, filled in by the run")
    numbers: Rows = _key("physics", _NUMBERS, "other values for the numbers of that model")
    conserved: Any = _key(
        "physics", checks.per_field(checks.switch), "whether the dynamics keep the mean of psi"
    )
    external: str = _key(
        "physics", checks.printable, "file with a potential U, which adds U psi to the free energy"
    )
    changes: Rows = _key("physics", _CHANGES, "when a number of the model, or the temperature, changes")
    temperature: float = _key("physics", checks.real(0, 100), "strength of the thermal noise; 0 for none")
    noise_cutoff: float = _key("physics", _POSITIVE, "largest wave number that the thermal noise shakes")
    relax_box: bool = _key("physics", checks.switch, "whether the box's other sides move to zero stress")
    strain_rate: Pairs = _key(
        "physics", checks.components, "components of the strain that grow, and how fast"
    )
    stress: Pairs = _key("physics", checks.components, "components of the stress that are held, and at what")
    mean_density: Any = _key("physics", checks.per_field(_MODEST), "the mean of psi at the start")
    size: tuple[int, ...] = _key("physics", checks.or_in_nm(checks.size), "grid points along each axis")
    dx: float = _key("physics", _POSITIVE, "grid spacing along x")
    dy: float = _key("physics", _POSITIVE, "grid spacing along y")
    dz: float = _key("physics", _POSITIVE, "grid spacing along z")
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
    start: str = _key(
        "physics",
        checks.choice(*TILED, "voronoi", "seeds", "noise", "disc", "bicrystal", "field"),
        "the initial state",
    )
    seed: int = _key("physics", checks.whole(0, 2**63 - 1), "random seed of the initial state")
    tile: float = _key("physics", checks.or_in_nm(_POSITIVE), "width of a tile, in units of length")
    amplitude: float = _key("physics", _MODEST, "amplitude of each plane wave of the start")
    turns: tuple[float, ...] = _key(
        "physics", checks.several(checks.real(-360, 360)), "degrees each ring is turned by"
    )
    noise: float = _key("physics", checks.real(0, 100), "standard deviation of a noise start")
    grains: int = _key("physics", checks.whole(0, 10**6), "number of cells or seeds; 0 follows grain_size")
    grain_size: float = _key("physics", checks.or_in_nm(_POSITIVE), "mean size of the cells or seeds")
    seed_radius: float = _key("physics", checks.or_in_nm(_POSITIVE), "radius of a seed in a melt")
    centres: Any = _key(
        "physics", checks.centres, "place and orientation of each cell or seed, or their file"
    )
    angle: float = _key(
        "physics", checks.real(-360, 360), "degrees between the grains of a disc or a bicrystal"
    )
    inclination: float = _key(
        "physics", checks.real(-360, 360), "degrees of its boundary from the symmetric one"
    )
    radius: float = _key(
        "physics", checks.or_in_nm(checks.real(0)), "of the disc; 0 for a quarter of the box"
    )
    init: str = _key("source", checks.printable, "file with the density to start from")
    init_dataset: str = _key("source", checks.printable, "which array of that file")
    init_checksum: str = _key("physics", checks.printable, "checksum of that density, filled in by the run")
    method: str = _key("grains", checks.choice(*METHODS), "how grains are found: default, or paper")
    theta: float = _key("grains", checks.real(0, 180), "subdomains closer than this many degrees merge")
    min_size: float = _key(
        "grains", checks.real(0), "grains under this many lattice constants join a neighbour"
    )
    smoothing: float = _key("grains", checks.real(*SMOOTHINGS), "how fine the orientation field is, in 3D")
    dislocations: bool = _key("grains", checks.switch, "whether frames also get dislocations and strain")
    steps: int = _key("schedule", checks.whole(0, 10**9 - 1), "steps from the start of the run")
    time: float = _key("schedule", checks.real(0, 1e15), "if not 0, simulated time to run to instead")
    frames: int = _key("schedule", checks.whole(0, 10**5), "number of frames, evenly spaced in log time")
    frame_every: float = _key("schedule", checks.span, "if not 0, steps or time between frames instead")
    start_frame: bool = _key("schedule", checks.switch, "whether there is also a frame at the start")
    earlier_ends: tuple[float, ...] = _key("past", checks.marks, "where the run was given a new schedule")
    earlier_frames: tuple[float, ...] = _key("past", checks.marks, "the frames that it had by then")
    whole_band: bool = _key("past", checks.switch, "begun by a release whose growing steps dropped no waves")
    engine: str = _key("machine", checks.choice("auto", "lanes", "fftw"), "what computes the transforms")
    checkpoint_every: int = _key(
        "job", checks.whole(0, 10**18), "steps between checkpoints; 0 for no such rule"
    )
    checkpoint_interval: str = _key("job", checks.duration, "wall time between checkpoints")
    report: bool = _key("job", checks.switch, "whether a finished run with frames writes its report")
    keep_psi: bool = _key("job", checks.switch, "whether each frame holds the whole density")
    walltime: str = _key(
        "job", checks.duration, "stop, ready to resume, before this much wall time has passed"
    )
    custom: "Custom | None" = dataclasses.field(
        default=None, compare=False
    )  # the model that `model` stands for

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the density, whose last axis is x."""
        return self.size[::-1]

    @property
    def spacing(self) -> dict[str, float]:
        """Of the grid along each of its axes, by name."""
        return {name: getattr(self, name) for name in ("dx", "dy", "dz")[: len(self.size)]}

    @property
    def grid_name(self) -> str:
        """`256x128`."""
        return "x".join(map(str, self.size))

    @property
    def box(self) -> Box:
        """What the grid covers."""
        return Box.of([n * spacing for n, spacing in zip(self.size, self.spacing.values())])

    @property
    def dtype(self) -> str:
        """Of the density, as NumPy names it."""
        return "float32" if self.precision == "single" else "float64"

    @property
    def band(self) -> tuple[int, ...]:
        """How many modes are kept along each axis of the density."""
        return self.box.band(self.cutoff, self.shape) if self.cutoff else whole_band(self.shape)

    @property
    def equations(self) -> Equations:
        """The free energy and the dynamics."""
        return equations_of(vars(self))

    @property
    def is_loaded(self) -> bool:
        """Whether a rate of strain or a stress is given."""
        return bool(self.strain_rate or self.stress)

    @property
    def stresses(self) -> dict[str, float]:
        """All the components of the stress that the box moves to hold."""
        free = ("xx", "yy", "zz")[: len(self.size) * self.relax_box]
        return {name: 0.0 for name in free if name not in dict(self.strain_rate)} | dict(self.stress)

    @property
    def elements(self) -> int:
        """How many of the fields make up the crystal: B and N, or C, B and N, or else the first alone."""
        return 2 if self.fold == 3 else 3 if PRESETS[self.lattice].phases and len(self.fields) == 3 else 1

    @property
    def cell_count(self) -> int:
        """How many Voronoi cells or seeds a start has."""
        return (
            len(self.centres)
            or self.grains
            or max(1, round(self.box.volume / self.grain_size ** len(self.size)))
        )

    @property
    def order(self) -> int:
        """Of the steps. Noise cannot be extrapolated from the step before."""
        return 2 if self.scheme == "etd2" and not self.temperature else 1

    @property
    def options(self) -> Options:
        """How the grains are extracted. The paper's method, as published, leaves no liquid out."""
        limits, voids = (self.theta, self.min_size), self.method != "paper"
        in_space: dict[str, Any] = {} if self.fold else {"lattice": self.lattice, "smoothing": self.smoothing}
        return Options(
            self.fold, self.q[0], self.method, *limits, voids, False, self.dislocations, **in_space
        )

    @property
    def end(self) -> float:
        """Where the run ends: a time if it has one, and otherwise a step."""
        return self.time or self.steps

    @property
    def frame_marks(self) -> list[float]:
        """When to extract, in the unit of `end`."""
        since = max((end for end in self.earlier_ends if end <= self.end), default=0)
        earlier = [mark for mark in self.earlier_frames if mark <= self.end]
        marks = [0] * self.start_frame + self._scheduled()
        return sorted({*earlier, *(mark for mark in marks if mark >= since)})

    def _scheduled(self) -> list[float]:
        """The marks of the present schedule: always the end, and by default from a hundredth of it on.

        Under load they are evenly spaced.
        """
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
            ideal = round(
                last * (1 - later / count) if self.is_loaded else last / span ** (later / (count - 1))
            )
            chosen.append(min(max(ideal, chosen[-1] + 1), last - later))
        return [*(_tidy(n * unit) for n in chosen[1:]), self.end]

    def flat(self, *groups: str) -> dict[str, Any]:
        """The settings of these groups, or all that a checkpoint stores, in JSON's types."""
        groups = groups or ("physics", "source", "grains", "schedule", "machine", "job")
        names = [name for name, key in KEYS.items() if key["group"] in groups]
        unused = {"walltime", *OTHER_DIMENSION[len(self.size)], *foreign_to(kind_of(vars(self)))}
        unused |= {name for name in OPTIONAL if not getattr(self, name)}
        return {name: plain(getattr(self, name)) for name in names if name not in unused}

    def given(self) -> dict[str, Any]:
        """Those, and the user's own model: what `resolve` makes them of again."""
        return self.flat() | {name: x for name in ("custom", "whole_band") if (x := getattr(self, name))}


def _tidy(mark: float) -> float:
    """0.3 for 3 × 0.1."""
    return mark if isinstance(mark, int) else float(f"{mark:.14g}")


KEYS = {field.name: field.metadata for field in dataclasses.fields(Settings) if field.metadata}
# Settings that are written only if they are used.
OPTIONAL: tuple[str, ...] = (
    "model",
    "numbers",
    "peaks",
    "widths",
    "heights",
    "fields",
    "couplings",
    "external",
    "changes",
)
OPTIONAL += ("strain_rate", "stress", "angle", "inclination", "radius", "start_frame", "keep_psi")
# The settings that a run of two, or of three, dimensions has no use for.
OTHER_DIMENSION = {2: ("dz", "smoothing"), 3: ("fold", "turns")}


def names_in(*groups: str) -> set[str]:
    """The settings of these groups."""
    return {name for name, key in KEYS.items() if key["group"] in groups}


def checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """The given settings in their stored form. None means that one is not given."""
    values = {}
    for name, value in given.items():
        if name == "custom" and hasattr(value, "identity"):
            values[name] = value
        elif name not in KEYS:
            hint = did_you_mean(name, KEYS) or " (see docs/settings.md)"
            raise InputError(
                f"[{name}] is a table, but a settings file has no sections: remove that line"
                if isinstance(value, dict)
                else f"unknown setting {name!r}{hint}"
            )
        elif value is not None:
            try:
                values[name] = KEYS[name]["check"](plain(value))
            except ValueError as error:
                raise InputError(f"{name} is {value!r}, but must be {error}") from None
    return values
