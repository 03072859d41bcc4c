"""Ending together: a rank that fails or leaves must not keep the others waiting for ever."""

import atexit
import functools
import sys
import time
import traceback
from types import TracebackType

import numpy as np
from mpi4py import MPI

from ..core.console import log
from .team import Team

_watched: list[Team] = []  # all ranks, once they must fail together
_attending: list[Team] = []  # the teams that have held a roll call


def watch(team: Team) -> None:
    """From now on, an uncaught error on any rank ends them all."""
    _watched.append(team.channel("failures"))
    sys.excepthook = _end_all_ranks


def _end_all_ranks(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    fail("".join(traceback.format_exception(kind, error, trace)).rstrip(), 1)


def fail(message: str, status: int) -> None:
    """Print `message` once. Returns if every rank failed too; otherwise aborts them all with `status`."""
    channel = _watched[0].comm if _watched else MPI.COMM_SELF
    everyone, deadline = channel.Ibarrier(), time.monotonic() + 3
    while time.monotonic() < deadline:
        if everyone.Test():
            if channel.rank == 0:
                log(message)
            return
        time.sleep(0.01)
    # Some ranks still wait for this one. Of those that failed, the lowest speaks.
    notices = [channel.Isend(b"!", rank) for rank in range(channel.rank + 1, channel.size)]
    for _ in range(50):
        MPI.Request.Testall(notices)
        if channel.Iprobe():
            time.sleep(30)
            break
        time.sleep(0.01)
    log(f"{message} (on rank {channel.rank})")
    MPI.COMM_WORLD.Abort(status)


def roll_call(team: Team) -> None:
    """Open a script's call that needs every rank. If one has left the script, the job ends.

    A rank that leaves answers one more roll call. If the others leave too, however much later, that is
    their last one as well. If they make another call instead, they hear that it has gone.
    """
    if team.size == 1:
        return
    if team not in _attending:
        _answer_at_exit()
        _attending.append(team)
    request, first = _answer(team, leaving=False)
    request.Wait()
    if (gone := first[0]) < team.size:
        if team.rank != first[1]:
            time.sleep(30)  # the first rank that is left speaks, and ends this one
        message = f"rank {gone} has left the script, but others still call hpcgrain: end all ranks together"
        log(f"hpcgrain: error: {message}")
        MPI.COMM_WORLD.Abort(1)


def excuse(team: Team) -> None:
    """Hold no more roll calls in a team whose communicator is being freed."""
    if team in _attending:
        _attending.remove(team)


def _answer(team: Team, leaving: bool) -> tuple[MPI.Request, np.ndarray]:
    """Begin a roll call, which finds the first rank that is leaving and the first that is not."""
    first = np.array([team.rank, team.size] if leaving else [team.size, team.rank])
    return team.channel("roll calls").comm.Iallreduce(MPI.IN_PLACE, first, MPI.MIN), first


@functools.cache
def _answer_at_exit() -> None:
    atexit.register(_leave)
    # MPI deletes the attributes of COMM_SELF first, if the script itself calls MPI.Finalize.
    MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=lambda *_: _leave()), True)


def _leave() -> None:
    answers = [_answer(_attending.pop(), leaving=True) for _ in list(_attending)]
    while answers and not MPI.Request.Testall([request for request, _ in answers]):
        time.sleep(0.01)
