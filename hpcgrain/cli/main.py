"""`hpcgrain COMMAND`: parse, call the command's module, and turn errors into exit statuses.

A command's module has a docstring (its help, with an example), `add_arguments(parser)` and
`main(arguments)`, which returns an exit status or None. It sets `PARALLEL` if every rank is to run it.
It imports NumPy and the rest only inside `main`, so that help is instant.
"""

import argparse
import atexit
import contextlib
import gc
import os
import sys
from importlib import import_module
from typing import Any, NoReturn

from ..core.console import console, drop_unwritten_log, log
from ..core.errors import InputError, did_you_mean
from ..core.launch import THREADS, may_have_peers
from ..core.version import __version__

COMMANDS = {
    "run": "grow a polycrystal, and find its grains as it grows",
    "crystal": "find a model's perfect crystal, or draw its phase diagram",
    "extract": "find the grains in fields, images or atom positions",
    "atoms": "turn a run's density into atoms, for LAMMPS or OVITO",
    "report": "make statistics, figures and a web page from runs or results",
    "voronoi": "measure random Voronoi cells, to compare grains with",
    "merge": "correct a result's grains, with other limits or a recoloured picture",
    "agreement": "compare a result with a reference, and find the best merge limit",
    "track": "follow grains from frame to frame",
    "boundary-energy": "compute the energy of symmetric tilt boundaries",
    "doctor": "check that the installation works on this machine or cluster",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Each command refuses its own unknown flags, so that the message points to the right help."""
        arguments, unknown = super().parse_known_args(args, namespace)
        if unknown:
            hint = did_you_mean(unknown[0].partition("=")[0], self._option_string_actions)
            self.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
        return arguments, unknown

    def print_help(self, file: object = None) -> None:
        if not may_have_peers() or _world().is_root:
            super().print_help()


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    """The parser, with the flags of the `chosen` command."""
    parser = _Parser(
        prog="hpcgrain",
        description="Grow polycrystals with the phase-field crystal model, and measure their grains.",
        epilog="'hpcgrain COMMAND --help' explains a command. To use N cores, put 'mpirun -n N' in front.\n"
        "Each of those N processes is called a rank.\n\n"
        "example:\n  mpirun -n 2 hpcgrain run --lattice hexagonal --size 1024 --time 1e4 --out poly",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"hpcgrain {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
        )
        if name == chosen:
            module = import_module("." + name.replace("-", "_"), __package__)
            command.description = module.__doc__
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print the outcome as one JSON object")
            command.set_defaults(command=module)
    return parser


def main(argv: list[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    console.command_line = tuple(argv)
    for name in THREADS:  # a rank is one core; libraries read these when they are first imported
        os.environ.setdefault(name, "1")
    # Imports make a great many lasting objects, which the collector need not search, least of all at exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    atexit.register(drop_unwritten_log)
    try:
        arguments = build_parser(argv[0] if argv else None).parse_args(argv)
        if getattr(arguments.command, "PARALLEL", False) or not may_have_peers():
            return arguments.command.main(arguments) or 0
        return _world().on_root(lambda: arguments.command.main(arguments)) or 0
    except InputError as error:
        return _fail(str(error), 2)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)
    except (ImportError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "MPI library" not in str(error):  # mpi4py's, for a missing MPI
            raise
        cause = " ".join(str(error).split())
        return _fail(
            f"a library does not load ({cause}): load the modules that hpcgrain was installed with", 2
        )
    except MemoryError:
        return _fail("out of memory: use more nodes, or a smaller input", 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 1)


def _world() -> Any:
    from ..parallel.world import world

    return world()


def _fail(message: str, status: int) -> int:
    message = f"hpcgrain: error: {message}"
    with contextlib.suppress(ImportError, RuntimeError):  # if MPI does not load, every copy says so
        if (may_have_peers() or console.speaks is not None) and _world().size > 1:
            from ..parallel.failing import fail

            fail(message, status)
            return status
    log(message)
    return status
