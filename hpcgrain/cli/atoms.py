"""Turn a run's density into atoms, as a LAMMPS data file (.data) or as extended XYZ (.xyz), in Å.

A honeycomb becomes graphene, with three bonds to each atom. Any other lattice gets an atom on each peak,
and needs --lattice-constant, or for bcc and fcc an --element of that structure.
XYZ also holds each atom's grain and orientation, for OVITO.

examples:
  hpcgrain atoms sheet -o sheet.data
  hpcgrain atoms poly/checkpoint.h5 --lattice-constant 2.56 --element Cu -o layer.xyz
  hpcgrain atoms iron --element Fe -o iron.data
"""

import argparse
from pathlib import Path

from ..core.console import print_json, say

PARALLEL = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    add = parser.add_argument
    add("source", type=Path, metavar="SOURCE", help="a run folder, or a checkpoint")
    add(
        "-o",
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="the file to write, ending in .data or .xyz",
    )
    add(
        "--lattice-constant",
        type=float,
        metavar="A",
        help="lattice constant in Å (default: 2.46 for a honeycomb, and the element's for bcc and fcc)",
    )
    add("--model", type=Path, metavar="FILE.py", help="the model that the run was given, if it is your own")
    add(
        "--element",
        metavar="SYMBOL",
        help="chemical element of the atoms (default: C for a honeycomb, and otherwise X)",
    )


def main(arguments: argparse.Namespace) -> None:
    """Run the command."""
    from ..parallel.world import world
    from ..report.atom_files import is_xyz
    from ..storage.files import check_writable
    from ..workflows.atoms import export_atoms
    from ..workflows.evolution import Evolution
    from ..workflows.model_file import load_model

    is_xyz(arguments.out)  # before the slow part
    world().on_root(lambda: check_writable(arguments.out.parent, arguments.out))
    evolution = Evolution.resumed(world(), arguments.source, load_model(world(), arguments.model))
    outcome = export_atoms(evolution, arguments.out, arguments.lattice_constant, arguments.element)
    sides = " × ".join(f"{side:.2f}" for side in outcome["cell"])
    say(f"wrote {outcome['file']}: {outcome['atoms']:,} atoms in {sides} Å; grains: {outcome['grains']}")
    if rings := outcome["rings"]:
        say(
            "rings by their number of atoms: "
            + ", ".join(f"{name}: {count:,}" for name, count in rings.items())
        )
    for pair, count in outcome.get("bonds", {}).items():
        say(f"{pair} bonds: {count:,}")
    if arguments.json:
        print_json(outcome)
