"""The templates of jobs/ on the real SLURM that run.sh starts. Every path has a space in it."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from hpcgrain import load

from helpers import ENVIRONMENT, TESTS, hpcgrain
from runs import assert_same_run, frames, history, state, wait_for

SITE = ENVIRONMENT | {"HPCGRAIN_PARTITION": "test", "HPCGRAIN_ACCOUNT": "grains", "HPCGRAIN_VENV": sys.prefix}
SRUN = ["srun", "--partition=test", "--ntasks=2"]
MPI = f"--mpi={os.environ.get('HPCGRAIN_MPI', 'pmix')}"
SMALL = ["--size", "256", "--frames", "2", "--no-report"]
ENDLESS = ["--size", "256", "--frames", "0", "--steps", "900000000", "--checkpoint-every", "200"]


@pytest.fixture
def here(tmp_path, monkeypatch):
    """A working folder, with a copy of the templates in another."""
    for name in ("jobs", "benchmarks"):
        shutil.copytree(TESTS.parent / name, tmp_path / "my checkout" / name)
    (tmp_path / "my work").mkdir()
    monkeypatch.chdir(tmp_path / "my work")
    yield tmp_path / "my work"
    call("scancel", "--me")
    print(logs())


def call(*command):
    done = subprocess.run(list(map(str, command)), env=SITE, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def submit(template, *arguments, options=()):
    jobs = "../my checkout/jobs"
    return call(f"{jobs}/submit", "--parsable", "--ntasks=2", *options, f"{jobs}/{template}", *arguments)


def show(job):
    return dict(re.findall(r"(\w+)=(\S*)", call("scontrol", "show", "job", job)))


def ended(job):
    """SLURM's record of a job, once it has left the queue."""
    wait_for(lambda: not call("squeue", "--noheader", f"--jobs={job}"), 900, pause=1)
    return show(job)


def logs():
    return "".join(path.read_text() for path in sorted(Path().glob("slurm-*.out")))


def rank_of(folder):
    """The process number of rank 0, once it has written a checkpoint."""
    wait_for((folder / "checkpoint.h5").exists)
    return json.loads((folder / ".lock").read_text())["pid"]


@pytest.mark.parametrize("whom", [[], ["--full"], ["--batch"]], ids=["ranks", "full", "shell"])
def test_a_long_run_is_stopped_and_requeued_until_it_is_done(here, whom):
    arguments = [*SMALL, "--time", 30000, "--checkpoint-every", 200]
    job = submit("long-run.sbatch", *arguments, "--out", "long run")
    rank = rank_of(here / "long run")
    os.kill(rank, signal.SIGSTOP)  # so that a fast machine does not finish before the signal is through
    call("scancel", "--signal=USR1", *whom, job)
    time.sleep(2)
    os.kill(rank, signal.SIGCONT)
    record = ended(job)
    assert (record["JobState"], record["Restarts"], record["Account"]) == ("COMPLETED", "1", "grains")
    stopped = re.search(r"stopped at step (\d+), t = \S+ of 30000 \(SIGUSR1\)", logs())
    assert stopped and f"resuming at step {stopped[1]}" in logs()
    hpcgrain("run", *arguments, "--out", "unbroken")
    assert_same_run(here / "long run", here / "unbroken")


def test_a_run_stops_before_its_job_ends_and_is_not_requeued_once_cancelled(here):
    job = submit("long-run.sbatch", *ENDLESS, "--out", "long run", options=["--time=1"])
    wait_for(lambda: "resuming at step" in logs(), pause=0.2)
    assert "(the end of the SLURM job is near)" in logs() and "TIME LIMIT" not in logs()
    call("scancel", job)
    record = ended(job)
    assert (record["JobState"], record["Restarts"]) == ("CANCELLED", "1")
    stopped = re.search(r"stopped at step (\d+) of \d+ \(SIG(TERM|USR1)\)", logs())
    assert stopped and state(here / "long run")[0] == int(stopped[1])


def test_a_job_that_overruns_is_requeued(here):
    job = submit("long-run.sbatch", *ENDLESS, "--out", "long run")
    rank_of(here / "long run")
    call("scontrol", "update", f"JobId={job}", "TimeLimit=1")  # behind the run's back
    wait_for(lambda: "resuming at step" in logs(), 400, pause=0.2)
    stopped = re.search(r"stopped at step (\d+) of", logs())
    assert "TIME LIMIT" in logs() and f"resuming at step {stopped[1]}" in logs()


def test_a_warning_signal_to_the_batch_shell_gives_a_checkpoint_and_a_requeue(here):
    submit("long-run.sbatch", *ENDLESS, "--out", "long run", options=["--time=3", "--signal=B:USR1@115"])
    wait_for(lambda: "resuming at step" in logs(), pause=0.2)
    assert "(SIGUSR1)" in logs() and "TIME LIMIT" not in logs()


