"""Where a run's frames and its end lie: at steps, or at simulated times."""

import bisect
from pathlib import Path

from ...core.console import say
from ...storage import folder
from ..evolution import Evolution


class Schedule:
    """The marks that a run lands on. Frames already taken stay part of it, whatever it has become."""

    def __init__(self, evolution: Evolution, out: Path) -> None:
        self._evolution, s = evolution, evolution.settings
        self.end, self._by_time = s.end, s.time > 0

        def taken() -> dict[int, float]:
            steps = folder.frames_in(out)
            return folder.frame_times(out, steps) if self._by_time else dict(zip(steps, steps))

        self._taken = evolution.team.on_root(taken)
        self._frames = {*s.frame_marks, *self._taken.values()}
        self._marks = sorted({*self._frames, s.end})
        if past := [mark for mark in self._frames.difference(self._taken.values()) if mark < self.now]:
            say(f"keeping the frames so far, and skipping {len(past)} that the run has already passed")

    @property
    def now(self) -> float:
        """The present step or time."""
        return self._evolution.time if self._by_time else self._evolution.steps

    @property
    def at_frame(self) -> bool:
        """Whether a frame belongs here."""
        return self.now in self._frames

    @property
    def at_end(self) -> bool:
        """Whether the run has no step left."""
        return self.now >= self.end * (1 - 1e-12)

    def step(self) -> bool:
        """Take a step, as `Evolution.step` does."""
        return self._evolution.step(
            self._marks[bisect.bisect(self._marks, self.now)] if self._by_time else None
        )

    def last_step(self) -> int:
        """The number of the run's last step: for growing steps, an estimate."""
        return (
            self._evolution.steps + self._evolution.steps_until(self.end) if self._by_time else int(self.end)
        )

    def outdated(self) -> list[int]:
        """The steps of frames of this very time, which a killed job reached by other steps."""
        return [
            step for step, mark in self._taken.items() if mark == self.now and step != self._evolution.steps
        ]

    def note_frame(self) -> None:
        """The file of the present step now holds the present frame."""
        self._taken[self._evolution.steps] = self.now

    def __str__(self) -> str:
        step = self._evolution.steps
        return (
            f"step {step}, t = {self.now:g} of {self.end:g}"
            if self._by_time
            else f"step {step} of {self.end}"
        )
