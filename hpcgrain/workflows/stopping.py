"""Reasons to stop early: signals, --walltime and the end of a SLURM job. Nothing heavy is imported here."""

import math
import os
import signal
import subprocess
import threading
import time
from typing import Any, Self

from ..settings.checks import seconds

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGINT)
_SLURM_MARGIN = 20.0  # seconds left to the batch script, to requeue itself


class Stopping:
    """Within its `with` block, a signal only leaves a note: the ranks act on it together."""

    def __init__(self) -> None:
        self.signal = 0
        self.began = time.monotonic()
        self.deadline = math.inf
        self.limit = ""  # what the deadline comes from
        self._interrupted = math.inf
        self._before: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            hangup = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]  # nohup
            self._before = {number: signal.signal(number, self._note) for number in (*_SIGNALS, *hangup)}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            # Launchers repeat signals. A late one must not turn exit status 99 into a kill.
            signal.signal(number, signal.SIG_IGN if self.signal else handler or signal.SIG_DFL)

    def _note(self, number: int, _: object) -> None:
        if number == signal.SIGINT:
            if time.monotonic() > self._interrupted + 1:  # a second Ctrl-C, not a launcher's echo
                raise KeyboardInterrupt
            self._interrupted = min(self._interrupted, time.monotonic())
        self.signal = self.signal or number

    def set_deadline(self, walltime: str) -> None:
        """Take the earlier of `walltime` and the job's end. For rank 0, as it may ask SLURM's controller."""
        ends = {"the end of the SLURM job": time.monotonic() + slurm_time_left() - _SLURM_MARGIN}
        if walltime:
            ends["the walltime"] = self.began + seconds(walltime)
        self.limit, self.deadline = min(ends.items(), key=lambda end: end[1])


def slurm_time_left() -> float:
    """Seconds until SLURM ends this job; infinite outside a job, or if SLURM does not say."""
    if (end := os.environ.get("SLURM_JOB_END_TIME", "")).isdigit() and int(end):
        return int(end) - time.time()
    if job := os.environ.get("SLURM_JOB_ID"):  # before release 23.02 the controller must be asked
        try:
            command = ["squeue", "--noheader", f"--jobs={job}", "--format=%A %L"]
            listing = subprocess.run(command, capture_output=True, text=True, timeout=20).stdout
            # The last task of an array has the array's own number, which lists every task.
            return seconds(dict(line.split() for line in listing.splitlines())[job])
        except (OSError, ValueError, KeyError, subprocess.TimeoutExpired):
            pass
    return math.inf
