"""Atoms that fill a volume: their lattice, their grains, and what is not a grain."""

import gzip
import json

import numpy as np
import pytest
import solids
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

import hpcgrain
from hpcgrain.cli.main import main
from hpcgrain.detection.frames import read_sample
from hpcgrain.readers.request import Request

TURNED = Rotation.random(random_state=5)


@pytest.fixture
def extracted(tmp_path):
    """Runs the command on some atoms, and returns its result and each atom's grain."""

    def extract(points, cell, faces="pp pp pp", flags=()):
        (path := tmp_path / "atoms.dump").unlink(missing_ok=True)
        solids.write_dump(path, points, cell, faces)
        assert main(["extract", str(path), "-o", str(tmp_path / "out.h5"), "--no-picture", *flags]) == 0
        grains = np.loadtxt(tmp_path / "out.grains.xyz", int, skiprows=2, usecols=4)
        return hpcgrain.load(tmp_path / "out.h5"), grains

    return extract


@pytest.mark.parametrize(
    "lattice, a", [("fcc", 3.6), ("bcc", 2.9), ("hcp", 2.6), ("sc", 2.2), ("diamond", 4.3)]
)
def test_each_lattice_is_found_in_a_turned_triclinic_cell(extracted, lattice, a):
    cell = np.array([[50, 0, 0], [12, 48, 0], [-9, 14, 49]]) @ TURNED.as_matrix()
    grains = solids.voronoi(cell, 6, seed=2)
    points, owners = solids.atoms_of(grains, lattice, a, shake=0.07)
    result, found = extracted(points, cell)
    assert result.settings["lattice"] | {"vote": 1} == {
        "type": lattice,
        "a": pytest.approx(a, rel=0.005),
        "vote": 1,
    }
    share, labels = solids.matched(owners, found)
    assert len(result.grains["id"]) == 6 and share > 0.98 and "warnings" not in result.settings
    turns = solids.turns_of(result._data.orientations[labels - 1])
    assert max(map(solids.degrees_between, grains.rotations, turns, [lattice] * 6)) < 1
    assert result.grains["volume"].sum() == pytest.approx(np.linalg.det(cell))


def test_hot_atoms_are_smoothed_more(extracted):
    grains = solids.voronoi(80, 5, seed=4)
    points, owners = solids.atoms_of(grains, "fcc", 3.6, shake=0.15)
    result, found = extracted(points, grains.cell)
    assert result.settings["smoothing"] < 0.1
    assert len(result.grains["id"]) == 5 and solids.matched(owners, found)[0] > 0.96


def test_vacancies_and_an_edge_dislocation_leave_one_grain(extracted):
    crystal = solids.placed(57.6, [Rotation.identity()], lambda points: np.zeros(len(points), int))
    points = solids.atoms_of(crystal, "fcc", 3.6)[0]
    points = points[np.random.default_rng(0).random(len(points)) > 0.05]
    x, y = (points - 29.1).T[:2]
    points[:, 0] += 3.6 / 2 / np.pi * (np.arctan2(y, x) + x * y / 1.4 / (x * x + y * y))
    result, found = extracted(points, crystal.cell, "ff ff pp")
    assert (found == 1).all() and result._data.box.periodic == (False, False, True)


def test_a_boundary_of_five_degrees_is_found(extracted):
    turns = [TURNED, Rotation.from_euler("z", 5, degrees=True) * TURNED]
    grains = solids.placed(60, turns, lambda points: (points[:, 0] > 0) * 1)
    result, _ = extracted(solids.atoms_of(grains, "fcc", 3.6)[0], grains.cell, "ff ff ff")
    assert result.boundaries["misorientation"] == pytest.approx([5], abs=0.3)


def test_a_thin_twin_is_marked_and_can_join_its_parent(extracted):
    grains = solids.twinned(
        solids.placed(54, [TURNED], lambda points: np.zeros(len(points), int)), 4 * 3.6 / 3**0.5
    )
    result, _ = extracted(solids.atoms_of(grains, "fcc", 3.6)[0], grains.cell, "ff ff ff")
    assert result.boundaries["twin"].tolist() == [True, True]
    assert result.boundaries["misorientation"] == pytest.approx([60, 60], abs=0.5)
    assert [result.boundaries[f"axis_{x}"] for x in "xyz"] == pytest.approx(
        np.full((3, 2), 3**-0.5), abs=0.02
    )
    (parent,) = solids.turns_of(result.merge(merge_twins=True)._data.orientations)
    assert solids.degrees_between(parent, TURNED, "fcc") < 0.5


