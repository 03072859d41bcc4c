"""The accuracy and the speed of grains in three dimensions, for docs/validation.md.

    python -m benchmarks.accuracy.grains_3d planted|shapes|metals|atoms|frame --folder FOLDER [--ovito PYTHON]

FOLDER keeps the samples between calls. `metals` and `atoms` need a Python that has the package ovito.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..record import ROOT, Record, table
from . import metals
from .metals import solids

_MPIEXEC = ["mpiexec", "-n", "2", sys.executable]
_FRAME = """
import json, pathlib, time
from mpi4py import MPI
import hpcgrain

def memory(name):
    (line,) = (line for line in open("/proc/self/status") if line.startswith(name))
    return MPI.COMM_WORLD.allreduce(int(line.split()[1]) * 1024)

def seconds(work):
    MPI.COMM_WORLD.Barrier()
    start = time.perf_counter()
    work()
    return MPI.COMM_WORLD.allreduce(time.perf_counter() - start, MPI.MAX)

with hpcgrain.Simulation("bcc", size=64, grains=2) as small:
    small.step(2)
    small.extract()
with hpcgrain.Simulation("bcc", size=512, grains=100) as run:
    run.step(3)
    step, before = seconds(lambda: run.step(5)) / 5, memory("VmRSS")
    pathlib.Path("/proc/self/clear_refs").write_text("5")  # the peak so far is the start's
    numbers = {"step": step, "frame": seconds(run.extract), "bytes": (memory("VmHWM") - before) / 512**3}
if not MPI.COMM_WORLD.rank:
    print(json.dumps(numbers))
"""


def _extracted(path: Path) -> tuple[Any, np.ndarray]:
    """The result of a file of atoms, with no flags, and each atom's grain."""
    from hpcgrain.detection.frames import read_sample
    from hpcgrain.detection.space.membership import grains_of_atoms
    from hpcgrain.parallel.team import alone
    from hpcgrain.readers.request import Request
    from hpcgrain.workflows.extracting import extract_sample

    found = extract_sample(alone(), lambda: read_sample(path, Request()), Request())
    return found.result, grains_of_atoms(alone(), found.cloud, found.result)


def _of_atoms(
    folder: Path, points: np.ndarray, cell: np.ndarray, faces: str = "pp pp pp"
) -> tuple[Any, np.ndarray]:
    (path := folder / "sample.dump").unlink(missing_ok=True)
    solids.write_dump(path, points, cell, faces)
    return _extracted(path)


def planted(folder: Path, _: str) -> str:
    """Voronoi polycrystals of shaken atoms, three seeds of each."""
    rows = []
    for lattice, a in (("fcc", 3.6), ("bcc", 2.86), ("hcp", 2.55)):
        for shake in (0.05, 0.1, 0.15):
            counts, shares, errors = [], [], []
            for seed in range(3):
                grains = solids.voronoi(90, 12, seed)
                points, owners = solids.atoms_of(grains, lattice, a, shake, seed)
                result, found = _of_atoms(folder, points, grains.cell)
                share, labels = solids.matched(owners, found)
                turns = solids.turns_of(result.orientations.take(labels - 1, axis=0, mode="clip"))
                errors += map(solids.degrees_between, grains.rotations, turns, [lattice] * 12)
                counts, shares = [*counts, len(result.extents)], [*shares, share]
            rows.append(
                [
                    lattice,
                    shake,
                    f"{sum(counts)} of 36",
                    f"{np.mean(shares):.1%}",
                    f"{np.median(errors):.2f}°",
                ]
            )
    return table(["lattice", "shaken by", "grains found", "atoms in the right grain", "median error"], rows)


def shapes(folder: Path, _: str) -> str:
    """Spheres in fields, and twins through a block of atoms, in four orientations each."""
    import hpcgrain

    rows, turns = [], Rotation.random(8, random_state=0)
    for radius in (30, 45, 70):
        errors = []
        for n in range(4):
            grains = solids.placed(
                180, [turns[n], turns[n + 4]], lambda x, r=radius: 1 * (np.linalg.norm(x, axis=1) > r)
            )
            result = hpcgrain.extract(solids.field_of(grains, "bcc", (90,) * 3), dimensions=3, dx=2)
            volume, area = (
                result.grains[name][result.label_at(90, 90, 90) - 1] for name in ("volume", "surface_area")
            )
            errors.append([volume / (4 / 3 * np.pi * radius**3) - 1, area / (4 * np.pi * radius**2) - 1])
        volume, area = np.mean(errors, axis=0)
        rows.append(
            [
                f"a sphere {2 * radius / 8.886:.0f} cells across",
                f"volume {volume:+.1%}, area {area:+.1%}".replace("-", "−"),
            ]
        )
    for layers in (1, 2, 3, 4):
        found = 0
        for turn in turns[:4]:
            block = solids.placed(54, [turn], lambda points: np.zeros(len(points), int))
            points = solids.atoms_of(solids.twinned(block, layers * 3.6 / 3**0.5), "fcc", 3.6)[0]
            found += _of_atoms(folder, points, block.cell, "ff ff ff")[0].boundaries["twin"].any()
        rows.append(
            [
                "a stacking fault" if layers == 1 else f"a twin {layers} layers thick",
                f"a twin in {found} of 4",
            ]
        )
    return table(["planted", "found"], rows)


