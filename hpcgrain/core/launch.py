"""What the launcher's environment says, known before MPI starts."""

import itertools
import os

from .console import console

THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PALS_RANKID")
# What an MPI library looks for, to find the other ranks.
_WIRING = ("PMIX_", "PMI_", "OMPI_COMM_", "OMPI_MCA_orte_", "OMPI_MCA_ess", "OMPI_MCA_pmix", "SLURM_STEP")
_NETWORKS = ("OMPI_MCA_pml", "OMPI_MCA_mtl", "OMPI_MCA_btl")  # with which a user chooses one


def launched_size() -> int:
    """How many copies mpirun or srun started: 1 without a launcher."""
    names = [name for name in _SIZES if not (name.startswith("SLURM") and _in_shell_of_srun())]
    sizes = (os.environ.get(name, "") for name in names)
    return next((int(size) for size in sizes if size.isdigit()), 1)


def _in_shell_of_srun() -> bool:
    """Whether this was typed into `srun --pty bash`, where the shell is the task, and this only its child."""
    is_task = os.environ.get("SLURM_TASK_PID") == str(os.getpid())
    return "SLURM_PTY_PORT" in os.environ and os.environ.get("SLURM_PROCID") == "0" and not is_task


def may_have_peers() -> bool:
    """Whether a launcher offers MPI other ranks. Only MPI can say if it takes them."""
    return not told_to_work_alone() and any(name in os.environ for name in _RANKS)


def told_to_work_alone() -> bool:
    """Whether the user has said that this process is one task of a task farm."""
    return os.environ.get("HPCGRAIN_ALONE", "") not in ("", "0")


def hide_launcher() -> None:
    """Let an MPI that starts after this take the process for one that was started by hand."""
    for name in [name for name in os.environ if name.startswith(_WIRING)]:
        del os.environ[name]


def skip_networks() -> None:
    """Spare a command on one node the quarter second in which Open MPI looks for fast networks."""
    ranks = os.environ.get("OMPI_COMM_WORLD_SIZE")
    is_local = ranks == os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") if ranks else not may_have_peers()
    if is_local and console.command_line and not any(name.startswith(_NETWORKS) for name in os.environ):
        os.putenv("OMPI_MCA_pml", "ob1")  # which `forget_own_wiring` drops again


def forget_own_wiring() -> None:
    """Drop what a lone MPI has added to the environment, which `os.environ` does not show.

    A program that is started later, such as a notebook's `!hpcgrain run`, would take it for its launcher's.
    """
    import ctypes

    environ = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    entries = itertools.takewhile(bool, (environ[n] for n in itertools.count()))
    for name in [os.fsdecode(entry).partition("=")[0] for entry in entries]:
        if name.startswith(("OMPI_", "ORTE_", "PMIX_")) and name not in os.environ:
            os.unsetenv(name)
