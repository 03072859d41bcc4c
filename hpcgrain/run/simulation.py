"""A simulation that a script, or `hpcgrain run`, steps."""

import dataclasses
import numbers
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..field import Field
from ..io.settings import KEYS, Settings, resolve
from ..parallel.team import Team, team_of
from ..pfc.model import Model
from ..pfc.stepper import Stepper
from ..result import Result
from .budget import check_memory
from .start import first_spectrum, open_start, with_field


class Diverged(InputError):
    """ψ has grown without bound."""


class Simulation:
    """A polycrystal that evolves by the phase-field crystal equation.

    Under MPI, every rank makes the same calls. Used in a ``with`` block, it frees its memory at the end.

    Parameters
    ----------
    lattice : {"square", "hexagonal", "decagonal", "dodecagonal"}
        The paper's model that gives the defaults.
    size : int or (int, int)
        Grid points along x and y. By default 256, or the shape of `init`.
    seed : int
        Of the initial state, which is the same on any number of ranks.
    init : array or path, optional
        A whole ``[y, x]`` density to start from, in place of randomly turned tiles.
    comm : mpi4py communicator, optional
        The ranks that share the simulation. By default, all.
    **settings
        The model, scheme, start and extraction settings of docs/settings.md, such as ``dt=0.4``,
        ``scheme="paper"``, ``precision="single"``, ``start="noise"`` or ``r=-0.25``.

    Raises
    ------
    InputError
        If a setting is wrong, or the grid does not fit in memory.

    Examples
    --------
    >>> with Simulation("square", size=(384, 256), seed=2) as simulation:
    ...     before = simulation.free_energy()
    ...     simulation.step(50)
    ...     simulation.psi.shape, simulation.free_energy() < before
    ((256, 384), True)
    """

    def __init__(
        self,
        lattice: str = "hexagonal",
        size: int | tuple[int, int] | None = None,
        seed: int = 1,
        *,
        init: Any = None,
        comm: Any = None,
        **settings: Any,
    ) -> None:
        for name in settings:
            if name in KEYS and KEYS[name]["group"] in ("schedule", "job"):
                raise InputError(f"{name} is a setting of 'hpcgrain run': a Simulation is moved by step()")
        team = team_of(comm)
        size = 256 if size is None and init is None else size
        given = {"lattice": lattice, "size": size, "seed": seed, "init": init, **settings}
        resolved, field = open_start(team, given)
        check_memory(team, dataclasses.replace(resolved, frames=0))
        self._build(team, with_field(team, given, resolved, field) if field else resolved)
        self._start(field)

    @classmethod
    def _empty(cls, team: Team, settings: Settings) -> Self:
        """One with no state yet: `_start` or a checkpoint gives it that."""
        simulation = cls.__new__(cls)
        simulation._build(team, settings)
        return simulation

    def _build(self, team: Team, s: Settings) -> None:
        order, dtype = 1 if s.scheme == "paper" else 2, np.float32 if s.precision == "single" else np.float64
        self._team, self._settings, self._steps = team, s, 0
        self._open: Stepper | None = Stepper(
            team, Model(s.r, s.q), s.shape, s.box, s.dt, order, s.shift, s.cutoff, dtype
        )

    def _start(self, field: Field | None) -> None:
        self._stepper.restore(first_spectrum(self._stepper.transform, self._settings, field))

    @property
    def _stepper(self) -> Stepper:
        if self._open is None:
            raise InputError("this Simulation is closed: make a new one")
        return self._open

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the resolved settings."""
        return self._settings.flat("physics", "source", "grains")

    @property
    def steps(self) -> int:
        """How many steps have been taken."""
        return self._steps

    @property
    def time(self) -> float:
        """`steps` times dt."""
        return self._steps * self._settings.dt

    @property
    def rows(self) -> slice:
        """Which rows of the density this rank holds."""
        split = self._stepper.transform.rows
        return slice(split.start, split.stop)

    @property
    def psi(self) -> np.ndarray:
        """A copy of this rank's `rows` of the density, indexed ``[y, x]``: on one rank, all of it."""
        return self._stepper.psi()

    def step(self, n: int = 1) -> None:
        """Take `n` steps. If ψ diverges, raise an InputError that says which dt to try."""
        if not isinstance(n, numbers.Integral) or n < 0:
            raise InputError(f"the number of steps is {n!r}, but must be a whole number, 0 or more")
        for _ in range(n):
            if self._team.any(not self._step_unchecked()):
                raise self._divergence()

    def _step_unchecked(self) -> bool:
        """One step. False, on some ranks only, once ψ has diverged."""
        self._steps += 1
        return self._stepper.step()

    def _divergence(self) -> Diverged:
        s = self._settings
        return Diverged(
            f"the density diverged at step {self._steps} with dt = {s.dt:g}: "
            f"try --dt {s.usual_dt if s.dt > 1.5 * s.usual_dt else s.dt / 4:g}"
        )

    def free_energy(self) -> float:
        """The free energy per unit area."""
        return self._stepper.free_energy()

    def extract(
        self, *, method: str | None = None, theta: float | None = None, min_size: float | None = None
    ) -> Result:
        """Find the grains of the present density.

        Parameters
        ----------
        method, theta, min_size : optional
            As for `hpcgrain.extract`. By default, the simulation's settings.
        """
        run = self.settings
        changes = {"method": method, "theta": theta, "min_size": min_size}
        return self._extract(run | {name: value for name, value in changes.items() if value is not None})

    def _extract(self, run: dict[str, Any]) -> Result:
        from ..extraction.pipeline import extract_field

        s, psi, first = resolve(run), self.psi, self.rows.start
        field = Field(s.shape, s.box, lambda start, stop: psi[start - first : stop - first])
        return extract_field(
            self._team, field, s.options, {"step": self.steps, "time": self.time, "run": run}
        )

    def close(self) -> None:
        """Free the memory, some of which MPI holds. Results already extracted stay usable."""
        if self._open is not None:
            self._open.free()
            self._open = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if (
            error is None or self._team.size == 1
        ):  # freeing is collective, and other ranks may not have failed
            self.close()

    def __repr__(self) -> str:
        s = self._settings
        return f"<Simulation: {s.lattice}, {s.size[0]}x{s.size[1]}, step {self._steps}>"
