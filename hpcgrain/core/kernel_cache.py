"""Compiled kernels on disk. This is the only code that touches numba's private names.

numba's own cache goes stale when a kernel calls one from another file, and its index needs a lock. Here
each entry is one file, named by a hash of all that went into it, and renamed into place when it is whole.
Writers that race write the same thing.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import socket
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

from .cache import cache_folder, keep, kept
from .console import console, say

_PATIENCE = 90.0  # seconds to wait for another process that is compiling the same kernel
_NOTICEABLE = 0.7  # seconds of compiling that deserve a word
# Their versions stand for their sources. Methods that Python generates have a file name in angle brackets.
_LIBRARIES = ("<", *(library.__path__[0] + os.sep for library in (numba, llvmlite, np)))

AHEAD: list[tuple[Any, str]] = []  # kernels that will be needed, and the types of their arguments


def keep_compiled(dispatcher: Any) -> None:
    """Make a numba function look in the cache before it compiles, and store what it compiles."""
    if (folder := cache_folder()) is None:
        return
    cache, plain = _Cache(dispatcher, folder / "kernels"), dispatcher.compile

    def compile_once(signature: Any) -> Any:
        began, misses = time.monotonic(), cache.misses
        try:
            return plain(signature)
        finally:
            cache.withdraw_claims()
            if cache.misses > misses and time.monotonic() - began > _NOTICEABLE and console.command_line:
                _say_once("compiling for this machine: each piece of code needs this only once")

    dispatcher._cache, dispatcher.compile = cache, compile_once


def address_of(dispatcher: Any, signature: tuple[Any, ...]) -> int:
    """Where other machine code can call a numba function, as it would one in C."""
    dispatcher.compile(signature)
    result = dispatcher.overloads[signature]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))


@functools.cache
def _say_once(message: str) -> None:
    say(message)


class _Cache:
    """What a numba dispatcher asks of its cache. Any failure costs a compilation, and never the run."""

    _is_shared = True  # until the folder is seen to take no entries, as on a full quota

    def __init__(self, dispatcher: Any, folder: Path) -> None:
        self._dispatcher, self.cache_path = dispatcher, folder
        self._claims: list[Path] = []
        self.misses = 0  # kernels that were not there when asked for

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            path = self._path(signature, context.codegen())
            if (entry := kept(path)) is None:
                self.misses += 1
                entry = self._from_another_process(path) if self._is_shared else None
            if entry is not None:
                # numba's own cache first imports its whole compiler, which takes half a second. Finished
                # code needs only the runtime. The folder is the user's own, and holds machine code anyway.
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(entry))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            if result.library.has_dynamic_globals:  # addresses in this process
                return
            if not keep(self._path(signature, result.codegen), dumps(result._reduce())):
                _Cache._is_shared = False
                _say_once(
                    f"warning: cannot write to {self.cache_path.parent}, so every start compiles again: "
                    "make room there, or set HPCGRAIN_CACHE to another folder"
                )

    def flush(self) -> None:
        """Entries never go stale, so there is nothing to drop."""

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._dispatcher.py_func
        tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__, codegen.magic_tuple()
        options = (
            self._dispatcher.targetoptions,
            [vars(numba.config)[name] for name in ("BOUNDSCHECK", "OPT")],
        )
        key = repr((str(signature), tools, options, sorted(ingredients(function, set()))))
        return self.cache_path / f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"

    def _from_another_process(self, path: Path) -> bytes | None:
        """Claim the compilation, or wait for whoever has: of a thousand ranks, one compiles.

        A claim only saves work. If two processes both win one, or its owner dies, nothing goes wrong.
        """
        claim, deadline = path.with_suffix(".claim"), time.monotonic() + _PATIENCE
        path.parent.mkdir(exist_ok=True)
        with contextlib.suppress(FileExistsError):
            os.symlink(f"{socket.gethostname()} {os.getpid()}", claim)  # atomic, on NFS too
            self._claims.append(claim)
            return kept(path)
        # Only the first claim is waited for. If it brings no entry, the next would bring none either, and
        # the ranks would compile one after another.
        while time.monotonic() < deadline and os.path.lexists(claim):
            if _is_abandoned(claim):
                claim.unlink(missing_ok=True)
                break
            if not compile_ahead():
                time.sleep(0.02)
            os.listdir(path.parent)  # NFS otherwise remembers for a minute that a file is missing
            if (entry := kept(path)) is not None:
                return entry
        return kept(path)

    def is_taken(self, signature: Any) -> bool:
        """Whether some process has compiled this, or is at it."""
        path = self._path(signature, self._dispatcher.targetctx.codegen())
        return path.exists() or os.path.lexists(path.with_suffix(".claim"))

    def withdraw_claims(self) -> None:
        """Let others go on, whether or not the compilation succeeded."""
        while self._claims:
            with contextlib.suppress(OSError):
                self._claims.pop().unlink()


def is_cold() -> bool:
    """Whether nobody has begun the next kernel that can be compiled ahead."""
    cache = vars(AHEAD[-1][0]).get("_cache") if AHEAD else None
    return isinstance(cache, _Cache) and not cache.is_taken(_signature(AHEAD[-1][1]))


def compile_ahead() -> bool:
    """Compile one kernel that nobody has begun, if there is one."""
    while AHEAD:
        is_wanted, (dispatcher, text) = is_cold(), AHEAD.pop()
        if is_wanted:
            dispatcher.compile(_signature(text))
            return True
    return False


def _signature(text: str) -> tuple[Any, ...]:
    return tuple(numba.core.sigutils.normalize_signature(text)[0])


def _is_abandoned(claim: Path) -> bool:
    with contextlib.suppress(OSError, ValueError):
        host, pid = os.readlink(claim).split()
        dead = host == socket.gethostname() and not os.path.exists(f"/proc/{int(pid)}")
        return dead or time.time() > claim.lstat().st_mtime + _PATIENCE
    return False


def ingredients(value: Any, seen: set[int]) -> Iterator[str]:
    """Texts that change if anything does that numba would compile into a kernel that uses `value`."""
    for wrapped in ("py_func", "_defn", "__wrapped__"):  # of a kernel, an intrinsic or a decorator
        value = getattr(value, "__dict__", {}).get(wrapped, value)
    if isinstance(value, FunctionType):
        if id(value) in seen or value.__code__.co_filename.startswith(_LIBRARIES):
            return
        seen.add(id(value))
        source = _digest(value.__code__.co_filename)
        yield f"{value.__module__}.{value.__qualname__}:{value.__code__.co_firstlineno} {source}"
        names = set(_names(value.__code__))
        used = {name: value.__globals__[name] for name in names & value.__globals__.keys()}
        used |= dict(
            zip(value.__code__.co_freevars, (cell.cell_contents for cell in value.__closure__ or ()))
        )
        for name, module in list(used.items()):
            if isinstance(module, ModuleType):
                used |= {f"{name}.{part}": vars(module)[part] for part in names & vars(module).keys()}
        for name, item in sorted(used.items()):
            yield from (f"{name}={text}" for text in ingredients(item, seen))
    elif isinstance(value, type) and id(value) not in seen:
        seen.add(id(value))
        yield value.__qualname__
        for member in (member for kind in value.__mro__ for member in vars(kind).values()):
            if isinstance(member, FunctionType):
                yield from ingredients(member, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple):
        yield repr([list(ingredients(item, seen)) for item in (type(value), *value)])
    elif isinstance(value, int | float | complex | str | np.generic | None):
        yield repr(value)


@functools.cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
