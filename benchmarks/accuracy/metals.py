"""Polycrystals that LAMMPS has relaxed and heated, as dumps in a folder. `grains_3d.py metals` scores them.

    python benchmarks/accuracy/metals.py FOLDER [NAME ...]

It needs the program `lmp`, and its potentials in $LAMMPS_POTENTIALS.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
import solids

_COPPER = "fcc", 3.615, "eam", "Cu_u3.eam"
# The lattice, its constant and its potential; the cells across, the grains, and each temperature in turn.
SAMPLES = {
    "copper": (*_COPPER, 22, 10, (300, 1100)),
    "copper-twins": (*_COPPER, 24, 4, (300, 900)),
    "copper-film": (*_COPPER, 20, 6, (300, 1000)),
    "iron": ("bcc", 2.855, "eam/fs", "Fe_mm.eam.fs Fe", 24, 8, (300, 1400)),
    "magnesium": ("hcp", 3.184, "eam/fs", "Mg_mm.eam.fs Mg", 24, 6, (300, 750)),
    "silicon": ("diamond", 5.431, "sw", "Si.sw Si", 15, 6, (300, 1300)),
}
_TWIN_LAYERS, _STEPS = 9, 400


def make(folder: Path, name: str) -> None:
    """Write NAME-TEMPERATURE.dump, and the grain in which each atom began to NAME.npy."""
    lattice, a, style, potential, cells, count, temperatures = SAMPLES[name]
    grains, is_film = solids.voronoi(cells * a, count, seed=len(name)), name.endswith("film")
    if name.endswith("twins"):
        grains = solids.twinned(grains, _TWIN_LAYERS * a / 3**0.5)
    points, owners = solids.atoms_of(grains, lattice, a, 0.01)
    np.save(folder / f"{name}.npy", owners)
    bounds = "".join(f"0 {cells * a + 30 * (is_film and x == 'z')} {x}lo {x}hi\n" for x in "xyz")
    rows = np.c_[np.arange(len(points)) + 1, points + (0, 0, 15 * is_film)]
    head = f"{name}\n\n{len(points)} atoms\n1 atom types\n{bounds}\nAtoms # atomic\n"
    np.savetxt(folder / f"{name}.data", rows, "%d 1 %.4f %.4f %.4f", header=head, comments="")
    script = f"""units metal
        boundary p p {"f" if is_film else "p"}
        read_data {name}.data
        mass 1 28
        pair_style {style}
        pair_coeff * * {potential}
        neighbor 1 bin
        neigh_modify delay 0
        minimize 0 0 30 60
        timestep {0.003 if name in ("silicon", "magnesium") else 0.005}
        fix move all nph {"x 0 0 1 y 0 0 1" if is_film else "iso 0 0 1"}
        """
    for heat in temperatures:
        script += f"""velocity all create {heat} 1
            fix bath all langevin {heat} {heat} 0.2 1 zero yes
            run {_STEPS}
            write_dump all custom {name}-{heat}.dump id type x y z modify sort id
            """
    environment = {"LAMMPS_POTENTIALS": "/usr/share/lammps/potentials", **os.environ}
    command = ["lmp", "-log", f"{name}.log", "-screen", "none"]
    subprocess.run(command, input=script, text=True, cwd=folder, env=environment, check=True)


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    for sample in sys.argv[2:] or SAMPLES:
        make(Path(sys.argv[1]), sample)
