"""What commands tell the user: rank 0 speaks, on standard error, which leaves standard output to --json."""

import os
import sys
import time
from typing import Any, Self

from .io.files import to_json
from .parallel.launch import launched_rank

_LOG_EVERY = 30.0  # seconds between the lines of a batch log


def say(message: str) -> None:
    """Print a line, above the progress bar if there is one."""
    if launched_rank() == 0:
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(message, file=sys.stderr)
        else:
            print(message, file=sys.stderr, flush=True)


def print_json(outcome: Any) -> None:
    """Print the one object that --json promises."""
    if launched_rank() == 0:
        print(to_json(outcome), flush=True)


def duration(seconds: float) -> str:
    """`4.2 s`, or `1:02:03`."""
    whole = round(seconds)
    return f"{seconds:.1f} s" if whole < 60 else f"{whole // 3600}:{whole // 60 % 60:02}:{whole % 60:02}"


class Progress:
    """A bar with the time left on a terminal, and a plain line now and then in a log."""

    def __init__(self, total: int, unit: str, done: int = 0) -> None:
        self._total, self._unit, self._first = total, unit, done
        self._began = self._logged = time.monotonic()
        self._bar = None
        if launched_rank() == 0 and _on_terminal():
            from tqdm import tqdm

            columns = None if sys.stderr.isatty() else 80
            self._bar = tqdm(total=total, initial=done, unit=unit, leave=False, ncols=columns, smoothing=0.05)

    def update(self, done: int) -> None:
        """`done` units are now finished."""
        now = time.monotonic()
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif now - self._logged >= _LOG_EVERY and done > self._first:
            left = (now - self._began) * (self._total - done) / (done - self._first)
            say(f"{self._unit} {done} of {self._total}, {duration(left)} left")
            self._logged = now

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
