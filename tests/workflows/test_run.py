"""`hpcgrain run`: its folder, and resuming it."""

import json
import shutil

import h5py
import numpy as np
import pytest

from hpcgrain import load
from hpcgrain.cli.main import main

from helpers import TESTS, hpcgrain, refusal
from runs import assert_same_run, contents, frames, history, state

SMALL = ["--size", "150x131", "--tile", 50, "--no-report"]
BARE = ["--size", 32, "--frames", 0]


def run(*arguments, status=0):
    assert main(["run", *map(str, arguments)]) == status


def test_a_run_folder(tmp_path, capsys):
    out = tmp_path / "a run"
    run(*SMALL, "--steps", 230, "--frames", 2, "--report", "--out", out, "--json")
    printed = capsys.readouterr()
    outcome, rows = json.loads(printed.out), history(out)
    assert [int(row["step"]) for row in rows] == [*range(10), *range(10, 101, 10), 200, 230]
    assert np.all(np.diff([float(row["free_energy"]) for row in rows]) < 0)
    assert [row["step"] for row in rows if row["grains"]] == ["2", "230"]
    assert frames(out) == ["step-000000002.h5", "step-000000230.h5"]
    last = load(out / "frames" / frames(out)[-1])
    assert len(last.grains["id"]) == int(rows[-1]["grains"]) == outcome["grains"]
    assert (last.settings["time"], last.settings["run"]["size"]) == (outcome["time"], [150, 131])
    assert state(out)[1].shape == (131, 150) and "ms a step" in printed.err
    assert all((out / name).exists() for name in ("report/index.html", "pictures/step-000000002.png"))

    run(out / "settings.toml", "--no-report", "--out", tmp_path / "again")
    assert_same_run(tmp_path / "again", out)
    before = contents(tmp_path / "again")
    run("--out", tmp_path / "again")
    assert contents(tmp_path / "again") == before


@pytest.mark.parametrize("flags", [[], ["--precision", "single"], ["--scheme", "paper"]])
def test_an_extended_run_equals_an_unbroken_one(tmp_path, flags):
    run(*BARE, *flags, "--steps", 60, "--out", tmp_path / "whole")
    for steps in (0, 1, 25, 60):
        run(*BARE, *flags, "--steps", steps, "--out", tmp_path / "parts")
    assert_same_run(tmp_path / "parts", tmp_path / "whole")


def test_a_run_resumes_on_other_ranks(tmp_path):
    common = [*SMALL, "--frame-every", 15]
    run(*common, "--steps", 47, "--out", tmp_path / "whole")
    run(*common, "--steps", 15, "--out", tmp_path / "parts")
    hpcgrain("run", *common, "--steps", 30, "--out", tmp_path / "parts", ranks=3)
    run("--steps", 47, "--out", tmp_path / "parts")
    assert_same_run(tmp_path / "parts", tmp_path / "whole")


def test_extending_keeps_the_frames_so_far(tmp_path):
    run(*SMALL, "--steps", 25, "--frames", 0, "--out", tmp_path)
    run(*SMALL, "--steps", 25, "--frames", 2, "--out", tmp_path)
    run(*SMALL, "--steps", 400, "--frames", 3, "--out", tmp_path)
    assert [int(name[5:-3]) for name in frames(tmp_path)] == [25, 40, 400]
    assert [row["step"] for row in history(tmp_path) if row["grains"]] == ["25", "40", "400"]


def test_jobs_with_no_time_to_get_on_say_so_and_lose_nothing(tmp_path, monkeypatch, capsys):
    common = [*SMALL, "--steps", 12, "--frame-every", 9]
    run(*common, "--out", tmp_path / "whole")
    monkeypatch.setenv("SLURM_JOB_END_TIME", "1")  # long past
    for step, status in enumerate([99, 2, 99], 1):
        run(*common, "--out", tmp_path / "parts", status=status)
        assert state(tmp_path / "parts")[0] == step
        assert ("no progress" in capsys.readouterr().err) == (status == 2)
    monkeypatch.delenv("SLURM_JOB_END_TIME")
    run(*common, "--out", tmp_path / "parts")
    assert_same_run(tmp_path / "parts", tmp_path / "whole")


def test_walltime_stops_a_run(tmp_path):
    run(*BARE, "--steps", 9e8, "--walltime", "00:00:01", "--out", tmp_path, status=99)
    assert state(tmp_path)[0] == int(history(tmp_path)[-1]["step"]) > 0


