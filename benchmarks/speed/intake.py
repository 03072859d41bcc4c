"""What the input side costs: the time of detection, and each rank's peak memory.

python -m benchmarks.speed.intake detection [SIDE]
mpiexec -n 4 python -m benchmarks.speed.intake memory FILE
"""

import resource
import sys
import time

import numpy as np
from mpi4py import MPI

import hpcgrain


def detection(side=8192):
    """Extract sixteen hexagonal grains with the lattice given and with it worked out, taking turns."""
    x = 0.8 * np.arange(side := int(side), dtype=np.float32)
    psi, rng = np.zeros((side, side), np.float32), np.random.default_rng(0)
    for rows in np.array_split(np.arange(side), 4):
        for columns in np.array_split(np.arange(side), 4):
            for angle in np.float32(rng.uniform(0, np.pi) + np.arange(3) * np.pi / 3):
                phase = x[columns] * np.cos(angle) + x[rows, None] * np.sin(angle)
                psi[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1] += np.cos(phase)
    seconds = {"given": [], "worked out": []}
    for name in ("given", "worked out") * 2 + ("given",):
        began = time.perf_counter()
        hpcgrain.extract(psi, dx=0.8, periodic=True, **({"fold": 6, "q": 1} if name == "given" else {}))
        seconds[name].append(round(time.perf_counter() - began, 2))
    print(seconds, f"detection adds {min(seconds['worked out']) / min(seconds['given']) - 1:.0%}")


def memory(path):
    """Extract a file, and print the peak of each rank in MB."""
    hpcgrain.extract(path)
    if peaks := MPI.COMM_WORLD.gather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024):
        print(peaks)


if __name__ == "__main__":
    {"detection": detection, "memory": memory}[sys.argv[1]](*sys.argv[2:])
