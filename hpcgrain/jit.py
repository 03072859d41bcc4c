"""numba kernels whose disk cache is safe for many ranks and read-only installations."""

import contextlib
import fcntl
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import intrinsic

from .cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])


class _SharedCache(FunctionCache):
    """numba's cache with one writer at a time. Unlocked, two writers can swap each other's entries."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba's own version first imports its whole compiler, which takes half a second. Finished
            # code needs only the runtime.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged entry costs a compilation, not the run
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception), open(os.path.join(self.cache_path, "lock"), "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, single-threaded, and keep the result for later runs.

    Arithmetic is strict IEEE, so that a value never depends on where a rank's share begins.
    """
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    if folder := cache_folder():
        # A folder per version of the source file: no reader can pair a new index with old code.
        stamp = os.stat(function.__code__.co_filename).st_mtime_ns
        own = str(folder / f"numba-{numba.__version__}" / f"{stamp:x}")
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, own  # type: ignore[attr-defined]
        try:
            with contextlib.suppress(RuntimeError, OSError):
                compiled._cache = _SharedCache(function)
        finally:
            numba.config.CACHE_DIR = before  # type: ignore[attr-defined]
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A piece of a kernel in the same file, compiled into each place that calls it."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), byte)
        builder.call(hint, [address, word(0), word(2), word(1)])

    return numba.void(array, index), generate


# Inside a kernel, `prefetch(array, index)` asks for that element's cache line. It never faults.
prefetch: Any = _prefetch
