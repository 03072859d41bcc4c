"""Runs in three dimensions, from the command line: resuming, files, atoms and refusals."""

import json
import signal

import ase.io
import h5py
import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from workflows.test_faults import kill, ranks_of, started

from hpcgrain import InputError, Simulation, extract, open_run
from hpcgrain.cli.main import main
from hpcgrain.core.lattices import SPATIAL

from helpers import TESTS, outcome
from helpers import hpcgrain as command
from runs import assert_same_run, history, state, wait_for

RUN = [
    "run",
    "--lattice",
    "bcc",
    "--size",
    "80x72x60",
    "--grains",
    "2",
    "--relax-box",
    "--precision",
    "single",
    "--no-report",
]
RUN += ["--frame-every", "200", "--checkpoint-every", "10", "--time", "400"]
PENCILS = {"ranks": 4, "env": {"HPCGRAIN_PROCESS_GRID": "2x2", "HPCGRAIN_SHARED_RANKS": "2"}}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    assert main([*RUN, "--out", str(out := tmp_path_factory.mktemp("bcc"))]) == 0
    return out


def test_a_run_that_is_killed_and_resumed_on_pencils_equals_an_unbroken_one(run, tmp_path):
    with started(RUN, tmp_path, ranks=2) as job:
        wait_for((tmp_path / "checkpoint.h5").exists)
        kill(ranks_of(job)[0], signal.SIGKILL)
        job.wait(60)
    assert 0 < outcome(*RUN, "--out", tmp_path, **PENCILS)["first_step"] < state(run)[0]
    assert_same_run(tmp_path, run)
    assert np.array_equal(state(tmp_path)[1], state(run)[1])
    last, settings = history(run)[-1], Simulation.resume(run).settings
    assert int(last["grains"]) == 2 and float(last["depth"]) == pytest.approx(60 * settings["dz"]) != 60


def test_the_smoothing_of_a_run_makes_its_frames_and_the_grains_of_its_checkpoint(run, tmp_path):
    assert main([*RUN, "--set", "smoothing=0.18", "--out", str(tmp_path)]) == 0
    usual, finer = (open_run(folder).frames[-1] for folder in (run, tmp_path))
    again = extract(tmp_path / "checkpoint.h5")
    assert [one.settings["smoothing"] for one in (usual, finer, again)] == [0.15, 0.18, 0.18]
    assert np.abs(finer.phi - again.phi).max() < 1e-3 < np.abs(finer.phi - usual.phi).max()
    assert len(finer.grains["id"]) == len(again.grains["id"]) == 2
    with pytest.raises(InputError, match="no use for smoothing"):
        Simulation("hexagonal", 32, smoothing=0.1)


def test_the_density_opens_in_vtk(run):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    (reader := vtkXdmfReader()).SetFileName(str(run / "psi.xdmf"))
    reader.Update()
    grid, settings = reader.GetOutputDataObject(0), Simulation.resume(run).settings
    assert grid.GetDimensions() == (80, 72, 60)
    assert grid.GetSpacing() == pytest.approx([settings[name] for name in ("dx", "dy", "dz")])
    assert np.array_equal(vtk_to_numpy(grid.GetPointData().GetArray("psi")), state(run)[1].ravel())


def test_atoms_are_iron_in_their_grains_orientation_and_one_file_on_any_ranks(run, tmp_path):
    found = Simulation.resume(run).write_atoms(tmp_path / "one.xyz", element="Fe")
    command("atoms", run, "--element", "Fe", "-o", tmp_path / "many.xyz", **PENCILS)
    assert (tmp_path / "one.xyz").read_bytes() == (tmp_path / "many.xyz").read_bytes()
    atoms = ase.io.read(tmp_path / "one.xyz", parallel=False)
    assert len(atoms) == found["atoms"] == pytest.approx(2 * atoms.get_volume() / 2.867**3, rel=0.05)
    tree = cKDTree(atoms.positions % found["cell"], boxsize=(sides := np.array(found["cell"])))
    distances, nearest = tree.query(tree.data, 5)
    assert distances[:, 1].min() > 1.5 and np.median(distances[:, 4]) == pytest.approx(2.483, rel=0.02)
    bonds = (tree.data[nearest[:, 1]] - tree.data + sides / 2) % sides - sides / 2
    own = Rotation.from_quat(atoms.arrays["orientation"]).inv().apply(bonds)
    assert np.median(np.abs(own).sum(axis=1) / distances[:, 1]) > 0.995 * 3**0.5  # along ⟨111⟩


