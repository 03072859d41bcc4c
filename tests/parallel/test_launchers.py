"""Ranks that leave, memory that cannot be shared, task farms, and communicators that must not leak."""

import os
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI

from hpcgrain import Simulation, load
from hpcgrain.core.launch import launched_size
from hpcgrain.parallel import placement

from crystals import polycrystal
from helpers import ENVIRONMENT, hpcgrain, launcher, on_ranks, refusal

FARM = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "3"}
BARE = ["run", "--size", "32", "--steps", "2", "--frames", "0"]


@pytest.mark.parametrize("comm, code", [("None", 0), ("MPI.COMM_WORLD.Dup()", 3)])
def test_a_rank_that_leaves_ends_the_job(comm, code):
    script = f"""
        import sys, hpcgrain
        from mpi4py import MPI
        simulation = hpcgrain.Simulation(size=32, comm={comm})
        if MPI.COMM_WORLD.rank == 1:
            sys.exit({code})
        simulation.step(3)
    """
    assert on_ranks(3, script, status=1).stderr.count("rank 1 has left the script") == 1


def test_ranks_may_leave_at_different_times_and_in_different_ways():
    script = """
        import sys, time, hpcgrain
        from mpi4py import MPI
        simulation = hpcgrain.Simulation(size=32)
        if (rank := MPI.COMM_WORLD.rank) == 0:
            time.sleep(0.5)
            print(simulation.psi.shape)
        sys.exit(MPI.Finalize() if rank == 1 else 0)
    """
    assert on_ranks(3, script).stdout == "(11, 32)\n"


def test_dropped_simulations_hold_no_communicator_or_memory():
    script = """
        import gc, hpcgrain
        from mpi4py import MPI
        def probe():  # MPI hands out the lowest free handle
            comm = MPI.COMM_WORLD.Dup()
            handle = comm.py2f()
            comm.Free()
            return handle, open("/proc/self/maps").read().count("/dev/shm/hpcgrain")
        gc.disable()
        seen, kept = [], MPI.COMM_WORLD.Dup()
        for _ in range(4):
            for comm in (None, kept, passing := MPI.COMM_WORLD.Dup()):
                hpcgrain.Simulation(size=32, comm=comm).step()
            passing.Free()
            seen.append(probe())
        assert len(set(seen[1:])) == 1 and seen[-1][1] == 0, seen
    """
    on_ranks(2, script)


@pytest.mark.parametrize("rank", [0, 1])
def test_if_one_rank_cannot_share_memory_all_send_messages(rank, tmp_path):
    script = f"""
        import sys, numpy as np, hpcgrain
        from mpi4py import MPI
        from hpcgrain.parallel import shared
        if MPI.COMM_WORLD.rank == {rank}:
            def no_room(*_):
                raise OSError(28, "No space left on device")
            shared.os.posix_fallocate = no_room
        simulation = hpcgrain.Simulation(size=48)
        simulation.step(5)
        assert "/dev/shm/hpcgrain" not in open("/proc/self/maps").read()
        assert np.array_equal(simulation.psi, np.load(sys.argv[1])[simulation.rows])
    """
    with Simulation(size=48, comm=MPI.COMM_SELF) as simulation:
        simulation.step(5)
        np.save(tmp_path / "psi.npy", simulation.psi)
    on_ranks(2, script, tmp_path / "psi.npy", env={"OMPI_MCA_osc": "^sm"})


def test_one_of_many_ranks_on_a_node_maps_only_the_memory_that_it_uses():
    script = r"""
        import re
        from hpcgrain.parallel.shared import nodes_of, share
        from hpcgrain.parallel.world import world
        def mapped():
            return 1024 * int(re.search(r"RssShmem:\s*(\d+)", open("/proc/self/status").read())[1])
        team, part = world(), 8 << 20
        nodes, before = nodes_of(team), mapped()
        memory = share(team, nodes, team.size * part, lasting=True)
        memory[team.rank * part :][:part] = 1
        assert part <= mapped() - before < 2 * part
    """
    on_ranks(5, script)


def test_a_later_task_of_a_farm_works_or_says_why_not(tmp_path):
    np.save(tmp_path / "psi.npy", polycrystal((128, 128), 0.8, 6, [0, 20])[0])
    said = hpcgrain(
        "extract", "psi.npy", "--fold", 6, "--q", 0.8, "-o", "a.h5", env=FARM, cwd=tmp_path
    ).stderr
    hpcgrain("merge", "a.h5", "--theta", 30, "-o", "b.h5", env=FARM, cwd=tmp_path)
    assert "wrote a.h5" in said and len(load(tmp_path / "b.h5").grains["id"]) == 1
    assert "HPCGRAIN_ALONE=1" in refusal(*BARE, "--out", tmp_path / "run", env=FARM)
    assert "done" in hpcgrain(*BARE, "--out", tmp_path / "run", env=FARM | {"HPCGRAIN_ALONE": "1"}).stderr


def test_ranks_with_command_lines_of_their_own_work_alone(tmp_path):
    first, second = ([*launcher(1), "-m", "hpcgrain", *BARE, "--out", tmp_path / name] for name in "ab")
    command = [*launcher(2)[:-2], "1", *first, ":", "-n", "1", *second]
    done = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0 and done.stderr.count("on 1 rank") == 2, done.stderr
    assert all((tmp_path / name / "checkpoint.h5").exists() for name in "ab")


def test_a_usage_error_under_a_launcher_is_said_once():
    assert "--sizes" in refusal("run", "--sizes", 3, ranks=2)


@pytest.mark.parametrize("rank, is_task, size", [("0", False, 1), ("0", True, 4), ("2", False, 4)])
def test_a_command_in_the_shell_of_srun_is_one_rank(monkeypatch, rank, is_task, size):
    shell = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": rank, "SLURM_PTY_PORT": "40000"}
    monkeypatch.setattr(os, "environ", shell | {"SLURM_TASK_PID": str(os.getpid() if is_task else 1)})
    assert launched_size() == size


@pytest.mark.parametrize("release, is_hasty", [((4, 1, 4), False), ((5, 0, 11), True)])
def test_only_open_mpi_4_can_be_told_to_wait_for_a_checkpoint(monkeypatch, release, is_hasty):
    monkeypatch.setattr(placement, "MPI", SimpleNamespace(get_vendor=lambda: ("Open MPI", release)))
    monkeypatch.setattr(os, "environ", {"OMPI_COMM_WORLD_SIZE": "2"})
    assert placement.hasty_launcher()
    os.environ.update(OMPI_MCA_odls_base_sigkill_timeout="30")
    assert placement.hasty_launcher() == is_hasty
