"""Where the ranks run, and whether they get in each other's way."""

import os
import socket
import time
from typing import Any

from mpi4py import MPI

from ..core.launch import THREADS
from .team import Team


def cores() -> list[int]:
    """The cores that this process may run on."""
    return sorted(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


def hasty_launcher() -> bool:
    """Whether this is an mpirun of Open MPI that kills its ranks within a second of Ctrl-C or SIGTERM."""
    # Release 5 ignores the parameter with which earlier ones can be told to wait.
    can_wait = MPI.get_vendor()[1] < (5,) and "OMPI_MCA_odls_base_sigkill_timeout" in os.environ
    return "OMPI_COMM_WORLD_SIZE" in os.environ and not can_wait


def rest(team: Team) -> None:
    """A barrier that sleeps. MPI's own spins, which slows a rank that works alone for long."""
    everyone = team.comm.Ibarrier()
    while not everyone.Test():
        time.sleep(0.02)


def nodes(team: Team) -> list[dict[str, Any]]:
    """Each node's name, ranks, and the cores of each rank, on rank 0. Collective."""
    members = team.node.gather((team.rank, cores()))
    node = {"host": socket.gethostname(), "ranks": [m[0] for m in members], "cores": [m[1] for m in members]}
    return [node for node in team.gather(node) if node["ranks"]]


def warnings(team: Team) -> list[str]:
    """What will slow the job down, on rank 0. Collective."""
    asked = {name: int(os.environ[name]) for name in THREADS if os.environ.get(name, "").isdigit()}
    name, threads = max(asked.items(), key=lambda item: item[1], default=("", 1))
    for node in nodes(team):
        ranks, usable = len(node["ranks"]), len(set().union(*node["cores"]))
        if ranks > usable:
            return [
                f"{ranks} ranks share {usable} cores on {node['host']}: use at most one rank for each core"
            ]
        if ranks * threads > usable:
            return [
                f"{name}={threads} lets the threads of {ranks} ranks oversubscribe {usable} cores on "
                f"{node['host']}: set it to 1, as hpcgrain gains nothing from threads"
            ]
    return []
