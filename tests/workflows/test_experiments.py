"""Runs under load, starts of two grains and sweeps, from the command line to the files."""

import json

import ase.io
import numpy as np
import pytest
from ase.neighborlist import neighbor_list
from matplotlib.figure import Figure

from hpcgrain import Simulation, extract, open_run
from hpcgrain.analysis.mechanics import Curve
from hpcgrain.analysis.tracking.follow import follow
from hpcgrain.analysis.tracking.match import Frame
from hpcgrain.cli.main import main

from helpers import hpcgrain, refusal
from runs import assert_same_run, state


def run(*arguments):
    assert not main(["run", *map(str, arguments), "--no-report"])


@pytest.mark.parametrize(
    "lattice, angle, inclination", [("hexagonal", 15, 0), ("hexagonal", 20, 10), ("square", 30, -20)]
)
def test_a_bicrystal_has_what_was_asked_for_and_printed(lattice, angle, inclination, capfd):
    simulation = Simulation(lattice, (640, 320), start="bicrystal", angle=angle, inclination=inclination)
    words = capfd.readouterr().err.replace("°", "").replace(",", "").replace("%", "").split()
    printed = [float(words[words.index(name) + 1].rstrip(".")) for name in ("angle", "inclination", "left")]
    assert printed == pytest.approx([angle, inclination, 0], abs=0.5) and printed[2] < 0.1
    boundaries = simulation.extract().boundaries
    assert boundaries["misorientation"] == pytest.approx([printed[0]], abs=0.05)
    assert (
        boundaries["inclination"] == pytest.approx([printed[1]], abs=1) and boundaries["straightness"] > 0.8
    )


def test_in_space_a_bicrystal_is_flat_and_a_ball_is_round():
    flat = Simulation("bcc", (64, 128, 48), start="bicrystal", angle=25).extract().boundaries
    assert flat["normal_y"] == pytest.approx([1], abs=0.01) and flat["flatness"] > 0.8
    ball = Simulation("bcc", 96, start="disc", angle=25, radius=34).extract()
    assert ball.grains["volume"].min() == pytest.approx(4 / 3 * np.pi * 34**3, rel=0.1)
    assert (
        ball.boundaries["misorientation"] == pytest.approx([25], abs=1) and ball.boundaries["flatness"] < 0.1
    )


@pytest.mark.parametrize("lattice, size", [("hexagonal", 384), ("bcc", 96)])
def test_tracks_follow_a_shear_across_the_swap_of_the_box(lattice, size):
    """The same grains on a box that is sheared at once, and described before and after the swap."""
    flat = Simulation(lattice, size, grains=4).extract()._data
    frames = []
    for time, shear in enumerate((0.45, -0.45)):  # the second is 0.55
        n, labels = flat.labels.shape[-1], flat.labels.copy()
        for row in range(labels.shape[-2]):
            slide = (0.45 + 0.1 * time if flat.dimensions == 2 else time) * row * n / labels.shape[-2]
            labels[..., row, :] = np.roll(labels[..., row, :], round(slide), axis=-1)
        box = flat.box.leaning([shear, 0, 0])
        frames.append(Frame(type(flat)(**vars(flat) | {"labels": labels, "box": box}), time))
    tracks = follow(frames)
    assert tracks.frames["area_followed"][1] > 0.95 and not len(tracks.events["id"])
    assert np.abs(tracks.boundaries["velocity"]).max() < 2


def test_a_sheared_run_resumes_on_other_ranks_and_its_checkpoint_gives_its_frame(tmp_path):
    flags = ["--size", 320, "--grains", 3, "--strain-rate", "xy=2e-4", "--stress", "yy=0", "--dislocations"]
    flags += ["--frame-every", 150, "--start-frame", "--keep-psi"]
    run(*flags, "--steps", 750, "-o", whole := tmp_path / "whole")
    run(*flags, "--steps", 450, "-o", broken := tmp_path / "broken")
    hpcgrain("run", "--steps", 750, "-o", broken, ranks=3)
    assert_same_run(broken, whole)
    opened = open_run(broken)
    history, last = opened.history, opened.frames[-1]
    assert history["strain_xy"] == pytest.approx(2e-4 * history["time"]) and opened.frames[0].time == 0
    assert np.abs(history["stress_yy"][-20:]).max() < 0.1 * history["stress_xy"][-20:].min()
    assert np.array_equal(last.psi, state(broken)[1]) and last.settings["strain"]["xy"] == pytest.approx(0.6)
    assert np.mean(extract(broken / "checkpoint.h5").labels == last.labels) > 0.99
    assert np.median(np.hypot(last.dislocations["bx"], last.dislocations["by"])) == pytest.approx(
        7.26, rel=0.1
    )


