"""`hpcgrain extract`: its files, many inputs, and real ranks."""

import json

import numpy as np
import pytest
from PIL import Image

import hpcgrain
from hpcgrain.cli.main import main
from hpcgrain.parallel.world import world

from crystals import polycrystal
from helpers import hpcgrain as command
from helpers import on_ranks
from specimens import drawn, extract, grain_points, micrograph

PSI = polycrystal((200, 230), 0.8, 6, [5, 25, 45])[0]
SIDES = (40, 33)
POINTS = grain_points("triangular", SIDES, shake=0.03)


def run(capsys, *arguments, status=0):
    assert main(["extract", *map(str, arguments), "--json"]) == status
    printed = capsys.readouterr()
    return json.loads(printed.out or "null"), printed.err


def test_one_file_says_what_it_assumed(tmp_path, capsys):
    np.save(tmp_path / "psi.npy", PSI)
    outcome, said = run(capsys, tmp_path / "psi.npy", "-o", tmp_path / "new" / "a.h5", "--dx", 0.8)
    result = hpcgrain.load(tmp_path / "new" / "a.h5")
    assert (outcome["grains"], outcome["fold"], outcome["q"]) == (3, 6, pytest.approx(1, abs=0.005))
    assert outcome["mean_size"] == result.mean_size and outcome["subdomains"] == result.subdomains.max()
    assert all(flag in said for flag in ("--q", "--fold", "--no-periodic"))
    assert np.array_equal(result.labels, hpcgrain.extract(PSI, dx=0.8).labels)
    assert Image.open(outcome["picture"]).width > 200


def test_nothing_but_a_result_is_overwritten(tmp_path, capsys):
    np.save(psi := tmp_path / "psi.npy", PSI)
    (notes := tmp_path / "notes.txt").write_text("mine")
    assert "is an input" in run(capsys, psi, "-o", psi, status=2)[1]
    assert "will not replace" in run(capsys, psi, "-o", notes, status=2)[1]
    assert notes.read_text() == "mine" and np.array_equal(np.load(psi), PSI)
    for _ in range(2):
        run(capsys, psi, "-o", tmp_path, "--no-picture")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["notes.txt", "psi.h5", "psi.npy"]
    assert "is a result" in run(capsys, tmp_path / "psi.h5", "-o", tmp_path / "b.h5", status=2)[1]


def test_a_checkpoint_gives_the_runs_own_grains(tmp_path):
    flags = [
        "--lattice",
        "square",
        "--size",
        "400x360",
        "--steps",
        "3",
        "--frames",
        "1",
        "--theta",
        "3",
        "--no-report",
    ]
    assert main(["run", "--out", str(tmp_path), *flags]) == 0
    own, again = hpcgrain.load(max(tmp_path.glob("frames/*.h5"))), extract(tmp_path / "checkpoint.h5")
    assert len(own.grains["id"]) > 1 and np.array_equal(own.labels, again.labels)
    assert all(own.settings[name] == again.settings[name] for name in ("step", "time", "theta", "q"))


def test_the_frames_of_a_trajectory(tmp_path, capsys):
    atoms = "".join(f"C {x} {y} 0\n" for x, y in POINTS)
    (path := tmp_path / "md.xyz").write_text(
        "".join(f"{len(POINTS)}\nStep={50 * at}\n{atoms}" for at in range(5))
    )
    outcome, _ = run(capsys, path, "-o", tmp_path / "out", "--frames", "::2", "--no-picture", "--no-xyz")
    results = [hpcgrain.load(path) for path in sorted(tmp_path.glob("out/*.h5"))]
    assert [result.settings["step"] for result in results] == [0, 100, 200]
    assert [(one["frame"], one["grains"]) for one in outcome["results"]] == [(0, 4), (2, 4), (4, 4)]
    assert "need a folder" in run(capsys, path, "-o", tmp_path / "a.h5", "--frames", "all", status=2)[1]


def test_one_bad_file_does_not_stop_the_others(tmp_path):
    (tmp_path / "other").mkdir()
    paths = [tmp_path / name for name in ("a.npy", "nan.npy", "missing.npy", "other/a.npy")]
    for path, array in zip([*paths[:2], paths[3]], (PSI, np.where(PSI > 0.29, np.nan, PSI), POINTS)):
        np.save(path, array)
    done = command("extract", *paths, "-o", tmp_path / "out", "--json", "--no-picture", ranks=4, status=2)
    outcome = json.loads(done.stdout)
    assert [len(hpcgrain.load(one["result"]).grains["id"]) for one in outcome["results"]] == [3, 4]
    assert [one["input"] for one in outcome["failed"]] == [str(path) for path in paths[1:3]]
    assert done.stderr.count("must be finite") == done.stderr.count("No such file") == 1


def compare_with_one_rank(*paths):
    for path in paths:
        one, many = extract(path), hpcgrain.extract(path, comm=world().comm)
        assert many.settings == one.settings and len(one.grains["id"]) > 2
        assert np.array_equal(many.labels, one.labels[many.rows])


def test_any_number_of_ranks_gives_the_same_grains(tmp_path):
    flake = POINTS[np.hypot(*(POINTS - (20, 16)).T) < 15]
    np.save(tmp_path / "psi.npy", PSI[:190])
    np.savez(tmp_path / "flake.npz", positions=flake, box=[*SIDES, 0, 0.2, 0, 0], pbc=[True, True])
    Image.fromarray(micrograph(drawn(POINTS, SIDES, 8), banner=40)).save(tmp_path / "sem.png")
    script = "import sys, workflows.test_extract_command as test; test.compare_with_one_rank(*sys.argv[1:])"
    on_ranks(3, script, *tmp_path.iterdir())


def test_a_field_loads_no_library_that_it_does_not_need(tmp_path):
    np.save(tmp_path / "psi.npy", PSI)
    script = """
        import sys
        from hpcgrain.cli.main import main
        main(["extract", sys.argv[1], "-o", sys.argv[2], "--no-picture"])
        print(*{"scipy.ndimage", "scipy.spatial", "matplotlib", "PIL", "tifffile"} & set(sys.modules))
    """
    assert on_ranks(1, script, tmp_path / "psi.npy", tmp_path / "a.h5").stdout.strip() == ""


def test_a_result_named_as_a_table_gets_a_warning(tmp_path, capsys):
    np.save(psi := tmp_path / "psi.npy", PSI)
    assert "is an HDF5 file" in run(capsys, psi, "-o", tmp_path / "table.csv", "--no-picture")[1]


def test_a_misspelt_flag_gets_a_hint_from_its_own_command(capsys):
    said = run(capsys, "psi.npy", "-o", "a.h5", "--thetta=3", status=2)[1]
    assert "did you mean '--theta'" in said and "'hpcgrain extract --help'" in said
