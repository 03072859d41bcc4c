"""Grow a graphene sheet, heat it to 300 K in LAMMPS, and find its grains again.

    python examples/graphene.py [FOLDER] [--size 24] [--grains 6] [--seed 1]

It needs LAMMPS and its potentials: on Debian, `apt-get install lammps lammps-data`.
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import cKDTree

import hpcgrain

BOND = 1.85  # Å: atoms that are closer are bonded
LAMMPS = """
units metal
boundary p p p
atom_style atomic
read_data sheet.data
pair_style rebo
pair_coeff * * CH.rebo C
# The stress in the sheet, in N/m
variable xx equal -pxx*lz*1e-5
variable yy equal -pyy*lz*1e-5
thermo_style custom step temp pe pxx pyy

minimize 0 1e-2 300 3000
print "${xx} ${yy}" file stress.txt

velocity all create 300 1 mom yes
timestep 0.0005
fix heat all langevin 300 300 0.1 1 zero yes
fix move all nph x 0 0 1 y 0 0 1
thermo 500
run 4000
write_dump all custom hot.dump id type x y z modify sort id
"""


def bonds(points, cell):
    """The pairs of atoms that are bonded, in a periodic cell."""
    return cKDTree(points % cell, boxsize=cell).query_pairs(BOND)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("runs/graphene"))
    parser.add_argument("--size", type=float, default=24, help="in nm")
    parser.add_argument("--grains", type=int, default=6)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if not (lammps := shutil.which("lmp") or shutil.which("lmp_serial")):
        sys.exit("LAMMPS is not on the PATH. On Debian: apt-get install lammps lammps-data")
    folder = arguments.folder

    # Choose the grains. Their angles are spread out: a pair that differed by about the 2.5° at which
    # grains merge could count as two before heating, and as one after.
    random, count = np.random.default_rng(arguments.seed), arguments.grains
    angles = (np.arange(count) + random.uniform(0, 0.5, count)) * 60 / count
    centres = np.c_[random.uniform(0, arguments.size, (count, 2)), angles]
    folder.mkdir(parents=True, exist_ok=True)
    np.savetxt(folder / "centres.csv", centres, delimiter=",", header="x (nm),y (nm),angle", comments="")

    # Grow the sheet, with a box that follows it to zero stress, and write its atoms.
    simulation = hpcgrain.Simulation(
        "graphene", f"{arguments.size}nm", centres=folder / "centres.csv", relax_box=True
    )
    simulation.advance(2000)
    sheet, grown = simulation.write_atoms(folder / "sheet.data"), simulation.extract()
    print(f"{sheet['atoms']} atoms in {sheet['grains']} grains; rings: {sheet['rings']}")

    # Minimise and heat them.
    (folder / "in.lammps").write_text(LAMMPS)
    environment = {"LAMMPS_POTENTIALS": "/usr/share/lammps/potentials"} | dict(os.environ)
    subprocess.run([lammps, "-in", "in.lammps", "-screen", "none"], cwd=folder, env=environment, check=True)
    print("stress after minimising: {:.2f} and {:.2f} N/m".format(*np.loadtxt(folder / "stress.txt")))

    # Compare the bonds.
    cold = np.loadtxt((folder / "sheet.data").read_text().partition("Atoms # atomic")[2].splitlines())[:, 2:]
    hot = np.loadtxt(folder / "hot.dump", skiprows=9)[:, 2:]
    hot_cell = np.ptp(np.loadtxt(folder / "hot.dump", skiprows=5, max_rows=3), axis=1)
    before, after = bonds(cold, [*sheet["cell"], hot_cell[2]]), bonds(hot, hot_cell)
    print(f"of {len(before)} bonds, {len(before - after)} broke; {len(after - before)} are new")

    # Compare the grains, atom by atom: every atom stands for the same area.
    heated = hpcgrain.extract(folder / "hot.dump", unit="Å")
    first = grown.label_at(*(cold[:, :2] / sheet["angstrom"]).T)
    second = heated.label_at(*hot[:, :2].T)
    overlap = np.zeros((first.max() + 1, second.max() + 1), int)
    np.add.at(overlap, (first, second), 1)
    mutual = (overlap == overlap.max(axis=0)) & (overlap == overlap.max(axis=1, keepdims=True))
    share = overlap[1:, 1:][mutual[1:, 1:]].sum() / len(first)
    print(
        f"{len(heated.grains['id'])} grains at 300 K; {share:.1%} of the area is in the same grain as before"
    )

    figure, axes = plt.subplots(1, 3, figsize=(13, 3.7), layout="constrained")
    grown.plot(ax=axes[0]).set_title("PFC density")
    heated.plot(ax=axes[2]).set_title("atoms at 300 K")
    corner = cold[np.argmax(np.abs(hot[:, 2] - hot[:, 2].mean())), :2].clip(20, np.array(sheet["cell"]) - 20)
    ends = cold[np.array(sorted(before))][..., :2]
    shown = (np.abs(ends - corner) < 22).all(axis=(1, 2))
    axes[1].plot(*ends[shown].T, color="0.2", linewidth=1)
    axes[1].set(aspect=1, title="bonds of the exported atoms", xlabel="x (Å)", ylabel="y (Å)")
    figure.savefig(folder / "graphene.png", dpi=90)
    print(f"picture: {folder / 'graphene.png'}")


if __name__ == "__main__":
    main()
