"""A density that evolves under its settings: what `hpcgrain run` and `Simulation` both drive."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..core.console import say
from ..core.deformation import Deformed, stretch
from ..core.errors import InputError
from ..core.field import Field, Transformed
from ..extraction.segmentation import Segmentation
from ..models.custom import Custom
from ..parallel.domain import Domain
from ..parallel.team import Team
from ..pfc.control import Control, Memo
from ..pfc.loading import Loading
from ..pfc.noise import Bath
from ..pfc.stepper import Stepper
from ..settings.changes import changed, timeline, with_model
from ..settings.defaults import resolve, usual_dt, without_defaults, working_grid
from ..settings.keys import Settings
from ..settings.loads import unresolved
from ..settings.modelling import kind_of
from ..spectral.transform import Transform
from ..storage import checkpoint
from ..storage.hdf5 import Slab
from ..storage.history import History
from .budget import check_memory
from .seeding import first_spectrum
from .start import domain_of, open_external
from .two_grains import two_grains

_SLACK = 1.04  # a coarser grid serves until an edge is so many times as long


class Diverged(InputError):
    """ψ has grown without bound, or the guard has found a fault that the steps cannot cure."""


def _bath(s: Settings) -> Bath | None:
    return Bath(s.temperature, s.noise_cutoff, s.box, s.seed) if s.temperature else None


def stacked(spectra: list[np.ndarray]) -> np.ndarray:
    """With no copy of a single one."""
    return np.stack(spectra) if spectra[1:] else spectra[0]


class Evolution:
    """A stepper, its settings and its clock. `start` or `restore` gives it a state.

    All methods are collective. After `settle`, `transform` holds ψ and any rank can read its rows alone.
    Its `settings` are those of the present, and `original` are those from before any change.
    """

    def __init__(self, team: Team, s: Settings) -> None:
        self.team, self.original, self.steps, self.time = team, s, 0, 0.0
        self.transform = Transform(domain_of(team, s), s.band, s.dtype, engine=s.engine)
        self.stepper = Stepper(self.transform, s.equations, s.box, s.order, s.shift, _bath(s), s.is_loaded)
        self.loading = Loading(self.stepper, dict(s.strain_rate), s.stresses)
        self._grids, self._settled, self._due = {(s.shape, s.band): self.transform}, True, timeline(s)
        self._fault, self._overstrain, self._warned = "", "", False
        self._adopt(s)

    def _adopt(self, s: Settings) -> None:
        self.settings, self._working = s, {is_plain: working_grid(s, is_plain) for is_plain in (False, True)}
        fastest = max((abs(rate) for _, rate in s.strain_rate), default=0.0)
        self._control, self._is_long = Control(self.stepper, s.dt, s.tolerance, fastest), s.dt > usual_dt(s)
        # The step and time since which every step was dt: a sum of them would drift.
        self._origin = self.steps, self.time

    @classmethod
    def resumed(cls, team: Team, path: Path, custom: Custom | None = None) -> Self:
        """The one in a checkpoint, or in a run folder."""
        found = checkpoint.open_either(team, path)
        if custom and not found.settings.get("model"):
            raise InputError(f"{path} was not grown with a model of your own: give none")
        settings = resolve(
            with_model(found.settings, custom) if found.clock else without_defaults(found.settings)
        )
        check_memory(team, dataclasses.replace(settings, frames=0, frame_every=0))
        evolution = cls(team, settings)
        evolution.restore(found)
        evolution.settle()
        return evolution

    def start(self, fields: list[Field]) -> None:
        """Begin at step 0, from these fields, or if there are none from the settings' random start."""
        s, forward = self.settings, self.transform.forward
        if s.start in ("disc", "bicrystal"):
            box, _, note = two_grains(s)
            self.loading.begin(box.sides)
            say(note)
        if external := open_external(self.team, s):
            self.stepper.expose(stacked([forward(field.rows) for field in external]))
        drawn = (first_spectrum(self.transform, s, u) for u in range(s.equations.fields))
        self.stepper.restore(stacked([forward(field.rows) for field in fields] or list(drawn)))
        if kind_of(vars(s)) == "model" and not math.isfinite(self.stepper.free_energy()):
            raise InputError(
                "the model's potential gives NaN for the start: try a smaller amplitude, or noise"
            )

    def restore(self, found: checkpoint.Checkpoint) -> None:
        """Go on from a checkpoint."""
        clock = found.clock or {"last_dt": self.settings.dt, "origin": (0, 0.0), "coarse": False}  # format 1
        if "changed" in clock:
            self._alter(resolve(self.original.given() | clock["changed"]))
            del self._due[: len(self._due) - clock["due"]]
        spectra = checkpoint.read_spectra(found, self.transform.modes)
        self.stepper.expose(spectra.pop("external", None))
        self.stepper.restore(**spectra, last_dt=clock["last_dt"])
        self.steps, self.time, self._origin = found.step, found.time, tuple(clock["origin"])
        if "control" in clock:
            self._control.memo, self.stepper.shift = Memo(**clock["control"]), clock["shift"]
        self._control.wary = clock.get("wary", False)
        self._control.strain = clock.get("load", {}).get("since_look", 0.0)
        self.loading.restore(clock.get("box", self.settings.box.sides), clock.get("load", {}))
        self._use_grid(clock["coarse"])

    def state(self, history: History) -> checkpoint.State:
        """What a checkpoint must hold. Each array is made only when it is written."""
        self.settle()
        stepper, fine, count = self.stepper, self.transform, self.stepper.model.fields
        spectra = {"spectrum": stepper.spectrum}
        spectra |= {"memory": stepper.memory} if stepper.order == 2 and stepper.last_dt else {}
        spectra |= {"external": stepper.external} if stepper.is_exposed else {}
        slabs = {"psi": self.psi_slab()}
        slabs |= {
            f"state/{name}": Slab.of_fields(
                functools.partial(self._on, fine, x), count, fine.modes, fine.complex
            )
            for name, x in spectra.items()
        }
        clock = {"last_dt": stepper.last_dt, "shift": stepper.shift, "origin": self._origin}
        clock |= {
            "box": stepper.box.sides,
            "coarse": stepper.transform is not self.transform,
            "control": dataclasses.asdict(self._control.memo),
            "wary": self._control.wary,
        }
        if self._is_strained():
            clock["load"] = self.loading.memo() | {"since_look": self._control.strain}
        if self.settings is not self.original:
            before, now = self.original.flat(), self.settings.flat()
            clock |= {
                "changed": {name: x for name, x in now.items() if x != before.get(name)},
                "due": len(self._due),
            }
        return checkpoint.State(self.original, self.steps, self.time, history, clock, slabs, stepper.box)

    def _is_strained(self) -> bool:
        """Whether the box's sides alone do not tell its state."""
        loading, is_fitted = self.loading, self.loading.first != self.settings.box.sides
        return self.settings.is_loaded or is_fitted or any(loading.now.shears) or loading.turn[0, 0] != 1

    def deform(self, strain: np.ndarray) -> None:
        """x → (1 + strain) x, at once. Nothing changes if it is refused."""
        cell, turn = self.loading.deformed(strain)
        if fault := unresolved(self.settings, cell):
            raise InputError(f"with this strain, {fault}")
        self._use_grid(coarse=False)
        self.loading.turn, self._control.memo.energy, self._settled = turn, None, True
        self.loading.move_to(cell)

    def stress(self) -> np.ndarray:
        """In the axes that `deform` takes."""
        return self.loading.turn @ self.stepper.stress() @ self.loading.turn.T

    def _on(self, other: Transform, spectrum: Callable[[int], np.ndarray], field: int) -> np.ndarray:
        """One of the stepper's spectra, as an `other` transform has it."""
        return self.stepper.transform.modes_for(other, spectrum(field))

    def psi(self, field: int) -> np.ndarray:
        """This rank's block of a field, after `settle`. It needs no other rank."""
        return self._transform_of(field).backward()

    def psi_slab(self) -> Slab:
        """Likewise all the fields, for a file."""
        return Slab.of_fields(self.psi, self.stepper.model.fields, self.transform.domain, self.transform.real)

    def _transform_of(self, field: int) -> Transform:
        return self.stepper.transforms[field] if field else self.transform

    def change(self, s: Settings, spectrum: np.ndarray | None = None) -> None:
        """Go on with these settings, and perhaps with another ψ̂. The steps begin afresh."""
        self._use_grid(coarse=False)
        spectrum = self.stepper.spectrum() if spectrum is None else spectrum
        self._alter(s)
        self.stepper.restore(spectrum)
        self._settled = True

    def _alter(self, s: Settings) -> None:
        self.stepper.alter(s.equations, s.order, s.shift, _bath(s))
        self._adopt(s)

    def step(self, target: float | None = None) -> bool:
        """One step: of dt, or towards the time `target`, which it never passes.

        Returns False, on some ranks only, once ψ has diverged.
        """
        while self._due and self._due[0][0] <= self.time * (1 + 1e-12):
            self.change(changed(self.settings, self._due.pop(0)[1]))
        if self._due and target is not None:
            target = min(target, self._due[0][0])
        s, control = self.settings, self._control
        left = math.inf if target is None else target - self.time
        growing = target is not None and s.tolerance > 0
        fit = self._is_long and s.order == 2 and target is not None and not growing
        self._use_grid(coarse=growing)
        control.begin(fit)
        if growing:
            dt, sane = control.grow(left)
        else:
            dt = s.dt if left > s.dt * (1 - 1e-6) else left
            # Steps that are counted keep the shift of their settings, and with it their results.
            shift = s.shift if target is None else control.memo.shift
            sane = self.stepper.shake(dt, self.steps) if s.temperature else self.stepper.step(dt, shift)
        self.steps, self._settled = self.steps + 1, self.stepper.transform is self.transform
        if dt != s.dt:
            self._origin = self.steps, self.time + dt
        self.time = self._origin[1] + (self.steps - self._origin[0]) * s.dt
        if target is not None and target - self.time < 1e-6 * dt:
            self.time = target
        if s.relax_box or s.is_loaded:
            self._load(self.loading.after_step(self.steps, dt))

        if growing:
            self._fault = control.review(self.steps, self.time)
        elif self._is_long:
            self._fault = control.review_fixed(self.steps, True, fit)
        elif not s.temperature and (fault := control.review_fixed(self.steps, False, fit)):
            self._doubt(fault)
        return sane and not (self._fault or self._overstrain)

    def _load(self, cell: Deformed) -> None:
        if cell != self.loading.now:
            self._overstrain = unresolved(self.settings, cell)
            strain = 0.0 if self._overstrain else self.loading.move_to(cell)
            self._control.strain += strain * self.settings.is_loaded  # a box that only relaxes lowers F

    def _doubt(self, fault: str) -> None:
        """Steps of the usual length mostly recover from a fault, so they go on with a warning."""
        if not self._warned and math.isfinite(self.stepper.free_energy()):
            say(f"warning: {fault} at step {self.steps}: dt may be too large")
            self._warned = True

    @property
    def domain(self) -> Domain:
        """The grid of ψ, over the present box."""
        return self.transform.domain.over(self.stepper.box)

    @property
    def spacing(self) -> dict[str, float]:
        """The present dx, dy and dz, if the box has left those of the settings."""
        s, box = self.settings, self.stepper.box
        return dict(zip(s.spacing, box.spacing(s.shape))) if box != s.box else {}

    def steps_until(self, target: float) -> int:
        """How many steps are left to this time: for growing steps, an estimate."""
        if self.time >= target:
            return 0
        if self.settings.tolerance:
            return max(1, self._control.steps_between(self.time, target))
        return max(1, math.ceil((target - self.time) / self.settings.dt - 1e-6))

    def _use_grid(self, coarse: bool) -> None:
        fine, stepper = self.transform, self.stepper
        coarse &= max(stretch(stepper.box, self.settings.box.sides)) < _SLACK
        shape, band = grid = self._working[not stepper.is_exposed] if coarse else (fine.shape, fine.band)
        if grid != (stepper.transform.shape, stepper.transform.band):
            if grid not in self._grids:
                self._grids[grid] = Transform(
                    fine.domain.with_shape(shape), band, fine.real, engine=self.settings.engine
                )
            stepper.move_to(self._grids[grid])

    def settle(self) -> None:
        """Bring ψ onto its own grid, if the steps have used a coarser one."""
        if not self._settled:
            self.transform.load(self._on(self.transform, self.stepper.spectrum, 0))
            self._settled = True

    def divergence(self) -> Diverged:
        """The error that says which dt to try."""
        if self._overstrain:
            return Diverged(
                f"at step {self.steps} the load has strained the box so far that {self._overstrain}"
            )
        s, dt = self.settings, self.stepper.last_dt or self._control.memo.dt
        finite = math.isfinite(self.stepper.free_energy())
        why = f" ({self._fault})" if finite and self._fault else ""
        remedy = f"--dt {usual_dt(s) if s.dt > 1.5 * usual_dt(s) else s.dt / 4:g}"
        return Diverged(f"the density diverged at step {self.steps} with dt = {dt:.4g}{why}: try {remedy}")

    def extract(self, run: dict[str, Any], voids: bool = False) -> Segmentation:
        """The grains of the present density, by the settings `run`, which the result records.

        With `voids`, even the paper's method leaves the liquid out.
        """
        from ..extraction.pipeline import extract_field

        self.settle()
        s, count = resolve(run), self.settings.elements
        field = dataclasses.replace(self._field(0), partners=tuple(map(self._field, range(1, count))))
        options = dataclasses.replace(s.options, q=self.settings.q[0], voids=voids or s.options.voids)
        stamp = {"step": self.steps, "time": self.time, "run": run}
        stamp |= {"strain": self.loading.now.strains(self.loading.first)} if self._is_strained() else {}
        return extract_field(self.team, field, options, stamp)

    def _field(self, number: int) -> Field:
        """One of the densities, as an extraction reads it."""
        fine, domain = self._transform_of(number), self.domain

        def blocks() -> Iterator[tuple[int, np.ndarray]]:
            for row, lines in fine.read_rows():
                for start, stop in domain.runs(row, row + len(lines)):
                    yield start, lines[: stop - start]
                    lines = lines[stop - start :]

        def rows(start: int, stop: int) -> np.ndarray:
            own = [lines[max(0, start - top) : stop - top].copy() for top, lines in blocks() if top < stop]
            return np.concatenate(own)

        known = Transformed(blocks, lambda other: self._on(other, self.stepper.spectrum, number))
        return Field(domain.shape, domain.box, rows, transformed=known)

    def close(self) -> None:
        """Let go of the arrays. The settings and the clock stay."""
        for name in ("transform", "stepper", "loading", "_control", "_grids"):
            vars(self).pop(name, None)
