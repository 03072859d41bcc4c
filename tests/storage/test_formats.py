"""Files that a release wrote keep opening. Never regenerate tests/data/format-*."""

import shutil

import h5py
import numpy as np
import pytest

import hpcgrain
from hpcgrain.cli.main import main
from hpcgrain.storage.hdf5 import FORMAT_VERSION

from helpers import TESTS

FORMAT_1 = TESTS / "data" / "format-1"


def test_a_result_opens_whole():
    result = hpcgrain.load(FORMAT_1 / "result.h5")
    with h5py.File(FORMAT_1 / "result.h5") as file:
        for name in ("labels", "subdomains", "phi", "chi"):
            assert np.array_equal(getattr(result, name), file[name])
        for name in ("grains", "boundaries"):
            np.testing.assert_equal(
                getattr(result, name), {key: column[:] for key, column in file[name].items()}
            )
    assert (result.fold, result.q, result.extent, len(result.grains["id"])) == (6, 1.0, (128, 96 * 0.8), 2)


def test_a_result_merges_again(tmp_path):
    assert main(["merge", str(FORMAT_1 / "result.h5"), "--theta", "30", "-o", str(tmp_path / "one.h5")]) == 0
    assert hpcgrain.load(tmp_path / "one.h5").grains["area"] == pytest.approx([128 * 76.8])


def test_a_checkpoint_resumes_as_its_settings_run_afresh(tmp_path):
    shutil.copytree(FORMAT_1 / "run", tmp_path / "old")
    flags = ["--steps", "30", "--frames", "0", "--out"]
    assert main(["run", *flags, str(tmp_path / "old")]) == 0
    assert main(["run", str(FORMAT_1 / "run" / "settings.toml"), *flags, str(tmp_path / "new")]) == 0
    with h5py.File(tmp_path / "old/checkpoint.h5") as old, h5py.File(tmp_path / "new/checkpoint.h5") as new:
        assert old.attrs["step"] == 30 and np.abs(old["psi"][:] - new["psi"][:]).max() < 1e-10
    assert (tmp_path / "old/checkpoint.previous.h5").read_bytes() == (
        FORMAT_1 / "run/checkpoint.h5"
    ).read_bytes()


def test_a_checkpoint_of_growing_steps_resumes_as_its_settings_run_afresh(tmp_path):
    shutil.copytree(TESTS / "data/format-2/run", tmp_path / "old")
    assert main(["run", str(tmp_path / "old/settings.toml"), "--out", str(tmp_path / "new")]) == 0
    old, new = (hpcgrain.Simulation.resume(tmp_path / name) for name in ("old", "new"))
    old.advance(500)
    new.advance(500)
    assert old.time == 2500 and old.steps == new.steps < 2500 / 4
    assert np.abs(old.psi - new.psi).max() < 1e-6
    for time in ("2200", "2400"):  # each checkpoint passes on how the run began
        assert main(["run", "--time", time, "--no-report", "--out", str(tmp_path / "old")]) == 0
        assert "whole_band = true" in (tmp_path / "old/settings.toml").read_text()
    with h5py.File(tmp_path / "old/checkpoint.h5") as file:
        assert file.attrs["format_version"] == 3  # format 2 has no such key


def test_a_quasicrystal_of_plain_tiles_resumes_with_the_command_that_a_release_took(tmp_path):
    command = ["run", "--lattice", "dodecagonal", "--size", "96", "--tile", "20", "--frames", "0", "--steps"]
    for name, steps, *flags in (
        ("resumed", "3", "--start=tiles"),
        ("resumed", "6"),
        ("unbroken", "6", "--start=tiles"),
        ("slid", "6"),
    ):
        assert main([*command, steps, *flags, "--out", str(tmp_path / name)]) == 0
    psi = {path.name: hpcgrain.Simulation.resume(path).psi for path in tmp_path.iterdir()}
    assert (
        np.array_equal(psi["resumed"], psi["unbroken"]) and np.abs(psi["resumed"] - psi["slid"]).max() > 0.1
    )
    assert main([*command, "9", "--start=slid-tiles", "--out", str(tmp_path / "resumed")]) == 2


def test_a_newer_format_is_refused(tmp_path):
    with h5py.File(shutil.copy(FORMAT_1 / "result.h5", tmp_path), "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(hpcgrain.InputError, match=f"format version {FORMAT_VERSION + 1}.*upgrade"):
        hpcgrain.load(tmp_path / "result.h5")


@pytest.mark.parametrize("length, cause", [(0, "empty"), (4, "not an HDF5"), (3000, "damaged or truncated")])
def test_a_broken_result_is_refused(tmp_path, length, cause):
    (tmp_path / "cut.h5").write_bytes((FORMAT_1 / "result.h5").read_bytes()[:length])
    with pytest.raises(hpcgrain.InputError, match=cause):
        hpcgrain.load(tmp_path / "cut.h5")
