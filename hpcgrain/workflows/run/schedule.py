"""Where a run's frames and its end lie: at steps, or at simulated times."""

import bisect
import collections
from pathlib import Path

from ...storage import folder
from ..evolution import Evolution


class Schedule:
    """The marks that a run lands on. Frames already taken stay part of it, whatever it has become."""

    def __init__(self, evolution: Evolution, out: Path) -> None:
        self._evolution, s = evolution, evolution.original
        self.end, self._by_time = s.end, s.time > 0
        self._taken = evolution.team.on_root(lambda: folder.frame_marks(out, s))
        self._steps_at = collections.defaultdict(list)
        for step, mark in self._taken.items():
            self._steps_at[mark].append(step)
        self._frames = {*s.frame_marks, *self._taken.values()}
        self._marks = sorted({*self._frames, *s.earlier_ends, s.end})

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
        steps = self._steps_at.get(self.now, [])
        return [step for step in steps if self._taken[step] == self.now and step != self._evolution.steps]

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
