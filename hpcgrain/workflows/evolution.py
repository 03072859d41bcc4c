"""A density that evolves under its settings: what `hpcgrain run` and `Simulation` both drive."""

import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..core.box import Box
from ..core.console import say
from ..core.errors import InputError
from ..core.field import Field, Transformed
from ..extraction.segmentation import Segmentation
from ..parallel.domain import Domain
from ..parallel.team import Team
from ..pfc.control import Control, Memo
from ..pfc.noise import Bath
from ..pfc.stepper import Stepper
from ..pfc.stress import relaxed
from ..settings.defaults import resolve, usual_dt, without_defaults
from ..settings.keys import Settings
from ..spectral.transform import Transform
from ..storage import checkpoint
from ..storage.hdf5 import Slab
from ..storage.history import History
from .budget import check_memory
from .start import domain_of, first_spectrum

_RELAX_EVERY = 10  # steps between two adjustments of the box, which cost half a step
_MOST_STRAIN = 2e-3  # of one of them


class Diverged(InputError):
    """ψ has grown without bound, or the guard has found a fault that the steps cannot cure."""


class Evolution:
    """A stepper, its settings and its clock. `start` or `restore` gives it a state.

    All methods are collective. After `settle`, `transform` holds ψ and any rank can read its rows alone.
    """

    def __init__(self, team: Team, s: Settings) -> None:
        self.team, self.settings, self.steps, self.time = team, s, 0, 0.0
        self.transform = Transform(domain_of(team, s), s.band, s.dtype, engine=s.engine)
        bath = Bath(s.temperature, s.noise_cutoff, s.box, s.seed) if s.temperature else None
        self.stepper = Stepper(self.transform, s.model, s.box, s.order, s.shift, bath)
        self._control, self._is_long = Control(self.stepper, s.dt, s.tolerance), s.dt > usual_dt(s)
        self._grids = {s.shape: self.transform}
        self._working_shape, self._settled = s.working_shape, True
        self._fault, self._warned = "", False
        self._origin = 0, 0.0  # the step and time since which every step was dt: a sum of them would drift

    @classmethod
    def resumed(cls, team: Team, path: Path) -> Self:
        """The one in a checkpoint, or in a run folder."""
        found = checkpoint.open_either(team, path)
        settings = resolve(found.settings if found.clock else without_defaults(found.settings))
        check_memory(team, dataclasses.replace(settings, frames=0, frame_every=0))
        evolution = cls(team, settings)
        evolution.restore(found)
        evolution.settle()
        return evolution

    def start(self, field: Field | None) -> None:
        """Begin at step 0, from `field` or from the settings' random start."""
        self.stepper.restore(first_spectrum(self.transform, self.settings, field))

    def restore(self, found: checkpoint.Checkpoint) -> None:
        """Go on from a checkpoint."""
        clock = found.clock or {"last_dt": self.settings.dt, "origin": (0, 0.0), "coarse": False}  # format 1
        self.stepper.restore(**checkpoint.read_spectra(found, self.transform.modes), last_dt=clock["last_dt"])
        self.steps, self.time, self._origin = found.step, found.time, tuple(clock["origin"])
        if "control" in clock:
            self._control.memo, self.stepper.shift = Memo(**clock["control"]), clock["shift"]
        self._control.wary = clock.get("wary", False)
        self.stepper.resize(Box.of(clock["box"]) if "box" in clock else self.settings.box)
        self._use_grid(self._working_shape if clock["coarse"] else self.settings.shape)

    def state(self, history: History) -> checkpoint.State:
        """What a checkpoint must hold. Each array is made only when it is written."""
        self.settle()
        stepper, fine = self.stepper, self.transform
        slabs = {"psi": Slab.later(fine.backward, fine.domain, fine.real)}
        slabs["state/spectrum"] = Slab.later(stepper.spectrum, fine.modes, fine.complex)
        if stepper.order == 2 and stepper.last_dt:
            slabs["state/memory"] = Slab.later(stepper.memory, fine.modes, fine.complex)
        clock = {"last_dt": stepper.last_dt, "shift": stepper.shift, "origin": self._origin}
        clock |= {
            "box": stepper.box.sides,
            "coarse": stepper.transform is not self.transform,
            "control": dataclasses.asdict(self._control.memo),
            "wary": self._control.wary,
        }
        return checkpoint.State(self.settings, self.steps, self.time, history, clock, slabs)

    def step(self, target: float | None = None) -> bool:
        """One step: of dt, or towards the time `target`, which it never passes.

        Returns False, on some ranks only, once ψ has diverged.
        """
        s, control = self.settings, self._control
        left = math.inf if target is None else target - self.time
        growing = target is not None and s.tolerance > 0
        fit = self._is_long and s.order == 2 and target is not None and not growing
        self._use_grid(self._working_shape if growing else s.shape)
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
        if s.relax_box and self.steps % _RELAX_EVERY == 0:
            box = self.stepper.box
            self.stepper.resize(
                relaxed(box, self.stepper.strained_energy, np.eye(len(box.sides)), _MOST_STRAIN)
            )

        if growing:
            self._fault = control.review(self.steps, self.time)
        elif self._is_long:
            self._fault = control.review_fixed(self.steps, True, fit)
        elif not s.temperature and (fault := control.review_fixed(self.steps, False, fit)):
            self._doubt(fault)
        return sane and not self._fault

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

    def _use_grid(self, shape: tuple[int, ...]) -> None:
        if shape != self.stepper.transform.shape:
            if shape not in self._grids:
                fine, engine = self.transform, self.settings.engine
                self._grids[shape] = Transform(
                    fine.domain.with_shape(shape), fine.band, fine.real, engine=engine
                )
            self.stepper.move_to(self._grids[shape])

    def settle(self) -> None:
        """Bring ψ onto its own grid, if the steps have used a coarser one."""
        if not self._settled:
            self.transform.load(self.stepper.spectrum())
            self._settled = True

    def divergence(self) -> Diverged:
        """The error that says which dt to try."""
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
        s, fine, domain = resolve(run), self.transform, self.domain

        def blocks() -> Iterator[tuple[int, np.ndarray]]:
            for row, lines in fine.read_rows():
                for start, stop in domain.runs(row, row + len(lines)):
                    yield start, lines[: stop - start]
                    lines = lines[stop - start :]

        def rows(start: int, stop: int) -> np.ndarray:
            own = [lines[max(0, start - top) : stop - top].copy() for top, lines in blocks() if top < stop]
            return np.concatenate(own)

        known = Transformed(blocks, lambda other: fine.modes_for(other, self.stepper.spectrum()))
        field = Field(s.shape, domain.box, rows, transformed=known)
        options = dataclasses.replace(s.options, voids=True) if voids else s.options
        return extract_field(self.team, field, options, {"step": self.steps, "time": self.time, "run": run})

    def close(self) -> None:
        """Let go of the arrays. The settings and the clock stay."""
        for name in ("transform", "stepper", "_control", "_grids"):
            vars(self).pop(name, None)
