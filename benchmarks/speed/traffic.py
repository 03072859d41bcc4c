"""What each rank of a command sends, as Open MPI counts it, and how much memory it takes."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_SCRIPT = """
import os, re, sys
from pathlib import Path
from hpcgrain.cli.main import main
status = main(sys.argv[2:])
peak = int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]) * 1024
rank = os.environ.get("OMPI_COMM_WORLD_RANK", 0)
Path(f"{sys.argv[1]}.{rank}.peak").write_text(str(peak))
sys.exit(status)
"""


class Traffic(NamedTuple):
    """Each has an entry for each rank. Messages and bytes include those within MPI's collectives."""

    messages: np.ndarray
    bytes: np.ndarray
    own_messages: np.ndarray  # without those
    own_bytes: np.ndarray
    rounds: np.ndarray  # of collectives
    memory: np.ndarray  # peak bytes


def traffic(launch: Callable[..., Any], ranks: int, *arguments: Any, nodes: int = 1) -> Traffic:
    """Run hpcgrain on Open MPI, as if on so many `nodes`, by `launch(ranks, source, *arguments, env=...)`."""
    with tempfile.TemporaryDirectory() as folder:
        stem = f"{folder}/rank"
        options = {"pml": "ob1,monitoring", "pml_monitoring_enable": "2", "pml_monitoring_enable_output": "3"}
        options = {f"OMPI_MCA_{name}": x for name, x in (options | {"pml_monitoring_filename": stem}).items()}
        launch(ranks, _SCRIPT, stem, *arguments, env=options | {"HPCGRAIN_SHARED_RANKS": str(ranks // nodes)})
        texts = [Path(f"{stem}.{rank}.prof").read_text() for rank in range(ranks)]
        memory = [int(Path(f"{stem}.{rank}.peak").read_text()) for rank in range(ranks)]

    def totals(pattern: str) -> np.ndarray:
        return np.array([sum(map(int, re.findall(pattern, text, re.MULTILINE))) for text in texts])

    return Traffic(
        totals(r"^[EI]\t.*\t(\d+) msgs"),
        totals(r"^[EI]\t\d+\t\d+\t(\d+) bytes"),
        totals(r"^E\t.*\t(\d+) msgs"),
        totals(r"^E\t\d+\t\d+\t(\d+) bytes"),
        totals(r"^(?:O2A|A2O|A2A)\t.*\t(\d+) msgs"),
        np.array(memory),
    )


def of_a_step(launch: Callable[..., Any], ranks: int, nodes: int, *flags: Any) -> tuple[float, float, float]:
    """The messages and the bytes that a node sends to others in a step, and a rank's collective rounds."""
    counts = []
    for steps in (11, 19):  # no step between these has a row in the history
        with tempfile.TemporaryDirectory() as folder:
            arguments = "run", *flags, "--steps", steps, "--frames", 0, "--out", folder
            sent = traffic(launch, ranks, *arguments, nodes=nodes)
        counts.append(
            np.array([sent.own_messages.sum() / nodes, sent.own_bytes.sum() / nodes, sent.rounds.max()])
        )
    messages, size, rounds = (counts[1] - counts[0]) / 8
    return float(messages), float(size), float(rounds)
