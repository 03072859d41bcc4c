"""How long the next step is, and the guard that keeps long steps honest. docs/time-steps.md explains both.

All decisions rest on sums that are the same on any number of ranks, and are taken at fixed step numbers.
So neither the ranks nor a checkpoint can change the sequence of steps.
"""

import math
from dataclasses import dataclass

import numpy as np

from .stepper import Measures, Stepper

_ADAPT_EVERY, _GUARD_EVERY = 4, 20  # steps
_MOST_GROWTH, _MOST_SHRINKING = 1.07, 0.8  # of dt, at one adaptation
_COASTING = 0.25  # motion that the forces pay less than this share of is braked
_AGEING = 16.0  # times the tolerance: the factor in `_longest`
_LANDING = 8  # a target that is this many steps away is reached in equal steps
_PEAKS = 0.95  # how much of its peaks V″ shows to the stiffest mode: fitted to eigenvalues, with a margin
_RELAPSES = 6  # checks in a row at which F may have risen, before the run is given up


def stable_shift(stiffness: tuple[float, ...], least_linear: float) -> float:
    """The shift with which steps of any length are stable, from the means of the powers of V″(ψ).

    A long step multiplies a mode's error by λ = (shift − V″)/(L + shift), and extrapolates it. That is stable
    for λ > −1/3. The V″ that a mode feels lies between its mean and its peaks. Their height is taken as
    √(fourth moment / second moment), which a liquid round the crystal does not dilute.
    """
    mean, squares, cubes, fourths = stiffness
    second = squares - mean**2
    fourth = fourths - 4 * mean * cubes + 6 * mean**2 * squares - 3 * mean**4
    peaks = math.sqrt(max(fourth, 0) / second) if second > 1e-6 * squares else 0.0
    return (3 * (mean + _PEAKS * peaks) - least_linear) / 4


@dataclass
class Memo:
    """All that the control remembers, which a checkpoint stores."""

    dt: float  # the step that it would like to take
    shift: float
    margin: float = 1.0  # on `stable_shift`, raised if that has not been enough
    momentum: float = 1.0  # the share of it that the next step keeps
    energy: float | None = None  # F at the last check
    relapses: int = 0  # checks in a row at which F rose


class Control:
    """Chooses the steps of a stepper. `usual` is the fixed step that is known to be accurate."""

    def __init__(self, stepper: Stepper, usual: float, tolerance: float) -> None:
        self._stepper, self._usual, self._tolerance = stepper, usual, tolerance
        self._least_shift, self.memo = stepper.shift, Memo(usual, stepper.shift)
        k2, self._least_linear = stepper.model.softest()
        self._mobility = stepper.model.mobility(k2)

    def next_step(self, left: float) -> float:
        """The next dt towards a target that is `left` ahead. It is `left` itself for the last one."""
        last = self._stepper.last_dt
        # After a short step to a target, the way back is gradual.
        dt = min(self.memo.dt, max(2 * last, self._usual))
        count = math.ceil(left / dt - 1e-9)
        return left / max(count, 1) if count <= _LANDING else dt

    def review(self, steps: int, time: float) -> bool:
        """Adapt dt and the shift, after step number `steps`. False if nothing makes F fall. Collective."""
        memo, stepper = self.memo, self._stepper
        memo.momentum = 1.0
        if steps % _ADAPT_EVERY == 0:
            motion, dt = stepper.motion(), stepper.last_dt
            # In the true dynamics, the work of the forces equals the friction. Motion that goes on without
            # them is the step's own inertia, which would ring, raise F, and carry a boundary over a barrier.
            friction = motion.change**2 / (self._mobility * dt)
            if dt > self._usual and motion.work < _COASTING * friction:
                memo.momentum = max(motion.work, 0.0) / friction if friction else 0.0
            change = motion.change / motion.contrast * memo.dt / dt  # had the step been as long as wanted
            factor = (self._tolerance / change) ** 0.25 if change > 0 else _MOST_GROWTH
            wanted = min(memo.dt * min(max(factor, _MOST_SHRINKING), _MOST_GROWTH), self._longest(time))
            memo.dt = max(wanted, min(self._usual, memo.dt * (1 if memo.relapses else _MOST_GROWTH)))
        if steps % _GUARD_EVERY == 0:
            if self.energy_rose(0):
                # Either motion has overshot, or the shift is too small. A shorter step cures the first.
                memo.relapses, memo.dt = memo.relapses + 1, memo.dt / 2
                memo.margin *= 1.15 if memo.relapses > 1 else 1
            else:
                memo.relapses = 0
            self.fit_shift()
        return memo.relapses <= _RELAPSES

    def fit_shift(self) -> None:
        """Choose the shift for the present field. Collective."""
        shift = self.memo.margin * stable_shift(self._stepper.measure().stiffness, self._least_linear)
        self.memo.shift = max(self._least_shift, shift)

    def energy_rose(self, share: float) -> bool:
        """Whether F rose since the last check, by more than round-off and this `share` of it. Collective."""
        now: Measures = self._stepper.measure()
        before, self.memo.energy = self.memo.energy, now.free_energy
        noise = max(float(np.finfo(self._stepper.transform.real).eps), 1e-12, share) * now.magnitude
        bath = self._stepper.bath  # which heats a cold start, and keeps F jittering
        return before is not None and not now.free_energy <= before + noise + (2 * bath.energy if bath else 0)

    def _longest(self, time: float) -> float:
        """The bound on dt at this age of the sample.

        The change of ψ is a mean over the box, and overlooks one small grain in a large crystal. That grain
        lags by about M · shift · dt², which this bound keeps a small share of the time so far.
        """
        return (
            _AGEING * self._tolerance * (time**2 / (self._mobility * max(self.memo.shift, 1e-3))) ** (1 / 3)
        )

    def steps_between(self, time: float, end: float) -> int:
        """About how many steps are left, if dt grows as `_longest` does once that bound has reached it."""
        dt = max(self.memo.dt, self._usual)
        growing = min(end, max(time, (dt / self._longest(1.0)) ** 1.5))
        return math.ceil((growing - time + 3 * growing * ((end / growing) ** (1 / 3) - 1)) / dt)