@pytest.mark.parametrize("name", ["sheet.xyz", "sheet.data"])
def test_the_atoms_of_a_sheared_sheet_keep_their_three_bonds(tmp_path, name):
    simulation = Simulation("graphene", 128, centres=[[0, 0, 0]])
    for _ in range(30):
        simulation.deform([[0, 0.01], [0, 0]])
        simulation.step(30)
    simulation.write_atoms(tmp_path / name)
    atoms = ase.io.read(tmp_path / name, format="lammps-data" if "data" in name else "extxyz", parallel=False)
    assert atoms.cell[1, 0] / atoms.cell[1, 1] == pytest.approx(0.3)
    assert np.mean(np.bincount(neighbor_list("i", atoms, 1.85)) == 3) > 0.98


def test_a_strain_that_the_grid_cannot_follow_is_refused_before_the_run(tmp_path):
    message = refusal("run", "--size", 64, "--strain-rate", "xx=1e-5", "--time", 1e6, "-o", tmp_path / "a")
    assert "by t = 6.75e+04" in message and "use dx = " in message and not (tmp_path / "a").exists()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_modulus_and_the_yield_point_of_a_known_curve(sign):
    strain = np.linspace(0, 0.1, 401)
    stress = np.minimum(0.2 * strain, 0.004 + 0.01 * (strain - 0.02))
    found = Curve("xx", sign, {"time": strain, "strain": sign * strain, "stress": sign * stress}).numbers()
    at = 0.02 + 0.002 * 0.2 / 0.19
    assert found == pytest.approx(
        {
            "modulus": 0.2,
            "yield_strain": sign * at,
            "yield_stress": sign * 0.2 * (at - 0.002),
            "peak_stress": sign * 0.0048,
        }
    )


def test_a_sweep_puts_runs_side_by_side_with_their_solid_fraction(tmp_path, capfd):
    for density in (-0.29, -0.28):
        flags = "--size", 256, "--start", "seeds", "--grains", 2, "--steps", 10, "--frames", 2
        run(*flags, "--set", f"mean_density={density}", "-o", tmp_path / "runs" / str(density))
    report = ["report", str(tmp_path / "runs"), "-o", str(tmp_path / "report")]
    assert main(report) == 2 and "--by mean_density" in capfd.readouterr().err
    assert main([*report, "--by", "mean-densty"]) == 2 and "mean_density" in capfd.readouterr().err
    assert not main([*report, "--by", "mean_density"])
    rows = json.loads((tmp_path / "report/summary.json").read_text())["sweep"]["rows"]
    assert [row["mean_density"] for row in rows] == [-0.29, -0.28]
    assert all(0.05 < row["crystal_fraction"] < 0.6 for row in rows)
    page = (tmp_path / "report/index.html").read_text()
    assert "Solid fraction against time" in page and "hexagonal, mean_density = -0.28" in page


def test_plot_takes_matplotlibs_keywords():
    result = Simulation(size=192, grains=3).extract(dislocations=True)
    for what in ("grains", "chi", "strain_xx"):
        axes = result.plot(what, Figure().subplots(), cmap="viridis", vmin=0, vmax=2, alpha=0.5, title="mine")
        image = axes.images[-1]
        assert (image.get_cmap().name, image.get_clim(), image.get_alpha()) == ("viridis", (0, 2), 0.5)
        assert image.get_array().ndim == 2 and axes.get_title() == "mine"
    assert result.plot(figsize=(3, 2), alpha=0.5).figure.get_figwidth() == 3
    with pytest.raises(TypeError, match="did you mean"):
        result.plot(cmpa="gray")