def test_a_disk_is_timed_and_not_guessed_and_the_next_job_remembers(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcgrain.workflows.run.costs._SLOW_DISK", 1e-3)
    common = [*BARE, "--walltime", "01:00:00", "--out", tmp_path]
    run(*common, "--steps", 20)
    assert state(tmp_path, "checkpoint.previous.h5")[0] == 1
    run(*common, "--steps", 40)
    assert state(tmp_path, "checkpoint.previous.h5")[0] == 20
    (tmp_path / "costs.json").write_text('{"ranks": 1, "seconds": {"checkpoint": 3000}, "stalls": 0}')
    run(*common, "--steps", 60, status=99)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--seed", 2], "seed = 1, not 2"),
        (["--dt", 1], "dt = 4.0, not 1.0"),
        (["--lattice", "square"], "lattice = hexagonal"),
        (["--size", 40], "size = [32, 32]"),
        (["--scheme", "paper"], "scheme = etd2"),
        (["--precision", "single"], "precision = double"),
        (["--steps", 4], "reached step 5"),
    ],
)
def test_other_physics_is_refused(tmp_path, capsys, flags, message):
    run(*BARE, "--steps", 5, "--out", tmp_path)
    before = contents(tmp_path)
    run(*BARE, *flags, "--out", tmp_path, status=2)
    assert message in capsys.readouterr().err and contents(tmp_path) == before


def test_a_users_files_are_not_replaced(tmp_path):
    (tmp_path / "history.csv").write_text("mine")
    run(*BARE, "--out", tmp_path, status=2)
    run(*BARE, "--out", tmp_path / "history.csv", status=2)
    assert contents(tmp_path) == {tmp_path / "history.csv": b"mine"}
    (tmp_path / "history.csv").unlink()
    (tmp_path / "settings.toml").write_text("steps = 3 # mine")
    run(tmp_path / "settings.toml", *BARE, "--out", tmp_path)
    assert (tmp_path / "settings.yours-1.toml").read_text() == "steps = 3 # mine" and state(tmp_path)[0] == 3


@pytest.mark.parametrize("every", [0, 1])
def test_a_diverged_run_works_with_the_dt_that_it_names(tmp_path, capsys, every):
    common = ["--size", 128, "--frames", 0, "--scheme", "paper", "--steps", 20, "--checkpoint-every", every]
    run(*common, "--dt", 5, "--out", tmp_path / "a", status=2)
    assert int(history(tmp_path / "a")[-1]["step"]) < 20
    dt = capsys.readouterr().err.split("try --dt ")[1].strip()
    for name in "ab":
        run(*common, "--dt", dt, "--out", tmp_path / name)
    assert_same_run(tmp_path / "a", tmp_path / "b")
    assert (tmp_path / "a/diverged-1/checkpoint.h5").exists() == bool(every)


def test_steps_that_are_too_long_but_stay_finite(tmp_path, capsys):
    common = ["--size", 256, "--steps", 100, "--frames", 0]
    run(*common, "--scheme", "paper", "--dt", 3.5, "--out", tmp_path / "oscillates", status=2)
    assert "try --dt 0.4" in capsys.readouterr().err
    run(*common, "--dt", 50, "--out", tmp_path / "absurd", status=2)
    assert "try --dt 4" in capsys.readouterr().err
    run(*common, "--dt", 20, "--out", tmp_path / "lags")
    assert "times will not be accurate" in capsys.readouterr().err


def test_a_box_too_small_for_frames_is_refused_before_any_step(tmp_path):
    run("--lattice", "dodecagonal", "--size", "64x7", "--out", tmp_path, status=2)
    assert not list(tmp_path.iterdir())


def test_a_melted_run_says_so(tmp_path, capsys):
    run("--lattice", "square", "--start", "noise", *BARE, "--steps", 200, "--out", tmp_path)
    assert "uniform" in capsys.readouterr().err and state(tmp_path)[1].std() < 1e-3


def test_a_users_field_is_known_by_its_content(tmp_path, capsys):
    field, path, out = (
        np.random.default_rng(1).normal(-0.25, 0.1, (21, 34)),
        tmp_path / "f.npy",
        tmp_path / "a",
    )
    np.save(path, field)
    common = ["--init", path, "--scheme", "paper", "--frames", 0, "--out", out]
    run(*common, "--steps", 0)
    np.testing.assert_allclose(state(out)[1], field, atol=1e-14)
    np.save(path, field[::-1])
    run(*common, "--steps", 5, status=2)
    assert "another init" in capsys.readouterr().err
    path.unlink()
    run(*common, "--steps", 5)
    run(
        "--init",
        out / "checkpoint.h5",
        "--scheme",
        "paper",
        "--frames",
        0,
        "--steps",
        3,
        "--out",
        tmp_path / "b",
    )
    run("--out", out, "--steps", 8)
    np.testing.assert_allclose(state(tmp_path / "b")[1], state(out)[1], atol=1e-12)


