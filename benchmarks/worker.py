"""One contender on the ranks that it was started on. Rank 0 prints its numbers as JSON.

python -m benchmarks.worker step|plain|floor|extraction '{"size": 1024, ...}'
"""

import contextlib
import functools
import json
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np

from hpcgrain import Simulation
from hpcgrain.core.lattices import LATTICES
from hpcgrain.parallel.world import world


def _times(step: Callable[[], Any], steps: int) -> list[float]:
    """Seconds of each call after two of warm-up, on the slowest rank."""
    times = []
    for _ in range(steps + 2):
        world().barrier()
        began = time.perf_counter()
        step()
        times.append(world().max(time.perf_counter() - began))
    return times[2:]


class _Phases:
    """Seconds spent in the functions that it has wrapped, by name."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    def timed(self, name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def wrapped(*arguments: Any, **options: Any) -> Any:
            began = time.perf_counter()
            value = function(*arguments, **options)
            self.seconds[name] += time.perf_counter() - began
            return value

        return wrapped

    @contextlib.contextmanager
    def watching(self, targets: dict[str, list[tuple[Any, str]]]) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for name, places in targets.items():
                for owner, member in places:
                    stack.enter_context(
                        mock.patch.object(owner, member, self.timed(name, getattr(owner, member)))
                    )
            yield


def _peak_bytes() -> list[int]:
    """Each rank's peak resident memory, with its share of the pages that ranks hold in common."""
    with open("/proc/self/status") as status, open("/proc/self/smaps_rollup") as rollup:
        sizes = {line.split()[0]: 1024 * int(line.split()[1]) for line in [*status, *rollup] if " kB" in line}
    return world().allgather(sizes["VmHWM:"] - sizes["Rss:"] + sizes["Pss:"])


def step(steps: int, **settings: Any) -> dict[str, Any]:
    """hpcgrain's step as `run` takes it, and then its phases."""
    from hpcgrain.pfc import stepper

    with Simulation(**settings) as simulation:
        numbers = {"times": _times(simulation.step, steps), "bytes": _peak_bytes()}
        phases, transform = _Phases(), simulation._stepper.transform
        for lines in (transform._rows, transform._columns):
            lines.parts = [
                (at, *(phases.timed("transforms", p) for p in plans)) for at, *plans in lines.parts
            ]
        moves = [f"{way}_{lines}" for way in ("read", "write") for lines in ("rows", "columns")]
        targets = {
            "moving tiles": [(transform.tiles, name) for name in moves],
            "arithmetic": [(stepper, name) for name in ("_cube", "_first_order", "_second_order")],
            "messages and waiting": [(transform.tiles, "transpose")],
        }
        with phases.watching(targets):
            phases.timed("all", simulation.step)(steps)
    return numbers | {"phases": {name: total / steps for name, total in phases.seconds.items()}}


def floor(steps: int, **settings: Any) -> dict[str, Any]:
    """As many 1-D transforms as a step takes, on one line that stays in cache."""
    with Simulation(**settings) as simulation:
        transform = simulation._stepper.transform

        def transforms() -> None:
            for lines, split in ((transform._rows, transform.rows), (transform._columns, transform.columns)):
                _, there, back = lines.parts[0]
                lines.gathered[:] = 0
                for _ in range(0, split.count, len(lines.work)):
                    there()
                    back()

        return {"times": _times(transforms, steps)}


def plain(steps: int, size: int, lattice: str = "hexagonal") -> dict[str, Any]:
    """The paper's step with mpi4py-fft's PFFT and NumPy arithmetic."""
    from mpi4py_fft import PFFT

    model = LATTICES[lattice]
    fft = PFFT(world().comm, (size, size), dtype=float, grid=(-1,))
    rows, columns = fft.local_slice(True)
    ky, kx = np.fft.fftfreq(size, model.dx)[rows], np.fft.rfftfreq(size, model.dx)[columns]
    k2 = (2 * np.pi) ** 2 * (ky[:, None] ** 2 + kx**2)
    linear = model.r + np.prod([(q * q - k2) ** 2 for q in model.q], axis=0)
    a, b = np.exp(-k2 * linear * model.first_order_dt), np.expm1(-k2 * linear * model.first_order_dt) / linear
    psi = np.random.default_rng(0).normal(model.mean_density, 0.1, fft.shape(False))
    spectrum = fft.forward(psi).copy()

    def advance() -> None:
        nonlocal psi, spectrum
        spectrum = a * spectrum + b * fft.forward(psi * psi * psi)
        psi = fft.backward(spectrum)

    return {"times": _times(advance, steps), "bytes": _peak_bytes()}


def extraction(steps: int, **settings: Any) -> dict[str, Any]:
    """The extraction of a density in memory, and its phases."""
    from hpcgrain.extraction import pipeline

    targets = {
        "φ": ["orientation_field"],
        "χ": ["deformation_field", "interior_weighted"],
        "watershed": ["watershed"],
        "sums": ["survey"],
        "merge and tables, on rank 0": ["_tables"],
    }
    with Simulation(**settings) as simulation:
        simulation.step(3)
        result, phases = simulation.extract(), _Phases()
        with phases.watching({key: [(pipeline, name) for name in names] for key, names in targets.items()}):
            times = _times(phases.timed("all", simulation.extract), steps)
    counts = {"grains": len(result.grains["id"]), "subdomains": len(result._data.sums["grain"])}
    return {"times": times, "phases": {name: t / (steps + 2) for name, t in phases.seconds.items()}} | counts


if __name__ == "__main__":
    contenders = {function.__name__: function for function in (step, floor, plain, extraction)}
    outcome = contenders[sys.argv[1]](**json.loads(sys.argv[2]))
    if world().is_root:
        print(json.dumps(outcome))
