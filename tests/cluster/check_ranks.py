"""Many ranks give the results of one, and each has a bounded share of the messages and of the memory.

Open MPI counts the messages, those within its collectives too. The 64 ranks need about 14 GB.
"""

import functools

import h5py
import numpy as np
import pytest

from benchmarks.speed import projection, traffic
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
# By the number of nodes, the most messages and collective rounds of any rank: in a run, a resume, an
# extraction and `atoms`. They are a tenth over what Open MPI 4.1 counts.
LIMITS = {
    1: [(1500, 230), (1240, 185), (650, 95), (650, 95)],
    8: [(1580, 310), (1310, 260), (650, 125), (650, 125)],
}
# Of what one rank needs for the whole grid, beyond the program itself. On a grid this small, most of it is
# MPI's own buffers. Rank 0 also holds the picture and the tables.
MEMORY_SHARE, ROOT_SHARE = 1 / 3, 2 / 3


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
        assert sent.messages.max() <= messages and sent.rounds.max() <= rounds
        assert sent.memory[0] - first <= ROOT_SHARE * (alone - first)
        assert sent.memory[1:].max() - other <= MEMORY_SHARE * (alone - first)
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
    assert many <= min(2 * few, 600)


@pytest.mark.parametrize("lattice, shape", [("hexagonal", (1024, 1024)), ("bcc", (64, 64, 64))])
def test_a_step_sends_what_the_projection_assumes(lattice, shape):
    flags = "--lattice", lattice, "--size", shape[0], "--scheme", "paper"
    messages, size, rounds = traffic.of_a_step(on_ranks, 16, 4, *flags)
    expected, size_expected, slices = projection.node_traffic(shape, 16, 4, vector_bytes() // 8)
    # In three dimensions, each rank also gets the mirror images of its modes from up to two others.
    assert expected <= messages <= expected + 2 * 4 * (len(shape) - 2)
    size_expected += (
        (len(shape) - 2) * 2 * 16 * shape[0] * shape[1] / 4
    )  # two planes of them, over four nodes
    assert size == pytest.approx(size_expected, rel=0.05) and rounds <= 2 * slices + 3
