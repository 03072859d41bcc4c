"""How long a run's checkpoints and frames take, remembered from job to job in its folder."""

import contextlib
import json
import math
from pathlib import Path

from ...core.errors import InputError
from ...storage.files import write_text

_FILE = "costs.json"
_SLOW_DISK = 100e6  # bytes a second: by when a run's first checkpoint must be timed
_FRAME_COST = 100  # steps, assumed until a frame has been timed
_WORTH_SAVING = 20  # times the cost of a checkpoint: work that is saved before a frame puts it at risk
_MOST_STALLS = 2  # jobs in a row that got nowhere. The first may only have been compiling


class Costs:
    """The seconds that each task last took. Only rank 0 has them, since it alone knows the deadline."""

    def __init__(self, folder: Path, ranks: int, checkpoint_bytes: float) -> None:
        self._path, self._ranks, self._guess = folder / _FILE, ranks, checkpoint_bytes / _SLOW_DISK
        self.seconds: dict[str, float] = {}
        self._stalls = 0
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):  # then time anew
            known = json.loads(self._path.read_bytes())
            slower = max(1.0, known["ranks"] / ranks)
            self.seconds = {task: slower * x for task, x in known["seconds"].items() if 0 <= x < math.inf}
            self._stalls = int(known["stalls"])

    def ahead(self, framed: bool, cautious: bool) -> float:
        """The seconds to allow for one more step and a stop. A `cautious` answer guesses an untimed disk."""
        step, frame = self.seconds.get("step", 0.0), self.seconds.get("frame")
        frame = _FRAME_COST * step if frame is None else 1.5 * frame
        return 2 * (step + self.seconds.get("checkpoint", self._guess * cautious)) + framed * frame

    def is_worth_saving(self, seconds: float) -> bool:
        """Whether this much work deserves a checkpoint, which then adds little to it."""
        return seconds > _WORTH_SAVING * self.seconds.get("checkpoint", self._guess)

    def begin(self) -> None:
        """Count a job with a time limit as stalled until it shows otherwise, as it may be killed."""
        self.refuse_to_stall()
        self._stalls += 1
        self.save(progress=False)

    def refuse_to_stall(self) -> None:
        """End a chain of jobs that would requeue for ever. One that is submitted anew starts afresh."""
        if (stalls := self._stalls) >= _MOST_STALLS:
            self.save(progress=True)
            known = ", ".join(f"a {task} takes {x:.3g} s" for task, x in self.seconds.items())
            raise InputError(
                f"no progress: {stalls} jobs in a row ran out of time after one step at the most"
                f"{f' ({known})' if known else ''}. Give a longer time limit, or more ranks"
            )

    def save(self, progress: bool) -> None:
        """Write the file. With `progress`, this job has something to show."""
        self._stalls = 0 if progress else self._stalls
        with contextlib.suppress(InputError):  # the next job can do without
            write_text(
                self._path,
                json.dumps({"ranks": self._ranks, "seconds": self.seconds, "stalls": self._stalls}),
            )
