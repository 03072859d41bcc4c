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
    """

    def __init__(
        self,
        transform: Transform,
        model: Equations,
        box: Box,
        order: int = 1,
        shift: float = 0.0,
        bath: Bath | None = None,
    ) -> None:
        self.team, self.order, self.shift, self.last_dt = transform.team, order, shift, 0.0
        self.transforms = [transform, *(transform.twin() for _ in range(model.fields - 1))]
        self.bath, self._kicks = bath, dict[int, list[np.ndarray]]()
        self.model, self._outside = model, list[np.ndarray]()
        self._measures: Measures | None = None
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
        self.box, self._squares = box, [k**2 for k in self.transform.wave_vectors(box)]
        self._k2, self._tables, self._measures = (
            _by_column(self._squares),
            self._tabulated(self._squares),
            None,
        )
        self._numbers, form, tables = (
            self.model.numbers(),
            self.model.form(),
            len(self._tables + self._outside),
        )
        count = len(self._numbers)
        self._nonlinear = Operation(schemes.nonlinear, form, count)
        self._update = Operation(
            schemes.update, form, count + len(Step._fields), 3, False, tables, schemes.step_factors
        )
        self._shaken = self._update._replace(function=schemes.shaken_update)
        self._quadratic = Operation(
            schemes.quadratic_energy, form, count, 1, True, tables, schemes.energy_factors
        )
        self._local = Operation(schemes.local_energy, form, count, terms=5, wide=True)

    def _tabulated(self, squares: list[np.ndarray]) -> list[np.ndarray]:
        """The model's tables for these squares of kx, ky and kz, two to a state."""
        if not self.model.table_count:
            return []
        across, along = _by_column(squares)
        pairs = np.zeros((-(-self.model.table_count // 2), len(across), len(along)), self.transform.complex)
        with self.team.together():
            for first in range(0, len(across), count := max(1, _TABULATED // len(along))):
                for n, table in enumerate(self.model.tabulate(across[first : first + count, None] + along)):
                    (pairs.imag if n % 2 else pairs.real)[n // 2, first : first + count] = table
        return list(map(self.transform.pack, pairs))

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
        engines[0].map_points(self._nonlinear, np.array(self._numbers, real), True, engines[1:])
        kicks = [kick for each in self._kicks.values() for kick in each]
        numbers, states = np.array([*self._numbers, *step], real), [*self._state, *kicks, *self._tables]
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
            rows = first.map_points(self._local, np.array(self._numbers, float), False, others)
            local, *stiffness = self.transform.domain.means(rows)
            quadratic = self.strained_energy(np.zeros(len(self._squares)))
            uniform = self.model.uniform_quadratic(self.means())  # large, but exact
            self._measures = Measures(quadratic + local, abs(quadratic - uniform) + abs(local), (*stiffness,))
        return self._measures

    def strained_energy(self, strains: np.ndarray) -> float:
        """The quadratic part of F per volume, if the sides had these strains. The rest would not change."""
        squares = [k2 / (1 + strain) ** 2 for k2, strain in zip(self._squares, strains, strict=True)]
        tables = self._tabulated(squares) if strains.any() else self._tables
        numbers, state = (
            np.array(self._numbers, float),
            self._state[: self.model.fields] + tables + self._outside,
        )
        modes = self.transform.engine.map_modes(self._quadratic, numbers, state, _by_column(squares), [])
        return self.team.exact_sum(self._copies * modes) / (2 * MAGNIFIED**2)

    def free_energy(self) -> float:
        """F per unit area or volume."""
        return self.measure().free_energy

    def means(self) -> list[float]:
        """The mean of each field."""
        fields = self._state[: self.model.fields]
        return self.team.sum([self._mirror.mean(x) if self.team.is_root else 0.0 for x in fields]).tolist()


def _by_column(squares: list[np.ndarray]) -> Squares:
    """k² as the engines take it, from the squares of kx, ky and kz."""
    return np.ravel(sum(squares[:-1])), squares[-1].ravel()
