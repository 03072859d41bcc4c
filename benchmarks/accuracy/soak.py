"""Kill a run over and over, and compare what is left at the end with an unbroken run.

python -m benchmarks.accuracy.soak [--kills 200] [--seed 1]

Each job has 1 to 4 ranks. One rank or all are killed: at a random moment, or while a file is being written.
"""

import argparse
import collections
import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

import hpcgrain

from ..launching import ENVIRONMENT, Launcher

_RUN = "-m hpcgrain run --size 240x200 --tile 40 --frame-every 250 --checkpoint-every 7 --no-report"
_MOMENTS = {"any": None, "checkpoint": ".check*", "frame": "frames/.step*", "history": ".history*"}
_CROWDED = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
}
_CROWDED |= {"OMPI_MCA_odls_base_sigkill_timeout": "0", "OMPI_MCA_hwloc_base_binding_policy": "none"}


def _start(ranks: int, out: Path, end: float) -> subprocess.Popen:
    line = Launcher().line(
        ranks if ranks > 1 else 0, [sys.executable, *_RUN.split(), "--time", end, "-o", out]
    )
    return subprocess.Popen(line, env=ENVIRONMENT | _CROWDED, stderr=subprocess.PIPE, text=True)


def _kill_one_job(out: Path, chance: random.Random) -> tuple[str, bool]:
    """Returns when the kill was aimed, and whether it left a file half written."""
    ranks, moment = chance.randint(1, 4), chance.choice(list(_MOMENTS))
    with _start(ranks, out, 2e7) as job:
        assert any(" engine, " in line for line in job.stderr), "the job did not start"
        children = Path(f"/proc/{job.pid}/task/{job.pid}/children")
        pids = [int(pid) for pid in children.read_text().split()] if ranks > 1 else [job.pid]
        time.sleep(chance.uniform(0, 0.5))
        while _MOMENTS[moment] and not any(out.glob(_MOMENTS[moment])) and job.poll() is None:
            pass
        for pid in chance.sample(pids, chance.choice([1, len(pids)])):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        said = job.communicate(timeout=120)[1]
    assert job.returncode not in (0, 2, 99) and "damaged" not in said, said
    return moment, any(out.rglob("*.partial"))


def main() -> None:
    """Print what was done, or fail."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    chance = random.Random(arguments.seed)
    with tempfile.TemporaryDirectory() as scratch:
        folders = Path(scratch, "killed"), Path(scratch, "whole")
        kills = [_kill_one_job(folders[0], chance) for _ in range(arguments.kills)]
        end = 500 + max(
            [frame.settings["time"] for frame in hpcgrain.open_run(folders[0]).frames[-1:]], default=0
        )
        for folder in folders:
            with _start(1, folder, end) as job:
                said = job.communicate()[1]
            assert job.returncode == 0, said
        killed, whole = map(hpcgrain.open_run, folders)
        np.testing.assert_equal(killed.history, whole.history)
        for ours, theirs in zip(killed.frames, whole.frames, strict=True):
            np.testing.assert_equal(
                *([f.labels, f.phi, f.chi, f.grains, f.settings["step"]] for f in (ours, theirs))
            )
        with h5py.File(folders[0] / "checkpoint.h5") as one, h5py.File(folders[1] / "checkpoint.h5") as other:
            assert np.array_equal(one["psi"], other["psi"])
        print(f"{len(kills)} kills, aimed at {dict(collections.Counter(moment for moment, _ in kills))}")
        print(f"{sum(half for _, half in kills)} left a file half written")
        print(f"ψ after {whole.history['step'][-1]} steps, {len(whole.frames)} frames and history: identical")


if __name__ == "__main__":
    main()
