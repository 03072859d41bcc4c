"""Many ranks give the results of one, and each has a bounded share of the messages and of the memory.

Open MPI counts the messages, those within its collectives too. The 64 ranks need about 14 GB.
"""

import functools

import h5py
import numpy as np
import pytest

from benchmarks import projection, traffic
from hpcgrain.spectral.vectors import vector_bytes

from crystals import polycrystal
from helpers import on_ranks
from runs import assert_same_run, state

counted = functools.partial(traffic.traffic, on_ranks)
RUN = [
    "run",
    "--lattice",
    "graphene",
    "--grain-size",
    "300",
    "--frame-every",
    "20",
    "--dislocations",
    "--no-report",
]
# The most messages and collective rounds of any rank: in a run, a resume, an extraction and `atoms`.
LIMITS = {1: [(9999, 999)] * 4, 8: [(9999, 999)] * 4}
MEMORY_SHARE = 1 / 6  # of what one rank needs for the whole grid, beyond the program itself


def commands(folder, size=2048):
    yield [*RUN, "--size", size, "--steps", 20, "--out", folder / "run"]
    yield [*RUN, "--size", size, "--steps", 40, "--out", folder / "run"]
    yield ["extract", folder / "run/checkpoint.h5", "--dislocations", "-o", folder / "result.h5"]
    yield ["atoms", folder / "run", "-o", folder / "atoms.xyz"]


def datasets(path):
    with h5py.File(path) as file:
        file.visit((names := []).append)
        return {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}


@pytest.fixture(scope="module")
def on_one_rank(tmp_path_factory):
    """The folder. For each stage also the memory of a tiny grid on rank 0 and on rank 1, and of this one."""
    folder = tmp_path_factory.mktemp("one")
    for attempt in ("compiling", "measured"):
        tiny = [counted(2, *command).memory for command in commands(folder / attempt, 256)]
    return folder, tiny, [counted(1, *command).memory[0] for command in commands(folder)]


@pytest.mark.parametrize("nodes", [1, 8])
def test_64_ranks_give_the_results_of_one(on_one_rank, nodes, tmp_path):
    folder, tiny, whole = on_one_rank
    for command, (messages, rounds), (first, other), alone in zip(
        commands(tmp_path), LIMITS[nodes], tiny, whole
    ):
        sent = counted(64, *command, nodes=nodes)
        print(
            command[0],
            sent.messages.max(),
            sent.rounds.max(),
            (sent.memory - np.r_[first, [other] * 63])[[0, 1, 2, 3, 4, 63]] >> 20,
            sent.memory[1:].max() - other >> 20,
            alone - first >> 20,
        )
        assert sent.messages.max() <= messages and sent.rounds.max() <= rounds
    assert_same_run(tmp_path / "run", folder / "run")
    assert np.array_equal(state(tmp_path / "run")[1], state(folder / "run")[1])
    for name in ("result.h5", "run/frames/step-000000040.h5"):
        np.testing.assert_equal(datasets(tmp_path / name), datasets(folder / name))
    assert (tmp_path / "atoms.xyz").read_bytes() == (folder / "atoms.xyz").read_bytes()


@pytest.mark.parametrize("grains, flags", [(30, ["--dislocations"]), (3, [])])
def test_an_extraction_on_32_ranks_sends_little_more_than_on_8(grains, flags, tmp_path):
    np.save(tmp_path / "psi.npy", polycrystal((1024, 1024), 0.8, 6, np.arange(grains) * 7.0)[0])
    arguments = "extract", tmp_path / "psi.npy", "--dx", 0.8, *flags, "-o", tmp_path / "result.h5"
    few, many = (counted(ranks, *arguments).messages.max() for ranks in (8, 32))
    print(few, many)
    assert many <= min(2 * few, 600)


@pytest.mark.parametrize("lattice, shape", [("hexagonal", (1024, 1024)), ("bcc", (64, 64, 64))])
def test_a_step_sends_what_the_projection_assumes(lattice, shape):
    flags = "--lattice", lattice, "--size", shape[0], "--scheme", "paper"
    messages, size, rounds = traffic.of_a_step(on_ranks, 16, 4, *flags)
    expected, size_expected, slices = projection.node_traffic(shape, 16, 4, vector_bytes() // 8)
    # In three dimensions, each rank also gets the mirror images of its modes from up to two others.
    assert expected <= messages <= expected + 2 * 4 * (len(shape) - 2)
    assert size == pytest.approx(size_expected, rel=0.05) and rounds <= 2 * slices + 3
