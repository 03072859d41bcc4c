"""One-dimensional FFTW plans: the same on every rank, and remembered between runs."""

import contextlib
import functools
import hashlib
import os
import platform
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py_fft import fftw

from ..cache import cache_folder
from ..errors import InputError
from .team import Team

Plan = Callable[..., Any]
_MEASURE_FROM = 512  # shorter lines gain less from a measured plan than measuring costs


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros that start on a cache line, as FFTW's SIMD code wants them."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


def plan(source: np.ndarray, target: np.ndarray, forward: bool) -> Plan:
    """An unnormalised transform along the last axis. Planning and running it overwrite `source`."""
    n = max(source.shape[-1], target.shape[-1])
    effort = fftw.FFTW_MEASURE if n >= _MEASURE_FROM else fftw.FFTW_ESTIMATE
    options = {"flags": (effort, fftw.FFTW_DESTROY_INPUT), "output_array": target}
    if source.dtype != target.dtype:
        return fftw.rfftn(source, **options) if forward else fftw.irfftn(source, s=(n,), **options)
    return (fftw.fftn if forward else fftw.ifftn)(source, **options)


def plan_alike(team: Team, dtype: Any, key: str, make: Callable[[], Any]) -> Any:
    """Return `make()`, whose plans rank 0 chooses for all ranks and for later runs.

    Measured plans differ from one measurement to the next, and their round-off with them.
    """
    library = fftw.fftlib.get(np.dtype(dtype).char.upper())
    if library is None:
        raise InputError(f"mpi4py-fft was built without FFTW for {np.dtype(dtype)}: install it and rebuild")
    folder = cache_folder()
    kept = folder / f"wisdom-{_processor()}-{np.dtype(dtype).char}-{key}" if folder else None
    library.forget_wisdom()
    made, wisdom = None, b""
    with _scratch_file() as scratch:
        if team.is_root:
            known = kept is not None and library.import_wisdom(os.fsencode(kept))
            made = make()
            if scratch and library.export_wisdom(os.fsencode(scratch)):
                wisdom = Path(scratch).read_bytes()
            if kept and wisdom and not known:
                with contextlib.suppress(OSError):
                    aside = kept.with_name(f"{kept.name}.{platform.node()}.{os.getpid()}")
                    aside.write_bytes(wisdom)
                    aside.replace(kept)
        wisdom = team.broadcast(wisdom)
        if not team.is_root:
            if scratch:
                Path(scratch).write_bytes(wisdom)
                library.import_wisdom(os.fsencode(scratch))  # on another kind of CPU it may not apply
            made = make()
    return made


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
