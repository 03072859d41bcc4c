"""How long the next step is, and the guard that keeps long steps honest. docs/time-steps.md explains both.

All decisions rest on sums that are the same on any number of ranks, and are taken at fixed step numbers.
So neither the ranks nor a checkpoint can change the sequence of steps.
"""

import math
from dataclasses import dataclass

import numpy as np

from .stepper import Stepper

_ADAPT_EVERY = 4  # steps
# Steps between two looks at F, each of which costs a third of a step: for growing steps, for fixed ones that
# are longer than the model's usual one, and for other fixed ones.
_LOOK_GROWING, _LOOK_LONG, _LOOK_USUAL = 20, 10, 100
_MOST_GROWTH, _MOST_SHRINKING = 1.07, 0.8  # of dt, at one adaptation
_COASTING = 0.25  # motion that the forces pay less than this share of is braked
_AGEING = 16.0  # times the tolerance: the factor in `_longest`
_LANDING = 8  # a target that is this many steps away is reached in equal steps
_PEAKS = 0.95  # how much of its peaks V″ shows to the stiffest mode: fitted to eigenvalues, with a margin
_RELAPSES = 6  # looks in a row that may find a fault, before the run is given up
_RETRIES = 40  # of one step, each half as long: enough for the strongest start that the settings allow
_RINGING = 1e-5  # the share by which F may rise over a few steps, whose inertia overshoots a little
_VIOLENT = 0.05  # after a step that changes ψ by this share of its contrast, the next may run away
_STRAIN = 0.025  # times the tolerance: the most strain in one growing step
_STIFFEST = 100.0  # no modulus is more than so many times the size of F's parts
_MORE_SHIFT = 1.15  # the factor on a shift that has proved too small

ROSE, FLIPS = "the free energy rose", "each step undid the one before"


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
    """What the control remembers. A checkpoint stores it under these names, and `Control.wary` beside it."""

    dt: float  # the step that it would like to take
    shift: float
    margin: float = 1.0  # on `stable_shift`, raised if that has not been enough
    momentum: float = 1.0  # the share of it that the next step keeps
    energy: float | None = None  # F at the last look
    relapses: int = 0  # looks in a row that found a fault


