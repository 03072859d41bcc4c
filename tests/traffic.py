"""What each rank of a command sends, as Open MPI counts it, and how much memory it takes."""

import json
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from helpers import on_ranks

_SCRIPT = """
import json, os, re, sys
from pathlib import Path
from hpcgrain.cli.main import main
status = main(sys.argv[2:])
peak = int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]) * 1024
rank = os.environ["OMPI_COMM_WORLD_RANK"]
Path(f"{sys.argv[1]}.{rank}.json").write_text(json.dumps([peak, list(sys.modules)]))
sys.exit(status)
"""


class Traffic(NamedTuple):
    """Each has an entry for each rank. Messages and bytes include those within MPI's collectives."""

    messages: np.ndarray
    bytes: np.ndarray
    rounds: np.ndarray  # of collectives
    memory: np.ndarray  # peak bytes
    modules: list[set[str]]


def traffic(*arguments, ranks, env=None):
    """Run the command on Open MPI."""
    with tempfile.TemporaryDirectory() as folder:
        stem = f"{folder}/rank"
        options = {"pml": "ob1,monitoring", "pml_monitoring_enable": "2", "pml_monitoring_enable_output": "3"}
        options = {f"OMPI_MCA_{name}": x for name, x in (options | {"pml_monitoring_filename": stem}).items()}
        on_ranks(ranks, _SCRIPT, stem, *arguments, env=options | (env or {}))
        texts = [Path(f"{stem}.{rank}.prof").read_text() for rank in range(ranks)]
        memory, modules = zip(*(json.loads(Path(f"{stem}.{rank}.json").read_text()) for rank in range(ranks)))

    def totals(pattern):
        return np.array([sum(map(int, re.findall(pattern, text, re.MULTILINE))) for text in texts])

    return Traffic(
        totals(r"^[EI]\t.*\t(\d+) msgs"),
        totals(r"^[EI]\t\d+\t\d+\t(\d+) bytes"),
        totals(r"^(?:O2A|A2O|A2A)\t.*\t(\d+) msgs"),
        np.array(memory),
        list(map(set, modules)),
    )
