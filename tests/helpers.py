"""Starting the program and test scripts on real ranks."""

import json
import os
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

TESTS = Path(__file__).parent
ENVIRONMENT = {
    **os.environ,  # as it was before any test started MPI in this process
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",  # one node needs no search for a network
    "OMPI_MCA_btl": "^tcp,openib,ofi,uct",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "PYTHONPATH": os.pathsep.join([str(TESTS), str(TESTS.parent)]),
}


def launcher(ranks):
    """The start of a command line that runs Python on `ranks` ranks; one rank uses no mpiexec."""
    mpiexec = shlex.split(os.environ.get("MPIEXEC") or "mpiexec")
    return [*([*mpiexec, "-n", str(ranks)] if ranks > 1 else []), sys.executable]


def _run(command, status, env, cwd):
    environment = ENVIRONMENT | (env or {})
    done = subprocess.run(command, env=environment, cwd=cwd, capture_output=True, text=True, timeout=300)
    assert status is None or done.returncode == status, f"status {done.returncode}\n{done.stderr}"
    return done


def hpcgrain(*arguments, ranks=1, status=0, env=None, cwd=None):
    """Run the command, check its exit status, and return the finished process."""
    return _run([*launcher(ranks), "-m", "hpcgrain", *map(str, arguments)], status, env, cwd)


def outcome(*arguments, **options):
    """What the command prints with --json."""
    return json.loads(hpcgrain(*arguments, "--json", **options).stdout)


def refusal(*arguments, **options):
    """The one message of a command that must refuse its input."""
    errors = hpcgrain(*arguments, status=2, **options).stderr
    messages = [line for line in errors.splitlines() if "hpcgrain: error:" in line]
    assert len(messages) == 1 and "Traceback" not in errors, errors
    return messages[0]


def on_ranks(ranks, source, *arguments, status=0, env=None):
    """Run Python `source`, which may import test modules, on real ranks."""
    command = [*launcher(ranks), "-c", textwrap.dedent(source), *map(str, arguments)]
    return _run(command, status, env, None)
