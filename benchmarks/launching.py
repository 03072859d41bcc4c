"""Starting contenders, and interleaving them so that a busy moment hurts each alike."""

import copy
import json
import os
import shlex
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hpcgrain.core.launch import THREADS

from .record import ROOT

# A copy from before this process starts MPI, whose variables would mislead a launcher.
# An installed package has its bytecode, so a contender may keep its own.
ENVIRONMENT = os.environ | dict.fromkeys(THREADS, "1") | {"PYTHONDONTWRITEBYTECODE": ""}
Contender = Callable[[], dict[str, Any]]  # its numbers hold `times`, in seconds


class Launcher:
    """`mpiexec`, `srun`, or either with flags."""

    def __init__(self, command: str | None = None) -> None:
        self._command = shlex.split(command or os.environ.get("MPIEXEC") or "mpiexec")
        self._variables: dict[str, str] = {}

    def within(self, source: Path) -> "Launcher":
        """The same launcher, for the hpcgrain in another folder."""
        other = copy.copy(self)
        other._variables = {"PYTHONPATH": str(source)}
        return other

    def line(self, ranks: int, command: Sequence[Any]) -> list[str]:
        """The command line for so many ranks; for 0, with no launcher."""
        return list(map(str, [*([*self._command, "-n", ranks] if ranks else []), *command]))

    def output(self, ranks: int, command: Sequence[Any], **variables: str) -> str:
        """What `command` prints. Its failure ends the benchmark."""
        environment = ENVIRONMENT | self._variables | variables
        done = subprocess.run(
            self.line(ranks, command), cwd=ROOT, env=environment, capture_output=True, text=True
        )
        if done.returncode:
            raise SystemExit(f"{shlex.join(done.args)} failed:\n{done.stderr}")
        return done.stdout

    def worker(self, ranks: int, name: str, sharing: str = "", **settings: Any) -> Contender:
        """A contender of benchmarks/speed/worker.py. `sharing` of "1" sends every transpose as a message."""
        command = [sys.executable, ROOT / "benchmarks/speed/worker.py", name, json.dumps(settings)]
        return lambda: json.loads(self.output(ranks, command, HPCGRAIN_SHARED_RANKS=sharing))

    def process(self, ranks: int, command: Sequence[Any]) -> Contender:
        """A whole process, from its start to its end."""

        def run() -> dict[str, Any]:
            began = time.perf_counter()
            self.output(ranks, command)
            return {"times": [time.perf_counter() - began]}

        return run

    def peak_bytes(self, ranks: int, command: Sequence[Any]) -> list[int]:
        """The peak resident memory of each rank of a whole process."""
        script = (
            "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, close_fds=False); "
            "print(1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
        )
        return [int(line) for line in self.output(ranks, [sys.executable, "-c", script, *command]).split()]


def interleave(contenders: dict[str, Contender], rounds: int) -> dict[str, dict[str, Any]]:
    """Each contender's last numbers, with the median `seconds` of all rounds and the `range` of theirs."""
    runs: dict[str, list[dict[str, Any]]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            runs[name].append(contender())
            print(f"{name}: {statistics.median(runs[name][-1]['times']):.3f} s", file=sys.stderr, flush=True)
    numbers = {}
    for name, all_runs in runs.items():
        times = [run.pop("times") for run in all_runs]
        medians = [statistics.median(each) for each in times]
        seconds = statistics.median(value for each in times for value in each)
        numbers[name] = all_runs[-1] | {"seconds": seconds, "range": [min(medians), max(medians)]}
    return numbers