def _ovito(python: str, dump: Path, lattice: str, rmsd: float) -> np.ndarray:
    out = dump.with_suffix(".ovito.npy")
    subprocess.run(
        [python, ROOT / "benchmarks/accuracy/ovito_grains.py", dump, lattice, str(rmsd), out], check=True
    )
    return np.load(out)


def relaxed(folder: Path, ovito: str) -> str:
    """The samples of `metals.py`. An atom is *kept* if it is in the grain in which it was planted."""
    rows = []
    for name, (lattice, *_, temperatures) in metals.SAMPLES.items():
        if not (folder / f"{name}-{temperatures[-1]}.dump").exists():
            metals.make(folder, name)
        owners = np.load(folder / f"{name}.npy")
        for heat in temperatures:
            dump = folder / f"{name}-{heat}.dump"
            found = _extracted(dump)[1], _ovito(ovito, dump, lattice, 0.1), _ovito(ovito, dump, lattice, 0)
            cells = [f"{grains.max()}, {solids.matched(owners, grains)[0]:.0%}" for grains in found]
            rows.append(
                [
                    f"{name.replace('-', ' ')}, {heat} K",
                    owners.max() + 1,
                    *cells,
                    np.bincount(found[0])[1:].min(),
                ]
            )
    return table(
        ["sample", "planted", "hpcgrain", "OVITO", "OVITO, no RMSD limit", "atoms in our smallest"], rows
    )


def big_dump(folder: Path, millions: int) -> Path:
    """A million atoms of copper in 80 grains, or so many copies of them in two rows."""
    if not (path := folder / f"copper-{millions}M.dump").exists():
        grains, copies = solids.voronoi(229.4, 80, seed=1), (-(-millions // 2), min(millions, 2), 1)
        points = solids.atoms_of(grains, "fcc", 3.6)[0]
        points = np.concatenate([points + shift @ grains.cell for shift in np.ndindex(copies)])
        solids.write_dump(path, points, grains.cell * copies)
    return path


def _seconds(work: Any, *arguments: Any) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def atoms(folder: Path, ovito: str) -> str:
    """From the command's start to its end, on two cores."""

    def extract(path: Path, *flags: str) -> None:
        subprocess.run(
            [*_MPIEXEC, "-m", "hpcgrain", "extract", path, "-o", folder / "big.h5", *flags], check=True
        )

    small, large, bare = big_dump(folder, 1), big_dump(folder, 10), ("--no-xyz", "--no-picture")
    extract(small)  # which compiles
    times = {
        "OVITO, 1 million atoms": _seconds(_ovito, ovito, small, "fcc", 0.1),
        "hpcgrain, 1 million, to the tables": _seconds(extract, small, *bare),
        "the same, with the picture and each atom's grain": _seconds(extract, small),
        "hpcgrain, 10 million, to the tables": _seconds(extract, large, *bare),
    }
    return table(["work", "seconds"], [[name, f"{seconds:.1f}"] for name, seconds in times.items()])


def frame(*_: Any) -> str:
    """A frame of a bcc run on 512³ points, on two ranks."""
    found = json.loads(subprocess.run([*_MPIEXEC, "-c", _FRAME], check=True, stdout=subprocess.PIPE).stdout)
    row = [
        f"{found['step']:.2f} s",
        f"{found['frame']:.1f} s",
        f"{found['frame'] / found['step']:.0f}",
        f"{found['bytes']:.1f}",
    ]
    return table(["a step", "a frame", "steps for a frame", "more bytes a point"], [row])


if __name__ == "__main__":
    studies = {"planted": planted, "shapes": shapes, "metals": relaxed, "atoms": atoms, "frame": frame}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("--folder", type=Path, default=ROOT / "runs" / "grains-3d")
    parser.add_argument("--ovito", default=sys.executable, metavar="PYTHON")
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    Record().fill("validation.md", f"3d {given.study}", studies[given.study](given.folder, given.ovito))
