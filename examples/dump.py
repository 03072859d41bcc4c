"""Write a made-up LAMMPS dump of polycrystalline graphene, to try `hpcgrain extract` on.

    python examples/dump.py sheet.dump

No molecular dynamics is run. The atoms are those of a PFC sheet at four times, each moved a little at
random, as heat would move it.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import hpcgrain

FRAMES = 4
SHAKE = 0.06  # Å: the standard deviation of each coordinate
HEADER = """\
ITEM: TIMESTEP
{step}
ITEM: NUMBER OF ATOMS
{count}
ITEM: BOX BOUNDS pp pp pp
0 {width}
0 {height}
-10 10
ITEM: ATOMS id type x y z
"""


def atoms(simulation):
    """The positions [n, 3] and the cell's two sides, in Å."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sheet.xyz"
        cell = simulation.write_atoms(path)["cell"]
        return np.loadtxt(path, skiprows=2, usecols=(1, 2, 3)), cell


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path, help="the dump to write")
    out, random = parser.parse_args().out, np.random.default_rng(1)
    with hpcgrain.Simulation("graphene", "14nm", seed=2, grains=6) as simulation, out.open("w") as dump:
        for frame in range(FRAMES):
            simulation.advance(150)
            positions, (width, height) = atoms(simulation)
            positions += random.normal(0, SHAKE, positions.shape)
            dump.write(HEADER.format(step=1000 * frame, count=len(positions), width=width, height=height))
            for number, (x, y, z) in enumerate(positions, 1):
                dump.write(f"{number} 1 {x:.3f} {y:.3f} {z:.3f}\n")


if __name__ == "__main__":
    main()
