"""Which ranks a command or a script works with."""

import functools
from typing import Any

from mpi4py import MPI

from ..core.console import console
from ..core.errors import InputError
from ..core.launch import forget_own_wiring, launched_size, told_to_work_alone
from . import failing
from .team import Team, alone


@functools.cache
def world() -> Team:
    """All ranks. From the first call on, rank 0 speaks for them, and an uncaught error ends them all."""
    team = _kept_on(MPI.COMM_WORLD)
    if team.size == 1:
        forget_own_wiring()
    # Ranks with command lines of their own are the tasks of a task farm, which MPI has joined unasked.
    if told_to_work_alone() or len(set(team.allgather(console.command_line))) > 1:
        return alone()
    console.speaks = team.is_root
    if team.size > 1:
        failing.watch(team)
    return team


def whole_world() -> Team:
    """All ranks, for long work that a launcher's unconnected copies would each do in full."""
    team = world()
    if MPI.COMM_WORLD.size == 1 and launched_size() > 1 and not told_to_work_alone():
        raise InputError(
            f"the launcher started {launched_size()} copies, but each is rank 0 of 1: it does not match the "
            f"MPI that mpi4py loaded ({mpi_library()}). Use that MPI's own mpirun, or srun with "
            "--mpi=pmix (Open MPI) or --mpi=pmi2 (MPICH). If each copy has work of its own, "
            "set HPCGRAIN_ALONE=1"
        )
    return team


def team_of(comm: Any, default: Any = world) -> Team:
    """The team of a user's mpi4py communicator, or the `default` one for None."""
    if comm is None:
        return default()
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be an mpi4py communicator that includes this rank, not {comm!r}")
    console.speaks = comm.rank == 0 if console.speaks is None else console.speaks
    return _kept_on(comm)


def mpi_library() -> str:
    """The name and version of the MPI that mpi4py loaded."""
    return " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0 ").split())


def _kept_on(comm: MPI.Intracomm) -> Team:
    """A communicator's one team, whose own communicators are freed with it."""
    if (team := comm.Get_attr(_team_key())) is None:
        comm.Set_attr(_team_key(), team := Team(MPI.Intracomm(comm)))
    return team  # type: ignore[return-value]


@functools.cache
def _team_key() -> int:
    def forget(comm: MPI.Comm, _: int, team: Team) -> None:
        if comm not in (MPI.COMM_WORLD, MPI.COMM_SELF):  # those two end with MPI itself
            failing.excuse(team)
            team.free_parts()

    return MPI.Comm.Create_keyval(delete_fn=forget)
