"""Settings, their files, and what is checked before a run begins."""

import json
import math
import tomllib

import numpy as np
import pytest

from hpcgrain import InputError
from hpcgrain.cli.main import main
from hpcgrain.settings.checks import seconds
from hpcgrain.settings.defaults import resolve
from hpcgrain.settings.keys import KEYS, OPTIONAL
from hpcgrain.storage.settings_file import read_settings, to_toml
from hpcgrain.workflows import budget

from helpers import TESTS


def dry_run(capsys, *arguments):
    assert main(["run", *map(str, arguments), "--dry-run", "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"stpes": 5}, "did you mean 'steps'"),
        ({"R": 5}, "did you mean 'r'"),
        ({"lattice": "hexagnal"}, "did you mean 'hexagonal'"),
        ({"run": {"steps": 5}}, "no sections"),
        ({"steps": "many"}, "steps is 'many', but must be a whole number"),
        ({"steps": 1.5}, "whole number"),
        ({"steps": True}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"dt": 0}, "dt is 0"),
        ({"dt": math.nan}, "dt is nan"),
        ({"dx": math.inf}, "dx is inf"),
        ({"dx": 2.0}, "dx = 2 is too coarse"),
        ({"lattice": "dodecagonal", "dy": 0.9}, "dy = 0.9 is too coarse"),
        ({"size": "64x"}, "NXxNY"),
        ({"size": [64, 64, 64]}, "NXxNY"),
        ({"size": 0}, "NXxNY"),
        ({"q": []}, "each ring"),
        ({"q": [1, "2"]}, "q is"),
        ({"fold": 5}, "even"),
        ({"turns": [0, 15]}, "one for each"),
        ({"cutoff": 1.0}, "cuts into"),
        ({"scheme": "paper", "shift": 0.5}, "etd2"),
        ({"start": "field"}, "needs init"),
        ({"tile": 1}, "less than one wave"),
        ({"walltime": "2h"}, "HH:MM:SS"),
        ({"walltime": "00:00:00"}, "at least"),
        ({"report": "no"}, "true or false"),
    ],
)
def test_bad_settings_are_named(given, message):
    with pytest.raises(InputError, match=message):
        resolve(given)


def test_any_value_for_any_key_is_taken_or_refused():
    values = [0, -1, 3, 1e-300, 1e300, 10**400, math.nan, "", "x", "4x4", [], [[]], [1e-3, 2], {}, False]
    for name in KEYS:
        for value in values:
            try:
                settings = resolve({name: value})
            except InputError as error:
                assert name in str(error)
            else:
                assert resolve(settings.flat()).flat() == settings.flat()