def liquid(side, seed):
    """Random points that are pushed apart, which gives them the ring of a liquid."""
    points = np.random.default_rng(seed).uniform(0, side, (int(side**3 / 12.5), 3))
    for _ in range(25):
        a, b = cKDTree(points, boxsize=side).query_pairs(2.6, output_type="ndarray").T
        apart = (points[a] - points[b] + side / 2) % side - side / 2
        push = 0.4 * apart * (2.6 / np.linalg.norm(apart, axis=1, keepdims=True) - 1)
        np.add.at(points, np.r_[a, b], np.r_[push, -push])
        points = points % side % side
    return points


def test_a_liquid_is_no_grain_but_a_seed_in_it_is(extracted):
    melt, seed = (
        liquid(56, 0),
        solids.placed(56, [TURNED], lambda points: -(np.linalg.norm(points, axis=1) > 18).astype(int)),
    )
    result, found = extracted(melt, seed.cell)
    assert not found.any() and "found no crystal" in result.settings["warnings"][-1]
    result, _ = extracted(np.r_[solids.atoms_of(seed, "fcc", 3.6)[0], melt[seed.owner(melt) < 0]], seed.cell)
    assert np.cbrt(result.grains["volume"] * 3 / 4 / np.pi) == pytest.approx([18], abs=1.3)


@pytest.mark.parametrize(
    "other, a, words", [("bcc", 2.86, "of the box is bcc"), ("fcc", 4.9, "second phase")]
)
def test_a_second_phase_is_named_and_left_out(extracted, other, a, words):
    grains = solids.voronoi(70, 4, seed=2)
    (ours, owners), (theirs, others) = solids.atoms_of(grains, "fcc", 3.6), solids.atoms_of(grains, other, a)
    flags = ["--lattice", "fcc"]
    result, _ = extracted(np.r_[ours[owners > 0], theirs[others == 0]], grains.cell, flags=flags)
    assert len(result.grains["id"]) == 3 and result.label_at(*grains.centres[0]) == 0
    assert words in " ".join(result.settings["warnings"])


def test_columns_through_a_slab_stay_flat_and_other_grains_do_not(extracted):
    grains = solids.voronoi(np.array([80, 80, 21.6]), 4, seed=1)
    assert extracted(solids.atoms_of(grains, "fcc", 3.6)[0], grains.cell)[0].labels.ndim == 3
    flat = grains.owner
    grains.owner = lambda points: flat(points * (1, 1, 0))
    grains.rotations = Rotation.from_rotvec(np.outer([0, 0.3, 0.6, 1], (0, 0, 1)))
    points = solids.atoms_of(grains, "fcc", 3.6)[0]
    assert extracted(points, grains.cell)[0].fold == 4
    assert extracted(points, grains.cell, flags=["--dimensions", "3"])[0].labels.ndim == 3


def test_a_particle_is_found_in_a_bare_array_and_across_a_huge_cell(extracted):
    ball = solids.placed(50, [TURNED], lambda points: -(np.linalg.norm(points, axis=1) > 20).astype(int))
    points = solids.atoms_of(ball, "fcc", 3.6)[0]
    assert hpcgrain.extract(points).grains["volume"] == pytest.approx([4 / 3 * np.pi * 20**3], rel=0.05)
    result, found = extracted((points - 25) % 2000, np.eye(3) * 2000)
    assert (found == 1).all() and max(result.extent) < 100


