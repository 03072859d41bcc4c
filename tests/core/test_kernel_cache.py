"""Compiled kernels on disk: never stale, never needed, and compiled once."""

import socket
import subprocess
import sys

import pytest

from helpers import ENVIRONMENT

OUTER = """
import sys
from hpcgrain.core.jit import kernel
import inner
from inner import FACTORS

@kernel
def outer(x):
    return inner.scaled(x) * FACTORS[0]

print(outer(1.0), sum(outer._cache_misses.values()))
"""
INNER = """
import os
import numpy as np
from hpcgrain.core.jit import inlined
FACTORS = np.array([float(os.environ.get("FACTOR", 1))])

@inlined
def scaled(x):
    return {} * x
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)
    (tmp_path / "inner.py").write_text(INNER.format(2))

    def start(before="", **variables):
        environment = ENVIRONMENT | {"HPCGRAIN_CACHE": str(tmp_path / "cache")} | variables
        command = [sys.executable, "-B", "-c", f"{before}\nimport outer"]
        return subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True)

    return start


def printed(process):
    """The kernel's value, and how often it was compiled."""
    return tuple(map(float, process.communicate(timeout=200)[0].split()))


def test_a_change_in_another_file_or_in_a_constant_is_compiled(start, tmp_path):
    assert [printed(start()) for _ in range(2)] == [(2, 1), (2, 0)]
    (tmp_path / "inner.py").write_text(INNER.format(3))
    assert printed(start()) == (3, 1)
    assert printed(start(FACTOR="5")) == (15, 1)


def test_of_several_processes_one_compiles_with_no_flock(start):
    processes = [start("import fcntl; del fcntl.flock, fcntl.lockf") for _ in range(3)]
    assert sorted(map(printed, processes)) == [(2, 0), (2, 0), (2, 1)]


def test_a_process_that_waits_compiles_what_will_be_needed(start, tmp_path):
    printed(start())
    (entry,) = (tmp_path / "cache/kernels").iterdir()
    entry.unlink()
    (claim := entry.with_suffix(".claim")).symlink_to("elsewhere 1")
    (tmp_path / "later.py").write_text(
        "from hpcgrain.core.jit import typed\n@typed('f4[::1]')\ndef later(x):\n    x[0] = 1\n"
    )
    waiting = f"""
import later, os, time, types
from hpcgrain.core import kernel_cache
kernel_cache.time = types.SimpleNamespace(**vars(time) | {{"sleep": lambda _: os.unlink({str(claim)!r})}})
"""
    assert printed(start(waiting)) == (2, 1)
    assert sorted(path.name[:5] for path in entry.parent.iterdir()) == ["later", "outer"]


def test_the_types_that_are_compiled_ahead_are_those_that_are_used():
    script = """
import hpcgrain, numba
from hpcgrain.extraction import pipeline
from hpcgrain.core.kernel_cache import AHEAD
kernels = list(AHEAD)
hpcgrain.Simulation(size=256).extract()
parse = numba.core.sigutils.normalize_signature
print(len(kernels), [kernel for kernel, text in kernels if kernel.signatures != [parse(text)[0]]])
"""
    count, wrong = subprocess.check_output([sys.executable, "-c", script], env=ENVIRONMENT, text=True).split(
        " ", 1
    )
    assert int(count) > 8 and wrong == "[]\n"


def test_a_damaged_entry_and_a_dead_claim_cost_one_compilation(start, tmp_path):
    printed(first := start())
    (entry,) = (tmp_path / "cache/kernels").iterdir()
    entry.write_bytes(entry.read_bytes()[:-9] + bytes(9))
    entry.with_suffix(".claim").symlink_to(f"{socket.gethostname()} {first.pid}")
    patient = "from hpcgrain.core import kernel_cache; kernel_cache._PATIENCE = 1e6"
    assert [printed(start(patient)) for _ in range(2)] == [(2, 1), (2, 0)]


def test_kernels_work_with_a_numba_that_has_changed_inside(start):
    changed = "from numba.core.compiler import CompileResult; del CompileResult._reduce"
    assert [printed(start(changed)) for _ in range(2)] == [(2, 1), (2, 1)]


def test_with_a_full_cache_no_process_queues_up_behind_another(start, tmp_path):
    printed(start())
    (entry,) = (tmp_path / "cache/kernels").iterdir()
    entry.unlink()
    (claim := entry.with_suffix(".claim")).symlink_to("elsewhere 1")
    # The claim's owner gives up as soon as it is waited for. This process must not then make the others wait.
    full = f"""
import os, sys, types, time
from hpcgrain.core import kernel_cache
sys.stderr = sys.stdout
kernel_cache.time = types.SimpleNamespace(**vars(time) | {{"sleep": lambda _: os.unlink({str(claim)!r})}})
kernel_cache.keep = lambda *_: print("claimed:", os.path.islink({str(claim)!r}))
"""
    said = start(full).communicate(timeout=200)[0]
    assert "claimed: False" in said and "set HPCGRAIN_CACHE" in said and said.endswith("2.0 1\n")


def test_only_compiling_is_called_compiling(start):
    slow = """
import sys
from hpcgrain.core import kernel_cache
sys.stderr, kernel_cache._NOTICEABLE, kernel_cache.console.command_line = sys.stdout, -1, ("run",)
"""
    assert ["compiling" in start(slow).communicate(timeout=200)[0] for _ in range(2)] == [True, False]
