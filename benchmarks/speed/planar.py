"""The step and the extraction against their baselines, and their cost by size."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from hpcgrain import Simulation
from hpcgrain.core.lattices import LATTICES, PRESETS

from ..launching import Contender, Launcher, interleave
from ..record import ROOT

RANKS = 2
_HPCGRAIN = [sys.executable, "-m", "hpcgrain"]


class CBaseline:
    """benchmarks/speed/stepper.c, built in `folder`."""

    def __init__(self, launcher: Launcher, folder: Path) -> None:
        self._launcher, self._folder = launcher, folder
        root = os.environ.get("FFTW_ROOT")
        paths = [f"-I{root}/include", f"-L{root}/lib"] if root else []
        build = [
            "mpicc",
            "-O3",
            "-march=native",
            ROOT / "benchmarks/speed/stepper.c",
            "-o",
            folder / "stepper",
        ]
        launcher.output(0, [*build, *paths, "-lfftw3_mpi", "-lfftw3", "-lm"])

    def _run(self, name: str, shape: tuple[int, ...], steps: int, *files: Path) -> list[float]:
        lattice = PRESETS[name]
        model = lattice.dx, lattice.first_order_dt, lattice.r, *(*lattice.q, 0)[:2]
        command = [self._folder / "stepper", *(1, *shape)[-3:], *model, steps, *files]
        wisdom = str(self._folder / f"wisdom-{shape[0]}")
        return list(map(float, self._launcher.output(RANKS, command, STEPPER_WISDOM=wisdom).split()))

    def contender(self, size: int, steps: int, name: str = "hexagonal") -> Contender:
        """Its step. Every lattice of one dimension costs it the same."""
        return lambda: {"times": self._run(name, (size,) * PRESETS[name].dimensions, steps + 2)[2:]}

    def difference(self, names: Iterable[str], size: tuple[int, ...]) -> float:
        """The most that its ψ differs from `--scheme paper` after 50 steps. Too much ends the benchmark."""
        differences, start, end = [], self._folder / "start", self._folder / "end"
        for name in names:
            with Simulation(name, size, scheme="paper", tile=50) as simulation:
                simulation.psi.tofile(start)
                simulation.step(50)
                end.unlink(missing_ok=True)
                self._run(name, size[::-1], 50, start, end)
                differences.append(np.abs(np.fromfile(end) - simulation.psi.ravel()).max())
        if max(differences) > 1e-10:
            raise SystemExit(f"the C baseline's density differs by {max(differences):g}")
        return float(max(differences))


def steps(launcher: Launcher, folder: Path, size: int, rounds: int) -> dict[str, Any]:
    """Seconds a step of every contender."""
    baseline = CBaseline(launcher, folder)
    difference = baseline.difference(LATTICES, (250, 192))

    def ours(name: str = "step", ranks: int = RANKS, **settings: Any) -> Contender:
        return launcher.worker(ranks, name, size=size, steps=7, **settings)

    contenders = {
        "plain": launcher.worker(RANKS, "plain", size=size, steps=3),
        "C": baseline.contender(size, 5),
        "paper": ours("passes", scheme="paper"),
        "paper, one rank": ours(ranks=1, scheme="paper"),
        "floors": ours("floors"),
    }
    for name in LATTICES:
        contenders[name] = ours(lattice=name)
        contenders[f"{name}, float32"] = ours(lattice=name, precision="single")
        contenders[f"{name}, growing"] = launcher.worker(
            RANKS, "growing", size=size, steps=20, lattice=name, precision="single"
        )
    return {"size": size, "difference from C": difference, "runs": interleave(contenders, rounds)}


def grown_field(launcher: Launcher, folder: Path, size: int) -> Path:
    """A .npy file of a young hexagonal polycrystal."""
    import h5py

    run, field = folder / "young", folder / "field.npy"
    launcher.output(
        RANKS, [*_HPCGRAIN, "run", f"--size={size}", "--tile=200", "--steps=10", "--frames=0", "-o", run]
    )
    with h5py.File(run / "checkpoint.h5") as checkpoint:
        np.save(field, checkpoint["psi"])
    return field


def extraction(launcher: Launcher, folder: Path, size: int, rounds: int) -> dict[str, Any]:
    """Whole processes, from a .npy file to the result on disk."""
    field = grown_field(launcher, folder, size)
    bare = [*_HPCGRAIN, "extract", field, "-o", folder / "result.h5", "--dx=0.8"]
    command = [*bare, "--fold=6", "--q=1", "--periodic"]
    serial = [sys.executable, "-m", "benchmarks.speed.serial_extraction"]
    for ranks in (1, RANKS):  # compiles and plans
        launcher.output(ranks, bare)
    launcher.output(RANKS, [*command, "--method=paper"])
    contenders = {
        "fft2": lambda: {"times": [float(launcher.output(0, [*serial, size]))]},
        "default": launcher.process(RANKS, command),
        "paper": launcher.process(RANKS, [*command, "--method=paper"]),
        "guessing": launcher.process(RANKS, bare),
        "one rank": launcher.process(1, command),
        "merge": launcher.process(
            0, [*_HPCGRAIN, "merge", folder / "result.h5", "--theta=3", "-o", folder / "m.h5"]
        ),
        "help": launcher.process(0, [*_HPCGRAIN, "--help"]),
    }
    runs = interleave(contenders, 2 * rounds + 1) | interleave(
        {"scipy": launcher.process(0, [*serial, field])}, 1
    )
    runs["default"]["bytes"] = launcher.peak_bytes(RANKS, command)
    return {"size": size, "runs": runs}


def sizes(launcher: Launcher, size: int, rounds: int) -> dict[str, Any]:
    """The step and the extraction from `size`/8 to 2·`size`, and with more and more grains."""
    sides, contenders = [size // 8, size // 4, size // 2, size, 2 * size], {}
    for side in sides:
        contenders[f"step {side}"] = launcher.worker(RANKS, "passes", size=side, steps=6, scheme="paper")
        contenders[f"extraction {side}"] = launcher.worker(RANKS, "extraction", size=side, steps=1)
    tiles = (200, 100, 60)
    for tile in tiles:
        contenders[f"tile {tile}"] = launcher.worker(RANKS, "extraction", size=size, steps=1, tile=tile)
    return {"size": size, "sides": sides, "tiles": tiles, "runs": interleave(contenders, rounds)}
