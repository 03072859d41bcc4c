"""Tracking, the report, plots and XDMF for a sphere that shrinks and turns inside another grain."""

import json

import numpy as np
import pytest
import solids
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

import hpcgrain
from hpcgrain.cli.main import main
from hpcgrain.report.space.poles import palette
from hpcgrain.report.xdmf import write_xdmf
from hpcgrain.symmetry.spatial import Spatial

from helpers import TESTS, on_ranks

RADII = (44, 38, 32)
READ = """
    import json, sys
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    reader.SetFileName(sys.argv[1])
    reader.Update()
    grid = reader.GetOutputDataObject(0)
    labels = vtk_to_numpy(grid.GetPointData().GetArray("labels"))
    print(json.dumps([[*grid.GetPoint(n), int(labels[n])] for n in range(0, len(labels), 97)]))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, frames = tmp_path_factory.mktemp("sphere"), []
    for n, radius in enumerate(RADII):
        turns = [Rotation.identity(), Rotation.from_euler("z", 25 + 2 * n, degrees=True)]
        grains = solids.placed(
            124.4, turns, lambda points, r=radius: (np.linalg.norm(points, axis=1) < r) * 1
        )
        frames.append(solids.field_of(grains, "bcc", (60,) * 3))
    np.save(folder / "psi.npy", frames)
    flags = f"--dimensions 3 --dx {124.4 / 60} --frames all -o".split()
    assert main(["extract", str(folder / "psi.npy"), *flags, str(folder / "out")]) == 0
    return folder / "out"


def test_the_sphere_is_followed_and_reported(folder):
    assert main(["track", str(folder)]) == 0
    grains = np.genfromtxt(folder / "tracks/grains.csv", delimiter=",", names=True)
    sphere = grains[grains["id"] == 2]
    assert np.cbrt(sphere["volume"] * 3 / 4 / np.pi) == pytest.approx(RADII, rel=0.03)
    assert sphere["rotation"] == pytest.approx([0, 2, 4], abs=0.5)
    summary, page = (
        json.loads((folder / "report/summary.json").read_text()),
        (folder / "report/index.html").read_text(),
    )
    assert summary["sphericity"] == pytest.approx(1, abs=0.02)
    assert summary["lattices"]["bcc"]["frames"][0]["misorientation"] == pytest.approx(25, abs=0.5)
    assert summary["voronoi"]["neighbors"] == pytest.approx(15.54, abs=0.3)
    assert all(words in page for words in ("<h2>Slices", "Colour key", "Volume against time"))


def test_vtk_finds_each_label_in_its_place(folder):
    leaning = TESTS / "data/format-3/result.h5"
    write_xdmf([leaning], folder / "leaning.xdmf")
    for mesh, source in (("frames.xdmf", folder / "psi-000000.h5"), ("leaning.xdmf", leaning)):
        *places, labels = np.transpose(json.loads(on_ranks(1, READ, folder / mesh).stdout))
        assert np.array_equal(hpcgrain.load(source).label_at(*places), labels) and set(labels) == {1, 2}


def test_a_slice_shows_the_sphere_in_the_colour_of_its_pole(folder):
    result = hpcgrain.load(folder / "psi-000000.h5")
    for what in ("grains", "boundaries", "subdomains", "phi", "chi"):
        assert result.plot(what, Figure().subplots()).images[0].get_array().std() > 0
    pixels = result.plot("boundaries", Figure().subplots(), z=62.2 + 30).images[0].get_array()
    width = np.ptp(np.nonzero(pixels[..., 0] < 200)[1]) / pixels.shape[1] * 124.4
    assert width / 2 == pytest.approx((44**2 - 30**2) ** 0.5, rel=0.1)
    poles = [
        Rotation.align_vectors([(0, 0, 1)], [axis])[0].as_quat()
        for axis in ((0, 1, 0), (1, 1, 0), (1, -1, 1))
    ]
    assert palette(np.roll(poles, 1, axis=1), Spatial("bcc"))[1:4].argmax(axis=1).tolist() == [0, 1, 2]


def test_what_needs_a_plane_is_refused(folder, capsys):
    path, flat = str(folder / "psi-000000.h5"), str(TESTS / "data/format-1/result.h5")
    for arguments in (
        ["merge", path, "--export", str(folder / "a.png")],
        ["agreement", path, path],
        ["report", path, flat, "-o", str(folder / "both")],
        ["merge", flat, "--merge-twins", "-o", str(folder / "a.h5")],
    ):
        assert main(arguments) == 2 and "dimensions" in capsys.readouterr().err
    with pytest.raises(hpcgrain.InputError, match="give z too"):
        hpcgrain.load(path).label_at(1, 2)
    with pytest.raises(hpcgrain.InputError, match="z must be from 0 to"):
        hpcgrain.load(path).plot(z=-5)
