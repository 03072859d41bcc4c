"""Write a made-up copper polycrystal as a LAMMPS dump: python examples/copper.py copper.dump"""

import itertools
import sys

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

A, SIDE, GRAINS = 3.615, 80.0, 12  # the lattice constant and the box, in Å
TWIN = Rotation.from_rotvec(np.full(3, np.pi / 3 / np.sqrt(3)))  # 60° about [111]

rng = np.random.default_rng(3)
centres = rng.uniform(0, SIDE, (GRAINS, 3))
nearest = cKDTree(centres, boxsize=SIDE)
sites = np.array([site for site in itertools.product(range(-32, 33), repeat=3) if sum(site) % 2 == 0])
parts = []
for grain, (centre, turn) in enumerate(zip(centres, Rotation.from_quat(rng.normal(size=(GRAINS, 4))))):
    # Every fourth grain is twinned above its central (111) plane.
    is_twin = (sites.sum(axis=1) > 0) & (grain % 4 == 0)
    offsets = turn.apply(np.where(is_twin[:, None], TWIN.apply(sites), sites) * A / 2)
    points = (centre + offsets[np.abs(offsets).max(axis=1) < SIDE / 2]) % SIDE
    parts.append(points[nearest.query(points)[1] == grain])
atoms = np.concatenate(parts)
atoms = np.delete(atoms, cKDTree(atoms, boxsize=SIDE).query_pairs(A / 2, output_type="ndarray")[:, 1], axis=0)
atoms += rng.normal(0, 0.15, atoms.shape)  # heat

head = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(atoms)}\nITEM: BOX BOUNDS pp pp pp\n"
head += f"0 {SIDE}\n" * 3 + "ITEM: ATOMS id type x y z"
np.savetxt(sys.argv[1], np.c_[1 : len(atoms) + 1, atoms], "%d 1 %.3f %.3f %.3f", header=head, comments="")
