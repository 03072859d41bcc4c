"""How much memory and disk a run needs, and how much there is."""

import contextlib
import math
import os
import resource
import shutil
from pathlib import Path

import numpy as np

from ..core.console import say
from ..core.errors import InputError
from ..parallel.domain import busiest_share, process_grid
from ..parallel.team import Team
from ..settings.defaults import working_grid
from ..settings.keys import Settings
from ..spectral.transform import choose_engine
from ..spectral.vectors import vector_bytes

_PROGRAM = 280e6  # bytes of a rank before any field: Python, MPI, numba and the rest
# By dimensions, and per unit of area or volume for q = 1: the bytes that an extraction takes, and its file.
_EXTRACTION, _FRAME = {2: 14.0, 3: 8.0}, {2: 2.1, 3: 2.1}
_DISLOCATIONS = 1.0  # the share by which they and their maps of strain add to both
_BUSY = 0.5  # ranks that work for less than this share of a step are too many


def in_bytes(count: float) -> str:
    """`1.3 GB`."""
    power = min(5, int(math.log10(max(count, 1) * 1.0005)) // 3)
    return f"{count / 1000**power:.3g} {' kMGTP'[power].strip()}B"


def _lanes(s: Settings) -> int:
    return vector_bytes() // np.dtype(s.dtype).itemsize


def _share(s: Settings, ranks: int) -> float:
    """Of the busiest rank."""
    return busiest_share(s.shape, s.band, process_grid(ranks, s.shape, _lanes(s)), _lanes(s))


def idle_ranks(s: Settings, ranks: int) -> list[str]:
    """A warning, if the grid cannot keep so many ranks at work."""
    if (busy := 1 / (ranks * _share(s, ranks))) >= _BUSY:
        return []
    most = max(2**n for n in range(ranks.bit_length()) if 2**n * _share(s, 2**n) < 1 / _BUSY)
    return [f"a grid of {s.grid_name} keeps {ranks} ranks only {busy:.0%} busy: use at most {most}"]


def _frame_volume(s: Settings) -> float:
    return s.box.volume * s.q[0] ** len(s.size) * (1 + _DISLOCATIONS * s.dislocations)


def field_memory(s: Settings, ranks: int, one_node: bool) -> float:
    """The peak bytes of all ranks' arrays together."""
    real, (*band, width), lanes = np.dtype(s.dtype).itemsize, s.band, _lanes(s)
    line = 2 * real * -(-width // lanes) * lanes  # of kx, in whole vectors
    psi, spectrum = real * math.prod(s.shape), line * math.prod(band)
    on_pencils = process_grid(ranks, s.shape, lanes)[1:] > (1,)

    def tiles(shape: tuple[int, ...]) -> float:
        """The field between the two passes. Pencils and FFTW also keep it before the transform along y."""
        twice = len(shape) == 3 and (
            on_pencils or choose_engine("auto", shape, s.band) != "lanes" or s.engine == "fftw"
        )
        return (
            line * (shape[0] * math.prod(band[1:]) + twice * math.prod(shape[:-1])) * (1 if one_node else 2)
        )

    grids = {s.shape, working_grid(s)[0] if s.time else s.shape}
    model, states = s.equations, (4 if s.temperature else s.order) + bool(s.external)
    stepper = model.fields * (spectrum * states + sum(map(tiles, grids))) + spectrum * -(
        -model.table_count // 2
    )
    # A checkpoint is written one array at a time, and read whole. Pencils first swap parts of each array.
    passing = max(max(psi, spectrum) * (3 if on_pencils else 1), spectrum * s.order * model.fields)
    return stepper + passing + (_EXTRACTION[len(s.size)] * _frame_volume(s) if s.frame_marks else 0)


def memory_per_rank(s: Settings, ranks: int, one_node: bool) -> float:
    """The peak bytes of a rank, as a mean over those of a node."""
    return _PROGRAM + field_memory(s, ranks, one_node) / ranks


def checkpoint_bytes(s: Settings) -> float:
    """The size of one checkpoint."""
    values = math.prod(s.shape) + 2 * math.prod(s.band) * (s.order + bool(s.external))
    return np.dtype(s.dtype).itemsize * values * s.equations.fields


def disk_bytes(s: Settings) -> float:
    """The peak size of the run folder: two checkpoints, a third being written, and the frames."""
    psi = s.keep_psi * np.dtype(s.dtype).itemsize * math.prod(s.shape) * s.equations.fields
    return 3 * checkpoint_bytes(s) + len(s.frame_marks) * (_FRAME[len(s.size)] * _frame_volume(s) + psi + 2e6)


def node_memory(proc: Path = Path("/proc"), cgroups: Path = Path("/sys/fs/cgroup")) -> tuple[float, str]:
    """The bytes that this job may use on this node, and what sets that limit."""
    limits = [(float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")), "its memory")]
    with contextlib.suppress(OSError, ValueError):
        for line in (proc / "self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                name = "memory.limit_in_bytes" if controllers else "memory.max"  # versions 1 and 2
                for level in (Path(group), *Path(group).parents):  # a job's limit is on an ancestor
                    with contextlib.suppress(OSError, ValueError):
                        file = cgroups / controllers / level.relative_to("/") / name
                        limits.append((float(file.read_text()), "its cgroup limit"))
    with contextlib.suppress(KeyError, ValueError):
        env = os.environ
        megabytes = int(env.get("SLURM_MEM_PER_NODE") or 0) or (
            int(env["SLURM_MEM_PER_CPU"]) * int(env["SLURM_CPUS_ON_NODE"])
        )
        limits.append((megabytes * 2**20 or math.inf, "the SLURM allocation"))
    return min(limits)


def memory_shortage(team: Team, s: Settings) -> str | None:
    """Why the run does not fit where it was started, and what it needs; None if it fits. Collective."""
    here = team.node.size
    need = memory_per_rank(s, team.size, here == team.size)
    have, source = node_memory()
    fields, grid = field_memory(s, team.size, False), f"a grid of {s.grid_name}"
    per_process = min(
        math.inf if limit == resource.RLIM_INFINITY else limit
        for limit, _ in map(resource.getrlimit, (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    )
    message = None
    if here * need > have:
        nodes = max(2, math.ceil(fields / max(have - here * _PROGRAM, have / 10)))
        message = (
            f"{grid} needs {in_bytes(here * need)} of memory on this node, which has {in_bytes(have)} "
            f"({source}): use at least {nodes} such nodes ({nodes * here} ranks), or a smaller grid"
        )
    elif need > per_process:
        ranks = math.ceil(fields / max(per_process - _PROGRAM, per_process / 10))
        message = (
            f"{grid} needs {in_bytes(need)} of memory per rank, and ulimit allows {in_bytes(per_process)}: "
            f"raise that, or use at least {ranks} ranks"
        )
    return next(filter(None, team.allgather(message)), None)


def check_memory(team: Team, s: Settings) -> None:
    """Refuse a grid that cannot fit. Collective."""
    if message := memory_shortage(team, s):
        raise InputError(message)


def free_disk(folder: Path) -> int:
    """The bytes free where `folder` is or will be."""
    folder = folder.absolute()
    return shutil.disk_usage(next(place for place in (folder, *folder.parents) if place.exists())).free


def check_disk(folder: Path, s: Settings) -> None:
    """Refuse to compute what cannot be saved, and warn if the disk will fill later."""
    free, one = free_disk(folder), checkpoint_bytes(s)
    if free < one:
        raise InputError(
            f"no space for a checkpoint of {in_bytes(one)}: the disk of {folder} has {in_bytes(free)} free"
        )
    used = sum(path.stat().st_size for path in (*folder.glob("*.h5"), *folder.glob("frames/*.h5")))
    if free + used < disk_bytes(s):
        say(
            f"warning: {folder} may grow to {in_bytes(disk_bytes(s))}, and its disk has {in_bytes(free)} free"
        )
