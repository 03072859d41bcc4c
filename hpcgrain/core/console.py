"""What commands tell the user: rank 0 speaks, on standard error, which leaves standard output to --json."""

import contextlib
import math
import os
import sys
import time
from dataclasses import dataclass
from typing import Any, Self

from .plain import to_json

_LOG_EVERY = 30.0  # seconds between the lines of a batch log


@dataclass
class _Console:
    speaks: bool | None = None  # None until MPI has said which rank this is
    command_line: tuple[str, ...] = ()  # empty in a script


console = _Console()


def speaks() -> bool:
    """Whether this process talks to the user. Every one does until MPI has joined it to others."""
    return console.speaks is not False


def say(message: str) -> None:
    """Print a line, if this process speaks."""
    if speaks():
        log(message)


def log(message: str) -> None:
    """Print a line on any rank, above the progress bar if there is one.

    It is one write, so that the ranks' lines do not mix. A log that cannot be written is no reason to stop.
    """
    with contextlib.suppress(OSError):
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(message + "\n", file=sys.stderr, end="")
        else:
            sys.stderr.write(message + "\n")
        sys.stderr.flush()


def drop_unwritten_log() -> None:
    """Python would otherwise try those lines again as it leaves, and turn the exit status into 120."""
    try:
        sys.stderr.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def print_json(outcome: Any) -> None:
    """Print the one object that --json promises."""
    if speaks():
        print(to_json(outcome), flush=True)


def duration(seconds: float) -> str:
    """`4.2 s`, or `1:02:03`."""
    whole = round(seconds)
    return f"{seconds:.1f} s" if whole < 60 else f"{whole // 3600}:{whole // 60 % 60:02}:{whole % 60:02}"


class Progress:
    """A bar with the time left on a terminal or in a notebook, and a plain line now and then in a log.

    The bar shows after `delay` seconds, so that a quick call prints nothing.
    """

    def __init__(self, total: float, unit: str, done: int = 0, delay: float = 0.0) -> None:
        self._total, self._unit, self._first = total, unit, done
        self._began = self._logged = time.monotonic()
        self._due, self._bar = self._began + delay if speaks() else math.inf, None
        self.update(done)

    def update(self, done: int, total: float | None = None, note: str = "") -> None:
        """`done` units are now finished, of a `total` that may be a new estimate."""
        now, self._total = time.monotonic(), self._total if total is None else total
        if now >= self._due:
            self._due, self._bar = math.inf, self._open_bar(done)
        if self._bar is not None:
            self._bar.total = self._total
            self._bar.set_description_str(note, refresh=False)
            self._bar.update(done - self._bar.n)
        elif now - self._logged >= _LOG_EVERY and done > self._first:
            left = (now - self._began) * (self._total - done) / (done - self._first)
            count = f"{note}, {self._unit} {done} of about" if note else f"{self._unit} {done} of"
            say(f"{count} {self._total}, {duration(left)} left")
            self._logged = now

    def _open_bar(self, done: int) -> Any:
        if "ipykernel" not in sys.modules and not _on_terminal():
            return None
        from tqdm import tqdm

        columns = None if sys.stderr.isatty() else 80
        return tqdm(
            total=self._total, initial=done, unit=self._unit, leave=False, ncols=columns, smoothing=0.05
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def _on_terminal() -> bool:
    """Whether standard error ends at a terminal. mpirun and srun put a pipe in between."""
    if sys.stderr.isatty():
        return True
    process = os.getppid()
    try:
        for _ancestor in range(3):
            with open(f"/proc/{process}/stat") as stat:
                name, _, rest = stat.read().partition("(")[2].rpartition(")")
            if name.startswith(("mpirun", "mpiexec", "orterun", "prterun")):
                return os.readlink(f"/proc/{process}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
            process = int(rest.split()[1])
    except OSError:
        pass
    return False
