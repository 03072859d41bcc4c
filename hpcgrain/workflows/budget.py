"""How much memory and disk a run needs, and how much there is."""

import contextlib
import math
import os
import resource
import shutil
from pathlib import Path

from ..core.console import say
from ..core.errors import InputError
from ..parallel.team import Team
from ..settings.keys import Settings

_PROGRAM = 280e6  # bytes of a rank before any field: Python, MPI, numba and the rest
_EXTRACTION = 14.0  # bytes per unit of area (for q = 1) that an extraction takes beside ψ
_FRAME = 2.1  # likewise, of a frame's file
_DISLOCATIONS = 1.0  # the share by which they and their maps of strain add to both


def in_bytes(count: float) -> str:
    """`1.3 GB`."""
    power = min(5, int(math.log10(max(count, 1) * 1.0005)) // 3)
    return f"{count / 1000**power:.3g} {' kMGTP'[power].strip()}B"


def _fields(s: Settings) -> tuple[float, float, float]:
    """The bytes of ψ, of its kept spectrum, and of that spectrum transformed along y."""
    (ny, nx), real = s.shape, 4 if s.precision == "single" else 8
    height, width = s.band
    return real * nx * ny, 2 * real * height * width, 2 * real * ny * width


def _frame_area(s: Settings) -> float:
    return s.box.width * s.box.height * s.q[0] ** 2 * (1 + _DISLOCATIONS * s.dislocations)


def field_memory(s: Settings, one_node: bool) -> float:
    """The peak bytes of all ranks' arrays together."""
    psi, spectrum, tiles = _fields(s)
    tiles *= (1 if one_node else 2) * (
        1 + s.working_shape[0] / s.shape[0] * (s.working_shape != s.shape) * (s.time > 0)
    )
    stepper = spectrum * (4 if s.temperature else s.order) + tiles
    return stepper + psi + (_EXTRACTION * _frame_area(s) if s.frame_marks else 0)


def memory_per_rank(s: Settings, ranks: int, one_node: bool) -> float:
    """The peak bytes of one rank."""
    return _PROGRAM + field_memory(s, one_node) / ranks


def checkpoint_bytes(s: Settings) -> float:
    """The size of one checkpoint."""
    psi, spectrum, _ = _fields(s)
    return psi + spectrum * s.order


def disk_bytes(s: Settings) -> float:
    """The peak size of the run folder: two checkpoints, a third being written, and the frames."""
    return 3 * checkpoint_bytes(s) + len(s.frame_marks) * (_FRAME * _frame_area(s) + 2e6)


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
    fields, grid = field_memory(s, False), f"a grid of {s.size[0]}x{s.size[1]}"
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