def test_jobs_that_get_nowhere_end_their_chain(here):
    (here / "a run").mkdir()  # in which a step is known to take longer than any job
    (here / "a run/costs.json").write_text('{"ranks": 2, "seconds": {"step": 1e9}, "stalls": 0}')
    record = ended(submit("long-run.sbatch", *ENDLESS, "--out", "a run"))
    assert (record["JobState"], record["Restarts"]) == ("FAILED", "1") and "no progress" in logs()


@pytest.mark.parametrize(
    "flags", [[MPI], ["--mpi=none", "--export=ALL,HPCGRAIN_ALONE=1"]], ids=["joined", "alone"]
)
def test_each_task_of_a_task_farm_does_its_own_work(here, flags):
    call(
        *SRUN,
        *flags,
        "sh",
        "-c",
        "hpcgrain run --size 64 --steps 5 --frames 0 --seed $SLURM_PROCID -o $SLURM_PROCID",
    )
    assert not np.array_equal(state(here / "0")[1], state(here / "1")[1])


def test_a_killed_rank_ends_its_job(here):
    job = submit("long-run.sbatch", *ENDLESS, "--out", "long run")
    os.kill(rank_of(here / "long run"), signal.SIGKILL)
    record = ended(job)
    assert (record["JobState"], record["Restarts"]) == ("FAILED", "0")


def test_an_ensemble_is_analysed_after_its_last_realization(here):
    runs = [here / "an ensemble" / f"seed-{seed}" for seed in (1, 2)]
    runs[1].mkdir(parents=True)
    (runs[1] / "stop").touch()  # requeues the task whose job number is the array's own
    shutil.copy(TESTS.parent / "jobs/paper/hexagonal.toml", "my settings.toml")
    arguments = ["my settings.toml", "--size", 512, "--steps", 300, "--frames", 3]
    array, analysis = call(
        "../my checkout/jobs/submit-ensemble", "--ntasks=2", 2, "an ensemble", *arguments
    ).split()
    assert ended(analysis)["JobState"] == "COMPLETED"
    assert [show(f"{array}_{task}")["Restarts"] for task in (1, 2)] == ["0", "1"]
    assert [(state(run)[0], len(frames(run))) for run in runs] == [(300, 3)] * 2
    assert history(runs[0]) != history(runs[1])
    page = (here / "an ensemble/report/index.html").read_text()
    assert "seed-1" in page and "seed-2" in page


def test_an_ensemble_may_sweep_a_setting(here):
    arguments = ["--by=r=-0.18,-0.2", "--ntasks=1", 2, "a sweep", "--size", 256, "--steps", 20, "--frames", 1]
    analysis = call("../my checkout/jobs/submit-ensemble", *arguments).split()[1]
    assert ended(analysis)["JobState"] == "COMPLETED"
    summary = json.loads((here / "a sweep/report/summary.json").read_text())
    assert [row["r"] for row in summary["sweep"]["rows"]] == [-0.2, -0.18]
    assert [one["realizations"] for one in summary["lattices"].values()] == [2, 2]


def submit_ensemble(*arguments):
    return call("../my checkout/jobs/submit-ensemble", "--ntasks=1", 2, "an ensemble", *arguments).split()


def test_an_ensemble_is_analysed_though_a_task_once_ran_out_of_time(here):
    array, analysis = submit_ensemble(*SMALL, "--time", 30000, "--checkpoint-every", 200)
    os.kill(rank_of(here / "an ensemble/seed-1"), signal.SIGSTOP)  # until SLURM wakes it, to end it
    call("scontrol", "update", f"JobId={array}_1", "TimeLimit=1")
    assert ended(analysis)["JobState"] == "COMPLETED"
    assert "TIME LIMIT" in logs() and show(f"{array}_1")["Restarts"] == "1"
    assert json.loads((here / "an ensemble/report/summary.json").read_text())["realizations"] == 2


def test_an_ensemble_with_a_failed_task_is_not_analysed(here):
    (here / "an ensemble").mkdir()
    (here / "an ensemble/seed-2").touch()
    analysis = submit_ensemble(*SMALL, "--steps", 5)[1]
    assert ended(analysis)["JobState"] == "FAILED" and "only 1 of 2 realizations" in logs()
    assert not (here / "an ensemble/report").exists()


def test_a_site_may_choose_the_mpi_plugin_itself(here, monkeypatch):
    monkeypatch.setitem(SITE, "SLURM_MPI_TYPE", MPI.partition("=")[2])
    monkeypatch.setitem(SITE, "HPCGRAIN_MPI", "")
    job = submit("long-run.sbatch", *SMALL, "--steps", 5, "--out", "a run")
    assert ended(job)["JobState"] == "COMPLETED" and "on 2 ranks" in logs()


