"""`hpcgrain run --time`: landing, extending and resuming."""

import json
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest

from hpcgrain import open_run
from hpcgrain.cli.main import main
from hpcgrain.storage import folder

from helpers import TESTS, hpcgrain
from runs import assert_same_run, contents, state

SMALL = ["--size", "160x144", "--tile", 40, "--no-report"]
BARE = ["--size", 48, "--frames", 0]


def run(*arguments, status=0):
    assert main(["run", *map(str, arguments)]) == status


def times_of(out):
    return [frame.settings["time"] for frame in open_run(out).frames]


def test_a_run_lands_on_its_frames_and_is_extended(tmp_path, capsys):
    run(*SMALL, "--time", 10_000.5, "--frames", 3, "--dry-run", "--json")
    planned = json.loads(capsys.readouterr().out)["frame_times"]
    run(*SMALL, "--time", 10_000.5, "--frames", 3, "--out", tmp_path)
    history = open_run(tmp_path).history
    assert times_of(tmp_path) == planned == [100, 1000, 10_000.5] and history["time"][-1] == 10_000.5
    assert history["step"][-1] < 1500 and history["dt"][1] == 4 and history["dt"].max() > 12
    falls = -np.diff(history["free_energy"])  # at the end the crystal is perfect, and F stands still
    assert np.all(falls[history["time"][1:] < 7000] > 0) and np.all(falls > -1e-16)
    run("--time", 30_000, "--frame-every", 12_500.25, "--out", tmp_path)
    listed = ElementTree.parse(tmp_path / "frames.xdmf").iter("Time")
    assert (
        times_of(tmp_path)
        == [float(at.get("Value")) for at in listed]
        == [*planned, 12_500.25, 25_000.5, 30_000]
    )
    before = contents(tmp_path)
    run("--out", tmp_path)
    run("--time", 20_000, "--out", tmp_path, status=2)
    assert "has reached t = 30000" in capsys.readouterr().err and contents(tmp_path) == before


@pytest.mark.parametrize("lattice, precision", [("hexagonal", "double"), ("dodecagonal", "single")])
def test_stops_and_ranks_change_no_bit(tmp_path, monkeypatch, lattice, precision):
    common = [*SMALL, "--lattice", lattice, "--precision", precision, "--time", 4000, "--frames", 2]
    run(*common, "--out", tmp_path / "whole")
    with monkeypatch.context() as patch:
        for steps in (1, 8, 93, 158, 140):  # the stop file is looked for at every step, and found at this one
            answers = iter([False] * steps + [True])
            patch.setattr("hpcgrain.workflows.run.job.Job._is_asked", lambda *_, left=answers: next(left))
            run(*common, "--out", tmp_path / "parts", status=99)
    hpcgrain("run", *common, "--checkpoint-every", 50, "--out", tmp_path / "parts", ranks=3)
    assert_same_run(tmp_path / "parts", tmp_path / "whole")
    assert np.array_equal(state(tmp_path / "parts")[1], state(tmp_path / "whole")[1])
    assert (tmp_path / "parts/history.csv").read_text() == (tmp_path / "whole/history.csv").read_text()


@pytest.mark.parametrize("flags, time", [(["--dt", 0.1], 12.3), (["--scheme", "paper"], 49.2)])
def test_fixed_steps_by_time_are_those_by_count(tmp_path, flags, time):
    run(*SMALL, *flags, "--frames", 3, "--time", time, "--out", tmp_path / "timed")
    run(*SMALL, *flags, "--frames", 3, "--steps", 123, "--out", tmp_path / "counted")
    assert_same_run(tmp_path / "timed", tmp_path / "counted")


