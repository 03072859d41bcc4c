"""The decorators that compile a function with numba."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

from .kernel_cache import AHEAD, keep_compiled

Function = TypeVar("Function", bound=Callable[..., Any])
_njit: Any = numba.njit  # whose types lack these options
_LEAN = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function, **options: Any) -> Function:
    """Compile `function` on first use, single-threaded, and keep the result for later runs.

    Arithmetic is strict IEEE, so that a value never depends on where a rank's share begins.
    """
    compiled = _njit(nogil=True, **(_LEAN | options))(function)
    with contextlib.suppress(Exception):  # with a numba that has changed inside, every start compiles
        keep_compiled(compiled)
    return cast(Function, compiled)


def typed(signature: str) -> Callable[[Function], Function]:
    """A `kernel` that makes no arrays, and whose usual arguments are known, in numba's notation.

    So a rank can compile it ahead, while it would otherwise wait for another.
    """

    def compiled(function: Function) -> Function:
        AHEAD.append((dispatcher := kernel(function, _nrt=False), f"({signature},)"))
        return dispatcher

    return compiled


def inlined(function: Function) -> Function:
    """A piece of a kernel, compiled into each place that calls it."""
    piece = _njit(forceinline=True, no_cpython_wrapper=True, _nrt=False, **_LEAN)
    return cast(Function, piece(function))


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
