"""Files that several ranks write: one writer an extent, and a check against memory."""

import os

import h5py
import numpy as np
import pytest

import hpcgrain
from hpcgrain.cli.main import main
from hpcgrain.parallel.domain import Domain
from hpcgrain.parallel.world import world
from hpcgrain.storage import extents, hdf5

from helpers import TESTS, on_ranks
from runs import contents


def write_random_files(folder):
    team, random, written, pwrite = world(), np.random.default_rng(0), [], os.pwrite
    extents.EXTENT, extents._BLOCK = 4096, 1024

    def watched(file, data, at):  # a file system may also take less than it is given
        written.append((at, at + (count := pwrite(file, data[:700], at))))
        return count

    os.pwrite = watched
    for number in range(20):
        shapes = {
            name: tuple(map(int, random.integers(1, *((20, 3) if number % 3 else (90, 2))))) for name in "abc"
        }
        whole = {
            name: random.normal(size=shape).astype(random.choice(list("fdF")))
            for name, shape in shapes.items()
        }
        domains = {name: Domain(team, values.shape, at_least=4) for name, values in whole.items()}
        slabs = {name: hdf5.Slab.of(whole[name][d.block], d) for name, d in domains.items()}
        path, written[:] = f"{folder}/{number}.h5", []
        with hdf5.writing(path, {}, {"small": np.arange(number * 50)}, slabs, sealed=True):
            pass
        with h5py.File(path, locking=False) as file:
            assert all(np.array_equal(file[name], values) for name, values in whole.items())
        length, seal = extents.ending(path)
        assert seal == extents.seal_of(team, path, length)
        # Every byte is written once, and no extent by two ranks.
        parts = team.allgather(written)
        pieces = sorted(piece for part in parts for piece in part)
        assert [start for start, _ in pieces] == [0, *(stop for _, stop in pieces[:-1])]
        touched = [{at // 4096 for start, stop in part for at in (start, stop - 1)} for part in parts]
        assert sum(map(len, touched)) == len(set().union(*touched))


@pytest.mark.parametrize("ranks, grid", [(2, ""), (6, "2x3")])
def test_no_extent_has_two_writers(ranks, grid, tmp_path):
    script = "import sys, storage.test_extents as t; t.write_random_files(sys.argv[1])"
    on_ranks(ranks, script, tmp_path, env={"HPCGRAIN_PROCESS_GRID": grid})


@pytest.fixture
def lose_writes(monkeypatch):
    pwrite = os.pwrite

    def lossy(file, data, at):
        return pwrite(file, bytes(data[:-100]) + bytes(100) if len(data) > 5000 else data, at)

    return lambda: monkeypatch.setattr(os, "pwrite", lossy)


def test_a_checkpoint_that_did_not_arrive_replaces_neither_old_one(tmp_path, lose_writes, capsys):
    arguments = ["run", "--size", "48", "--frames", "0", "--checkpoint-every", "2", "--out", str(tmp_path)]
    assert main([*arguments, "--steps", "4"]) == 0
    before = {path: data for path, data in contents(tmp_path).items() if path.suffix == ".h5"}
    lose_writes()
    assert main([*arguments, "--steps", "8"]) == 2
    assert "checkpoint.h5: the file system gave back other bytes" in capsys.readouterr().err
    assert len(before) == 2 and before.items() <= contents(tmp_path).items()
    assert not list(tmp_path.glob(".*.partial"))


def test_results_are_checked_too_and_doctor_fails(tmp_path, lose_writes):
    result = hpcgrain.load(TESTS / "data/format-1/result.h5")
    lose_writes()
    with pytest.raises(hpcgrain.InputError, match="other bytes"):
        result.save(tmp_path / "result.h5")
    assert main(["doctor", str(tmp_path)]) == 1 and not list(tmp_path.iterdir())
