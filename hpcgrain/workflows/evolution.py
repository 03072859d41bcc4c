"""A density that evolves under its settings: what `hpcgrain run` and `Simulation` both drive."""

from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.field import Field
from ..extraction.segmentation import Segmentation
from ..parallel.team import Team
from ..pfc.model import Model
from ..pfc.stepper import Stepper
from ..settings.keys import Settings, resolve
from ..storage import checkpoint
from ..storage.history import History
from .start import first_spectrum


class Diverged(InputError):
    """ψ has grown without bound."""


class Evolution:
    """A stepper, its settings and its clock. `start` or `restore` gives it a state. All is collective."""

    def __init__(self, team: Team, s: Settings) -> None:
        order, dtype = 1 if s.scheme == "paper" else 2, np.float32 if s.precision == "single" else np.float64
        self.team, self.settings, self.steps = team, s, 0
        self.stepper = Stepper(team, Model(s.r, s.q), s.shape, s.box, s.dt, order, s.shift, s.cutoff, dtype)

    def start(self, field: Field | None) -> None:
        """Begin at step 0, from `field` or from the settings' random start."""
        self.stepper.restore(first_spectrum(self.stepper.transform, self.settings, field))

    def restore(self, found: checkpoint.Checkpoint) -> None:
        """Go on from a checkpoint."""
        self.stepper.restore(**checkpoint.read_spectra(found, self.stepper.transform.columns))
        self.steps = found.step

    def state(self, history: History) -> checkpoint.State:
        """What a checkpoint must hold."""
        transform = self.stepper.transform
        spectra = {name: (part, transform.columns) for name, part in self.stepper.state().items()}
        psi = self.stepper.psi(), transform.rows
        return checkpoint.State(self.settings, self.steps, self.time, history, psi, spectra)

    @property
    def time(self) -> float:
        """The simulated time."""
        return self.steps * self.settings.dt

    def step(self) -> bool:
        """One step. False, on some ranks only, once ψ has diverged."""
        self.steps += 1
        return self.stepper.step()

    def divergence(self) -> Diverged:
        """The error that says which dt to try."""
        s = self.settings
        return Diverged(
            f"the density diverged at step {self.steps} with dt = {s.dt:g}: "
            f"try --dt {s.usual_dt if s.dt > 1.5 * s.usual_dt else s.dt / 4:g}"
        )

    def extract(self, run: dict[str, Any]) -> Segmentation:
        """The grains of the present density, by the settings `run`, which the result records."""
        from ..extraction.pipeline import extract_field

        s, psi, first = resolve(run), self.stepper.psi(), self.stepper.transform.rows.start
        field = Field(s.shape, s.box, lambda start, stop: psi[start - first : stop - first])
        return extract_field(self.team, field, s.options, {"step": self.steps, "time": self.time, "run": run})

    def close(self) -> None:
        """Let go of the arrays. The settings and the clock stay."""
        vars(self).pop("stepper", None)
