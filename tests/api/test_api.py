"""The public face, pinned: a later release may add to these lists, but not take from them."""

import argparse
import doctest
import inspect
import sys

import pytest

import hpcgrain
from hpcgrain.cli.main import COMMANDS, build_parser

from helpers import on_ranks

SIGNATURES = {
    "extract": "source * fold dx q periodic theta method comm **",
    "load": "path",
    "Simulation": "lattice size seed * init model comm **",
    "Simulation.step": "self n",
    "Simulation.extract": "self * method theta min_size dislocations",
    "Simulation.advance": "self time",
    "Simulation.write_atoms": "self path * lattice_constant element",
    "Simulation.save": "self path",
    "Simulation.resume": "path * model comm",
    "Simulation.change": "self **",
    "Simulation.deform": "self strain",
    "Simulation.stress": "self",
    "Model": "linear potential * conserved mobility lattice mean_density",
    "crystal": "lattice * model **",
    "Result.save": "self path",
    "Result.merge": "self theta min_size merge_twins",
    "Result.label_at": "self x y z",
    "Result.plot": "self what ax z **",
    "open_run": "folder",
}
MEMBERS = {
    "Simulation": "advance block change close deform external extract free_energy psi resume rows save "
    "settings step steps stress time write_atoms",
    "Result": "block boundaries chi dislocations extent fold grains label_at labels mean_size merge "
    "phi plot psi q rows save settings step strain subdomains time",
}


def test_the_public_names():
    assert hpcgrain.__all__ == [
        "InputError",
        "Model",
        "Result",
        "Simulation",
        "crystal",
        "extract",
        "load",
        "open_run",
    ]
    assert issubclass(hpcgrain.InputError, ValueError)


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    owner, _, member = name.partition(".")
    function = getattr(getattr(hpcgrain, owner), member) if member else getattr(hpcgrain, owner)
    words = []
    for parameter in inspect.signature(function).parameters.values():
        words += ["*"] if parameter.kind == parameter.KEYWORD_ONLY and "*" not in words else []
        words.append("**" if parameter.kind == parameter.VAR_KEYWORD else parameter.name)
    assert " ".join(words) == SIGNATURES[name] and function.__doc__


@pytest.mark.parametrize("name", MEMBERS)
def test_members(name):
    kind = getattr(hpcgrain, name)
    members = {*vars(kind), *getattr(kind, "__annotations__", ())}
    assert " ".join(sorted(member for member in members if member[0] != "_")) == MEMBERS[name]


@pytest.mark.parametrize(
    "module", ["hpcgrain", "hpcgrain.api.functions", "hpcgrain.api.simulation", "hpcgrain.api.model"]
)
def test_docstring_examples(module):
    assert hpcgrain.Model and hpcgrain.extract and hpcgrain.Simulation  # imports them
    outcome = doctest.testmod(sys.modules[module])
    assert outcome.attempted and not outcome.failed


def parser_of(command):
    actions = build_parser(command)._actions
    return next(a for a in actions if isinstance(a, argparse._SubParsersAction)).choices[command]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example(command):
    assert f"hpcgrain {command}" in parser_of(command).description.partition("example")[2]


def test_help_imports_nothing_heavy():
    script = """
        import sys
        from hpcgrain.cli.main import COMMANDS, build_parser
        for command in COMMANDS:
            build_parser(command)
        assert not {"numpy", "mpi4py", "h5py", "numba"} & set(sys.modules)
    """
    on_ranks(1, script)