@pytest.fixture(params=[("mpich", "pmi2"), ("openmpi", "pmix")], ids=lambda pair: pair[0])
def conda(request, monkeypatch):
    """The programs of an environment that conda.sh has made, which jobs then use."""
    name, plugin = request.param
    if not (place := TESTS.parent / ".conda" / name).is_dir():
        pytest.skip("tests/cluster/conda.sh has not made this environment")
    own = {"HPCGRAIN_VENV": str(place), "HPCGRAIN_MPI": plugin, "PYTHONPATH": "", "OMPI_MCA_btl": "self,sm"}
    for variable, value in own.items():
        monkeypatch.setitem(SITE, variable, value)
    return place / "bin"


def test_a_long_run_from_conda_is_requeued_and_reported(here, conda):
    (here / "long run").mkdir()
    (here / "long run/stop").touch()
    arguments = ["--size", 256, "--frames", 2, "--time", 3000]
    record = ended(submit("long-run.sbatch", *arguments, "--out", "long run"))
    assert (record["JobState"], record["Restarts"]) == ("COMPLETED", "1") and "on 2 ranks" in logs()
    assert (here / "long run/report/index.html").exists()
    call(conda / "hpcgrain", "run", *arguments, "--no-report", "--out", "unbroken")
    assert_same_run(here / "long run", here / "unbroken")


def test_the_mpiexec_of_conda_passes_sigusr1_on(here, conda):
    command = [conda / "mpiexec", "-n", "2", conda / "hpcgrain", "run", *ENDLESS, "--out", "a run"]
    with subprocess.Popen(command, env=SITE, stderr=subprocess.PIPE, text=True) as launcher:
        rank_of(here / "a run")
        launcher.send_signal(signal.SIGUSR1)
        errors = launcher.communicate(timeout=100)[1]
    assert launcher.returncode == 99 and f"stopped at step {state(here / 'a run')[0]} " in errors, errors


def test_many_files_are_extracted(here):
    hpcgrain("run", *SMALL, "--steps", 20, "--out", "source")
    psi = state(here / "source")[1]
    names = [f"field {shift}.npy" for shift in (0, 16, 32)]
    for shift, name in zip((0, 16, 32), names):
        np.save(name, np.roll(psi, shift, axis=1))
    job = submit("extract.sbatch", *names, "--fold", 6, "--dx", 0.8, "--periodic", "-o", "my results")
    assert ended(job)["JobState"] == "COMPLETED"
    counts = [len(load(path).grains["id"]) for path in (here / "my results").glob("*.h5")]
    assert counts == [int(history(here / "source")[-1]["grains"])] * 3


def test_the_scaling_study_runs(here):
    assert ended(submit("scaling.sbatch", "my scaling", 256))["JobState"] == "COMPLETED"
    assert (here / "my scaling/scaling.md").exists() and json.loads(
        (here / "my scaling/data/scaling.json").read_text()
    )


def test_doctor_sees_the_ranks_of_srun(here):
    found = json.loads(call(*SRUN, MPI, sys.executable, "-m", "hpcgrain", "doctor", here, "--json"))
    assert (found["ok"], found["ranks"], found["launcher"]["started_by"]) == (True, 2, "srun")


def test_srun_without_the_right_plugin_writes_nothing(here):
    command = [*SRUN, "--mpi=none", sys.executable, "-m", "hpcgrain", "run", *SMALL, "--out", "a run"]
    done = subprocess.run(command, env=SITE, capture_output=True, text=True, timeout=240)
    # Open MPI gives up by itself. MPICH starts lone copies, which hpcgrain must catch.
    assert done.returncode and re.search("direct launched|rank 0 of 1", done.stderr), done.stderr
    assert not (here / "a run").exists()


@pytest.mark.parametrize(("number", "flags"), [(signal.SIGUSR1, []), (signal.SIGINT, ["--disable-status"])])
def test_signals_that_srun_passes_on(here, number, flags):
    command = [*SRUN, MPI, *flags, sys.executable, "-m", "hpcgrain", "run", *ENDLESS, "--out", "a run"]
    with subprocess.Popen(command, env=SITE, stderr=subprocess.PIPE, text=True) as srun:
        rank_of(here / "a run")
        srun.send_signal(number)
        errors = srun.communicate(timeout=100)[1]
    assert srun.returncode == 99 and f"stopped at step {state(here / 'a run')[0]} " in errors, errors


def test_srun_kills_at_sigterm_and_the_run_still_resumes(here):
    command = [*SRUN, MPI, sys.executable, "-m", "hpcgrain", "run", *ENDLESS, "--out", "a run"]
    with subprocess.Popen(command, env=SITE, stderr=subprocess.PIPE, text=True) as srun:
        rank_of(here / "a run")
        srun.terminate()
        errors = srun.communicate(timeout=100)[1]
    assert srun.returncode == 128 + signal.SIGKILL, errors
    step = state(here / "a run")[0]
    assert f"resuming at step {step}" in hpcgrain("run", "--steps", step + 1, "--out", "a run").stderr
