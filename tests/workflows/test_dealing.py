"""Each rank is dealt only its own part of an input."""

import pickle

import numpy as np
from PIL import Image

import hpcgrain
from hpcgrain.parallel.world import world
from hpcgrain.workflows import dealing, extracting

from crystals import polycrystal
from helpers import on_ranks
from specimens import drawn, extract, grain_points, micrograph


def check_shares(*paths):
    team, sizes = world(), []

    def measured(*arguments):
        raster = dealing.deal(*arguments)
        sizes[:] = team.allgather(
            len(
                pickle.dumps(
                    (raster.values[:, :] if "field" in path and team.is_root else raster.values, raster.valid)
                )
            )
        )
        return raster

    extracting.deal, dealing._ROUND = measured, 2**16  # several rounds
    for path in paths:
        one, many = extract(path), hpcgrain.extract(path, comm=team.comm)
        assert np.array_equal(many.phi, one.phi[many.rows]) and np.array_equal(
            many.labels, one.labels[many.rows]
        )
        assert max(sizes[1:]) < 1.5 / team.size * sizes[0], sizes


def test_each_rank_gets_its_share_and_the_same_result(tmp_path):
    points = grain_points("triangular", sides := (50, 70), periodic=True)
    np.savez(tmp_path / "atoms.npz", positions=points, box=sides)
    np.savez(tmp_path / "field.npz", psi=polycrystal((300, 200), 0.8, 6, [5, 25, 45])[0])
    Image.fromarray(micrograph(drawn(points, sides, 7), banner=40)).save(tmp_path / "sem.png")
    on_ranks(
        4, "import sys, workflows.test_dealing as test; test.check_shares(*sys.argv[1:])", *tmp_path.iterdir()
    )
