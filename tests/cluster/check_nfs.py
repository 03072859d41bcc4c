"""Files that two ranks write through two real NFS clients. It needs root, and Debian's packages."""

import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from helpers import ENVIRONMENT, TESTS, hpcgrain
from runs import assert_same_run

PACKAGES = (
    "user-mode-linux nfs-kernel-server nfs-common kmod libkmod2 libevent-core-2.1-7 libnfsidmap1 libwrap0"
)
PACKAGES += " libexecs0 libpcap0.8 libvdeplug2"
RUN = "run --size 250x180 --tile 50 --frame-every 6 --checkpoint-every 2 --no-report"
# Small extents give both clients many to write, with rows that end in the middle of pages.
WRITE = """
import numpy as np
from hpcgrain.parallel.domain import Domain
from hpcgrain.parallel.world import world
from hpcgrain.storage import extents, hdf5
extents.EXTENT = extents._BLOCK = 8192
for n in range(12):
    domain = Domain(world(), (50 + 7 * n, 101))
    values = np.arange(domain.shape[0] * 101.0).reshape(-1, 101)[domain.block]
    with hdf5.writing(f"{n}.h5", {}, {}, {name: hdf5.Slab.of(values, domain) for name in "abc"}):
        pass
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """What the guest leaves. Its packages are unpacked and not installed, so no server starts outside it."""
    tools, results = TESTS.parent / "runs" / "nfs-tools", tmp_path_factory.mktemp("nfs")
    if not (kernel := tools / "usr/bin/linux.uml").exists():
        tools.mkdir(parents=True, exist_ok=True)
        subprocess.run(["apt-get", "download", "-qq", *PACKAGES.split()], cwd=tools, check=True)
        for package in sorted(tools.glob("*.deb")):
            subprocess.run(["dpkg", "--extract", package, tools], check=True)
    (results / "write.py").write_text(WRITE)
    (results / "script.sh").write_text(
        f"on_clients python $results/write.py\n"
        f"on_clients hpcgrain {RUN} --steps 12 --out run\non_clients hpcgrain {RUN} --steps 24 --out run\n"
        "on_clients hpcgrain doctor . --json >$results/doctor.json\n"
    )
    options = {"init": Path(__file__).with_name("nfs-guest.sh"), "mem": "2500M", "uml_dir": results}
    options |= {
        "root": "/dev/root",
        "rootfstype": "hostfs",
        "rootflags": "/",
        "con": "null",
        "con0": "null,fd:1",
    }
    options |= {"tools": tools, "results": results, "venv": sys.prefix}
    libraries = os.pathsep.join(str(tools / place) for place in ("usr/lib", "usr/lib/x86_64-linux-gnu"))
    done = subprocess.run(  # in a group of its own, all of which the guest signals when it halts
        [kernel, "ro", "quiet", *(f"{name}={value}" for name, value in options.items())],
        env=ENVIRONMENT | {"LD_LIBRARY_PATH": libraries, "TMPDIR": "/dev/shm"},
        **{"stdin": subprocess.DEVNULL, "capture_output": True, "timeout": 1500, "process_group": 0},
    )
    assert (results / "server").exists(), (done.stdout + done.stderr).decode(errors="replace")[-3000:]
    return results


def test_doctor_finds_that_this_file_system_loses_writes(results):
    found = json.loads((results / "doctor.json").read_text())
    assert found["ok"] and found["loses_writes"]


def test_the_server_holds_what_the_ranks_held(results):
    for n in range(12):
        with h5py.File(results / "server" / f"{n}.h5") as file:
            assert all(np.array_equal(np.ravel(file[name]), np.arange(101 * (50 + 7 * n))) for name in "abc")


def test_a_resumed_run_equals_one_on_a_local_disk(results, tmp_path):
    hpcgrain(*RUN.split(), "--steps", 24, "--out", tmp_path)
    assert_same_run(results / "server" / "run", tmp_path)
