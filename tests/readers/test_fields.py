"""The files of fields."""

import io
import zipfile

import h5py
import numpy as np
import pytest

from hpcgrain import InputError
from hpcgrain.detection.frames import read_sample
from hpcgrain.readers.fields import open_density
from hpcgrain.readers.request import Request

from crystals import polycrystal
from specimens import extract

PSI = polycrystal((96, 120), 0.8, 6, [5, 25])[0]
Y, X = np.mgrid[:256, :300] * 0.8


def save_hdf5(path, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("deep/rho", data=PSI, **options)
        file["deep/x"] = np.arange(120)


def save_labelled(path):
    rows = [",".join(map(repr, [at, *row])) for at, row in enumerate(PSI.tolist())]
    path.write_text("\n".join(["," + ",".join(map(str, range(120))), *rows]))


WRITERS = {
    "c.npy": lambda path: np.save(path, PSI),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(PSI)),
    "big-endian.npy": lambda path: np.save(path, PSI.astype(">f8")),
    "singleton.npy": lambda path: np.save(path, PSI[None, :, :, None]),
    "stack.npy": lambda path: np.save(path, np.array([-PSI] * 4 + [PSI])),
    "packed.npz": lambda path: np.savez_compressed(path, psi=PSI, truth=PSI > 0),
    "plain.h5": save_hdf5,
    "chunked.H5": lambda path: save_hdf5(path, chunks=(7, 50), compression="gzip"),
    "matrix.txt": lambda path: np.savetxt(path, PSI, header="a title"),
    "matrix.csv.gz": lambda path: np.savetxt(path, PSI, delimiter=","),
    "pandas.csv": save_labelled,
    "state.n": lambda path: np.savetxt(path, PSI.ravel(), header="120 96 0.8 0.8", comments=""),
    "xyv.dat": lambda path: np.savetxt(path, np.c_[X[:96, :120].ravel(), Y[:96, :120].ravel(), PSI.ravel()]),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_rows(tmp_path, name):
    WRITERS[name](tmp_path / name)
    field = open_density(tmp_path / name, 2)
    assert field.shape == (96, 120)
    assert np.array_equal(np.vstack([field.rows(0, 31), field.rows(31, 96)]), PSI)
    values = read_sample(tmp_path / name, Request()).values
    assert np.array_equal(values[5:20, 100:], PSI[5:20, 100:])


def test_an_hdf5_file_is_closed_afterwards(tmp_path):
    for _ in range(2):  # h5py cannot write a file that is still open
        save_hdf5(tmp_path / "a.h5")
        result = extract(tmp_path / "a.h5", dx=0.8)
    assert len(result.grains["id"]) == 2


def test_a_bare_list_of_values_takes_a_shape(tmp_path):
    np.savetxt(path := tmp_path / "old.n", PSI.ravel())
    with pytest.raises(InputError, match="--shape"):
        extract(path)
    assert np.array_equal(read_sample(path, Request(shape=(120, 96))).values, PSI)


@pytest.mark.parametrize(
    "pack", [lambda a, b: a + 1j * b, lambda a, b: np.dstack([a, b]), lambda a, b: np.array([a, b])]
)
def test_complex_and_vector_fields_go_in_by_their_norm(pack):
    array = pack((PSI + 1) * np.cos(X[:96, :120]), (PSI + 1) * np.sin(X[:96, :120]))
    assert np.allclose(read_sample(array, Request()).values[:, :], PSI + 1)


def test_a_real_field_that_is_saved_as_complex_is_real(tmp_path):
    np.save(path := tmp_path / "a.npy", values := np.fft.ifft2(np.fft.fft2(PSI)))
    np.savetxt(
        text := tmp_path / "a.n", values.ravel().view(float).reshape(-1, 2), header="120 96 1 1", comments=""
    )
    for file in (path, text):
        assert np.allclose(read_sample(file, Request()).values[:, :], PSI)
        assert np.allclose(open_density(file, 2).rows(0, 96), PSI)


def npy_header(shape):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return header.getvalue()


def save_bomb(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("psi.npy", npy_header((90_000, 90_000)))


def save_endless(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("psi", (2**17, 2**17), float, chunks=(64, 64))


BAD = {
    "nan.npy": (
        lambda path: np.save(path, np.where(X[:96, :120] == 4, np.nan, PSI)),
        "nan at row 0, column 5",
    ),
    "objects.npy": (lambda path: np.save(path, np.array([[{}] * 20] * 20)), "not numbers"),
    "line.npy": (lambda path: np.save(path, PSI[0]), "shape"),
    "short.npy": (lambda path: path.write_bytes(npy_header((96, 120)) + bytes(800)), "truncated"),
    "vast.npy": (lambda path: path.write_bytes(npy_header((2**21, 2**21))), "limit"),
    "bomb.npz": (save_bomb, "limit"),
    "endless.h5": (save_endless, "limit"),
    "two.npz": (lambda path: np.savez(path, a=PSI, b=PSI), r"a \(96, 120\), b .*--dataset"),
    "empty.npy": (lambda path: path.touch(), "empty"),
    "missing.npy": (lambda path: None, "No such file"),
    "folder": (lambda path: path.mkdir(), "folder"),
    "short.n": (lambda path: path.write_text("120 96 0.8 0.8\n" + "0.5\n" * 999), "999 values, not 120 × 96"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_files_are_refused_with_the_cause(tmp_path, name):
    write, message = BAD[name]
    write(tmp_path / name)
    with pytest.raises(InputError, match=message):
        extract(tmp_path / name)
    with pytest.raises(InputError, match=message):
        open_density(tmp_path / name, 2).rows(0, 8)


@pytest.mark.parametrize(
    "choices",
    [
        {"fold": 5},
        {"dx": 0},
        {"dx": np.nan},
        {"q": 50},
        {"q": 1e-9},
        {"crop": (0, 0, 500, 9)},
        {"frame": 3},
        {"box": "9,9"},
    ],
)
def test_bad_choices_are_refused(choices):
    with pytest.raises(InputError, match=next(iter(choices))):
        extract(PSI, **choices)
