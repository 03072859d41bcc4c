"""Files that go together are replaced together, and a write that fails loses no work."""

import errno
import json
import os
import subprocess

import h5py
import numpy as np
import pytest

from hpcgrain import load
from hpcgrain.cli.main import main
from hpcgrain.core.box import Box
from hpcgrain.storage import files, history
from hpcgrain.storage.sparse import SparseFile

from crystals import polycrystal
from helpers import ENVIRONMENT, launcher, refusal
from runs import assert_same_run, contents, state

RUN = ["run", "--size", 96, "--tile", 40, "--steps", 12, "--frame-every", 5, "--no-report"]


def command(*arguments, status=0):
    assert main(list(map(str, arguments))) == status


def fill_disk(patch, *endings):
    """From now on there is no room for files whose names hold one of these."""
    sync = files._sync

    def failing(path):
        if any(ending in path.name for ending in endings):
            raise OSError(errno.ENOSPC, "full")
        sync(path)

    patch.setattr(files, "_sync", failing)


@pytest.fixture
def psi(tmp_path):
    np.save(tmp_path / "psi.npy", polycrystal((200, 230), 0.8, 6, [5, 25, 45])[0])
    return tmp_path / "psi.npy"


def test_a_sparse_file_is_a_file(tmp_path):
    random = np.random.default_rng(1)
    with SparseFile() as sparse, open(tmp_path / "plain", "w+b") as plain:
        for at, length in random.integers(1, [10**6, 150_000], (12, 2)).tolist():
            data = random.bytes(length)
            for file in (sparse, plain):
                file.seek(at)
                file.write(data)
        assert sparse.seek(0, os.SEEK_END) == plain.seek(0, os.SEEK_END)
        assert sparse.seek(7) == plain.seek(7) and sparse.read() == plain.read()
        sparse.seek(2**50)
        assert sparse.write(b"far") == 3 and sparse.tell() == 2**50 + 3


def test_files_say_what_made_them_and_need_no_memfd(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "memfd_create", raising=False)
    command(*RUN, "--out", tmp_path)
    for name in ("checkpoint.h5", "frames/step-000000005.h5"):
        with h5py.File(tmp_path / name) as file:
            line, versions = (json.loads(file.attrs[key]) for key in ("command_line", "libraries"))
        assert line == ["hpcgrain", *map(str, RUN), "--out", str(tmp_path)]
        assert versions["numpy"] == np.__version__ and {"python", "MPI", "HDF5", "numba"} <= set(versions)


@pytest.mark.parametrize("full", [[".png"], ["step-"], ["history"], ["step-", "checkpoint"]], ids=str)
def test_a_frame_that_fails_loses_no_steps(tmp_path, monkeypatch, capsys, full):
    command(*RUN, "--out", tmp_path / "whole")
    with monkeypatch.context() as patch:
        # Costly steps are saved before the frame can fill the disk, and cheap ones only once it has failed.
        is_costly = "checkpoint" in full
        patch.setattr("hpcgrain.workflows.run.costs.Costs.is_worth_saving", lambda *_: is_costly)
        patch.setattr(
            "hpcgrain.workflows.run.job.Job._check_lock", lambda job: job._saved and fill_disk(patch, *full)
        )
        fill_disk(patch, full[0])
        command(*RUN, "--out", tmp_path / "parts", status=2)
    assert "No space left" in capsys.readouterr().err and state(tmp_path / "parts")[0] == 5
    command(*RUN, "--out", tmp_path / "parts")
    assert_same_run(tmp_path / "parts", tmp_path / "whole")


def test_a_frame_that_fails_on_several_ranks_loses_no_steps(tmp_path):
    (tmp_path / ".lock").touch()
    (tmp_path / "pictures").touch()
    assert "cannot write" in refusal(*RUN, "--out", tmp_path, ranks=2)
    assert state(tmp_path)[0] == 5


def test_a_log_that_cannot_be_written_stops_nothing(tmp_path):
    with open("/dev/full", "w") as full:
        line = [*launcher(1), "-m", "hpcgrain", *map(str, RUN), "--out", tmp_path]
        status = subprocess.run(line, env=ENVIRONMENT, stdout=full, stderr=full, timeout=300).returncode
    assert (status, state(tmp_path)[0]) == (0, 12)


def test_the_history_only_grows(tmp_path, monkeypatch):
    table, path, made = history.History(), tmp_path / "history.csv", []
    cells = history._cells
    monkeypatch.setattr(history, "_cells", lambda row: made.append(row[0]) or cells(row))
    for step in range(6):
        table.add(step, step / 10, -step, 0.25, 0.1, Box(1, 2))
        table.write(path)
    assert made == [*range(6)]
    whole = path.read_text()
    path.write_text(whole + "6,0.6,-")
    assert history.read_history(path)["free_energy"].tolist() == [0, -1, -2, -3, -4, -5]
    table.write(path)
    assert path.read_text() == whole


@pytest.mark.parametrize("full", [".png", ".csv"])
def test_a_result_and_its_picture_are_replaced_together(tmp_path, psi, monkeypatch, full):
    common = ["extract", psi, "-o", tmp_path / "a.h5"]
    command(*common, "--dislocations")
    before = contents(tmp_path)
    with monkeypatch.context() as patch:
        fill_disk(patch, full)
        command(*common, "--dislocations", "--theta", 30, status=2)
    assert contents(tmp_path) == before
    command(*common, "--no-picture")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.h5", "psi.npy"]


@pytest.mark.parametrize("name", ["extract", "merge", "atoms", "report", "voronoi"])
def test_an_output_that_cannot_be_written_is_refused_before_the_input_is_read(tmp_path, capsys, name):
    (tmp_path / "file").touch()
    source = ["--realizations", 1] if name == "voronoi" else [tmp_path / "missing"]
    command(name, *source, "-o", tmp_path / "file/below/out.xyz", status=2)
    assert capsys.readouterr().err.startswith("hpcgrain: error: cannot write")


def test_no_result_goes_among_the_frames_of_a_run(tmp_path, psi, capsys):
    command(*RUN, "--out", out := tmp_path / "run")
    (tmp_path / "link").symlink_to(out / "frames")
    before, frame = contents(out), out / "frames/step-000000005.h5"
    for target in (frame, out / "frames", tmp_path / "link" / frame.name):
        command("extract", psi, "-o", target, status=2)
    command("merge", out / "frames/step-000000010.h5", "-o", frame, status=2)
    assert capsys.readouterr().err.count("among the frames") == 4 and contents(out) == before


def test_text_from_a_latin_1_terminal(tmp_path, psi, capfd):
    psi = psi.rename(tmp_path / os.fsdecode(b"\xe9.npy"))
    command("extract", psi, "--dx", 1, "--unit", os.fsdecode(b"\xb5m"), "-o", tmp_path / "a.h5")
    assert load(tmp_path / "a.h5")._data.box.unit == "µm"
