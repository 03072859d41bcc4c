"""`track`, on made-up sequences with known events and on a circular grain that shrinks under PFC."""

import csv
import json

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence
from scipy.spatial import cKDTree

from hpcgrain.analysis.tracking.follow import follow
from hpcgrain.analysis.tracking.laws import area_rate_by_sides, rotation_rate_by_size, von_neumann_mullins
from hpcgrain.analysis.tracking.match import Frame
from hpcgrain.cli.main import main
from hpcgrain.core.box import Box
from hpcgrain.core.field import Field
from hpcgrain.core.lattices import LATTICE_CONSTANT, LATTICES
from hpcgrain.extraction.options import Options
from hpcgrain.extraction.pipeline import extract_field
from hpcgrain.parallel.team import alone
from hpcgrain.report.tracks.folder import tracking_section
from hpcgrain.storage.results import write_result

from crystals import crystal, polycrystal
from helpers import on_ranks

N, SIDE = 500, 600.0
BOX = Box(SIDE, SIDE)
# name: x, y, degrees
CELLS = {
    "a": (100, 100, 58),
    "b": (300, 110, 20),
    "c": (500, 90, 40),
    "d": (200, 300, 30),
    "e": (400, 300, 10),
    "f": (590, 300, 15),
    "g": (100, 500, 45),
    "h": (300, 490, 52),
    "i": (500, 510, 26),
}


def frame(cells, discs=(), shift=0.0, box=BOX, **settings):
    """Voronoi `cells` with `discs` (x, y, radius, degrees) over them, all moved by (shift, shift)."""
    centres, angles = np.hsplit(np.array(list(cells.values()), float), [2])
    points = np.stack(np.meshgrid(*[np.arange(N) * SIDE / N] * 2), -1) + box.origin - shift
    cell = cKDTree(centres, boxsize=SIDE).query(points % SIDE)[1]
    x, y = np.moveaxis((points - centres[cell] + SIDE / 2) % SIDE - SIDE / 2, -1, 0)
    degrees = angles[cell, 0]
    for *centre, radius, angle in discs:
        degrees[np.linalg.norm((points - centre + SIDE / 2) % SIDE - SIDE / 2, axis=-1) < radius] = angle
    psi = crystal(x, y, 6, degrees)
    return extract_field(alone(), Field(psi.shape, box, lambda a, b: psi[a:b]), Options(6), settings)


def tracks_of(*results):
    return follow(Frame(result, float(time)) for time, result in enumerate(results))


def events_of(tracks):
    return list(zip(*(tracks.events[name].tolist() for name in ("frame", "event", "id", "other"))))


