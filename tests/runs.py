"""Reading run folders, and waiting for runs."""

import csv
import time

import h5py
import numpy as np


def state(folder, name="checkpoint.h5"):
    """The step and ψ of a checkpoint."""
    with h5py.File(folder / name, locking=False) as file:
        return int(file.attrs["step"]), file["psi"][()]


def history(folder):
    with open(folder / "history.csv") as file:
        return list(csv.DictReader(file))


def frames(folder):
    return sorted(path.name for path in (folder / "frames").glob("*"))


def contents(folder):
    """Every file's bytes."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same_run(folder, reference):
    (step, psi), (last, expected) = state(folder), state(reference)
    assert step == last
    np.testing.assert_allclose(psi, expected, rtol=0, atol=1e-10)
    tables = [
        np.array([[float(cell or "nan") for cell in row.values()] for row in history(place)])
        for place in (folder, reference)
    ]
    np.testing.assert_allclose(*tables, rtol=1e-9)
    assert frames(folder) == frames(reference)
    for name in frames(reference):
        with h5py.File(folder / "frames" / name) as a, h5py.File(reference / "frames" / name) as b:
            np.testing.assert_array_equal(a["labels"], b["labels"])
    assert not list(folder.rglob("*.partial"))


def wait_for(condition, seconds=240, pause=0.01):
    """The first true value of `condition()`. The limit only keeps a fault from hanging the tests."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return value
