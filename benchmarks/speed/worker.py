"""One contender on the ranks that it was started on. Rank 0 prints its numbers as JSON.

python benchmarks/speed/worker.py step|passes|growing|floors|plain|extraction '{"size": 1024, ...}'

`step` uses only the public API, so that it can time an earlier release too.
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
from mpi4py import MPI

from hpcgrain import Simulation

WORLD = MPI.COMM_WORLD


def _times(step: Callable[[], Any], steps: int) -> list[float]:
    """Seconds of each call after two of warm-up, on the slowest rank."""
    times = []
    for _ in range(steps + 2):
        WORLD.Barrier()
        began = time.perf_counter()
        step()
        times.append(WORLD.allreduce(time.perf_counter() - began, MPI.MAX))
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
    return WORLD.allgather(sizes["VmHWM:"] - sizes["Rss:"] + sizes["Pss:"])


def step(steps: int, slices: int = 0, own: bool = False, batch: int = 1, **settings: Any) -> dict[str, Any]:
    """hpcgrain's step, as `run --steps` takes it: the mean over a `batch` of them.

    With one for `slices`, no message overlaps a transform. With `own`, the model is given as functions.
    """
    if own:
        from hpcgrain import Model

        settings["model"] = Model(lambda k: -0.18 + (1 - k**2) ** 2, lambda psi: psi**4 / 4)
    if slices:
        mock.patch("hpcgrain.spectral.lanes.tiles._MOST_SLICES", slices).start()
    with Simulation(**settings) as simulation:
        times = _times(lambda: simulation.step(batch), steps)
        return {"times": [time / batch for time in times], "bytes": _peak_bytes()}


def passes(steps: int, **settings: Any) -> dict[str, Any]:
    """The step, and the seconds of its two passes."""
    with Simulation(**settings) as simulation:
        engine, phases = simulation._evolution.transform.engine, _Phases()
        simulation.step(2)
        with phases.watching({"rows": [(engine, "map_points")], "columns": [(engine, "map_modes")]}):
            times = _times(phases.timed("all", simulation.step), steps)
        numbers = {"times": times, "bytes": _peak_bytes()}
    return numbers | {"phases": {name: total / (steps + 2) for name, total in phases.seconds.items()}}


def growing(steps: int, **settings: Any) -> dict[str, Any]:
    """The mean growing step, and the share of it that the control takes."""
    with Simulation(**settings) as simulation:
        evolution, phases = simulation._evolution, _Phases()
        for _ in range(20):
            evolution.step(1e9)
        with phases.watching({"control": [(evolution._control, "review")]}):
            for _ in range(steps):
                phases.timed("all", evolution.step)(1e9)
    return {
        "times": [phases.seconds["all"] / steps],
        "control": phases.seconds["control"] / phases.seconds["all"],
    }


def floors(steps: int, size: int) -> dict[str, Any]:
    """What all ranks together can do at best: bytes read and written, and float32 operations, a second."""
    from hpcgrain.core.memory import aligned
    from hpcgrain.spectral.tracing import loop, traced
    from hpcgrain.spectral.vectors import vector_bytes

    def stream(data: Any) -> None:
        for i in loop(data.size // data.lanes):
            data.prefetch(i * data.lanes + 1024)
            data.store(i * data.lanes, data.load(i * data.lanes) + 1)

    def multiply_and_add(data: Any, rounds: Any) -> None:
        for _ in loop(rounds):
            chains = [data.load(i * data.lanes) for i in range(12)]
            for _ in range(32):
                chains = [x * 0.5 + 1 for x in chains]
            for i, x in enumerate(chains):
                data.store(i * data.lanes, x)

    data, lanes, rounds = aligned((size * size,), np.float32), vector_bytes() // 4, 10**6
    times = _times(lambda: traced(stream, lanes)(data), steps)
    peak = (
        2
        * 12
        * 32
        * lanes
        * rounds
        / min(_times(lambda: traced(multiply_and_add, lanes)(data, rounds), steps))
    )
    return {"times": times, "bandwidth": WORLD.size * 2 * data.nbytes / min(times), "peak": WORLD.size * peak}


def plain(steps: int, size: int, lattice: str = "hexagonal") -> dict[str, Any]:
    """The paper's step with mpi4py-fft's PFFT and NumPy arithmetic."""
    from mpi4py_fft import PFFT

    from hpcgrain.core.lattices import PRESETS

    model = PRESETS[lattice]
    fft = PFFT(WORLD, (size,) * model.dimensions, dtype=float, grid=(-1,))
    along = [np.fft.fftfreq(size, model.dx)] * (model.dimensions - 1) + [np.fft.rfftfreq(size, model.dx)]
    k2 = sum((2 * np.pi * k) ** 2 for k in np.ix_(*(k[own] for k, own in zip(along, fft.local_slice(True)))))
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
    from hpcgrain.extraction import methods, pipeline

    targets = {
        "φ": [(methods, "orientation_field")],
        "χ": [(methods.Default, "deformation"), (methods.Default, "votes")],
        "watershed and borders": [(methods, "fitted_basins")],
        "sums": [(methods, "survey")],
        "merge and tables, on rank 0": [(pipeline, "_tables")],
    }
    with Simulation(**settings) as simulation:
        simulation.step(3)
        result, phases = simulation.extract(), _Phases()
        with phases.watching(targets):
            times = _times(phases.timed("all", simulation.extract), steps)
    counts = {"grains": len(result.grains["id"])}
    return {"times": times, "phases": {name: t / (steps + 2) for name, t in phases.seconds.items()}} | counts


if __name__ == "__main__":
    contenders = {
        function.__name__: function for function in (step, passes, growing, floors, plain, extraction)
    }
    outcome = contenders[sys.argv[1]](**json.loads(sys.argv[2]))
    if WORLD.rank == 0:
        print(json.dumps(outcome))