def table(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def track(folder, capsys, *flags, status=0):
    assert main(["track", str(folder), "--json", *flags]) == status, capsys.readouterr().err
    out, err = capsys.readouterr()
    return err if status else json.loads(out) | {"said": err}


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("hpcgrain.report.page.write_report", lambda *_: {})
    monkeypatch.setattr("hpcgrain.report.tracks.folder._draw", lambda *_: None)


def test_known_events_in_a_drifting_sample(tmp_path, capsys):
    """All drifts across the periodic edges. `a` turns through 60° = 0°, and each event has its frame."""
    spots = {name: cell[:2] for name, cell in CELLS.items()} | {"old": (300, 110), "new": (500, 510)}
    spots |= {"b": (360, 110), "i": (560, 510), "h": (250, 490), "part": (360, 490)}
    results = []
    for k in range(6):
        cells = CELLS | {"a": (100, 100, 58 + k)}
        cells |= {"e": (400, 300, 14), "f": (590, 300, 14)} if k >= 2 else {}
        cells |= {"h": (270, 490, 52), "part": (330, 490, 57)} if k >= 4 else {}
        discs = [(300, 110, 48 - 7 * k, 45)] * (k < 3) + [(500, 510, 40, 2)] * (k >= 5)
        results.append(frame(cells, discs, 15 * k, step=k, time=2.5 * k))
        write_result(tmp_path / f"{9 - k}.h5", results[-1])  # the times give the order, not the names
    outcome = track(tmp_path, capsys)
    grains = table(tmp_path / "tracks/grains.csv")

    def row(name, k):
        labels = results[k].labels
        i, j = (np.add(spots[name], 15 * k) % SIDE / SIDE * len(labels)).astype(int)
        return next(r for r in grains if (r["frame"], r["label"]) == (str(k), str(labels[j, i])))

    ids = {name: row(name, 0)["id"] for name in [*CELLS, "old"]} | {
        n: row(n, 5)["id"] for n in ("new", "part")
    }
    assert len(set(ids.values())) == outcome["tracks"] == 12
    assert all(row(name, k)["id"] == ids[name] for name in "abcdghi" for k in range(6))
    kept = row("e", 5)["id"]
    (lost,) = {ids["e"], ids["f"]} - {kept}
    assert [(r["time"], r["event"], r["id"], r["other"]) for r in table(tmp_path / "tracks/events.csv")] == [
        ("5.0", "merges", lost, kept),
        ("7.5", "vanishes", ids["old"], ""),
        ("10.0", "splits", ids["part"], ids["h"]),
        ("12.5", "appears", ids["new"], ""),
    ]
    assert [outcome[event] for event in ("vanishes", "appears", "merges", "splits")] == [1, 1, 1, 1]
    assert outcome["too_far"] == [] and "warning" not in outcome["said"]
    assert [float(row("a", k)["rotation"]) for k in range(6)] == pytest.approx(range(6), abs=0.2)
    assert float(row("old", 0)["area"]) == pytest.approx(np.pi * 48**2, rel=0.15)
    assert row("old", 1)["neighbor_ids"] == ids["b"] and ids["old"] in row("b", 1)["neighbor_ids"].split()
    jumps = {(r["frame"], r["id"]) for r in table(tmp_path / "tracks/rates.csv") if r["regular"] == "0"}
    assert jumps == {("2", kept), ("4", ids["h"])}

    images = [
        np.array(i.convert("RGB"))
        for i in ImageSequence.Iterator(Image.open(tmp_path / "tracks/animation.gif"))
    ]
    side, colors = images[0].shape[1], []
    for name in "abcdgi":
        places = [(np.add(spots[name], 15 * k) % SIDE / SIDE * side).astype(int) for k in range(6)]
        (color,) = {tuple(image[side - 1 - j, i]) for image, (i, j) in zip(images, places, strict=True)}
        colors.append(color)
    assert len(set(colors)) == 6
    page = (tmp_path / "report/index.html").read_text()
    assert "data:image/gif" in page and "von Neumann" in page


def test_orientation_tells_a_new_grain_from_the_one_it_replaces():
    tracks = tracks_of(*(frame(CELLS, [(200, 300, 50, angle)]) for angle in (5, 9, 50)))
    assert [event[:2] for event in events_of(tracks)] == [(2, "vanishes"), (2, "appears")]


def test_a_boundary_missed_in_one_frame_does_not_cost_a_grain_its_id():
    apart = frame(CELLS)
    tracks = tracks_of(apart, frame(CELLS | {"f": (590, 300, 10)}), apart)
    (_, first, *who), (_, second, *again) = events_of(tracks)
    assert (first, second) == ("merges", "splits") and who == again and tracks.grains["id"].max() == 9


def test_a_low_angle_grain_that_shrinks_away_vanishes_and_does_not_merge():
    tracks = tracks_of(*(frame(CELLS, [(200, 300, radius, 36)]) for radius in (75, 50, 0)))
    assert [event[:2] for event in events_of(tracks)] == [(2, "vanishes")]


def test_a_piece_that_changes_sides_is_not_counted_as_growth():
    row = {"left": (100, 300, 10), "right": (400, 300, 14), "above": (250, 0, 40), "beyond": (550, 0, 30)}
    tracks = tracks_of(*(frame(row | {"piece": (250, 300, angle)}) for angle in (11, 13)))
    rates = tracks.rates
    assert events_of(tracks) == [] and (np.abs(rates["area_rate"]) > 20000).sum() == 2
    assert (np.abs(rates["area_rate"][rates["regular"]]) < 2000).tolist() == [True, True]


def test_open_boxes_are_laid_over_each_other_by_their_coordinates():
    boxes = [Box(SIDE, SIDE, (False, False), origin=(x, 0.0)) for x in (0.0, 150.0)]
    tracks = tracks_of(*(frame(CELLS, box=box) for box in boxes))
    grains = tracks.grains
    for angle in (20, 30, 10):
        whole = (np.abs(grains["orientation"] - angle) < 1) & (grains["area"] > 15000)
        assert set(grains["frame"][whole]) == {0, 1} and len(set(grains["id"][whole])) == 1
    at_edge = grains["id"][grains["on_edge"]]
    assert not tracks.frames["too_far"].any()
    assert not np.isin(tracks.rates["id"][tracks.rates["regular"]], at_edge).any()


def test_unrelated_frames_are_warned_of_and_give_no_rates(tmp_path, capsys, no_report):
    random = np.random.default_rng(1)
    for name in ("image2", "image10"):
        write_result(
            tmp_path / f"{name}.h5", frame(dict(enumerate(random.uniform(0, [SIDE, SIDE, 60], (20, 3)))))
        )
    outcome = track(tmp_path, capsys)
    assert "too far apart" in outcome["said"] and outcome["too_far"] == [[0, 1]]
    assert outcome["mullins_slope"] is None and outcome["clock"] == "frame"
    assert [row["file"] for row in table(tmp_path / "tracks/frames.csv")] == ["image2.h5", "image10.h5"]


def test_an_image_stack(tmp_path, capsys, no_report):
    """Angles are as shown, so a lattice that turns from +x towards the later rows turns clockwise."""
    pages = [polycrystal((360, 420), 1.0, 6, [0, 15, 30, 45 + 2 * k], seed=4)[0] for k in range(3)]
    stack = tmp_path / "stack.tif"
    tifffile.imwrite(stack, (110 + 300 * np.array(pages)).astype(np.uint8), photometric="minisblack")
    assert "--frames all" in track(stack, capsys, status=2)
    assert main(["extract", str(stack), "--frames", "all", "--no-picture", "-o", str(tmp_path / "out")]) == 0
    outcome = track(tmp_path / "out", capsys)
    last = [
        float(row["rotation"]) for row in table(tmp_path / "out/tracks/grains.csv") if row["frame"] == "2"
    ]
    assert outcome["tracks"] == len(last) >= 4 and set(np.round(last)) == {-4, 0}


def test_tracks_of_another_program_are_kept_and_stale_ones_are_marked(tmp_path, capsys, no_report):
    result, theirs = frame(CELLS), tmp_path / "<b>/tracks/grains.csv"
    folder = theirs.parents[1]
    for name in "12":
        write_result(folder / f"{name}.h5", result)
    theirs.parent.mkdir()
    theirs.write_text("mine")
    assert "would be lost" in track(folder, capsys, status=2) and theirs.read_text() == "mine"
    assert tracking_section(folder) is None
    theirs.unlink()
    assert track(folder, capsys)["tracks"] == track(folder, capsys)["tracks"] == 9
    assert "again" not in tracking_section(folder).replace("against", "")
    write_result(folder / "3.h5", result)
    assert "holds 3 frames" in (section := tracking_section(folder)) and "<b>" not in section


def test_under_mpirun_the_report_may_start_mpi(tmp_path):
    """It does when its Voronoi baseline is not in the cache."""
    result = frame(CELLS)
    for name in "12":
        write_result(tmp_path / f"{name}.h5", result)
    script = """
        import sys
        from hpcgrain.cli.main import main
        from hpcgrain.report import page
        from hpcgrain.report.tracks import folder as tracks
        page.write_report = lambda *_: __import__("hpcgrain.analysis.voronoi")
        tracks._draw = lambda *_: None
        sys.exit(main(["track", sys.argv[1], "--json"]))
    """
    assert json.loads(on_ranks(2, script, tmp_path).stdout)["tracks"] == 9


def test_frames_with_no_crystal(tmp_path, capsys):
    blank = extract_field(alone(), Field((N, N), BOX, lambda a, b: np.zeros((b - a, N))), Options(6))
    tracks = tracks_of(blank, frame(CELLS), blank)
    assert [event[:2] for event in events_of(tracks)] == [(1, "appears")] * 9 + [(2, "vanishes")] * 9
    for name in "12":
        write_result(tmp_path / f"{name}.h5", blank)
    assert track(tmp_path, capsys)["tracks"] == 0


def test_what_cannot_be_tracked_is_refused(tmp_path, capsys):
    result = frame(CELLS)
    write_result(tmp_path / "1.h5", result)
    assert "two or more frames" in track(tmp_path, capsys, status=2)
    assert "no such folder" in track(tmp_path / "missing", capsys, status=2)
    result.settings["fold"] = 4
    write_result(tmp_path / "2.h5", result)
    assert "differ in fold" in track(tmp_path, capsys, status=2)
    assert "--max-rotation" in track(tmp_path, capsys, "--max-rotation", "0", status=2)
    assert not (tmp_path / "tracks").exists()


def test_the_laws_recover_known_rates_and_their_errors():
    random, misses = np.random.default_rng(2), []
    for _ in range(200):
        sides, interval = random.integers(3, 10, 60).repeat(5), np.tile([1, 2, 4, 8, 16.0], 60)
        noise = random.normal(0, 1, 60).repeat(5) + random.normal(0, 3, 300) / interval
        size = random.uniform(20, 200, 300)
        rates = {"id": np.arange(60).repeat(5), "sides": sides, "interval": interval, "size": size}
        rates |= {"area_rate": 2 * (sides - 6) + noise, "rotation_rate": -1 / size, "regular": size < 190}
        rates["area_rate"][~rates["regular"]] = 1e6
        slope, error = von_neumann_mullins(rates)
        misses.append((slope - 2) / error)
    assert abs(np.mean(misses)) < 0.2 and 0.85 < np.std(misses) < 1.2
    by_sides, by_size = area_rate_by_sides(rates), rotation_rate_by_size(rates)
    assert by_sides["area_rate"] == pytest.approx(2 * (np.arange(3, 10) - 6), abs=1.2)
    assert by_size["rotation_rate"] == pytest.approx(1 / by_size["size"], rel=0.02)


def test_a_circular_grain_shrinks_steadily_turns_and_vanishes(tmp_path, capsys, no_report):
    """Curvature flow loses area at a constant rate, and keeping its dislocations turns the grain away."""
    from hpcgrain import Simulation

    n, lattice = 288, LATTICES["hexagonal"]
    width, height = 18 * 4 * np.pi, 31 * LATTICE_CONSTANT  # whole periods, so the matrix has no seam
    y, x = np.mgrid[:n, :n] / n - 0.5
    x, y = x * width, y * height
    psi = lattice.mean_density + 1.9 * crystal(x, y, 6, np.where(np.hypot(x, y) < 72, 8, 0))
    psi = np.roll(psi, (n // 2, n // 2), (0, 1))  # the grain lies on all four corners
    with Simulation(lattice="hexagonal", init=psi, dx=width / n, dy=height / n) as simulation:
        simulation.step(100)  # the sharp cut first sheds its surplus dislocations
        for number in range(40):
            simulation.step(100)
            write_result(tmp_path / f"{number}.h5", result := simulation.extract()._data)
            if len(result.grains["id"]) == 1:
                break
    outcome = track(tmp_path, capsys)
    (event,) = table(tmp_path / "tracks/events.csv")
    assert event["event"] == "vanishes" and outcome["tracks"] == 2 and outcome["too_far"] == []
    rows = [row for row in table(tmp_path / "tracks/grains.csv") if row["id"] == event["id"]]
    time, area, rotation = (
        np.array([float(row[name]) for row in rows]) for name in ("time", "area", "rotation")
    )
    assert len(rows) == outcome["frames"] - 1 >= 5 and (np.diff(area) < 0).all()
    assert np.corrcoef(time, area)[0, 1] < -0.98 and rotation[-1] > 1
    assert -6 * outcome["mullins_slope"] == pytest.approx(np.polyfit(time, area, 1)[0], rel=0.15)
