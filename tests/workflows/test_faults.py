"""Runs under real faults: kills, signals, full disks, second jobs and wrong launchers."""

import contextlib
import errno
import fcntl
import json
import os
import random
import shutil
import signal
import subprocess
import threading
import time
from pathlib import Path

import pytest

from hpcgrain import InputError
from hpcgrain.cli.main import main
from hpcgrain.storage import lock

from helpers import ENVIRONMENT, hpcgrain, launcher, on_ranks, outcome, refusal
from runs import assert_same_run, history, state, wait_for

BARE = ["run", "--size", "96", "--frames", "0"]
ENDLESS = [*BARE, "--steps", "9e8", "--checkpoint-every", "50"]


@contextlib.contextmanager
def started(arguments, out, ranks=1):
    """A running job, which does not outlive the test."""
    command = [*launcher(ranks), "-m", "hpcgrain", *map(str, arguments), "--out", out]
    with subprocess.Popen(command, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True) as job:
        try:
            yield job
        finally:
            for pid in ranks_of(job):
                kill(pid, signal.SIGKILL)


def ranks_of(job):
    """The processes at the tips of a job's tree."""

    def tips(pid):
        children = []
        for path in Path(f"/proc/{pid}/task").glob("*/children"):
            with contextlib.suppress(OSError):
                children += map(int, path.read_text().split())
        own = b"hpcgrain" in Path(f"/proc/{pid}/cmdline").read_bytes()
        return [tip for child in children for tip in tips(child)] or [pid] * own

    return tips(job.pid) if job.poll() is None else []


def kill(pid, number):
    with contextlib.suppress(ProcessLookupError):
        os.kill(pid, number)


def test_kills_at_random_moments_lose_nothing(tmp_path):
    arguments = ["run", "--size", "96", "--steps", "1e6", "--frame-every", "40", "--no-report"]
    out, chance = tmp_path / "killed", random.Random(1)
    for ranks, victims, writing in [(1, 1, ".check*"), (2, 1, "frames/.step*"), (2, 2, None)]:
        old = {*out.rglob("*.partial")}
        with started([*arguments, "--checkpoint-every", 3], out, ranks) as job:
            assert any(" grain" in line for line in job.stderr)
            pids = chance.sample(ranks_of(job), victims)
            time.sleep(chance.uniform(0, 0.05))
            if writing:
                wait_for(lambda: {*out.glob(writing)} - old, pause=0)  # noqa: B023
            for pid in pids:
                kill(pid, signal.SIGKILL)
            assert job.wait(100) not in (0, 99)
        assert state(out)[0] > 0 and history(out)
    steps = str(state(out)[0] + 50)
    for place in (out, tmp_path / "whole"):
        assert main([*arguments, "--steps", steps, "--out", str(place)]) == 0
    assert_same_run(out, tmp_path / "whole")


@pytest.mark.parametrize(
    ("reason", "ranks", "target"),
    [("SIGINT", 1, "job"), ("SIGTERM", 2, "last rank"), ("SIGUSR1", 2, "job"), ("the stop file", 1, None)],
)
def test_a_request_to_stop_gives_a_checkpoint_and_status_99(tmp_path, reason, ranks, target):
    out = tmp_path / "stopped"
    with started(ENDLESS, out, ranks) as job:
        wait_for((out / "checkpoint.h5").exists)
        if target:
            kill(job.pid if target == "job" else ranks_of(job)[-1], signal.Signals[reason])
        else:
            (out / "stop").touch()
        errors = job.communicate(timeout=100)[1]
    step = state(out)[0]
    assert job.returncode == 99 and f"stopped at step {step} of 900000000 ({reason})" in errors
    for place in (out, tmp_path / "whole"):
        assert main([*BARE, "--steps", str(step + 7), "--out", str(place)]) == 0
    assert_same_run(out, tmp_path / "whole")


