"""This checkout against the last release, which is taken from git's history. The two take turns.

python -m benchmarks.speed.release [ROUNDS] [WORD ...]     only the tasks with one of the words in their names
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from ..launching import Contender, Launcher, interleave
from ..record import ROOT, table
from .planar import RANKS, grown_field

RELEASE = "2922eec6d5ebec22b6e297ffa8c7f14a072fa63f"
_HPCGRAIN = [sys.executable, "-Pm", "hpcgrain"]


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


def _tasks(side: Launcher, folder: Path) -> dict[str, Contender]:
    def anew(*flags: str, cache: bool = True) -> Contender:
        script = 'rm -rf "$0/run" "$0/cache"; ' + ("" if cache else 'HPCGRAIN_CACHE="$0/cache" ') + '"$@"'
        run = side.line(RANKS, [*_HPCGRAIN, "run", *flags, "-o", folder / "run"])
        return side.process(0, ["sh", "-c", script, folder, *run])

    extract, paper = [*_HPCGRAIN, "extract", "-o", folder / "result.h5"], {"size": 8192, "scheme": "paper"}
    return {
        "extract, 8192²": side.process(RANKS, [*extract, folder / "field.npy", "--dx=0.8"]),
        "first start": anew("--size=512", "--time=1000", "--frames=1", cache=False),
        "step, float64": side.worker(RANKS, "step", steps=8, **paper),
        "step, float32": side.worker(RANKS, "step", steps=8, precision="single", **paper),
        "a million atoms": side.process(RANKS, [*extract, folder / "md.dump"]),
        "long run, 4096²": anew("--size=4096", "--time=2e6", "--precision=single", "--frames=21"),
    }


def main(rounds: str = "3", *words: str) -> None:
    """Print the seconds of each task, then and now."""
    with tempfile.TemporaryDirectory() as name:
        folder, launcher, rows = Path(name), Launcher(), []
        grown_field(launcher, folder, 8192)
        _atoms(folder / "md.dump", 2**20)
        sides = [_tasks(side, folder) for side in (launcher.within(checked_out(folder)), launcher)]
        for task in (task for task in sides[0] if any(word in task for word in words or [""])):
            contenders = {f"{task}, {when}": side[task] for when, side in zip(("then", "now"), sides)}
            if "long" not in task and "first" not in task:
                interleave(contenders, 1)  # compiles
            then, now = (run["seconds"] for run in interleave(contenders, int(rounds)).values())
            rows.append([task, f"{then:.3g}", f"{now:.3g}", f"{then / now:.2f}×"])
    print(table(["", "last release, s", "now, s", "times as fast"], rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