@pytest.mark.parametrize("name, element, constant, cell", [("bcc", "W", 3.165, 2), ("fcc", "Al", 4.05, 4)])
def test_a_perfect_crystal_has_its_atoms_in_place(name, element, constant, cell, tmp_path):
    dx = 5 * SPATIAL[name].period / 48
    crystal = Simulation(name, 48, dx=dx, centres=[[0.3, 0.4, 0.5, 1, 0, 0, 0]])
    crystal.step(100)
    assert crystal.write_atoms(tmp_path / "a.data", element=element)["atoms"] == 125 * cell
    atoms = ase.io.read(tmp_path / "a.data", format="lammps-data", parallel=False)
    halves = (atoms.positions - atoms.positions[0]) / (constant / 2)
    errors = halves - halves.round()
    assert np.abs(errors - errors.mean(axis=0)).max() < 0.01 and set(atoms.symbols) == {element}
    with pytest.raises(InputError, match=f"--lattice-constant, or one of its elements: .*{element}"):
        crystal.write_atoms(tmp_path / "a.data", element="Mg")


@pytest.mark.parametrize("suffix", ["npy", "npz", "h5"])
def test_a_field_starts_a_run_on_any_ranks(suffix, run, tmp_path):
    path, psi = tmp_path / f"start.{suffix}", state(run)[1]
    if suffix == "h5":
        path = run / "checkpoint.h5"
    else:
        getattr(np, "save" if suffix == "npy" else "savez")(path, psi)
    flags = ["run", "--lattice", "bcc", "--steps", "2", "--frames", "0", "--init"]
    command(*flags, path, "--out", tmp_path / "run", **(PENCILS if suffix == "npz" else {}))
    expected = Simulation("bcc", init=psi)
    expected.step(2)
    assert np.array_equal(state(tmp_path / "run")[1], expected.psi)
    assert Simulation.resume(tmp_path / "run").settings["init_checksum"] == expected.settings["init_checksum"]


@pytest.mark.parametrize(
    "text",
    [
        "1 2 3 0.6 0 0.8 0\n",
        "x,y,z,qw,qx,qy,qz\n1,2,3,0.6,0,0.8,0\n",
        "# x y z qx qy qz qw\n1 2 3 0 0.8 0 0.6\n",
    ],
)
def test_centres_are_read_with_their_rotations(text, tmp_path):
    (tmp_path / "centres.txt").write_text(text)
    assert Simulation("fcc", 16, centres=tmp_path / "centres.txt").settings["centres"] == [
        [1, 2, 3, 0.6, 0, 0.8, 0]
    ]


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("run --size 64x64x64", "hexagonal lattice is 2D, but the size 64x64x64 is 3D"),
        ("run --lattice fcc --size 64x64", "fcc lattice is 3D, but the size 64x64 is 2D"),
        ("run --lattice bcc --size 8x8x8x8", "NXxNYxNZ"),
        ("run --lattice bcc --size 20nm", "only graphene"),
        ("run --lattice bcc --size 20000", "of memory"),
        ("run --lattice bcc --dislocations", "only in 2D"),
        ("run --lattice bcc --method paper", "only in 2D"),
        ("run --lattice bcc --init flat.npy", "a field of shape (20, 24), not"),
        ("run --lattice bcc --init cube.npy --size 16", "size is 16x16x16, but"),
        ("run --lattice bcc --init holed.npy", "plane 3 of"),
        ("run --lattice bcc --centres planar.txt", "x, y, z, qw"),
        ("run --lattice bcc --centres axis.txt", "length 30"),
        ("run --centres axis.txt", "x, y and the angle"),
        ("run --init cube.h5", "a 3D run's"),
        ("boundary-energy --lattice bcc --tilts 5", "only in 2D"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("flat.npy", np.zeros((20, 24)))
    np.save("cube.npy", cube := np.zeros((16, 20, 24)))
    Simulation("bcc", init=cube).save("cube.h5")
    cube[3, 4, 5] = np.nan
    np.save("holed.npy", cube)
    (tmp_path / "planar.txt").write_text("1 2 30\n")
    (tmp_path / "axis.txt").write_text("1 2 3 0 0 1 30\n")
    assert main([*arguments.split(), "--out", "out"]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_too_many_ranks_draw_a_warning(capsys):
    for lattice, size, ranks, warned in (
        ("square", 512, 256, True),
        ("square", 8192, 64, False),
        ("bcc", 256, 1024, False),
    ):
        assert not main(f"run --lattice {lattice} --size {size} --dry-run --json --ranks {ranks}".split())
        printed = capsys.readouterr()
        assert ("busy: use at most" in printed.err) == warned and json.loads(printed.out)["ranks"] == ranks


def test_a_checkpoint_of_format_3_goes_on():
    path = TESTS / "data/format-3/checkpoint.h5"
    resumed = Simulation.resume(path)
    with h5py.File(path) as file:
        np.testing.assert_allclose(resumed.psi, file["psi"], atol=1e-6)
    resumed.advance(40)
    unbroken = Simulation("bcc", (20, 18, 16), grains=1, precision="single")
    unbroken.advance(80)
    np.testing.assert_allclose(resumed.psi, unbroken.psi, atol=1e-5)
