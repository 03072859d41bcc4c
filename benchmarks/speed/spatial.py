"""The three-dimensional step against its baselines and its peers, and its cost by size.

PEERS_PYTHON names a Python that has `comfit` and `pypfc`. Without it, they are left out.
"""

import json
import os
from pathlib import Path
from typing import Any

from ..launching import Contender, Launcher, interleave
from ..record import ROOT, Record, table, timed
from .planar import RANKS, CBaseline

_LABELS = {
    "ComFiT": "ComFiT, one process",
    "pyPFC": "pyPFC on the CPU, two threads",
    "plain": "plain: `PFFT` and NumPy",
    "C": "C with FFTW-MPI",
    "paper": "**hpcgrain, `--scheme paper`**",
    "paper, one rank": "the same on one rank",
    "paper, float32": "the same in float32, on two",
    "default": "default scheme",
    "default, float32": "the same in float32",
}


def measure(launcher: Launcher, folder: Path, quick: bool) -> dict[str, Any]:
    """bcc on 256³ points, and in float32 from 128³ to 768³."""
    size, sides, rounds = (128, (64, 128), 1) if quick else (256, (128, 256, 512, 768), 3)
    baseline = CBaseline(launcher, folder)

    def ours(ranks: int = RANKS, size: int = size, **settings: Any) -> Contender:
        steps = max(3, 3 * 10**8 // size**3)
        return launcher.worker(ranks, "step", lattice="bcc", size=size, steps=steps, **settings)

    def peer(name: str) -> Contender:
        command = [os.environ["PEERS_PYTHON"], ROOT / "benchmarks/speed/peers.py", name, size]
        threads = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS"), str(RANKS))
        return lambda: json.loads(launcher.output(0, command, **threads).splitlines()[-1])

    contenders = {
        "plain": launcher.worker(RANKS, "plain", lattice="bcc", size=size, steps=3),
        "C": baseline.contender(size, 5, "bcc"),
        "paper": ours(scheme="paper"),
        "paper, one rank": ours(1, scheme="paper"),
        "paper, float32": ours(scheme="paper", precision="single"),
        "default": ours(),
        "default, float32": ours(precision="single"),
    }
    once = {f"float32 {side}": ours(size=side, scheme="paper", precision="single") for side in sides}
    once |= {name: peer(name) for name in ("ComFiT", "pyPFC") if "PEERS_PYTHON" in os.environ}
    difference = baseline.difference(["bcc", "icosahedral"], (40, 36, 30))
    runs = interleave(contenders, rounds) | interleave(once, 1)
    return {"size": size, "sides": sides, "difference from C": difference, "runs": runs}


def publish(record: Record, numbers: dict[str, Any]) -> None:
    """Two tables of docs/performance.md."""
    runs, sides = numbers["runs"], numbers["sides"]
    rows = [
        [label, timed(run, 1, 1e3)]
        + [f"{runs[baseline]['seconds'] / run['seconds']:.2f}×" for baseline in ("plain", "C")]
        for name, label in _LABELS.items()
        if (run := runs.get(name))
    ]
    text = table([f"bcc, {numbers['size']}³", "ms a step", "over plain", "over C"], rows)
    text += f"\n\nAfter 50 steps, the C program's ψ differs by {numbers['difference from C']:.0e}."
    record.fill("performance.md", "spatial", text)
    costs = [f"{runs[f'float32 {n}']['seconds'] / n**3 * 1e9:.2f}" for n in sides]
    memory = [f"{sum(runs[f'float32 {n}']['bytes']) / 1e9:.2f}" for n in sides]
    header = ["`--scheme paper`, float32", *(f"{n}³" for n in sides)]
    record.fill("performance.md", "cubes", table(header, [["ns a point", *costs], ["GB in all", *memory]]))
