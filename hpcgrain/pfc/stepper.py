"""The fused PFC step: one pass over rows and one over columns, each in cache."""

import math
from typing import NamedTuple

import numpy as np

from ..core.box import Box
from ..core.jit import kernel
from ..spectral.operations import Operation
from ..spectral.transform import Transform
from . import schemes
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
        columns, nx = transform.columns, transform.shape[1]
        self.bath, self._kicks = bath, dict[int, np.ndarray]()
        self._measures: Measures | None = None
        self.resize(box)
        # Columns kx = 0 and, if it is kept, the Nyquist one are their own mirror images. Each of the
        # others stands for its mirror image too.
        self._copies = np.where(2 * np.arange(columns.start, columns.stop) % nx == 0, 1.0, 2.0)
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
        engine = self.transform.engine
        self._state: list[np.ndarray] = []  # an old state must not take room beside the new one
        self.transform.load(spectrum)
        self._state = [engine.pack(part) for part in (spectrum, memory)[: self.order]]
        self._mirrored = [engine.places(int(column)) for column in np.flatnonzero(self._copies == 1)]
        self.last_dt = 0.0 if memory is None and self.order == 2 else last_dt
        self._measures = None

    def resize(self, box: Box) -> None:
        """Stretch the density with its box."""
        kx, ky = self.transform.wave_vectors(box)
        self.box, self._k2 = box, (kx[:, 0] ** 2, ky[0] ** 2)
        self._measures = None

    def spectrum(self) -> np.ndarray:
        """A copy of this rank's columns of ψ̂. It needs no other rank."""
        return self.transform.engine.unpack(self._state[0])

    def memory(self) -> np.ndarray:
        """Likewise of G, at second order."""
        return self.transform.engine.unpack(self._state[1])

    def move_to(self, transform: Transform) -> None:
        """Go on with another grid of the same band."""
        parts = [self.transform.engine.unpack(self._state.pop(0)) for _ in range(self.order)]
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
        engine, kicks = self.transform.engine, self._kicks
        self._kicks = {
            n: kicks[n] if n in kicks else engine.pack(self.bath.draw(self.transform, n))
            for n in (number, number + 1)
        }
        self.last_dt, self._measures = dt, None
        heat = self.bath.temperature / (self.box.width * self.box.height)
        return self._evaluate(Step(dt, engine.scale, heat=heat))

    def _evaluate(self, step: Step) -> bool:
        engine, real = self.transform.engine, self.transform.real
        # The part of a mirrored column that is not Hermitian never reaches real space, so nothing saturates
        # it: its round-off would grow at a rate near |R| until it overflows.
        for places in self._mirrored:
            _make_hermitian(self._state[0].reshape(-1), places, self.transform.grid.lanes)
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
        power, change, rise = (
            self.team.exact_sum(self._copies * sums) / MAGNIFIED**2 for sums in self._sums.T
        )
        variance = max(power - self.mean_density() ** 2, 1e-5 * power, 1e-30)  # a liquid's is round-off
        return Motion(math.sqrt(change), math.sqrt(variance), -rise)

    def measure(self) -> Measures:
        """The free energy and the stiffness. They cost a third of a step, once."""
        if self._measures is None:
            numbers, total = np.array(self._numbers, float), self.team.exact_sum
            points = self.transform.engine.map_points(self._local, numbers, write=False).T / math.prod(
                self.transform.shape
            )
            quadratic, local = self.strained_energy(0, 0), total(points[0])
            stiffness = tuple(map(total, points[1:]))
            uniform = self.model.linear(0.0) * self.mean_density() ** 2 / 2  # large, but exact
            self._measures = Measures(quadratic + local, abs(quadratic - uniform) + abs(local), stiffness)
        return self._measures

    def strained_energy(self, along_x: float, along_y: float) -> float:
        """The quadratic part of F per area, if the box had these strains. No other part depends on them."""
        k2 = self._k2[0] / (1 + along_x) ** 2, self._k2[1] / (1 + along_y) ** 2
        numbers = np.array(self._numbers, float)
        modes = self.transform.engine.map_modes(self._quadratic, numbers, self._state[:1], k2, tiles=False)
        return self.team.exact_sum(self._copies * modes[:, 0]) / (2 * MAGNIFIED**2)

    def free_energy(self) -> float:
        """F per unit area."""
        return self.measure().free_energy

    def mean_density(self) -> float:
        """The mean of ψ."""
        own = float(self._state[0].flat[self._mirrored[0][0]]) if self.team.is_root else 0.0
        return self.team.sum(own)


@kernel
def _make_hermitian(state: np.ndarray, places: np.ndarray, lanes: int) -> None:
    for j in range(len(places) // 2 + 1):
        one, other = places[j], places[-j]
        real, imaginary = (state[one] + state[other]) / 2, (state[one + lanes] - state[other + lanes]) / 2
        state[one], state[other], state[other + lanes], state[one + lanes] = real, real, -imaginary, imaginary