def test_another_model_gets_a_cautious_step():
    preset, other = resolve({}), resolve({"r": -0.5, "mean_density": -0.3})
    assert (other.shift, other.cutoff) == (1.6, 0) and other.dt < preset.dt / 4 and preset.cutoff
    assert resolve({"q": [2.0]}).dx == preset.dx / 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    text = '# Ångström\r\nlattice = "square"\r\nsteps = 5e6\r\nwalltime = 01:30:00\r\ninit = "a b.npy"\r\n'
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    expected = {"lattice": "square", "steps": 5000000, "walltime": "01:30:00", "init": f"{tmp_path}/a b.npy"}
    assert read_settings(tmp_path / "s.toml") == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "empty"), (b"steps = [1,", "not a TOML"), (b"\x89HDF\r\n\0\xff", "not a TOML"), (None, "No such")],
)
def test_unreadable_files(tmp_path, content, message):
    if content is not None:
        (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_settings(tmp_path / "s.toml")


def test_a_written_file_repeats_the_run_and_its_defaults_follow_the_flags(tmp_path, capsys):
    settings = resolve({"lattice": "decagonal", "size": "96x64", "seed": 2**62 + 1, "theta": 1.5})
    path = tmp_path / "settings.toml"
    path.write_text(to_toml(settings))
    assert set(KEYS) - set(tomllib.loads(path.read_text())) == {
        "walltime",
        "earlier_ends",
        "earlier_frames",
        "whole_band",
        "dz",
        "smoothing",
        *OPTIONAL,
    }
    assert dry_run(capsys, path)["settings"] == settings.flat()
    other = dry_run(capsys, path, "--lattice", "square", "--scheme", "paper")["settings"]
    assert [other[name] for name in ("fold", "dx", "dt", "cutoff", "theta")] == [4, 0.55, 0.5, 0, 1.5]


@pytest.mark.parametrize(
    ("name", "dx", "dt"),
    [("square", 0.55, 0.5), ("hexagonal", 0.8, 0.4), ("decagonal", 0.5, 0.02), ("dodecagonal", 0.4, 0.01)],
)
def test_the_papers_studies(name, dx, dt):
    expected = {"lattice": name, "size": 8192, "steps": 5e6, "dx": dx, "dt": dt, "frames": 21}
    given = read_settings(TESTS.parent / "jobs" / "paper" / f"{name}.toml")
    assert resolve(given) == resolve(expected | {"scheme": "paper", "method": "paper", "start": "slid-tiles"})


def test_the_manual_lists_every_setting():
    manual = (TESTS.parent / "docs" / "settings.md").read_text()
    assert [name for name in KEYS if f"`{name}`" not in manual] == []


def test_frames_are_as_many_as_asked_and_end_with_the_run():
    for steps, frames in np.random.default_rng(1).integers(1, [[30, 40]] * 100 + [[10**6, 300]] * 100):
        chosen = resolve({"steps": steps, "frames": frames}).frame_marks
        assert chosen == sorted(set(chosen)) and chosen[0] >= 1
        assert (len(chosen), chosen[-1]) == (min(steps, frames), steps)
    assert resolve({"steps": 10000, "frames": 3}).frame_marks == [100, 1000, 10000]
    assert resolve({"steps": 25, "frame_every": 10}).frame_marks == [10, 20, 25]
    assert resolve({"steps": 0}).frame_marks == [0] and resolve({"frames": 0}).frame_marks == []


def test_times_are_read_as_slurm_writes_them():
    assert list(map(seconds, ["0:59", "10:00", "36:00:01", "2-01:00:00"])) == [59, 600, 129601, 176400]


def test_a_dry_run_sizes_the_job_and_writes_nothing(tmp_path, capsys):
    one, many = (dry_run(capsys, "--size", 10**6, "--out", tmp_path / "a", "--ranks", n) for n in (1, 1000))
    assert one["memory_per_rank"] > 500 * many["memory_per_rank"] > 500 * 8e9
    assert one["disk"] > 3 * 8e12 and not one["fits_here"] and not list(tmp_path.iterdir())
    assert main(["run", "--lattice", "square", "--dry-run"]) == 0
    text = capsys.readouterr().out
    assert tomllib.loads(text)["fold"] == 4 and "memory per rank" in text and "disk needed" in text


def test_a_grid_that_cannot_fit_is_refused(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1000")
    assert main(["run", "--size", "8192", "--out", str(tmp_path / "a")]) == 2
    message = capsys.readouterr().err
    assert "1.05 GB (the SLURM allocation)" in message and "such nodes" in message
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "folder", "name", "unlimited"),
    [
        ("0::/job/step", ".", "memory.max", "max"),
        ("4:memory:/job/step", "memory", "memory.limit_in_bytes", 2**63),
    ],
)
def test_the_limit_of_a_parent_cgroup_counts(tmp_path, line, folder, name, unlimited):
    (tmp_path / "self").mkdir()
    (tmp_path / "self/cgroup").write_text(f"5:cpu,cpuacct:/other\n{line}\n")
    (tmp_path / folder / "job/step").mkdir(parents=True)
    (tmp_path / folder / "job/step" / name).write_text(f"{unlimited}\n")
    (tmp_path / folder / "job" / name).write_text("123000000\n")
    assert budget.node_memory(tmp_path, tmp_path) == (123e6, "its cgroup limit")


def test_a_choice_may_be_in_capitals():
    assert resolve({"lattice": "SQUARE", "precision": "Single"}) == resolve(
        {"lattice": "square", "precision": "single"}
    )


@pytest.mark.parametrize(
    "flags",
    [
        ["--dt", 50],
        ["--size", 49, "--engine", "lanes"],
        ["--size", "64x4", "--dx", 0.4, "--frames", 1],
        ["--seed", 2],
        ["--steps", 1],
    ],
)
def test_a_dry_run_refuses_what_a_run_refuses(tmp_path, capsys, flags):
    common = ["run", "--size", "32", "--frames", "0", "--steps", "2", "--out", str(tmp_path / "run")]
    assert main([*common, "--dry-run"]) == 0 and not list(tmp_path.iterdir())
    assert main(common) == 0
    capsys.readouterr()
    said = []
    for dry in (["--dry-run"], []):
        assert main([*common, *map(str, flags), *dry]) == 2
        said.append(capsys.readouterr().err)
    assert said[0] == said[1]
