"""What a notebook does: looking at a result, merging it, keeping a simulation, and opening a run."""

import os
import signal
import sys

import h5py
import nbclient
import nbformat
import numpy as np
import pytest
from matplotlib.figure import Figure

import hpcgrain
from hpcgrain import InputError, Result, Simulation
from hpcgrain.cli.main import main
from hpcgrain.core.box import Box
from hpcgrain.core.field import Field
from hpcgrain.extraction.options import Options
from hpcgrain.extraction.pipeline import extract_field
from hpcgrain.parallel.team import alone
from hpcgrain.pfc.stepper import Stepper
from hpcgrain.report.colors import angle_colors

from crystals import crystal, polycrystal
from helpers import ENVIRONMENT, TESTS, on_ranks

PSI = polycrystal((300, 360), 0.8, 6, [3, 8, 25, 31, 47, 55])[0]


def with_a_disc(**box):
    """A disc at (150, 70) from the box's origin, turned by 40° in a crystal at 10°."""
    box = Box(256, 192, **box)
    y, x = np.mgrid[:240, :320] * 0.8
    x += box.shear * y
    psi = crystal(x, -y if box.y_down else y, 6, np.where(np.hypot(x - 150, y - 70) < 40, 40, 10))
    return Result(extract_field(alone(), Field(psi.shape, box, lambda a, b: psi[a:b]), Options(6)))


def colour_at(ax, x, y):
    (image,) = ax.images
    pixels, (left, right, bottom, top) = image.get_array(), image.get_extent()
    return pixels[
        int((y - top) / (bottom - top) * len(pixels)), int((x - left) / (right - left) * pixels.shape[1])
    ]


OPEN = {"periodic": (False, False)}


@pytest.mark.parametrize("box", [{}, OPEN | {"y_down": True}, OPEN | {"origin": (-500, 30)}, {"shear": 0.7}])
def test_a_disc_is_found_and_drawn_where_it_lies(box):
    result, (left, low) = with_a_disc(**box), box.get("origin", (0, 0))
    result._data.previews.clear()
    x, y = left + np.array([150, 120, 180, 150, 60, 150]), low + np.array([70, 70, 70, 100, 70, 150])
    angles = np.array([40, 40, 40, 40, 10, 10])
    assert result.grains["orientation"][result.label_at(x, y) - 1] == pytest.approx(angles, abs=1)
    ax = result.plot(ax=Figure().subplots())
    drawn = np.array([colour_at(ax, *point) for point in zip(x, y)], float)
    assert drawn == pytest.approx(angle_colors(angles / 60).astype(float), abs=15)
    assert ax.yaxis_inverted() == ("y_down" in box)


def test_labels_past_the_edges():
    result = with_a_disc(shear=0.25)
    inside = result.label_at(150, 70)
    assert isinstance(inside, int) and result.label_at(150 - 256 + 2 * 48, 70 + 2 * 192) == inside
    result = with_a_disc(**OPEN)
    assert result.label_at([[-5], [150], [np.nan]], [70, 200]).tolist() == [[0, 0], [inside, 0], [0, 0]]
    with pytest.raises(InputError, match="one shape"):
        result.label_at([1, 2], [1, 2, 3])


def test_merging_equals_extracting_again_and_leaves_the_first_result():
    first, wider = (hpcgrain.extract(PSI, fold=6, dx=0.8, q=1, theta=theta) for theta in (None, 7))
    labels, merged = first.labels.copy(), first.merge(theta=7)
    np.testing.assert_equal(
        (merged.labels, merged.grains, merged.settings), (wider.labels, wider.grains, wider.settings)
    )
    assert np.array_equal(first.labels, labels) and len(first.grains["id"]) > len(merged.grains["id"])


def compare_with_one_rank(folder):
    from mpi4py import MPI

    one, many = (hpcgrain.extract(PSI, fold=6, dx=0.8, q=1, comm=comm) for comm in (MPI.COMM_SELF, None))
    assert bool(many._data.sums) == bool(many._data.contacts) == (MPI.COMM_WORLD.rank == 0)
    points = np.random.default_rng(0).uniform(-300, 600, (2, 500))
    assert np.array_equal(one.merge(7).label_at(*points), many.merge(7).label_at(*points))
    for what in ("grains", "boundaries", "subdomains", "phi", "chi"):
        pixels = [result.plot(what, Figure().subplots()).images[0].get_array() for result in (one, many)]
        assert np.array_equal(*pixels)

    simulation = Simulation.resume(f"{folder}/saved.h5")
    simulation.advance(3000)
    assert np.array_equal(simulation.psi, np.load(f"{folder}/later.npy")[simulation.rows])


def test_three_ranks_show_merge_and_resume_as_one(tmp_path):
    with Simulation("square", (160, 120), tile=40, precision="single") as simulation:
        simulation.advance(2000)
        simulation.save(tmp_path / "saved.h5")
        simulation.advance(3000)
        np.save(tmp_path / "later.npy", simulation.psi)
    on_ranks(3, "import sys, api.test_notebook as t; t.compare_with_one_rank(sys.argv[1])", tmp_path)