def test_a_checkpoint_of_another_lattice_is_pointed_out(tmp_path, capsys):
    run(*BARE, "--lattice", "square", "--steps", 0, "--out", tmp_path)
    run("--init", tmp_path / "checkpoint.h5", "--dry-run")
    assert "grown with lattice = square, and this run has hexagonal" in capsys.readouterr().err


def test_more_ranks_than_rows(tmp_path):
    common = ["--size", "200x4", "--steps", 3, "--frames", 1, "--no-report"]
    run(*common, "--out", tmp_path / "one")
    hpcgrain("run", *common, "--out", tmp_path / "five", ranks=5)
    assert_same_run(tmp_path / "five", tmp_path / "one")


def test_the_authors_numbers_from_the_command_line(tmp_path):
    data = np.load(TESTS / "data" / "authors_program.npz")
    np.save(tmp_path / "f.npy", data["psi_start"])
    (tmp_path / "s.toml").write_text('init = "f.npy"\ndy = 0.75\nscheme = "paper"')
    run(tmp_path / "s.toml", "--steps", 200, "--frames", 0, "--out", tmp_path)
    np.testing.assert_allclose(state(tmp_path)[1], data["psi_200"], rtol=0, atol=1e-10)


def test_bad_fields_are_refused(tmp_path, capsys):
    np.save(tmp_path / "line.npy", np.zeros(64))
    np.save(tmp_path / "nan.npy", np.pad([[np.nan]], (31, 0)))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "nan.npy").read_bytes()[:500])
    (tmp_path / "empty.npy").touch()
    for name in ("line.npy", "cut.npy", "empty.npy", "missing.npy"):
        run("--init", tmp_path / name, "--out", tmp_path / "a", status=2)
        assert name in capsys.readouterr().err
    assert "row 31" in refusal("run", "--init", tmp_path / "nan.npy", "--out", tmp_path / "a", ranks=2)
    assert not (tmp_path / "a").exists()


def test_a_damaged_checkpoint_gives_way_to_the_one_before(tmp_path, capsys):
    common = [*BARE, "--checkpoint-every", 13]
    run(*common, "--steps", 40, "--out", tmp_path / "whole")
    run(*common, "--steps", 26, "--out", tmp_path / "sound")
    sound, random = (tmp_path / "sound/checkpoint.h5").read_bytes(), np.random.default_rng(1)
    faults = [sound[:length] for length in (0, 100, len(sound) // 2, len(sound) - 1)]
    # HDF5's own structures come first, and the checksum last.
    for at in [0, *random.integers(8000, size=8), *random.integers(len(sound), size=4), -40, -1]:
        faults.append(bytearray(sound))
        faults[-1][at] ^= 1 << random.integers(8)
    for number, fault in enumerate(faults):
        out = shutil.copytree(tmp_path / "sound", tmp_path / str(number))
        (out / "checkpoint.h5").write_bytes(fault)
        run(*common, "--steps", 40, "--out", out)
        assert "Using the checkpoint before it, of step 13" in capsys.readouterr().err
        assert (out / "checkpoint.damaged.h5").read_bytes() == fault
        assert_same_run(out, tmp_path / "whole")


def test_unusable_checkpoints_are_left_alone(tmp_path, capsys):
    run(*BARE, "--steps", 2, "--checkpoint-every", 1, "--out", tmp_path)
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as file:
        file.attrs["format_version"] = 99
    for message in ("upgrade hpcgrain", "No sound checkpoint"):
        before = contents(tmp_path)
        run(*BARE, "--out", tmp_path, status=2)
        assert message in capsys.readouterr().err and contents(tmp_path) == before
        for path in tmp_path.glob("*.h5"):
            path.write_bytes(path.read_bytes()[:1000])


def test_a_checkpoint_of_another_model_is_pointed_out(tmp_path, capsys):
    (tmp_path / "other.toml").write_text("r = -0.25\ncubic = 0.1")
    run(tmp_path / "other.toml", *BARE, "--steps", 0, "--out", tmp_path)
    run("--init", tmp_path / "checkpoint.h5", "--dry-run")
    assert "grown with r = -0.25, cubic = 0.1, and this run has -0.18, 0.0" in capsys.readouterr().err
