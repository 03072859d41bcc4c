"""This checkout against release 1.0, which is taken from git's history. The two take turns."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from .launching import Contender, Launcher, interleave
from .record import ROOT, Record, table
from .speed import RANKS, grown_field

RELEASE = "405715023c1c3eb8efac2b53a8ea5e6b63f3d7b9"
_SINGLE = {"precision": "single"}
_STEPS = {
    "a step of `--scheme paper`, float64": {"scheme": "paper"},
    "the same in float32": {"scheme": "paper"} | _SINGLE,
    "a default step, hexagonal, float32": _SINGLE,
    "a default step, 12-fold, float32": {"lattice": "dodecagonal"} | _SINGLE,
    "the same in a run to a `--time`": {"lattice": "dodecagonal", "timed": True} | _SINGLE,
    "`--scheme paper`, float64, every transpose a message": {"scheme": "paper", "sharing": "1"},
}


def checked_out(folder: Path) -> Path:
    """A folder for PYTHONPATH that holds the release."""
    source = subprocess.run(
        ["git", "archive", RELEASE, "hpcgrain"], cwd=ROOT, capture_output=True, check=True
    )
    subprocess.run(["tar", "-x", "-C", folder], input=source.stdout, check=True)
    return folder


def _atoms(path: Path, count: int) -> Path:
    """A LAMMPS dump of a triangular polycrystal with about so many atoms."""
    from scipy.spatial import cKDTree

    random, side = np.random.default_rng(0), (count * 0.75**0.5) ** 0.5
    centres = random.uniform(0, side, (count // 5000, 2))
    tree, (i, j), parts = cKDTree(centres, boxsize=side), np.mgrid[-130:130, -130:130].reshape(2, -1), []
    for grain, centre in enumerate(centres):
        z = (i + j * np.exp(1j * np.pi / 3)) * np.exp(1j * random.uniform(0, 1.05))
        points = (np.c_[z.real, z.imag] + centre) % side
        distances, nearest = tree.query(points, k=2)
        parts.append(points[(nearest[:, 0] == grain) & (np.diff(distances)[:, 0] > 0.6)])
    points = np.concatenate(parts)
    head = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(points)}\nITEM: BOX BOUNDS pp pp pp\n"
    head += f"0 {side}\n0 {side}\n-1 1\nITEM: ATOMS id type x y z"
    np.savetxt(path, np.c_[np.arange(len(points)) + 1, points], "%d 1 %.4f %.4f 0", header=head, comments="")
    return path


def measure(launcher: Launcher, folder: Path, size: int, rounds: int) -> dict[str, Any]:
    """Seconds of each task, then and now."""
    sides, command = (
        {"then": launcher.within(checked_out(folder)), "now": launcher},
        [sys.executable, "-Pm", "hpcgrain"],
    )
    extract = [*command, "extract", "-o", folder / "result.h5"]
    processes = {
        "`hpcgrain extract`, the whole process": [*extract, grown_field(launcher, folder, size), "--dx=0.8"],
        "a million atoms, from file to tables": [*extract, _atoms(folder / "md.dump", size**2 // 64)],
    }

    def checkpoint(side: Launcher, out: Path) -> Contender:
        def timed() -> dict[str, Any]:
            flags = [f"--size={size}", "--steps=1", "--frames=0", "--json", "-o", out]
            seconds = json.loads(side.output(RANKS, [*command, "run", *flags]))["checkpoint_seconds"]
            subprocess.run(["rm", "-r", out], check=True)
            return {"times": [seconds]}

        return timed

    contenders = {}
    for task, settings in _STEPS.items():
        contenders |= {
            f"{task}|{n}": s.worker(RANKS, "step", size=size, steps=8, **settings) for n, s in sides.items()
        }
    for task, words in processes.items():
        contenders |= {f"{task}|{name}": side.process(RANKS, words) for name, side in sides.items()}
        for name in sides:  # compiles and plans
            contenders[f"{task}|{name}"]()
    contenders |= {
        f"a float64 checkpoint on a local disk|{n}": checkpoint(s, folder / n) for n, s in sides.items()
    }
    return {"size": size, "runs": interleave(contenders, rounds)}


def publish(record: Record, numbers: dict[str, Any]) -> None:
    """Fill in the table."""
    runs, rows = numbers["runs"], []
    for task in dict.fromkeys(name.partition("|")[0] for name in runs):
        then, now = (runs[f"{task}|{side}"]["seconds"] for side in ("then", "now"))
        rows.append([task, f"{then:.3g}", f"{now:.3g}", f"{then / now:.2f}×"])
    header = [f"{numbers['size']}²", "release 1.0, s", "now, s", "times as fast"]
    record.fill("performance.md", "release", table(header, rows))