@pytest.mark.parametrize("steps", [0, 7])
@pytest.mark.parametrize("settings", [{}, {"scheme": "paper", "size": 50}, {"size": (77, 49), "r": -0.3}])
def test_a_saved_simulation_goes_on_to_the_bit(tmp_path, settings, steps):
    first = Simulation(**{"size": 48} | settings)
    first.step(steps)
    first.save(tmp_path / "saved.h5")
    second = Simulation.resume(tmp_path / "saved.h5")
    assert (second.steps, second.time, second.settings) == (steps, first.time, first.settings)
    for simulation in (first, second):
        simulation.step(3)
        simulation.advance(50)
    assert np.array_equal(first.psi, second.psi) and first.time == second.time


def test_saving_and_resuming_refuse_other_files(tmp_path):
    (notes := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="will not replace"):
        Simulation(size=16).save(notes)
    assert notes.read_text() == "mine"
    result = TESTS / "data/format-1/result.h5"
    for path, cause in [
        (notes, "not an HDF5"),
        (tmp_path, "no checkpoint"),
        ("gone", "No such"),
        (result, "a result"),
    ]:
        with pytest.raises(InputError, match=cause):
            Simulation.resume(path)


def test_a_run_opens_and_resumes(tmp_path):
    flags = "run --size 256 --tile 50 --time 900 --frames 4 --no-report --out"
    assert main([*flags.split(), str(tmp_path)]) == 0
    run = hpcgrain.open_run(tmp_path)
    framed = np.isfinite(run.history["grains"])
    assert [frame.settings["time"] for frame in run.frames] == run.history["time"][framed].tolist()
    assert len(run.frames[1:]) == 3 and run.settings["time"] == 900
    assert run.statistics()["mean_size"] == run.frames[-1].mean_size == run.history["mean_size"][-1]
    for path in (tmp_path, tmp_path / "checkpoint.h5"):
        assert np.array_equal(Simulation.resume(path).extract().labels, run.frames[-1].labels)
    with pytest.raises(InputError, match="from which its run resumes"):
        Simulation(size=16).save(tmp_path / "checkpoint.h5")
    with pytest.raises(InputError, match="not a run folder"):
        hpcgrain.open_run(tmp_path / "frames")


@pytest.mark.parametrize("call", [Simulation.step, lambda simulation, n: simulation.advance(4 * n)])
def test_the_stop_button_leaves_a_whole_step(call, monkeypatch):
    stopped, whole = (Simulation("square", 96) for _ in "ab")
    evaluate, calls = Stepper._evaluate, []

    def interrupted(stepper, step):
        calls.append(step)
        if len(calls) == 4:  # the first step takes two
            os.kill(os.getpid(), signal.SIGINT)
        return evaluate(stepper, step)

    monkeypatch.setattr(Stepper, "_evaluate", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        call(stopped, 999)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    call(whole, 3)
    assert stopped.steps == 3 and np.array_equal(stopped.psi, whole.psi)


def test_any_other_error_inside_a_step_makes_the_simulation_refuse(monkeypatch):
    simulation = Simulation(size=32)
    monkeypatch.setattr(Stepper, "_evaluate", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        simulation.step()
    with pytest.raises(InputError, match="corrupt"):
        simulation.free_energy()


def test_a_misspelt_keyword_gets_a_hint():
    result = hpcgrain.load(TESTS / "data/format-1/result.h5")
    for call, hint in [
        (lambda: hpcgrain.extract(PSI, minsize=3), "min_size"),
        (lambda: result.merge(thetta=3), "theta"),
        (lambda: result.plot("grain"), "grains"),
        (lambda: Simulation(size=16).extract(metod="paper"), "method"),
        (lambda: Simulation(com=None), "comm"),
    ]:
        with pytest.raises((TypeError, InputError), match=f"did you mean '{hint}'"):
            call()


@pytest.mark.parametrize("locking", [None, True, False, "best-effort"])
def test_a_file_that_is_open_already_loads(locking):
    with h5py.File(path := TESTS / "data/format-1/result.h5", locking=locking):
        assert hpcgrain.load(path).fold == 6


def test_a_users_unit_stays_text_in_a_notebook():
    html = with_a_disc(unit="<b>$µ")._repr_html_()
    assert "&lt;b&gt;$µ" in html and "<b>$µ" not in html and "data:image/png" in html


@pytest.mark.parametrize("name", ["tour", "tour-3d"])
def test_the_example_notebooks_run(tmp_path, name):
    notebook = nbformat.read(TESTS.parent / f"examples/{name}.ipynb", 4)
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    nbclient.NotebookClient(notebook, timeout=280).execute(cwd=tmp_path, env=ENVIRONMENT | {"PATH": path})
    outputs = [
        kind for cell in notebook.cells for out in cell.get("outputs", ()) for kind in out.get("data", ())
    ]
    assert "text/html" in outputs and "image/png" in outputs
