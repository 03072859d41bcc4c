"""`hpcgrain boundary-energy` as its users meet it."""

import csv
import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from hpcgrain.cli.main import main
from hpcgrain.pfc.bicrystal.boxes import bicrystals
from hpcgrain.workflows import boundary_sweep, stopping

import helpers

SMALL = ["--tilts", "38,13,28", "--width", "120", "--height", "60"]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs in this process and in an empty folder: returns the JSON object, and the messages."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        assert main(["boundary-energy", *arguments, "--json"]) == status
        out, messages = capsys.readouterr()
        return json.loads(out or "null"), messages

    return run


def test_a_sweep_gives_a_table_a_plot_and_json(command, capsys):
    outcome, _ = command(*SMALL)
    assert outcome["tilt"] == pytest.approx([38.2132, 13.1736, 27.7958], abs=1e-4)
    assert outcome["converged"] == [True] * 3 and all(0.006 < energy < 0.009 for energy in outcome["energy"])
    with open(outcome["table"]) as table:
        assert [float(row["energy"]) for row in csv.DictReader(table)] == outcome["energy"]
    assert json.loads(Path("boundary-energy/energy-hexagonal.json").read_text())["tilt"] == outcome["tilt"]
    assert np.asarray(Image.open(outcome["plot"])).std() > 0
    assert main(["boundary-energy", *SMALL]) == 0
    assert [line.split()[1] for line in capsys.readouterr().out.splitlines()[:2]] == ["tilt", "38.213"]


@pytest.mark.parametrize("ranks, flags, groups", [(3, ["--groups", "2"], 2), (4, [], 3)])
def test_groups_of_ranks_give_the_same_numbers(command, tmp_path, ranks, flags, groups):
    spread = helpers.outcome("boundary-energy", *SMALL, *flags, "-o", tmp_path / "spread", ranks=ranks)
    assert spread["groups"] == groups and spread["energy"] == command(*SMALL)[0]["energy"]


def test_work_is_dealt_evenly():
    cases = [case for tilt in (7, 10) for case in bicrystals("dodecagonal", tilt, None, None, 1)]
    shares = boundary_sweep.deal(cases, 4)
    areas = [sum(case.width * case.height for case in share) for share in shares]
    assert sorted(map(repr, sum(shares, []))) == sorted(map(repr, cases)) and max(areas) < 1.2 * min(areas)


def test_a_stopped_sweep_resumes(command, monkeypatch):
    whole, _ = command(*SMALL, "-o", "whole")
    relax, calls = boundary_sweep.relax_bicrystal, []

    def signalled_in_the_second_box(*arguments):
        calls.append(arguments[1])
        if len(calls) == 2:
            os.kill(os.getpid(), signal.SIGUSR1)
        return relax(*arguments)

    monkeypatch.setattr(boundary_sweep, "relax_bicrystal", signalled_in_the_second_box)
    handlers = {number: signal.getsignal(number) for number in stopping._SIGNALS}
    try:
        stopped, messages = command(*SMALL, status=99)
    finally:  # a command that was signalled ignores the launcher's repeats
        for number, handler in handlers.items():
            signal.signal(number, handler)
    assert not stopped["finished"] and stopped["boxes_saved"] == 1 and "resume" in messages
    resumed, _ = command(*SMALL)
    assert resumed["boxes_resumed"] == 1 and calls[0] not in calls[1:]
    assert resumed["energy"] == whole["energy"]


def test_ranks_stop_together_at_the_walltime(tmp_path):
    flags = ["--tilts", "1,59", "--walltime", "00:00:01", "-o", tmp_path]
    assert helpers.outcome("boundary-energy", *flags, ranks=3, status=99)["finished"] is False


def test_an_unconverged_energy_is_flagged_and_not_reused(command):
    short, messages = command(*SMALL, "--max-iterations", "30")
    assert short["converged"] == [False] * 3 and messages.count("has not converged") == 3
    assert command(*SMALL, "--max-iterations", "30")[0]["boxes_resumed"] == 3
    full, messages = command(*SMALL)
    assert full["boxes_resumed"] == 0 and all(full["converged"]) and "warning" not in messages
    assert all(np.less(full["energy"], short["energy"]))
    assert command(*SMALL, "--tolerance", "1e-12", "--max-iterations", "1000")[0]["boxes_resumed"] == 0


def test_saved_boxes_are_checked(command):
    first, _ = command(*SMALL)
    files = sorted(Path("boundary-energy/boxes").glob("*.json"))
    files[0].write_bytes(b"\xff{")
    files[1].write_text(json.dumps({"format_version": 1, "relaxed": {"drift": 0}}))
    again, messages = command(*SMALL)
    assert again["energy"] == first["energy"] and messages.count("damaged") == 2
    files[0].write_text('{"format_version": 99}')
    assert "upgrade" in command(*SMALL, status=2)[1] and "99" in files[0].read_text()


def test_lost_grains_give_no_energy(command):
    outcome, messages = command("--lattice", "square", "--tilts", "36.9", "--width", "20")
    assert outcome["energy"] == [None] and outcome["status"] == ["lost"] and "--width" in messages


def test_a_quasicrystal_is_fitted(command):
    flags = ["--width", "160", "--tolerance", "0.05"]
    outcome, _ = command("--lattice", "dodecagonal", "--tilts", "10.2", *flags)
    assert outcome["boxes"] == [16] and outcome["tilt"] == pytest.approx([10.2], abs=0.3)
    # The smallest box alone, against an approximant, is an estimate that owes nothing to the fit.
    with open("boundary-energy/energy-dodecagonal-boxes.csv") as table:
        box = next(csv.DictReader(table))
    direct = float(box["width"]) * (float(box["free_energy"]) - outcome["reference_f_eq"]) / 2
    assert outcome["energy"] == pytest.approx([direct], rel=0.1)
    assert 0 < outcome["energy_error"][0] < 0.2 * direct
    assert outcome["f_eq"] == pytest.approx([outcome["reference_f_eq"]], abs=2e-5)


def test_ranges_and_repeats_keep_their_rows(command):
    outcome, _ = command("--tilts", "38:38.3:0.1,", "38", "--width", "100", "--height", "20")
    assert outcome["requested_tilt"] == [38, 38.1, 38.2, 38.3, 38] and outcome["boxes_saved"] == 1


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--tilts ten", "'ten'"),
        ("--tilts ,", "empty"),
        ("--tilts nan", "0 to 60"),
        ("--tilts 5,61", "0 to 60"),
        ("--tilts -5", "0 to 60"),
        ("--tilts 1:2", "'1:2'"),
        ("--tilts 9:1:1", "must rise"),
        ("--tilts 1:9:0", "must rise"),
        ("--tilts 5 --lattice cubic", "cubic"),
        ("--tilts 5 --width nan", "--width"),
        ("--tilts 5 --groups 0", "--groups"),
        ("--tilts 5 --walltime soon", "soon"),
        ("--tilts 5 --width 1e5 --height 1e4 --scale 16", "memory"),
        ("--tilts 5 -o taken/below", "is a file"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(command, flags, cause):
    Path("taken").write_text("mine")
    assert cause in command(*flags.split(), status=2)[1]
    assert os.listdir() == ["taken"] and Path("taken").read_text() == "mine"
