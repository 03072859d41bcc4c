"""The fused PFC step: one pass over rows and one over columns, each in cache."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..core.box import Box
from ..models.equations import Equations
from ..spectral.engine import Squares
from ..spectral.operations import Operation
from ..spectral.transform import Transform
from . import schemes
from .mirror import Mirror
from .noise import Bath
from .schemes import MAGNIFIED, Step
from .stress import stress_of

_WILD = (1e6 * MAGNIFIED) ** 2  # the power of a column of modes that have diverged
_TABULATED = 1 << 18  # modes that a model's functions are given at a time
_LONGEST_LEAP = 4.0  # times the step before: extrapolating further would magnify its round-off


class Measures(NamedTuple):
    """Means over the box."""

    free_energy: float
    magnitude: float  # of its two parts, which sets its round-off
    stiffness: tuple[float, ...]  # of the first four powers of V″(ψ)


class Motion(NamedTuple):
    """What the last step did, as means over the box."""

    change: float  # the root mean square of its change of ψ
    contrast: float  # the standard deviation of ψ
    work: float  # by how much the forces at its start would have it lower F


class Stepper:
    """Evolves a density that is split over a transform's ranks. Every method is collective.

    Between steps it holds ψ̂ and at second order the memory G, and the transform's tiles hold ψ. The memory
    was made with `shift`, by a step of `last_dt`, which is 0 before the first. Several fields have one of the
    `transforms` each, and their spectra have one more axis in front.
    A box that is `loaded` changes at every step.
    """

    def __init__(
        self,
        transform: Transform,
        model: Equations,
        box: Box,
        order: int = 1,
        shift: float = 0.0,
        bath: Bath | None = None,
        loaded: bool = False,
    ) -> None:
        self.team, self.order, self.shift, self.last_dt = transform.team, order, shift, 0.0
        self.transforms = [transform, *(transform.twin() for _ in range(model.fields - 1))]
        self.bath, self._kicks = bath, dict[int, list[np.ndarray]]()
        self.model, self._outside, self._is_curved = (
            model,
            list[np.ndarray](),
            loaded and model.table_count > 0,
        )
        self._measures: Measures | None = None
        self._stress: np.ndarray | None = None  # it holds as long as the measures do
        self.resize(box)

    @property
    def transform(self) -> Transform:
        """That of the first field."""
        return self.transforms[0]

    def restore(self, spectrum: np.ndarray, memory: np.ndarray | None = None, last_dt: float = 0.0) -> None:
        """Begin from this rank's columns of ψ̂, or go on from an earlier state."""
        self._state: list[np.ndarray] = []  # an old state must not take room beside the new one
        for transform, modes in zip(self.transforms, self._by_field(spectrum)):
            transform.load(modes)
        for part in (spectrum, memory)[: self.order]:
            self._state += map(self.transform.pack, self._by_field(part))
        self._copies, self._mirror = self.transform.copies()[:, None], Mirror(self.transform)
        self.last_dt = 0.0 if memory is None and self.order == 2 else last_dt
        self._measures = None

    def _by_field(self, spectrum: np.ndarray | None) -> list[Any]:
        if spectrum is None:
            return [None] * self.model.fields
        return list(spectrum.reshape(self.model.fields, *self.transform.modes.block_shape))

    def resize(self, box: Box) -> None:
        """Stretch the density with its box."""
        self.box, self._k2, self._measures, self._stress = box, self._squares(box), None, None
        form, self._numbers, self._curves = self.model.form(), self.model.numbers(), np.empty(0)
        if self._is_curved:
            from ..models.curves import curves_of

            form, self._numbers, self._curves = curves_of(self.model, _reach(box, self.transform.band))
        self._tables, count = self._tabulated(self._k2), len(self._numbers)
        own = Operation(schemes.nonlinear, self.model.form(), len(self.model.numbers()))
        self._nonlinear, self._local = own, own._replace(function=schemes.local_energy, terms=5, wide=True)
        tables = len(self._tables + self._outside), self._is_curved
        self._update = Operation(
            schemes.update, form, count + len(Step._fields), 3, False, *tables, schemes.step_factors
        )
        self._shaken = self._update._replace(function=schemes.shaken_update)
        self._quadratic = Operation(
            schemes.quadratic_energy, form, count, 1, True, *tables, schemes.energy_factors
        )

    def _squares(self, box: Box, strain: np.ndarray | None = None) -> Squares:
        """k² in a box, after a `strain` that is upper triangular, so that its first edge stays along x."""
        *numbers, last = self.transform.mode_numbers()
        edges = np.array(box.cell()) @ (np.eye(len(numbers) + 1) + (0 if strain is None else strain)).T
        k: list[np.ndarray] = []
        for n, edge, side in zip([*numbers, 0], edges, np.diag(edges)):  # k · edge = 2πn
            k.append(2 * np.pi / side * n - sum(part / side * known for part, known in zip(edge, k)))
        along, lean = 2 * np.pi / side * last.ravel(), k.pop()
        across = sum(part**2 for part in k) + lean**2
        return Squares(np.ravel(across), along**2, np.broadcast_to(lean, np.shape(across)).ravel(), 2 * along)

    def _tabulated(self, k2: Squares) -> list[np.ndarray]:
        """The model's tables for these k², two to a state."""
        if self._is_curved or not self.model.table_count:
            return []
        shape = -(-self.model.table_count // 2), len(k2.across), len(k2.along)
        pairs = np.zeros(shape, self.transform.complex)
        with self.team.together():
            for first in range(0, shape[1], count := max(1, _TABULATED // shape[2])):
                some = slice(first, first + count)
                for n, table in enumerate(self.model.tabulate(k2.at((some, None), ...).total().clip(0))):
                    (pairs.imag if n % 2 else pairs.real)[n // 2, some] = table
        return list(map(self.transform.pack, pairs))

    def slide(self, edge: int, axis: int, laps: int) -> None:
        """Describe the same density in another box: see `Transform.slid`."""
        transform, count = self.transform, self.model.fields
        for states in (self._state, self._outside):
            for n, state in enumerate(states):
                states[n] = transform.pack(transform.slid(transform.unpack(state), edge, axis, laps))
        for own, state in zip(self.transforms, self._state[:count]):
            own.load(transform.unpack(state))

    def alter(self, model: Equations, order: int, shift: float, bath: Bath | None) -> None:
        """Take another model of the same fields. `restore` must follow."""
        self.model, self.order, self.shift, self.bath, self._kicks = model, order, shift, bath, {}
        self.resize(self.box)

    def expose(self, external: np.ndarray | None) -> None:
        """Add U ψ to the free energy from now on, for the potential U with this spectrum."""
        self._outside = [] if external is None else list(map(self.transform.pack, self._by_field(external)))
        self.resize(self.box)

    def spectrum(self, field: int | None = None) -> np.ndarray:
        """A copy of this rank's columns of ψ̂, of one field or of all. It needs no other rank."""
        return self._unpacked(self._state[: self.model.fields], field)

    def memory(self, field: int | None = None) -> np.ndarray:
        """Likewise of G, at second order."""
        return self._unpacked(self._state[self.model.fields :], field)

    @property
    def is_exposed(self) -> bool:
        """Whether there is an external potential."""
        return bool(self._outside)

    def external(self, field: int | None = None) -> np.ndarray:
        """Likewise of that."""
        return self._unpacked(self._outside, field)

    def _unpacked(self, states: list[np.ndarray], field: int | None) -> np.ndarray:
        if field is None and len(states) > 1:
            return np.stack(list(map(self.transform.unpack, states)))
        return self.transform.unpack(states[field or 0])

    def move_to(self, transform: Transform) -> None:
        """Go on with another grid and band, for a model with one field and no tables."""
        old = self.transform
        parts = [old.modes_for(transform, old.unpack(self._state.pop(0))) for _ in range(self.order)]
        external = old.modes_for(transform, self.external()) if self._outside else None
        self.transforms = [transform]
        self.restore(parts[0], parts[-1], self.last_dt)
        self.expose(external)

    def step(self, dt: float, next_shift: float | None = None, momentum: float = 1.0) -> bool:
        """Advance by `dt`, and use `next_shift` from then on. False on some ranks once ψ has diverged.

        At second order, only the share `momentum` of the last step is extrapolated.
        """
        shift, self.shift = self.shift, self.shift if next_shift is None else next_shift
        scale, before = self.transform.engine.scale, self.last_dt
        self.last_dt, self._measures = dt, None
        if self.order == 1:
            return self._evaluate(Step(dt, scale))
        if dt <= _LONGEST_LEAP * before:
            return self._evaluate(Step(dt, scale, shift, self.shift, past=momentum * dt / before))
        # With no past to extrapolate from, a Runge-Kutta step of the same order predicts and then corrects.
        predictor = Step(dt, scale, self.shift, self.shift)
        return self._evaluate(predictor) & self._evaluate(predictor._replace(own=0.0, past=1.0))

    def shake(self, dt: float, number: int) -> bool:
        """Take step `number`, counted from 0, at first order and with the bath's noise."""
        assert self.bath is not None
        transform, self._kicks = self.transform, {n: kick for n, kick in self._kicks.items() if n == number}
        for n in (number, number + 1):
            if n not in self._kicks:
                self._kicks[n] = [
                    transform.pack(self.bath.draw(transform, n, u)) for u in range(self.model.fields)
                ]
        self.last_dt, self._measures = dt, None
        return self._evaluate(Step(dt, transform.engine.scale, heat=self.bath.temperature / self.box.volume))

    def _evaluate(self, step: Step) -> bool:
        engines, real = [transform.engine for transform in self.transforms], self.transform.real
        for state in self._state[: len(engines)]:
            self._mirror.make_hermitian(state)
        engines[0].map_points(self._nonlinear, np.array(self.model.numbers(), real), True, engines[1:])
        kicks = [kick for each in self._kicks.values() for kick in each]
        numbers, states = (
            np.concatenate([[*self._numbers, *step], self._curves], dtype=real),
            [*self._state, *kicks, *self._tables],
        )
        update = self._shaken if self.bath else self._update
        self._sums = engines[0].map_modes(update, numbers, states + self._outside, self._k2, engines)
        return bool(self._sums[:, 0].max(initial=0) < _WILD)

    def motion(self) -> Motion:
        """The last step's."""
        power, change, rise = (x / MAGNIFIED**2 for x in self.team.exact_sums(self._copies * self._sums))
        variance = max(
            power - sum(mean**2 for mean in self.means()), 1e-5 * power, 1e-30
        )  # a liquid's is round-off
        return Motion(math.sqrt(change), math.sqrt(variance), -rise)

    def measure(self) -> Measures:
        """The free energy and the stiffness. They cost a third of a step, once."""
        if self._measures is None:
            first, *others = (transform.engine for transform in self.transforms)
            rows = first.map_points(self._local, np.array(self.model.numbers(), float), False, others)
            local, *stiffness = self.transform.domain.means(rows)
            self._stress = None
            quadratic = self.strained_energy(None)
            uniform = self.model.uniform_quadratic(self.means())  # large, but exact
            self._measures = Measures(quadratic + local, abs(quadratic - uniform) + abs(local), (*stiffness,))
        return self._measures

    def strained_energy(self, strain: np.ndarray | None) -> float:
        """The quadratic part of F per volume, if the box had this strain. The rest would not change."""
        is_strained = strain is not None and strain.any()
        k2 = self._squares(self.box, strain) if is_strained else self._k2
        state = self._state[: self.model.fields] + (self._tabulated(k2) if is_strained else self._tables)
        numbers = np.concatenate([self._numbers, self._curves])
        modes = self.transform.engine.map_modes(self._quadratic, numbers, state + self._outside, k2, [])
        return self.team.exact_sum(self._copies * modes) / (2 * MAGNIFIED**2)

    def stress(self) -> np.ndarray:
        """The derivative of F per volume by each component of a further strain. Tension is positive."""
        self.measure()
        if self._stress is None:
            has_rounded_tables = self._tables and self.transform.real == np.float32
            self._stress = stress_of(
                self.strained_energy, len(self.box.sides), rough=bool(has_rounded_tables)
            )
        return self._stress

    def free_energy(self) -> float:
        """F per unit area or volume."""
        return self.measure().free_energy

    def means(self) -> list[float]:
        """The mean of each field."""
        fields = self._state[: self.model.fields]
        return self.team.sum([self._mirror.mean(x) if self.team.is_root else 0.0 for x in fields]).tolist()


def _reach(box: Box, band: tuple[int, ...]) -> float:
    """A power of two that no mode's k² comes near."""
    most = np.array([band[-1], *(n / 2 for n in band[-2::-1])])
    return float(
        2 ** math.ceil(math.log2(1.05 * np.sum((2 * np.pi * np.abs(np.linalg.inv(box.cell())) @ most) ** 2)))
    )