class Control:
    """Chooses the steps of a stepper. `usual` is the fixed step that is known to be accurate."""

    def __init__(self, stepper: Stepper, usual: float, tolerance: float, strain_rate: float = 0.0) -> None:
        self._under_load = _STRAIN * tolerance / strain_rate if strain_rate else math.inf  # the longest dt
        self.strain = 0.0  # by which a load has strained the box since the last look
        self._stepper, self._usual, self._tolerance = stepper, usual, tolerance
        self._least_shift, self.memo = stepper.shift, Memo(usual, stepper.shift)
        k2, self._least_linear = stepper.model.softest()
        self._mobility = float(max(stepper.model.symbols_at(k2)[1]))
        self.wary = True  # whether growing steps are checked one by one

    def begin(self, fit: bool) -> None:
        """Note F, unless it is known already, and if asked `fit` the shift to the field. Collective.

        Whoever changes ψ or the model between steps sets `memo.energy` to None, so that this starts afresh.
        """
        if self.memo.energy is None:
            self.memo.energy, self.wary = self._stepper.free_energy(), True
            if fit:
                self._fit_shift()

    def grow(self, left: float) -> tuple[float, bool]:
        """Take a step towards a target that is `left` ahead. Returns its dt, and whether ψ is sane.

        While `wary`, a step that raises F is taken back, and tried again. The copy of ψ̂ that this needs is
        no larger than the ψ that a checkpoint makes, and never outlives the step. Collective.
        """
        memo, stepper = self.memo, self._stepper
        if not self.wary:
            return (dt := self._next_step(left)), stepper.step(dt, memo.shift, memo.momentum)
        before, spectrum = stepper.free_energy(), stepper.spectrum()
        for _ in range(_RETRIES):
            stepper.step(dt := self._next_step(left), memo.shift, memo.momentum)
            if not self.fault(before, _RINGING):
                return dt, True
            stepper.restore(spectrum)
            self._back_off(dt, more_shift=dt > self._usual)
        return dt, False

    def _next_step(self, left: float) -> float:
        """The next dt, which is `left` itself for the last one."""
        last = self._stepper.last_dt
        # After a short step to a target, the way back is gradual.
        dt = min(self.memo.dt, max(2 * last, self._usual), self._under_load)
        count = math.ceil(left / dt - 1e-9)
        return left / max(count, 1) if count <= _LANDING else dt

    def review(self, steps: int, time: float) -> str:
        """Adapt dt and the shift after growing step number `steps`. Returns a fault that nothing cures."""
        memo, stepper = self.memo, self._stepper
        memo.momentum = 1.0
        if steps % _ADAPT_EVERY:
            return ""
        motion, dt = stepper.motion(), stepper.last_dt
        # In the true dynamics, the work of the forces equals the friction. Motion that goes on without
        # them is the step's own inertia, which would ring, raise F, and carry a boundary over a barrier.
        friction = motion.change**2 / (self._mobility * dt)
        if dt > self._usual and motion.work < _COASTING * friction:
            memo.momentum = max(motion.work, 0.0) / friction if friction else 0.0
        change = motion.change / motion.contrast * memo.dt / dt  # had the step been as long as wanted
        factor = (self._tolerance / change) ** 0.25 if change > 0 else _MOST_GROWTH
        longest = min(self._longest(time), self._under_load)
        wanted = min(memo.dt * min(max(factor, _MOST_SHRINKING), _MOST_GROWTH), longest)
        memo.dt = max(wanted, min(self._usual, memo.dt * (1 if memo.relapses else _MOST_GROWTH)))
        fault = ""
        if steps % _LOOK_GROWING == 0:
            memo.relapses = memo.relapses + 1 if (fault := self._look(0, motion.work)) else 0
            if fault:  # a shorter step cures motion that has overshot, but only a larger shift cures flips
                self._back_off(memo.dt, more_shift=fault == FLIPS or memo.relapses > 1)
            self._fit_shift()
        self.wary = change > _VIOLENT or memo.relapses > 0 or memo.dt < self._usual
        return fault if memo.relapses > _RELAPSES else ""

    def review_fixed(self, steps: int, long: bool, fit: bool) -> str:
        """The fault, if any, after fixed step number `steps`. If asked, also `fit` the shift."""
        if steps % (_LOOK_LONG if long else _LOOK_USUAL) and steps not in (1, 10):  # a start can fail at once
            return ""
        if fit and steps > 1:
            self._fit_shift()
        # A first step may overshoot without flipping, and noise does work that F never shows.
        return self._look(_RINGING, 0 if steps == 1 or self._stepper.bath else self._stepper.motion().work)

    def fault(self, before: float, share: float, work: float = 0.0, strain: float = 0.0) -> str:
        """The guard: what has gone wrong since F was `before`, or "". Collective.

        F must not rise by more than round-off and this `share` of it. A step that stops short of F's minimum
        lowers F by at least half of its `work`. If all the steps since `before` have not gained that much,
        they jump across the minimum and back, which F at every other step does not show.
        A load that has applied some `strain` meanwhile may have done twice the work of the present stress.
        """
        now, bath = self._stepper.measure(), self._stepper.bath
        noise = max(float(np.finfo(self._stepper.transform.real).eps), 1e-12, share) * now.magnitude
        noise += (
            2 * bath.energy * self._stepper.model.fields if bath else 0
        )  # which heats a cold start, and keeps F jittering
        if strain:
            noise += 2 * strain * (np.abs(self._stepper.stress()).max() + _STIFFEST * now.magnitude * strain)
        if work / 2 > abs(before - now.free_energy) + noise:
            return FLIPS
        return "" if now.free_energy <= before + noise < math.inf else ROSE

    def _look(self, share: float, work: float) -> str:
        before, self.memo.energy = self.memo.energy, self._stepper.free_energy()
        strain, self.strain = self.strain, 0.0
        return "" if before is None else self.fault(before, share, work, strain)

    def _back_off(self, dt: float, more_shift: bool) -> None:
        self.memo.dt = dt / 2
        if more_shift:
            self.memo.margin *= _MORE_SHIFT
            self._fit_shift()

    def _fit_shift(self) -> None:
        """Choose the shift for the present field."""
        shift = self.memo.margin * stable_shift(self._stepper.measure().stiffness, self._least_linear)
        self.memo.shift = max(self._least_shift, shift)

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
        count = (growing - time + 3 * growing * ((end / growing) ** (1 / 3) - 1)) / dt
        return math.ceil(max(count, (end - time) / self._under_load))
