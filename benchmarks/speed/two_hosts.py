"""The step across two hosts that are made on this machine, joined by TCP. It needs root and iproute2.

python -m benchmarks.speed.two_hosts
"""

import json
import sys

from tests.cluster.hosts import hosts

from ..launching import Launcher, interleave
from ..record import ROOT, Record, table

_LINKS = {"as fast as the cores copy": None, "limited to 5 Gbit/s": "5gbit"}

if __name__ == "__main__":
    rows = []
    for link, rate in _LINKS.items():
        with hosts(["one", "two"], rate) as command:

            def contender(extra, command=command):
                settings = json.dumps({"size": 8192, "steps": 5, "precision": "single"} | extra)
                line = command(
                    {"one": 1, "two": 1},
                    [sys.executable, ROOT / "benchmarks/speed/worker.py", "step", settings],
                )
                return lambda: json.loads(Launcher().output(0, line))

            runs = interleave({"after": contender({"slices": 1}), "during": contender({})}, 2)
        rows.append([link, *(f"{run['seconds']:.3f}" for run in runs.values())])
    header = ["link; seconds a step", "messages after the pass", "messages during it"]
    Record().fill("performance.md", "hosts", table(header, rows))
