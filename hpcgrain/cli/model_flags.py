"""The flags that choose a model, which `run` and `crystal` share."""

import argparse
import tomllib
from pathlib import Path
from typing import Any

from ..core.lattices import PRESETS


def assignment(text: str) -> tuple[str, Any]:
    """`KEY=VALUE`, with the value as in a settings file. Plain text needs no quotes."""
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    name = name.strip().replace("-", "_")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        try:
            return name, float(value)  # such as -.5, which TOML does not take
        except ValueError:
            return name, value


def add_model_flags(parser: argparse.ArgumentParser) -> None:
    """SETTINGS.toml, --lattice, --model and --set."""
    add = parser.add_argument
    add("settings", nargs="?", metavar="SETTINGS.toml", help="file of settings; flags override it")
    add("--lattice", metavar="NAME", help=f"kind of crystal: {', '.join(PRESETS)} (default: hexagonal)")
    add(
        "--model",
        type=Path,
        dest="model_file",
        metavar="FILE.py",
        help="run this Python file, and use the hpcgrain.Model that it calls model",
    )
    add(
        "--set",
        type=assignment,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="any setting of docs/settings.md, or a number of your model; may be given many times",
    )
