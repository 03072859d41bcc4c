"""The fused PFC step: one pass over rows and one over columns, each in cache."""

import math
from typing import NamedTuple

import numpy as np

from ..core.box import Box
from ..spectral.engine import Squares
from ..spectral.operations import Operation
from ..spectral.transform import Transform
from . import schemes
from .mirror import Mirror
from .model import Model
from .noise import Bath
from .schemes import MAGNIFIED, Step

_WILD = (1e6 * MAGNIFIED) ** 2  # the power of a column of modes that have diverged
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
    was made with `shift`, by a step of `last_dt`, which is 0 before the first.
    """

    def __init__(
        self,
        transform: Transform,
        model: Model,
        box: Box,
        order: int = 1,
        shift: float = 0.0,
        bath: Bath | None = None,
    ) -> None:
        self.team, self.model, self.order = transform.team, model, order
        self.shift, self.last_dt = shift, 0.0
        self.transform = transform
        self.bath, self._kicks = bath, dict[int, np.ndarray]()
        self._measures: Measures | None = None
        self.resize(box)
        self._numbers, form = model.numbers(), model.form()
        count = len(self._numbers)
        self._nonlinear = Operation(schemes.nonlinear, form, count)
        self._update = Operation(
            schemes.update, form, count + len(Step._fields), 3, factors=schemes.step_factors
        )
        self._shaken = self._update._replace(function=schemes.shaken_update)
        self._quadratic = Operation(schemes.quadratic_energy, form, count, terms=1, wide=True)
        self._local = Operation(schemes.local_energy, form, count, terms=5, wide=True)

    def restore(self, spectrum: np.ndarray, memory: np.ndarray | None = None, last_dt: float = 0.0) -> None:
        """Begin from this rank's columns of ψ̂, or go on from an earlier state."""
        transform = self.transform
        self._state: list[np.ndarray] = []  # an old state must not take room beside the new one
        transform.load(spectrum)
        self._state = [transform.pack(part) for part in (spectrum, memory)[: self.order]]
        self._copies, self._mirror = transform.copies()[:, None], Mirror(transform)
        self.last_dt = 0.0 if memory is None and self.order == 2 else last_dt
        self._measures = None

    def resize(self, box: Box) -> None:
        """Stretch the density with its box."""
        self.box, self._squares = box, [k**2 for k in self.transform.wave_vectors(box)]
        self._k2, self._measures = _by_column(self._squares), None

    def spectrum(self) -> np.ndarray:
        """A copy of this rank's columns of ψ̂. It needs no other rank."""
        return self.transform.unpack(self._state[0])

    def memory(self) -> np.ndarray:
        """Likewise of G, at second order."""
        return self.transform.unpack(self._state[1])

    def move_to(self, transform: Transform) -> None:
        """Go on with another grid of the same band."""
        parts = [self.transform.unpack(self._state.pop(0)) for _ in range(self.order)]
        self.transform = transform
        self.restore(parts[0], parts[-1], self.last_dt)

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
                self._kicks[n] = transform.pack(self.bath.draw(transform, n))
        self.last_dt, self._measures = dt, None
        return self._evaluate(Step(dt, transform.engine.scale, heat=self.bath.temperature / self.box.volume))

    def _evaluate(self, step: Step) -> bool:
        engine, real = self.transform.engine, self.transform.real
        self._mirror.make_hermitian(self._state[0])
        engine.map_points(self._nonlinear, np.array(self._numbers, real), write=True)
        numbers = np.array([*self._numbers, *step], real)
        update, state = (
            (self._shaken, [*self._state, *self._kicks.values()])
            if self.bath
            else (self._update, self._state)
        )
        self._sums = engine.map_modes(update, numbers, state, self._k2, tiles=True)
        return bool(self._sums[:, 0].max(initial=0) < _WILD)

    def motion(self) -> Motion:
        """The last step's."""
        power, change, rise = (x / MAGNIFIED**2 for x in self.team.exact_sums(self._copies * self._sums))
        variance = max(power - self.mean_density() ** 2, 1e-5 * power, 1e-30)  # a liquid's is round-off
        return Motion(math.sqrt(change), math.sqrt(variance), -rise)

    def measure(self) -> Measures:
        """The free energy and the stiffness. They cost a third of a step, once."""
        if self._measures is None:
            rows = self.transform.engine.map_points(self._local, np.array(self._numbers, float), write=False)
            local, *stiffness = self.transform.domain.means(rows)
            quadratic = self.strained_energy(np.zeros(len(self._squares)))
            uniform = self.model.linear(0.0) * self.mean_density() ** 2 / 2  # large, but exact
            self._measures = Measures(quadratic + local, abs(quadratic - uniform) + abs(local), (*stiffness,))
        return self._measures

    def strained_energy(self, strains: np.ndarray) -> float:
        """The quadratic part of F per volume, if the sides had these strains. The rest would not change."""
        k2 = _by_column([k2 / (1 + strain) ** 2 for k2, strain in zip(self._squares, strains, strict=True)])
        numbers = np.array(self._numbers, float)
        modes = self.transform.engine.map_modes(self._quadratic, numbers, self._state[:1], k2, tiles=False)
        return self.team.exact_sum(self._copies * modes) / (2 * MAGNIFIED**2)

    def free_energy(self) -> float:
        """F per unit area or volume."""
        return self.measure().free_energy

    def mean_density(self) -> float:
        """The mean of ψ."""
        return self.team.sum(self._mirror.mean(self._state[0]) if self.team.is_root else 0.0)


def _by_column(squares: list[np.ndarray]) -> Squares:
    """k² as the engines take it, from the squares of kx, ky and kz."""
    return np.ravel(sum(squares[:-1])), squares[-1].ravel()
