"""One-dimensional FFTW plans: the same on every rank, and remembered between runs."""

import contextlib
import functools
import hashlib
import os
import platform
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py_fft import fftw

from ...core.cache import cache_folder, keep, kept
from ...core.errors import InputError
from ...core.memory import aligned
from ...parallel.team import Team

Plan = Callable[..., Any]
Pair = tuple[np.ndarray, np.ndarray]
# Shorter lines gain less from a measured plan than measuring costs: by whether the plan is to last.
_MEASURE_FROM = {True: 512, False: 2048}
_PATIENT_FROM, _PATIENCE = 4096, 2.0  # from this length on, a lasting plan is sought for so many seconds


def plan_alike(team: Team, pairs: Sequence[Pair], forward: bool, lasting: bool) -> list[Plan]:
    """Unnormalised transforms along the last axis, for like `pairs` of source and target. Collective.

    Measured plans differ from one measurement to the next, and their round-off with them, so rank 0
    chooses for all ranks and for later runs. Planning and running a plan overwrite its source.
    """
    source, target = pairs[0]
    library = fftw.fftlib.get(source.real.dtype.char.upper())
    if library is None:
        raise InputError(f"mpi4py-fft was built without FFTW for {source.real.dtype}: install it and rebuild")
    library.forget_wisdom()
    n = max(source.shape[-1], target.shape[-1])
    if n < _MEASURE_FROM[lasting]:
        return [_plan(*pair, forward, fftw.FFTW_ESTIMATE) for pair in pairs]
    # mpi4py-fft's first plan loads FFTW's threaded solvers, and no wisdom imported before that applies.
    _plan(*(aligned((1, 2), np.result_type(source, np.complex64)),) * 2, forward, fftw.FFTW_ESTIMATE)
    effort = fftw.FFTW_PATIENT if lasting and n >= _PATIENT_FROM else fftw.FFTW_MEASURE
    library.set_timelimit(_PATIENCE if effort == fftw.FFTW_PATIENT else -1)
    with _scratch_file() as scratch:

        def measure() -> bytes:
            _plan(source, target, forward, effort)
            return (
                Path(scratch).read_bytes() if scratch and library.export_wisdom(os.fsencode(scratch)) else b""
            )

        name = f"{source.dtype.char}{target.dtype.char}{forward:d}-{len(source)}x{n}-{effort}"
        wisdom = team.broadcast(_remembered(name, measure) if team.is_root else b"")
        if scratch:
            Path(scratch).write_bytes(wisdom)
            library.import_wisdom(os.fsencode(scratch))  # on another kind of CPU it may not apply
    plans = [_plan(*pair, forward, effort) for pair in pairs]
    library.set_timelimit(-1)  # the user's own plans have no limit
    return plans


def _plan(source: np.ndarray, target: np.ndarray, forward: bool, effort: int) -> Plan:
    options = {"flags": (effort, fftw.FFTW_DESTROY_INPUT), "output_array": target}
    if source.dtype == target.dtype:
        return (fftw.fftn if forward else fftw.ifftn)(source, **options)
    return fftw.rfftn(source, **options) if forward else fftw.irfftn(source, s=target.shape[-1:], **options)


def _remembered(name: str, choose: Callable[[], bytes]) -> bytes:
    """The wisdom kept under `name`, chosen and kept now if there is none."""
    if (folder := cache_folder()) is None:
        return choose()
    path = folder / f"fftw-{_processor()}" / f"{name}.wisdom"
    if not (wisdom := kept(path)):
        keep(path, wisdom := choose())
    return wisdom


@contextlib.contextmanager
def _scratch_file() -> Any:
    """A file name for mpi4py-fft, which moves wisdom through files only; None if there can be none."""
    with contextlib.ExitStack() as stack:
        name = None
        with contextlib.suppress(OSError):
            if hasattr(os, "memfd_create"):
                name = f"/proc/self/fd/{stack.enter_context(open(os.memfd_create('wisdom'))).fileno()}"
            else:
                name = stack.enter_context(tempfile.NamedTemporaryFile()).name
        yield name


@functools.cache
def _processor() -> str:
    """A short name for this kind of CPU."""
    text = platform.machine()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        text += "".join(line for line in info.readlines(3000) if line.startswith(("model", "flags")))
    return hashlib.sha256(text.encode()).hexdigest()[:8]