@pytest.mark.parametrize("repeats", [False, True], ids=["as Atomsk writes it", "as ASE does"])
def test_a_packed_cfg_gives_its_atoms(tmp_path, repeats):
    cell, shares = np.array([[9, 0, 0], [1, 8, 0], [2, 3, 7.0]]), np.random.default_rng(0).random((6, 3))
    text = "Number of particles = 6\n# made by hand\nA = 2.0 Angstrom (basic length-scale)\n"
    text += "".join(f"H0({i + 1},{j + 1}) = {x} A\n" for (i, j), x in np.ndenumerate(cell))
    text += ".NO_VELOCITY.\nentry_count = 4\nauxiliary[0] = grainID\n"
    for n, row in enumerate(shares):
        text += f"63.5\n{'Cu' if n < 3 else 'Ni'}\n" * (repeats or n % 3 == 0) + "{} {} {} 1\n".format(*row)
    (tmp_path / "a.cfg.gz").write_bytes(gzip.compress(text.encode()))
    atoms = read_sample(tmp_path / "a.cfg.gz", Request())
    assert atoms.positions == pytest.approx(2 * shares @ cell) and atoms.species.tolist() == 3 * [
        "Cu"
    ] + 3 * ["Ni"]
    (tmp_path / "a.cfg").write_text(text.replace("= 6", "= 7"))
    with pytest.raises(hpcgrain.InputError, match="6 atoms, and its header says 7"):
        read_sample(tmp_path / "a.cfg", Request())


@pytest.mark.parametrize("where", ["GetPointData", "GetCellData"])
def test_the_pieces_that_vtk_writes_give_the_whole_volume(tmp_path, where):
    from vtkmodules import vtkCommonDataModel, vtkImagingCore, vtkIOXML
    from vtkmodules.util.numpy_support import numpy_to_vtk

    values, image = np.random.default_rng(0).random((17, 18, 20)), vtkCommonDataModel.vtkImageData()
    image.SetDimensions(*(n + (where == "GetCellData") for n in values.shape[::-1]))
    image.SetSpacing(0.5, 0.6, 0.7)
    (array := numpy_to_vtk(values.ravel())).SetName("psi")
    getattr(image, where)().SetScalars(array)
    clip = vtkImagingCore.vtkImageClip()
    clip.SetInputData(image)
    clip.ClipDataOn()
    from vtkmodules.vtkIOParallelXML import vtkXMLPImageDataWriter

    whole = vtkIOXML.vtkXMLImageDataWriter()
    for writer, name in ((whole, "a.vti"), (pieces := vtkXMLPImageDataWriter(), "a.pvti")):
        writer.SetFileName(str(tmp_path / name))
        writer.SetInputConnection(clip.GetOutputPort())
    pieces.SetNumberOfPieces(4)
    pieces.SetEndPiece(3)
    assert whole.Write() and pieces.Write()
    for name in ("a.vti", "a.pvti"):
        volume = read_sample(tmp_path / name, Request())
        assert np.array_equal(volume.values[:, 3:, ::2], values[:, 3:, ::2]) and volume.spacing == (
            0.5,
            0.6,
            0.7,
        )
    (tmp_path / "a_2.vti").unlink()
    with pytest.raises(hpcgrain.InputError, match="a_2.vti', which is missing"):
        read_sample(tmp_path / "a.pvti", Request())


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--lattice fc", "did you mean 'fcc'"),
        ("--lattice bcc --fold 6", "drop one of them"),
        ("--dimensions 4", "2 or 3"),
        ("--dimensions 3 --dislocations", "only in two dimensions"),
        ("--dimensions 3 --method paper", "for two dimensions"),
        ("--dimensions 3 --crop 0,0,9,9", "--crop cannot be used"),
        ("--lattice hcp --merge-twins", "only cubic"),
        ("--smoothing 3", "from 0.02 to 0.2"),
        ("--dimensions 3", "plane 3, row 4, column 5"),
    ],
)
def test_bad_requests_are_refused(tmp_path, capsys, flags, cause):
    psi = np.zeros((20, 20, 20))
    psi[3, 4, 5] = np.nan
    np.save(tmp_path / "psi.npy", psi)
    assert main(["extract", str(tmp_path / "psi.npy"), *flags.split(), "-o", str(tmp_path / "a.h5")]) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "a.h5").exists()


def test_json_names_the_lattice(tmp_path, capfd):
    grains = solids.voronoi(40, 2, seed=1)
    solids.write_dump(tmp_path / "a.dump", solids.atoms_of(grains, "bcc", 2.9)[0], grains.cell)
    assert main(["extract", str(tmp_path / "a.dump"), "-o", str(tmp_path / "a.h5"), "--json"]) == 0
    outcome = json.loads(capfd.readouterr().out)
    assert (outcome["dimensions"], outcome["lattice"]["type"], outcome["periodic_axes"]) == (
        3,
        "bcc",
        list("xyz"),
    )