def test_a_running_job_can_be_read_but_not_joined(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(lock, "_DYING", 0)
    arguments = [*BARE, "--steps", "9e8", "--checkpoint-interval", "00:00:01"]
    with started(arguments, tmp_path) as job:
        wait_for(lambda: (tmp_path / "checkpoint.h5").exists() and (tmp_path / "history.csv").exists())
        first = state(tmp_path)[0]
        assert main([*arguments, "--out", str(tmp_path)]) == 2
        assert f"in use by another run (process {job.pid} " in capsys.readouterr().err
        wait_for(lambda: history(tmp_path) and state(tmp_path)[0] > first)
        assert job.poll() is None


@pytest.fixture
def no_flock(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    for name, seconds in {"_BEAT": 0.02, "_SILENCE": 0.2, "_DYING": 0}.items():
        monkeypatch.setattr(lock, name, seconds)


@pytest.mark.parametrize("elsewhere", [False, True])
def test_without_flock_only_a_living_owner_blocks(tmp_path, no_flock, monkeypatch, elsewhere):
    owner = lock.Lock(tmp_path)
    left = json.loads((tmp_path / ".lock").read_text()) | {"born": "0"}
    if elsewhere:
        monkeypatch.setattr(lock, "_kernel", lambda: "another node")
    with monkeypatch.context() as patient, pytest.raises(InputError, match="in use"):
        patient.setattr(lock, "_SILENCE", 100)
        lock.Lock(tmp_path)
    owner.release()
    (tmp_path / ".lock").write_text(json.dumps(left))
    heir = lock.Lock(tmp_path)
    with pytest.raises(InputError, match="in use"):
        owner.check()
    heir.release()


def test_without_flock_one_of_two_simultaneous_jobs_goes_on(tmp_path, no_flock):
    locks, both = [], threading.Barrier(2)

    def take():
        both.wait()
        with contextlib.suppress(InputError):
            locks.append(lock.Lock(tmp_path))

    threads = [threading.Thread(target=take) for _ in range(2)]
    for act in (threading.Thread.start, threading.Thread.join):
        list(map(act, threads))
    assert sum(held._is_mine() for held in locks) == 1
    for held in locks:
        held.release()


@pytest.mark.parametrize("alive", [False, True])
def test_a_flock_that_outlives_its_node_is_passed_over(tmp_path, monkeypatch, alive):
    for name, seconds in {"_BEAT": 0.02, "_SILENCE": 100 if alive else 0.2}.items():
        monkeypatch.setattr(lock, name, seconds)
    owner = lock.Lock(tmp_path)
    monkeypatch.setattr(lock, "_kernel", lambda: "another node")
    if alive:
        with pytest.raises(InputError, match="in use"):
            lock.Lock(tmp_path)
    else:
        owner._done.set()  # its heart stops, and its flock stays
        owner._pulse.join()
        lock.Lock(tmp_path).release()
        monkeypatch.setattr(lock, "_SILENCE", 1e6)
        lock.Lock(tmp_path).release()  # and later jobs do not wait for it again
    owner.release()


def test_a_full_disk_keeps_the_last_checkpoint(tmp_path):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"]).returncode:
        pytest.skip("no right to mount a small disk")
    script = 'mount -t tmpfs -o size=500k none disk && "$@"; status=$?; cp -r disk/run full; exit $status'
    command = [*launcher(2), "-m", "hpcgrain", *ENDLESS, "--out", "disk/run"]
    (tmp_path / "disk").mkdir()
    done = subprocess.run(
        ["unshare", "-rm", "sh", "-c", script, "sh", *command],
        **{"cwd": tmp_path, "env": ENVIRONMENT, "capture_output": True, "text": True, "timeout": 200},
    )
    assert done.returncode == 2 and "Traceback" not in done.stderr, done.stderr
    assert done.stderr.count("cannot write disk/run/checkpoint.h5: No space left") == 1
    assert state(tmp_path / "full")[0] == 100 and not list(tmp_path.rglob("*.partial"))
    for name in ("full", "whole"):
        assert main([*BARE, "--steps", "170", "--out", str(tmp_path / name)]) == 0
    assert_same_run(tmp_path / "full", tmp_path / "whole")


def test_a_folder_that_cannot_be_written(tmp_path):
    tmp_path.chmod(0o555)
    powerless = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.getuid() == 0 else []
    command = [*powerless, *launcher(1), "-m", "hpcgrain", *BARE, "--out", tmp_path]
    done = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True)
    tmp_path.chmod(0o755)
    assert (done.returncode, done.stderr) == (
        2,
        f"hpcgrain: error: cannot write {tmp_path}: Permission denied\n",
    )


@pytest.mark.parametrize(("error", "status"), [("InputError", 2), ("ZeroDivisionError", 1)])
def test_an_error_on_one_rank_ends_all(tmp_path, error, status):
    source = f"""
        import sys
        from mpi4py import MPI
        from hpcgrain import InputError
        from hpcgrain.cli.main import main
        from hpcgrain.pfc.stepper import Stepper

        def step(*_):
            raise {error}("out of " + "order")

        if MPI.COMM_WORLD.rank == 1:
            Stepper.step = step
        sys.exit(main(sys.argv[1:]))
    """
    errors = on_ranks(2, source, *ENDLESS, "--out", tmp_path, status=status).stderr
    assert errors.count("out of order (on rank 1)") == errors.count("out of order") == 1
    assert ("Traceback" in errors) == (status == 1)
    assert main([*BARE, "--steps", "1", "--out", str(tmp_path)]) == 0


def test_copies_of_a_foreign_launcher_write_nothing(tmp_path):
    srun = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    assert "rank 0 of 1" in refusal(*BARE, "--out", tmp_path / "a", env=srun)
    assert not list(tmp_path.iterdir())


def test_ranks_race_on_an_empty_cache_with_no_home(tmp_path):
    (tmp_path / "file").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "HPCGRAIN_CACHE"), str(tmp_path / "file/home"))
    env = nowhere | {"TMPDIR": str(tmp_path), "OMP_NUM_THREADS": "4096"}
    arguments = ["run", "--size", "512x6", "--frames", "0", "--steps", "3", "--scheme", "paper"]
    assert "warning" in hpcgrain(*arguments, "--out", tmp_path / "raced", ranks=2, env=env).stderr
    assert list(tmp_path.glob("hpcgrain-*/fftw-*/*")) and list(tmp_path.glob("hpcgrain-*/kernels/*"))
    assert main([*arguments, "--out", str(tmp_path / "whole")]) == 0
    assert_same_run(tmp_path / "raced", tmp_path / "whole")


def test_doctor(tmp_path, capsys, monkeypatch):
    found = outcome("doctor", tmp_path, ranks=2)
    assert found["ok"] and len(found["checks"]) == 4 and found["nodes"][0]["ranks"] == [0, 1]
    assert not list(tmp_path.iterdir())
    monkeypatch.setenv("OMP_NUM_THREADS", "4096")
    assert main(["doctor", "/proc"]) == 1
    text = capsys.readouterr().out
    assert all(word in text for word in ("MPI", "libfftw3", "HDF5", "OMP_NUM_THREADS=4096 lets", "FAILED"))
    assert "a check failed" in text
