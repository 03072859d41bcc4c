"""The files for ParaView, as VTK's own reader sees them. It runs in a process of its own, as it may crash."""

import json

import numpy as np
import pytest

from hpcgrain.report.xdmf import write_xdmf

from crystals import crystal
from helpers import on_ranks
from specimens import extract

READ = """
    import json, sys
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader, frames = vtkXdmfReader(), []
    reader.SetFileName(sys.argv[1])
    reader.UpdateInformation()
    for time in range(int(sys.argv[2])):
        reader.UpdateTimeStep(time)
        grid = reader.GetOutputDataObject(0)
        arrays = map(grid.GetPointData().GetArray, range(grid.GetPointData().GetNumberOfArrays()))
        frames.append({array.GetName(): vtk_to_numpy(array).tolist() for array in arrays})
        cells = map(grid.GetCell, range(grid.GetNumberOfCells() * (grid.GetClassName() != "vtkImageData")))
        frames[-1] |= {"bounds": grid.GetBounds(), "cells": [cell.GetBounds()[:4:2] for cell in cells]}
    print(json.dumps(frames))
"""


def read(path, count):
    done = on_ranks(1, READ, path, count)
    assert not done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def results():
    """A perfect crystal, and one with a boundary of dislocations."""
    y, x = np.indices((200, 240)) * 0.8
    known = {"fold": 6, "q": 1, "dx": 0.8, "periodic": False, "dislocations": True}
    return [extract(crystal(x, y, 6, np.where(x < 96, -turn, turn)), **known) for turn in (0, 4)]


@pytest.mark.parametrize("name", ["a plain é", " 12:30"])
def test_vtk_reads_the_maps_of_files_of_any_name(tmp_path, results, name):
    paths = [tmp_path / f"{name}-{number}.h5" for number in range(2)]
    for result, path in zip(results, paths):
        result.save(path)
    write_xdmf(paths, tmp_path / "frames.xdmf")
    for result, frame in zip(results, read(tmp_path / "frames.xdmf", 2)):
        ny, nx = result.labels.shape
        assert (
            frame["labels"] == result.labels.ravel().tolist() and frame["chi"] == result.chi.ravel().tolist()
        )
        assert frame["bounds"][:4] == pytest.approx([0, 192 * (1 - 1 / nx), 0, 160 * (1 - 1 / ny)])


def test_vtk_reads_each_dislocation_as_a_cell_and_frames_with_none(tmp_path, results):
    for number, result in enumerate(results):
        result.save(tmp_path / f"{number}.h5")
    written = write_xdmf([tmp_path / f"{number}.h5" for number in (0, 1, 0)], tmp_path / "frames.xdmf")
    (before, frame, after), table = read(written[1], 3), results[1].dislocations
    assert before["cells"] == after["cells"] == [] and len(table["x"]) > 1
    np.testing.assert_allclose(frame["cells"], np.c_[table["x"], table["y"]], rtol=1e-6)
    assert np.array_equal(np.array(frame["b"]).T[:2], [table["bx"], table["by"]])
    assert frame["grain"] == table["grain"].tolist()
