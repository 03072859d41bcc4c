"""Find a model's perfect crystal, its elastic constants, its rivals, and where it coexists with the liquid.

examples:
  hpcgrain crystal --lattice hexagonal --set r=-0.25
  hpcgrain crystal --model mine.py --json
  hpcgrain crystal --diagram mean_density=-0.45:0 r=-0.4:-0.02 -o phases.png
"""

import argparse
from pathlib import Path
from typing import Any

from ..core.console import print_json, say
from ..core.errors import InputError
from ..storage.settings_file import read_settings
from .model_flags import add_model_flags


def span(text: str) -> tuple[str, float, float]:
    """`KEY=FROM:TO`."""
    name, _, ends = text.partition("=")
    try:
        low, high = sorted(map(float, ends.split(":")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=FROM:TO") from None
    return name.replace("-", "_"), low, high


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    add_model_flags(parser)
    add = parser.add_argument
    add(
        "--diagram", type=span, nargs=2, metavar="KEY=FROM:TO", help="draw the lowest phase over two settings"
    )
    add(
        "--points",
        type=int,
        default=20,
        metavar="N",
        help="points along each side of the diagram (default: 20)",
    )
    add("-o", "--out", type=Path, metavar="FILE.png", help="where the diagram goes")


def main(arguments: argparse.Namespace) -> None:
    """Run the command."""
    from ..parallel.team import alone
    from ..settings.changes import with_model
    from ..workflows.crystal import describe
    from ..workflows.model_file import load_model

    if bool(arguments.diagram) != bool(arguments.out):
        raise InputError("--diagram and -o FILE.png go together: give both, or neither")
    given = read_settings(arguments.settings) if arguments.settings else {}
    given |= dict(arguments.set) | ({"lattice": arguments.lattice} if arguments.lattice else {})
    given = with_model(given, load_model(alone(), arguments.model_file))
    found = _draw(given, arguments) if arguments.diagram else describe(given)
    if arguments.json:
        print_json(found)
    elif not arguments.diagram:
        _tell(found)


def _draw(given: dict[str, Any], arguments: argparse.Namespace) -> dict[str, Any]:
    import numpy as np

    from ..report.phase_diagram import write_phase_diagram
    from ..storage.files import check_writable
    from ..workflows.crystal import lowest_phases

    if not 2 <= arguments.points <= 200:
        raise InputError(f"--points is {arguments.points}, but must be from 2 to 200")
    axes = {name: np.linspace(a, b, arguments.points).tolist() for name, a, b in arguments.diagram if a < b}
    if len(axes) < 2:
        raise InputError("--diagram needs two different settings, each with two different ends")
    if arguments.out.suffix.lower() != ".png":
        raise InputError(f"the diagram is a picture, so {arguments.out} must end in .png")
    check_writable(arguments.out.parent, arguments.out)
    write_phase_diagram(arguments.out, axes, lowest := lowest_phases(given, axes))
    say(f"wrote {arguments.out}")
    return {"file": arguments.out, "axes": axes, "lowest": lowest}


def _tell(found: dict[str, Any]) -> None:
    if found["free_energy"] is None:
        print(f"{found['lattice']}: melts at this density")
    else:
        constant, energy = found["lattice_constant"], found["free_energy"]
        print(f"{found['lattice']}: lattice constant {constant:.5g}, free energy {energy:.8g}")
        print("elastic constants: c11 {c11:.4g}, c12 {c12:.4g}, c44 {c44:.4g}".format(**found))
        print(
            "along x: Young's modulus {youngs_modulus:.4g}, Poisson's ratio {poisson_ratio:.3f}".format(
                **found
            )
        )
    if found.get("solid_density") is not None:
        print(f"coexistence: solid at {found['solid_density']:.4f}, liquid at {found['liquid_density']:.4f}")
    print("free energies, from the lowest:")
    for name, energy in found["free_energies"].items():
        print(f"  {name:12} {energy:.8g}")