def test_frames_past_the_checkpoint_are_taken_again_under_another_schedule(tmp_path):
    run(*SMALL, "--time", 9000, "--frame-every", 3000, "--checkpoint-every", 100, "--out", tmp_path / "a")
    run(*SMALL, "--time", 100, "--frames", 0, "--out", tmp_path / "b")
    shutil.copy(tmp_path / "b/checkpoint.h5", tmp_path / "a")  # as if the job had been killed
    run("--time", 10_000, "--frame-every", 2300, "--out", tmp_path / "a")
    assert times_of(tmp_path / "a") == [2300, 3000, 4600, 6000, 6900, 9000, 9200, 10_000]
    history = open_run(tmp_path / "a").history
    assert folder.frames_in(tmp_path / "a") == history["step"][history["grains"] > 0].tolist()


def test_a_format_1_run_goes_on_by_time_and_then_by_steps(tmp_path):
    out = shutil.copytree(TESTS / "data/format-1/run", tmp_path / "run")
    run("--time", 20_000, "--frames", 0, "--out", out)
    steps = state(out)[0]
    run("--steps", steps + 5, "--out", out)
    history = open_run(out).history
    assert steps < 2000 and history["dt"][[0, -1]].tolist() == [4, 4] and history["time"][-1] == 20_020


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--time", 9, "--steps", 9], "give only one"),
        (["--time", -1], "time is -1"),
        (["--time", "nan"], "time is nan"),
        (["--time", 9, "--scheme", "paper", "--tolerance", 0.01], "only the scheme etd2"),
        (["--steps", 9, "--frame-every", 0.5], "whole number of steps"),
        (["--time", 1e12, "--dt", 1], "so that the steps grow"),
        (["--engine", "lanes", "--size", 49], "such as 50x50"),
    ],
)
def test_bad_settings(tmp_path, capsys, flags, message):
    run("--size", 48, *flags, "--out", tmp_path, status=2)
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_a_resume_may_change_the_engine_but_not_the_tolerance(tmp_path, capsys):
    for name, engine in (("same", "lanes"), ("other", "fftw")):
        run(*BARE, "--time", 200, "--out", tmp_path / name)
        run("--time", 400, "--engine", engine, "--out", tmp_path / name)
        assert f"{engine} engine" in capsys.readouterr().err.split("resuming")[0].splitlines()[-1]
    assert_same_run(tmp_path / "other", tmp_path / "same")
    run("--time", 500, "--tolerance", 0.01, "--out", tmp_path / "same", status=2)
    assert "tolerance" in capsys.readouterr().err


def test_steps_that_are_taken_back_depend_on_neither_stops_nor_ranks(tmp_path, monkeypatch):
    (tmp_path / "strong.toml").write_text('start = "noise"\nnoise = 2')
    common = [tmp_path / "strong.toml", *BARE, "--time", 300]
    run(*common, "--out", tmp_path / "whole")
    with monkeypatch.context() as patch:
        for steps in (1, 2, 30):
            answers = iter([False] * steps + [True])
            patch.setattr("hpcgrain.workflows.run.job.Job._is_asked", lambda *_, left=answers: next(left))
            run(*common, "--out", tmp_path / "parts", status=99)
    hpcgrain("run", *common, "--out", tmp_path / "ranks", ranks=3)
    run(*common, "--out", tmp_path / "parts")
    for name in ("parts", "ranks"):
        assert np.array_equal(state(tmp_path / name)[1], state(tmp_path / "whole")[1])


@pytest.mark.parametrize("end, lengths", [("--time", (130, 1000.5, 3000)), ("--steps", (7, 30, 100))])
def test_the_settings_of_an_extended_run_repeat_it(tmp_path, end, lengths):
    for length, frames in zip(lengths, (0, 2, 3)):
        run(*SMALL, end, length, "--frames", frames, "--out", tmp_path / "extended")
    run("--out", tmp_path / "extended")
    run(tmp_path / "extended/settings.toml", "--out", tmp_path / "again")
    assert_same_run(tmp_path / "again", tmp_path / "extended")
    assert np.array_equal(state(tmp_path / "again")[1], state(tmp_path / "extended")[1])
