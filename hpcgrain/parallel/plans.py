"""One-dimensional FFTW plans: the same on every rank, and remembered between runs."""

import contextlib
import functools
import hashlib
import os
import platform
import tempfile
import timeit
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py_fft import fftw

from ..cache import cache_folder
from ..errors import InputError
from .team import Team

Plan = Callable[..., Any]
Pair = tuple[np.ndarray, np.ndarray]
# Shorter lines gain less from a measured plan than measuring costs: by whether the plan is to last.
_MEASURE_FROM = {True: 512, False: 2048}
_THOROUGH_FROM, _TRIES = 4096, 4


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros that start on a cache line, as FFTW's SIMD code wants them."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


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
    tries = _TRIES if lasting and n >= _THOROUGH_FROM else 1
    with _scratch_file() as scratch:
        if scratch:
            name = f"{source.dtype.char}{target.dtype.char}{forward:d}-{len(source)}x{n}-{tries}"
            choose = functools.partial(_best_wisdom, library, scratch, pairs[0], forward, tries)
            Path(scratch).write_bytes(team.broadcast(_remembered(name, choose) if team.is_root else b""))
            library.forget_wisdom()
            library.import_wisdom(os.fsencode(scratch))  # on another kind of CPU it may not apply
        else:
            team.broadcast(b"")
    return [_plan(*pair, forward, fftw.FFTW_MEASURE) for pair in pairs]


def _plan(source: np.ndarray, target: np.ndarray, forward: bool, effort: int) -> Plan:
    options = {"flags": (effort, fftw.FFTW_DESTROY_INPUT), "output_array": target}
    if source.dtype == target.dtype:
        return (fftw.fftn if forward else fftw.ifftn)(source, **options)
    return fftw.rfftn(source, **options) if forward else fftw.irfftn(source, s=target.shape[-1:], **options)


def _best_wisdom(library: Any, scratch: str, pair: Pair, forward: bool, tries: int) -> bytes:
    """The wisdom of the fastest of several measured plans: FFTW's own brief timings often mislead it."""
    plans, wisdom = [], []
    for _ in range(tries):
        library.forget_wisdom()
        plans.append(_plan(*pair, forward, fftw.FFTW_MEASURE))
        wisdom.append(Path(scratch).read_bytes() if library.export_wisdom(os.fsencode(scratch)) else b"")
    pair[0][:] = 0
    times = [[timeit.timeit(plan, number=8) for plan in plans] for _ in range(8 * tries - 7)]
    return wisdom[np.median(times, axis=0).argmin()]


def _remembered(name: str, choose: Callable[[], bytes]) -> bytes:
    """The wisdom kept under `name`, chosen and kept now if there is none."""
    if (folder := cache_folder()) is None:
        return choose()
    kept = folder / f"fftw-{_processor()}" / name
    with contextlib.suppress(OSError):
        if (wisdom := kept.read_bytes()).rstrip().endswith(b"\n)"):
            return wisdom
    wisdom = choose()
    with contextlib.suppress(OSError):
        kept.parent.mkdir(exist_ok=True)
        aside = kept.with_name(f"{name}.{platform.node()}.{os.getpid()}")
        aside.write_bytes(wisdom)
        aside.replace(kept)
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
