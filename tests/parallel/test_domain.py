"""Domains, halos, exact sums and the team's ways of passing data, against plain NumPy."""

import math

import numpy as np
import pytest

from hpcgrain.core.box import Box
from hpcgrain.parallel import team as teams
from hpcgrain.parallel.domain import Domain, process_grid
from hpcgrain.parallel.split import edges_of
from hpcgrain.parallel.team import alone
from hpcgrain.parallel.world import world

from helpers import on_ranks


def awkward_terms(random, count):
    terms = random.normal(size=count) * 10.0 ** random.integers(
        *sorted(random.integers(-322, 290, 2) + [0, 1]), count, endpoint=True
    )
    return random.permutation(np.r_[terms, -terms[: count // 2]])


def test_an_exact_sum_is_the_true_sum_rounded_once():
    random = np.random.default_rng(0)
    for count in range(200):
        assert alone().exact_sum(terms := awkward_terms(random, count)) == math.fsum(terms)
    assert alone().exact_sum(np.array([1.0, 2.0**-53, 5e-324])) == 1 + 2.0**-52
    sums = alone().exact_sums(np.array([[1, np.inf, np.nan, 1e300], [2, -np.inf, 0, 0]]))
    assert sums[0] == 3 and np.isnan(sums[1:]).all()


def test_many_ranks_get_whole_vectors_and_the_idle_ones_are_spread():
    counts = np.diff(edges_of(3651, 1024, 16))
    assert set(counts[counts > 0][:-1]) == {16} and counts[0] and counts.sum() == 3651
    assert np.ptp(np.count_nonzero(counts.reshape(16, 64), axis=1)) <= 1


def test_slabs_are_chosen_until_the_planes_run_out():
    assert [process_grid(n, (256,) * 3, 8) for n in (2, 48, 256)] == [(2, 1), (48, 1), (256, 1)]
    assert process_grid(1024, (256,) * 3, 8)[1] > 1 and process_grid(12, (4, 96, 96), 8)[1] > 1


def check_domains():
    random, team = np.random.default_rng(1), world()
    for case in range(40):
        shape = tuple(random.integers(1, 14, 2 + case % 2))
        periodic, depth = tuple(random.random(len(shape)) < 0.6), int(random.integers(1, 9))
        domain = Domain(team, shape, Box(0, 0, periodic).resized(shape[::-1]), at_least=1 + case % 3)
        whole = np.arange(math.prod(shape)).reshape(shape)
        block = padded = whole[domain.block]
        assert np.array_equal(domain.indices(np.arange(block.size)), block.ravel())
        rows = [row for run in domain.runs() for row in range(*run)]
        assert np.array_equal(whole.reshape(-1, shape[-1])[rows].ravel(), block.ravel())
        assert np.array_equal(
            domain.to_file_rows(block), whole.reshape(-1, shape[-1])[domain.file_rows().own]
        )

        padded = whole
        for axis, wraps in enumerate(periodic[::-1]):
            widths = [(depth * (n == axis),) * 2 for n in range(len(shape))]
            padded = np.pad(padded, widths, "wrap") if wraps else np.pad(padded, widths, constant_values=-1)
        halo = domain.halo(block, depth, -1)
        around = tuple(slice(own.start, own.stop + 2 * depth) for own in domain.block)
        assert not block.size or np.array_equal(halo, padded[around])

        wanted = [np.flatnonzero(random.random(n) < 0.6) for n in shape]
        sample = domain.sample(block, *wanted)
        assert np.array_equal(sample, whole[np.ix_(*wanted)]) if team.is_root else sample is None
        lines = np.random.default_rng([case, team.rank]).integers(-20, 20, team.rank % 4)
        table, split = np.arange(2 * shape[-2]).reshape(-1, 2), domain.rows
        assert np.array_equal(split.fetch(table[split.own], lines), table.take(lines, 0, mode="wrap"))
        terms = awkward_terms(random, 50)
        assert team.exact_sum(terms[team.rank :: team.size]) == math.fsum(terms)


def check_objects():
    team, teams._LONGEST = world(), 64  # so that every object takes several messages, as one of 2 GiB does
    for length in range(100, 170):
        texts = [str(rank) * length for rank in range(team.size)]
        assert team.allgather(texts[team.rank]) == texts
        assert team.scatter(texts if team.is_root else []) == texts[team.rank]
        letters = {
            to: (team.rank, to, texts[to]) for to in range(team.size) if (to + team.rank + length) % 3 == 0
        }
        senders = [rank for rank in range(team.size) if (rank + team.rank + length) % 3 == 0]
        assert team.deliver(letters) == [(rank, team.rank, texts[team.rank]) for rank in senders]


@pytest.mark.parametrize("ranks, grid", [(1, ""), (6, "2x3")])
def test_blocks_halos_and_messages(ranks, grid):
    script = "from parallel.test_domain import *; check_domains(); check_objects()"
    on_ranks(ranks, script, env={"HPCGRAIN_PROCESS_GRID": grid})


def test_ranks_that_draw_nothing_load_nothing_to_draw_with(tmp_path):
    script = """
        import sys
        from hpcgrain.cli.main import main
        from hpcgrain.parallel.world import world
        assert main(["run", "--size", "128", "--steps", "2", "--frames", "1", "--out", sys.argv[1]]) == 0
        assert {name in sys.modules for name in ("matplotlib", "PIL", "jinja2")} == {world().is_root}
    """
    on_ranks(2, script, tmp_path)
