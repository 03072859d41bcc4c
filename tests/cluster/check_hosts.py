"""Runs across several hosts, against one rank."""

import json
import subprocess
import sys

import numpy as np
import pytest

from cluster.hosts import hosts
from helpers import ENVIRONMENT, hpcgrain
from runs import assert_same_run, state

RUN = ["run", "--size", "480x360", "--tile", 60, "--frame-every", 1000, "--no-report"]


@pytest.fixture(scope="module")
def across():
    with hosts(["ash", "elm", "oak"]) as command:

        def run(places, *arguments):
            line = command(places, [sys.executable, "-m", "hpcgrain", *arguments])
            done = subprocess.run(line, env=ENVIRONMENT, capture_output=True, text=True, timeout=300)
            assert done.returncode == 0, done.stderr
            return done.stdout

        yield run


@pytest.mark.parametrize("engine", ["lanes", "fftw"])
def test_a_run_on_uneven_hosts_resumes_on_others(across, tmp_path, engine):
    common = [*RUN, "--engine", engine, "--out"]
    hpcgrain(*common, tmp_path / "whole", "--time", 2000)
    across({"ash": 2, "elm": 1}, *common, tmp_path / "parts", "--time", 1000)
    across({"oak": 1, "elm": 3}, *common, tmp_path / "parts", "--time", 2000)
    assert_same_run(tmp_path / "parts", tmp_path / "whole")
    assert np.array_equal(state(tmp_path / "parts")[1], state(tmp_path / "whole")[1])


def test_doctor_sees_the_hosts(across, tmp_path):
    found = json.loads(across({"ash": 1, "elm": 2, "oak": 1}, "doctor", tmp_path, "--json"))
    assert found["ok"] and not found["loses_writes"]
    assert {node["host"]: node["ranks"] for node in found["nodes"]} == {"ash": [0], "elm": [1, 2], "oak": [3]}
