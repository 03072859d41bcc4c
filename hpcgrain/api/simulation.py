"""A simulation that a script steps."""

import dataclasses
import numbers
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..core.console import Progress
from ..core.errors import InputError, did_you_mean
from ..core.lattices import PRESETS
from ..core.signals import HeldSignals
from ..parallel.failing import roll_call
from ..parallel.world import team_of, whole_world
from ..settings.changes import changed, with_model
from ..settings.keys import KEYS, OPTIONAL, names_in
from ..storage import checkpoint, folder
from ..storage.history import History
from ..workflows import by_hand
from ..workflows.budget import check_memory
from ..workflows.evolution import Evolution
from ..workflows.model_file import unwrapped
from ..workflows.start import open_start, with_centres, with_fields
from .keywords import checks_keywords
from .result import Result

_QUICK = 1.0  # seconds: a shorter call shows no progress bar


class Simulation:
    """A polycrystal that evolves by the phase-field crystal equation.

    Under MPI, every rank makes the same calls. Its memory is freed by `close`, at the end of a ``with``
    block, or when nothing refers to it.

    Parameters
    ----------
    lattice : str
        The preset that gives the defaults: "square", "hexagonal" (the default), "decagonal", "dodecagonal",
        "graphene", "hbn" or "graphene-hbn", and in three dimensions "bcc", "fcc", "hcp" or "icosahedral".
    size : int, tuple of ints or str
        Grid points along x, y and z, or for graphene a size such as ``"20nm"``.
        By default 256, and 128 in 3D, or the shape of `init`.
    seed : int
        The random seed of the initial state, which is the same on any number of ranks.
    init : array or path, optional
        A whole ``[y, x]`` or ``[z, y, x]`` density to start from, in place of randomly turned tiles.
    model : Model, optional
        Your own model, in place of the preset's. Its numbers may be given like settings.
    comm : mpi4py communicator, optional
        The ranks that share the simulation. By default, all.
    **settings
        The model, scheme, start and extraction settings of docs/settings.md, such as ``dt=0.4``,
        ``scheme="paper"``, ``precision="single"``, ``start="noise"`` or ``r=-0.25``.
        All the settings of a run, ``Simulation(**run.settings)``, give that run's start.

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

    _unusable = ""  # why, if it is
    _last_spacing: dict[str, float] | None = None  # once it is closed

    def __init__(
        self,
        lattice: str | None = None,
        size: int | tuple[int, ...] | str | None = None,
        seed: int = 1,
        *,
        init: Any = None,
        model: Any = None,
        comm: Any = None,
        **settings: Any,
    ) -> None:
        of_runs = names_in("schedule", "past", "job")
        if (
            names_in("schedule") - set(OPTIONAL) <= settings.keys()
        ):  # a run's whole settings, and no mistake about one
            settings = {name: value for name, value in settings.items() if name not in of_runs}
        custom = (
            None if isinstance(model, str) else unwrapped(model)
        )  # text is a checksum, from such settings
        settings = with_model({"lattice": lattice, "model": None if custom else model, **settings}, custom)
        for name in settings.keys() - {"custom"}:
            if name in of_runs:
                raise InputError(
                    f"{name} is a setting of 'hpcgrain run': a Simulation is moved by step() or advance()"
                )
            if name not in KEYS and (hint := did_you_mean(name, [*KEYS, "comm"])):
                raise InputError(f"unknown setting {name!r}{hint}")
        roll_call(team := team_of(comm, whole_world))
        if (
            size is None
            and init is None
            and getattr(PRESETS.get(str(settings.get("lattice")).lower()), "dimensions", 2) == 2
        ):
            size = 256
        given = with_centres(team, {**settings, "size": size, "seed": seed, "init": init})
        resolved, fields = open_start(team, given)
        check_memory(team, dataclasses.replace(resolved, frames=0))
        self._evolution = Evolution(team, with_fields(team, given, resolved, fields) if fields else resolved)
        self._evolution.start(fields)

    @classmethod
    @checks_keywords
    def resume(cls, path: str | os.PathLike[str], *, model: Any = None, comm: Any = None) -> Self:
        """The simulation that `save` stored, or that of a run's folder or checkpoint.

        It goes on exactly as the stored one would have, on any number of ranks. No file holds code, so a
        `model` of your own must be given again.

        Raises
        ------
        InputError
            If the file is no checkpoint or is damaged, the model is another, or the grid does not fit.
        """
        roll_call(team := team_of(comm, whole_world))
        simulation = cls.__new__(cls)
        simulation._evolution = Evolution.resumed(team, Path(path), unwrapped(model))
        return simulation

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the whole state in an HDF5 file, for `resume`. It replaces only an earlier such file."""
        evolution = self._on_all_ranks()
        evolution.team.on_root(lambda: folder.check_replaceable(Path(path)))
        checkpoint.save(evolution.team, Path(path), evolution.state(History()))

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the resolved settings. The spacings follow a box that changes."""
        return self._at_start() | (
            self._evolution.spacing if self._last_spacing is None else self._last_spacing
        )

    def _at_start(self) -> dict[str, Any]:
        return self._evolution.settings.flat("physics", "source", "grains", "machine")

    @property
    def steps(self) -> int:
        """How many steps have been taken."""
        return self._evolution.steps

    @property
    def time(self) -> float:
        """The simulated time."""
        return self._evolution.time

    @property
    def rows(self) -> slice:
        """Which rows of the density this rank holds. In 3D, which planes: see `block`."""
        return self.block[0]

    @property
    def block(self) -> tuple[slice, ...]:
        """Which part of the whole density this rank holds: ``whole[simulation.block]`` is its `psi`."""
        return self._usable().domain.block

    @property
    def psi(self) -> np.ndarray:
        """A copy of this rank's `block` of the density, as ``[y, x]`` or ``[z, y, x]``: on one rank, all.

        Several fields add a first axis. It can be set, on all ranks, to that block or to the whole.
        """
        return by_hand.density(self._usable())

    @psi.setter
    def psi(self, values: Any) -> None:
        by_hand.set_density(self._on_all_ranks(), values)

    @property
    def external(self) -> np.ndarray | None:
        """The potential U, which adds U ψ to the free energy, or None. It is read and set like `psi`.

        Under MPI, all ranks must read it together.
        """
        return by_hand.external(self._on_all_ranks())

    @external.setter
    def external(self, values: Any) -> None:
        by_hand.set_external(self._on_all_ranks(), values)

    def change(self, **numbers: Any) -> None:
        """Go on with another ``temperature``, or other numbers in the model, such as ``r=-0.2``.

        Raises
        ------
        InputError
            If the model has no such number, or would not be bounded below. Nothing has changed then.
        """
        evolution = self._on_all_ranks()
        evolution.change(changed(evolution.settings, numbers))

    @checks_keywords
    def step(self, n: int = 1) -> None:
        """Take `n` steps of the fixed dt. Ctrl-C, or a notebook's stop button, ends it after a whole step.

        Raises
        ------
        InputError
            If ψ diverges. The message says which dt to try.
        """
        if not isinstance(n, numbers.Integral) or n < 0:
            raise InputError(f"the number of steps is {n!r}, but must be a whole number, 0 or more")
        last = self.steps + n
        self._move(self._evolution.step, lambda: last - self.steps)

    @checks_keywords
    def advance(self, time: float) -> None:
        """Move on by this much simulated time, with steps that grow as the grains slow down.

        The setting ``tolerance`` says how much ψ may change in a step. If ``dt`` was given, or the scheme
        is ``"paper"``, the steps are fixed, and only the last may be shorter. It can be stopped like `step`.

        Raises
        ------
        InputError
            If ψ diverges, or no step makes the free energy fall.
        """
        if isinstance(time, bool) or not isinstance(time, numbers.Real) or not 0 <= float(time) <= 1e15:
            raise InputError(f"the time is {time!r}, but must be a number, 0 or more")
        evolution, end = self._evolution, self.time + float(time)
        self._move(lambda: evolution.step(end), lambda: evolution.steps_until(end))

    def _move(self, step: Callable[[], bool], steps_left: Callable[[], int]) -> None:
        evolution, first, handled = self._on_all_ranks(), self.steps, sys.exception()
        with HeldSignals() as signals, Progress(left := steps_left(), "step", delay=_QUICK) as progress:
            while left:
                self._unusable = "an error cut a step short, and left the density corrupt"
                sane = step()
                self._unusable = ""
                try:
                    signals.deliver()
                finally:  # whatever a handler raises on this rank, the others must hear of it
                    stopping = sys.exception() is not handled
                    diverged, stopped = evolution.team.max([int(not sane), int(stopping)])
                    if diverged or stopped:
                        evolution.settle()
                if diverged:
                    raise evolution.divergence()
                if stopped:
                    raise KeyboardInterrupt
                left = steps_left()
                progress.update(self.steps - first, self.steps - first + left)
            evolution.settle()

    def free_energy(self) -> float:
        """The free energy per unit area, or in 3D per unit volume."""
        return self._on_all_ranks().stepper.free_energy()

    def stress(self) -> np.ndarray:
        """The matrix of the derivatives of `free_energy` by a further strain. Tension is positive.

        The mean density is held in that strain, and not the mass. Its rows and columns are x, y and z.
        """
        return self._on_all_ranks().stress()

    @checks_keywords
    def deform(self, strain: Any) -> None:
        """Move each point x to (1 + `strain`) x, at once. ``[[0, 0.01], [0, 0]]`` is a shear dx/dy of 1%.

        Raises
        ------
        InputError
            If it is no such matrix, or the grid would be too coarse. Nothing has changed then.
        """
        by_hand.deform(self._on_all_ranks(), strain)

    @checks_keywords
    def extract(
        self,
        *,
        method: str | None = None,
        theta: float | None = None,
        min_size: float | None = None,
        dislocations: bool | None = None,
    ) -> Result:
        """Find the grains of the present density.

        Parameters
        ----------
        method, theta, min_size, dislocations : optional
            As for `hpcgrain.extract`. By default, the simulation's settings.
        """
        changes = {"method": method, "theta": theta, "min_size": min_size, "dislocations": dislocations}
        run = self._at_start() | {name: value for name, value in changes.items() if value is not None}
        return Result(self._on_all_ranks().extract(run))

    @checks_keywords
    def write_atoms(
        self,
        path: str | os.PathLike[str],
        *,
        lattice_constant: float | None = None,
        element: str | None = None,
    ) -> dict[str, Any]:
        """Write the atoms of the present density in Å, as ``hpcgrain atoms`` does, and return their numbers.

        Parameters
        ----------
        path : path
            The file to write, ending in ``.data`` for LAMMPS, or in ``.xyz``.
        lattice_constant : float, optional
            The lattice constant in Å. By default, a honeycomb has graphene's 2.46, and a bcc or fcc crystal
            that of its `element`. Others need it.
        element : str, optional
            The atoms' chemical symbol. By default C for a honeycomb, and otherwise X.

        Raises
        ------
        InputError
            If the density has no atoms, as a liquid has none.
        """
        from ..workflows.atoms import export_atoms

        return export_atoms(self._on_all_ranks(), Path(path), lattice_constant, element)

    def close(self) -> None:
        """Free the memory now. Results already extracted stay usable."""
        if self._last_spacing is None:
            self._last_spacing = self._evolution.spacing
        self._unusable = "this Simulation is closed"
        self._evolution.close()

    def _usable(self) -> Evolution:
        if self._unusable:
            raise InputError(f"{self._unusable}: make a new one, or resume a saved one")
        return self._evolution

    def _on_all_ranks(self) -> Evolution:
        """The state, for a call that every rank must make."""
        roll_call(self._usable().team)
        return self._evolution

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        s = self._evolution.settings
        return f"<Simulation: {s.lattice}, {s.grid_name}, step {self.steps}>"
