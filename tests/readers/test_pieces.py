"""Data that is stored in pieces, or in another order: it is put together, or what is missing is named."""

import h5py
import numpy as np
import pytest

from hpcgrain import InputError
from hpcgrain.cli.main import main
from hpcgrain.detection.frames import count_frames, read_sample
from hpcgrain.readers.request import Request

from crystals import polycrystal
from helpers import on_ranks
from specimens import extract, lattice

VALUES = np.random.default_rng(0).normal(size=(3, 20, 30))
PLACES = {"t": [0, 2.5, 5], "y": 2 + 0.25 * np.arange(20), "x": 1 + 0.5 * np.arange(30)}


def read(path, **choices):
    return read_sample(path, Request(**choices))


def save_scaled(path, order, values=VALUES, places=PLACES, backwards="", labelled=True):
    with h5py.File(path, "w") as file:
        flipped = np.flip(values, ["tyx".index(axis) for axis in backwards])
        data = file.create_dataset("psi", data=flipped.transpose(["tyx".index(axis) for axis in order]))
        for dimension, axis in zip(data.dims, order):
            scale = file.create_dataset(axis, data=places[axis][:: -1 if axis in backwards else 1])
            scale.make_scale(axis)
            scale.attrs["units"] = "s" if axis == "t" else "nm"
            dimension.attach_scale(scale)
            dimension.label = axis * labelled


@pytest.mark.parametrize("order, backwards", [("tyx", ""), ("txy", "y"), ("xyt", "xy"), ("ytx", "x")])
@pytest.mark.parametrize("labelled", [True, False])
def test_dimension_scales_give_order_direction_spacing_and_time(tmp_path, order, backwards, labelled):
    save_scaled(path := tmp_path / "a.h5", order, backwards=backwards, labelled=labelled)
    raster = read(path, frame=1)
    assert np.array_equal(raster.values[3:9, 4:], VALUES[1, 3:9, 4:]) and count_frames(path, Request()) == 3
    assert (*raster.spacing, *raster.origin, raster.stamp["time"], raster.unit) == (
        0.5,
        0.25,
        1,
        2,
        2.5,
        "nm",
    )


def test_an_uneven_grid_is_refused(tmp_path):
    save_scaled(path := tmp_path / "a.h5", "txy", places=PLACES | {"y": np.cos(np.linspace(3, 0, 20))})
    with pytest.raises(InputError, match="not evenly spaced along y"):
        read(path)


def test_each_rank_reads_its_rows_of_a_transposed_field(tmp_path):
    psi = polycrystal((200, 240), 0.8, 6, [5, 25, 40])[0]
    np.save(tmp_path / "a.npy", psi)
    places = {"t": [7.0], "y": 0.8 * np.arange(200), "x": 0.8 * np.arange(240)}
    save_scaled(tmp_path / "a.h5", "txy", psi[None], places, "y")
    script = """
        import sys, numpy as np, hpcgrain, specimens
        one, many = specimens.extract(sys.argv[1] + "/a.npy", dx=0.8), hpcgrain.extract(sys.argv[1] + "/a.h5")
        assert np.array_equal(many.labels, one.labels[many.rows]) and many.settings["time"] == 7
    """
    on_ranks(3, script, tmp_path)


def test_a_virtual_dataset_names_what_it_lacks(tmp_path):
    layout = h5py.VirtualLayout(VALUES.shape, float)
    for frame, half in [(0, 0), (0, 1), (1, 0), (1, 1), (2, 0)]:
        with h5py.File(tmp_path / f"{frame}-{half}.h5", "w") as file:
            file["psi"] = VALUES[frame, 10 * half : 10 * half + 10]
        layout[frame, 10 * half : 10 * half + 10] = h5py.VirtualSource(f"{frame}-{half}.h5", "psi", (10, 30))
    with h5py.File(path := tmp_path / "all.h5", "w") as file:
        file.create_virtual_dataset("psi", layout)
    (tmp_path / "1-1.h5").unlink()
    whole = read(path, frame=0)
    assert np.array_equal(whole.values[:, :], VALUES[0]) and not whole.warnings
    with pytest.raises(InputError, match="'1-1.h5', which is missing"):
        read(path, frame=1)
    assert "50% of psi was never written" in read(path, frame=2).warnings[0]


def test_unwritten_chunks_are_named(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        data = file.create_dataset("psi", VALUES.shape, float, chunks=(1, 10, 15))
        data[:2], data[2, :10], data[2, 10:, 15:] = VALUES[:2], 1, 2
    assert not read(path, frame=1).warnings and "25% of psi" in read(path, frame=2).warnings[0]


@pytest.mark.parametrize("flip", [1, -1])
def test_the_unwritten_rows_of_a_frame_are_no_void(flip):
    psi = polycrystal((300, 240), 0.8, 6, [5])[0]
    psi[120:] = 0
    with pytest.warns(UserWarning, match="left out 181 of its 300 rows"):
        result = extract(psi[::flip])
    assert result._data.crystal_fraction > 0.98 and result.grains["on_edge"].all()
    with pytest.raises(InputError, match="all the same.*--frame"):
        extract(np.array([psi] * 4 + [0 * psi]))


def write_dump(path, points, ids, steps=(0, 10), columns="id x y"):
    rows = np.c_[ids, points][:, -len(columns.split()) :]
    with open(path, "w") as file:
        for step in steps:
            file.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(rows)}\n")
            file.write(f"ITEM: BOX BOUNDS ff ff pp\n-20 20\n-20 20\n-1 1\nITEM: ATOMS {columns}\n")
            np.savetxt(file, rows, "%g")


SHEET = (disc := lattice("triangular", 30))[(np.abs(disc) < 20).all(axis=1)]
IDS, RANKS = np.random.default_rng(0).permutation(len(SHEET)) + 1, (SHEET[:, 0] + 20) // 14


@pytest.mark.parametrize("columns", ["id x y", "x y"])
def test_the_ranks_pieces_of_a_dump_are_joined(tmp_path, columns):
    for rank in range(4):  # the last has no atoms
        write_dump(tmp_path / f"run7.{rank}.dump", SHEET[rank == RANKS], IDS[rank == RANKS], columns=columns)
    atoms = read(tmp_path / "run7.1.dump")
    assert np.allclose(atoms.positions[:, :2], SHEET[np.argsort(RANKS, kind="stable")], atol=1e-3)
    assert "absent_ids" not in atoms.stamp
    assert main(["extract", *map(str, tmp_path.iterdir()), "-o", str(tmp_path / "out"), "--no-picture"]) == 0
    assert len(list(tmp_path.glob("out/*.h5"))) == 1
    write_dump(tmp_path / "run7.2.dump", SHEET[RANKS == 2], IDS[RANKS == 2], [0], columns)
    with pytest.raises(InputError, match="run7.2.dump lacks step 10"):
        read(tmp_path / "run7.0.dump")


@pytest.mark.parametrize("columns", ["id x y", "x y"])
def test_replicas_are_not_joined(tmp_path, columns):
    for replica in range(2):
        write_dump(tmp_path / f"dump.{replica}", SHEET + 0.01 * replica, IDS, columns=columns)
    assert len(read(tmp_path / "dump.0").positions) == len(SHEET)


def test_one_piece_alone_is_doubted(tmp_path):
    write_dump(tmp_path / "dump.1", SHEET[RANKS > 0], IDS[RANKS > 0])
    with pytest.warns(UserWarning, match="ids are absent"):
        extract(tmp_path / "dump.1")
