"""Dislocations and strain, against planted ones, Frank's formula and the rings of graphene."""

import csv
import itertools
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import hpcgrain
from hpcgrain.cli.main import main
from hpcgrain.core.box import Box
from hpcgrain.core.field import Field
from hpcgrain.core.lattices import LATTICE_CONSTANT as A
from hpcgrain.extraction.options import Options
from hpcgrain.extraction.pipeline import extract_field
from hpcgrain.parallel.team import alone

from crystals import BY_FOLD, crystal, polycrystal
from specimens import extract, lattice

Z = np.add.outer(1j * np.arange(400), np.arange(480)) * 0.8
KNOWN = {"q": 1, "dx": 0.8, "periodic": False, "dislocations": True}


def vectors(table, x="x", y="y"):
    return table[x] + 1j * table[y]


def displaced(z, places, burgers):
    """The points of the perfect lattice that lie at `z`, where ∮du = b counter-clockwise round each place."""
    return z - sum(b * np.angle(z - place) for place, b in zip(places, burgers)) / (2 * np.pi)


def noisy(psi, share=1.0):
    return psi + np.random.default_rng(0).normal(0, share * psi.std(), psi.shape)


def matched(result, places, burgers, spacing=A):
    """Check that exactly these were found, and return their rows."""
    found = vectors(result.dislocations)
    assert len(found) == len(places)
    rows = np.abs(np.array(places)[:, None] - found).argmin(axis=1)
    assert np.abs(found[rows] - places).max() < spacing
    assert np.abs(vectors(result.dislocations, "bx", "by")[rows] / burgers - 1).max() < 0.1
    return rows


def shortest_vector(fold, degrees, n):
    return (2 * np.pi if fold == 4 else 1j * A) * np.exp(1j * np.radians(degrees + 360 * n / fold))


@pytest.mark.parametrize("fold", [4, 6])
@pytest.mark.parametrize("first", [0, 0.5, 0.83])  # where orientations wrap round, and elsewhere
def test_planted_dislocations_in_turned_grains_with_noise(fold, first):
    degrees = (first + np.array([0, 0.45])) * 360 / fold
    places = np.array([[60 + 70j, 130 + 160j, 70 + 250j], [260 + 60j, 320 + 170j, 250 + 260j]])
    burgers = np.array([[shortest_vector(fold, angle, n) for n in (0, 1, 3)] for angle in degrees])
    perfect = [displaced(Z, *planted) for planted in zip(places, burgers)]
    left, right = (crystal(z.real, z.imag, fold, angle) for z, angle in zip(perfect, degrees))
    result = extract(noisy(np.where(Z.real < 192, left, right)), fold=fold, **KNOWN)
    rows = matched(result, places.ravel(), burgers.ravel())
    assert (
        result.dislocations["grain"][rows].tolist()
        == result.label_at(places.real, places.imag).ravel().tolist()
    )
    assert not result.dislocations["neighbor"].any()
    assert result.grains["dislocation_density"] == pytest.approx([3 / (192 * 320)] * 2, rel=0.02)
    assert result.boundaries["resolved"].tolist() == [False]


@pytest.mark.parametrize("fold, multiple", [(10, 3), (12, 5)])
@pytest.mark.parametrize("windings", [(1, 0, 0, 0), (0, 1, -1, 0)])
def test_a_quasicrystal_gives_its_windings_and_both_parts_of_b(fold, multiple, windings):
    basis, turn = np.exp(2j * np.pi * np.arange(4) / fold), np.exp(1j * np.radians(7))
    integers, place, psi = np.array(list(itertools.product((-1, 0, 1), repeat=4))), 200 + 150j, 0
    for q, degrees in zip(BY_FOLD[fold].q, BY_FOLD[fold].turns):
        for k in q * np.exp(1j * np.radians(degrees + 360 * np.arange(fold // 2) / fold)):
            winding = integers[np.abs(integers @ basis - k).argmin()] @ windings
            psi = psi + np.cos((Z * np.conj(k * turn)).real - winding * np.angle(Z - place))
    spaces = [part(k) for k in (basis, basis**multiple) for part in (np.real, np.imag)]
    b = np.linalg.solve(np.transpose(spaces), 2 * np.pi * np.array(windings))
    result = extract(noisy(psi), fold=fold, **KNOWN)
    matched(result, [place], complex(*b[:2]) * turn)
    assert [result.dislocations[f"winding_{n}"][0] for n in (1, 2, 3, 4)] == list(windings)
    assert vectors(result.dislocations, "phason_x", "phason_y") == pytest.approx([complex(*b[2:])])
    assert len(result.grains["id"]) == 1


@pytest.mark.parametrize("y_down", [False, True])
@pytest.mark.parametrize(
    "cell",
    [(14, 19j), (14, 4.5 + 19j), (15 * np.exp(0.95j), 15 * np.exp(-0.95j)), (14, 8.6 + 12.1j)],
    ids=["rectangular", "oblique", "centred", "drifted hexagonal"],
)
def test_indexed_lattices_with_no_flag(cell, y_down):
    cell, z, places = (
        np.array(cell) * np.exp(0.3j),
        np.add.outer(1j * np.arange(600), np.arange(640)),
        [200 + 220j, 450 + 380j],
    )
    z = displaced(z, places, burgers := np.array([cell[0], -cell[1]]))
    u, v = 2 * np.pi * np.tensordot(np.linalg.inv([cell.real, cell.imag]), [z.real, z.imag], 1)
    psi = np.cos(u) + np.cos(v) + 0.7 * np.cos(u + v) * (cell[0].conjugate() * cell[1]).real / 110
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", ".*drift")  # one grain cannot tell drift from its cell
        result = extract(noisy(psi, 0.5), dislocations=True, y_down=y_down)
    matched(result, places, burgers, 14)


def test_a_honeycomb_of_atoms():
    points = lattice("honeycomb", 45) @ (1, 1j) * np.exp(0.2j)
    spacing = np.sqrt(3) * np.sort(np.abs(points - points[len(points) // 2]))[1]
    result = extract(np.c_[points.real, points.imag], dislocations=True)
    assert len(result.dislocations["x"]) == 0
    b = shortest_vector(6, result.grains["orientation"][0], 0) / A * spacing
    # Slip by b on a half line along b leaves a dislocation at its end, and no atom to add or remove.
    along = np.angle((points - 3 - 2j) / b)
    moved = points + b * along / (2 * np.pi)
    result = extract(np.c_[moved.real, moved.imag], dislocations=True)
    matched(result, [3 + 2j], b, spacing)


@pytest.mark.parametrize("fold", [2, 4, 6, 8, 10, 12])
def test_none_in_a_smoothly_strained_crystal_with_noise(fold):
    z = Z + 2.5 * np.sin(Z.imag / 50) + 2j * np.cos(Z.real / 60)
    result = extract(noisy(crystal(z.real, z.imag, fold, 29)), fold=fold, **KNOWN)
    assert len(result.dislocations["x"]) == 0 and not result.grains["dislocations"].any()


@pytest.mark.parametrize("fold", [4, 6, 10, 12])
@pytest.mark.parametrize("box", [{}, {"y_down": True}, {"shear": 0.3}], ids=["plain", "image", "sheared"])
def test_a_uniform_strain_is_recovered(fold, box):
    strain = {"xx": 0.01, "xy": 0.004, "yy": -0.005}
    stretch = np.eye(2) + [[strain["xx"], strain["xy"]], [strain["xy"], strain["yy"]]]
    z = Z[:300, :300] + box.get("shear", 0) * Z[:300, :300].imag
    psi = crystal(*np.tensordot(np.linalg.inv(stretch), [z.real, z.imag], 1), fold, 11)
    field = Field(psi.shape, Box(240, 240, (False, False), **box), lambda start, stop: psi[start:stop])
    maps = extract_field(alone(), field, Options(fold, dislocations=True)).strain
    middle = np.s_[60:-60, 70:-45]
    for name, value in strain.items():
        assert maps[name][middle] == pytest.approx(value, rel=0.02)
    assert np.abs(maps["rotation"][middle]).max() < 0.03


def test_rotation_is_counter_clockwise_from_the_grain():
    z = Z - 0.8j * np.sin(Z.real / 40)  # u_y, whose curl is twice the rotation
    result = extract(crystal(z.real, z.imag, 6, 59.9), fold=6, **KNOWN)
    line = result.strain["rotation"][len(result.labels) // 2]
    x = np.arange(len(line)) * result.extent[0] / len(line)
    assert line[20:-20] == pytest.approx(np.degrees(0.01 * np.cos(x / 40))[20:-20], abs=0.05)


@pytest.mark.parametrize(
    "name, fold, m", [("square", 4, 20), ("square", 4, 12), ("hexagonal", 6, 14), ("hexagonal", 6, 7)]
)
def test_relaxed_low_angle_boundaries_obey_franks_formula(name, fold, m):
    preset = BY_FOLD[fold]
    # A lattice vector of each grain, (m, 1) in a square cell, lies along the boundary and fits the box.
    along = 2 * np.pi * (m + 1j) if fold == 4 else A * (m * np.sqrt(3) + 1j)
    height, half = abs(along) * round(350 / abs(along)), np.angle(along, deg=True)
    dy = height / 640
    y, x = np.meshgrid(np.arange(640) * dy, np.arange(-256, 256) * preset.dx, indexing="ij")
    psi = crystal(x, y, fold, (fold == 6) * 30 + np.where(x < 0, half, -half)) * preset.amplitude / 0.1
    with hpcgrain.Simulation(name, init=psi - psi.mean() + preset.mean_density, dy=dy) as simulation:
        simulation.advance(300)
        result = simulation.extract(dislocations=True)
    table = result.dislocations
    assert result.boundaries["resolved"].tolist() == [True] and table["neighbor"].all()
    middle = np.abs(table["x"] / result.extent[0] - 0.5) < 0.25
    for wall in (middle, ~middle):
        content = abs(vectors(table, "bx", "by")[wall].sum()) / height
        assert content == pytest.approx(2 * np.sin(np.radians(half)), rel=0.05)


def test_the_burgers_vectors_of_a_periodic_single_crystal_sum_to_zero():
    dx, dy = 4 * np.pi * 30 / 480, A * 44 / 400
    z = np.add.outer(1j * dy * np.arange(400), dx * np.arange(480))
    places = [70 + 70j, 290 + 90j, 170 + 240j]
    z = displaced(z, places, [shortest_vector(6, 0, n) for n in (0, 2, 4)])
    psi = 1.9 * crystal(z.real, z.imag, 6, 0)
    with hpcgrain.Simulation(init=psi - psi.mean() - 0.25, dx=dx, dy=dy) as simulation:
        simulation.advance(150)
        result = simulation.extract(dislocations=True)
    burgers = vectors(result.dislocations, "bx", "by")
    assert len(result.grains["id"]) == 1 and len(burgers) >= 3 and abs(burgers.sum()) < 1e-9


@pytest.mark.parametrize("fold, degrees", [(4, 22), (4, 37), (6, 21.8), (6, 30), (10, 14), (12, 12)])
def test_a_high_angle_boundary_is_unresolved_and_gets_none(fold, degrees):
    result = extract(
        crystal(Z.real, Z.imag, fold, 3 + degrees * (Z.real > 150 + Z.imag / 4)), fold=fold, **KNOWN
    )
    assert result.boundaries["resolved"].tolist() == [False] and len(result.dislocations["x"]) == 0


def test_noise_and_a_liquid_have_none():
    for psi in (np.random.default_rng(1).normal(size=(300, 300)), np.zeros((64, 64))):
        field = Field(psi.shape, Box(0.8 * len(psi), 0.8 * len(psi)), lambda a, b, psi=psi: psi[a:b])
        result = extract_field(alone(), field, Options(6, dislocations=True))
        assert len(result.dislocations["x"]) == 0
        assert all(np.isfinite(values).all() for values in result.strain.values())


def test_merging_again_equals_extracting_again(tmp_path):
    psi, known = polycrystal((400, 400), 0.8, 6, [3, 8, 25, 31, 57])[0], KNOWN | {"periodic": True, "fold": 6}
    extract(psi, **known).save(tmp_path / "result.h5")
    saved, wider = hpcgrain.load(tmp_path / "result.h5"), extract(psi, theta=7, **known)
    assert wider.grains["dislocations"].sum() > saved.grains["dislocations"].sum()
    for name in ("dislocations", "strain", "grains", "boundaries"):
        np.testing.assert_equal(getattr(saved.merge(theta=7), name), getattr(wider, name))
    plain = extract(psi, **known | {"dislocations": False})
    assert np.array_equal(plain.labels, saved.labels) and plain.dislocations == plain.strain == {}


def test_the_stem_of_a_mark_is_on_the_compressed_side():
    z = displaced(Z, [190 + 160j], [shortest_vector(6, 30, 4)])
    result = extract(crystal(z.real, z.imag, 6, 30), fold=6, **KNOWN)
    bar, stem = result.plot("strain_xx", Figure().subplots()).collections[0].get_segments()
    assert np.ptp(bar[:, 1]) < 0.1 and stem[1, 1] > stem[0, 1] + 5
    row, column = np.rint(np.array([180 / 320, 190 / 384]) * result.labels.shape).astype(int)
    assert result.strain["xx"][row, column] < -0.03
    with pytest.raises(hpcgrain.InputError, match="dislocations=True"):
        extract(crystal(z.real, z.imag, 6, 30), fold=6, q=1, dx=0.8).plot("rotation")


def test_a_run_may_begin_to_look_for_them_when_it_resumes(tmp_path):
    out, run = tmp_path / "run", ["run", "--out", str(tmp_path / "run"), "--frame-every", "60"]
    assert not main([*run, "--size", "384", "--steps", "60", "--no-report"])
    assert not main([*run, "--steps", "180", "--dislocations", "--report"])
    opened = hpcgrain.open_run(out)
    first, _, last = opened.frames
    assert not first.dislocations and (count := len(last.dislocations["x"])) > 0
    assert opened.history["dislocation_density"][-1] == pytest.approx(count / last.grains["area"].sum())
    assert "Dislocation density against time" in (out / "report/index.html").read_text()
    rows = csv.DictReader((out / "report/tables/run-dislocations.csv").read_text().splitlines())
    assert [float(row["bx"]) for row in rows if row["step"] == "180"] == last.dislocations["bx"].tolist()
    points = ElementTree.parse(out / "frames-dislocations.xdmf").findall(".//Geometry/DataItem")[-1]
    assert np.array(points.text.split(), float)[::3].tolist() == last.dislocations["x"].tolist()
    for name, column in extract(out / "checkpoint.h5").dislocations.items():  # to float32's round-off
        assert column == pytest.approx(last.dislocations[name], rel=1e-6, abs=1e-5)


def test_a_seed_in_its_melt_has_its_own_size(tmp_path):
    seed = np.abs(Z[:384, :384] - 150 - 150j) < 60
    np.save(tmp_path / "seed.npy", -0.29 + 1.9 * crystal(Z.real, Z.imag, 6, 10)[:384, :384] * seed)
    flags = ["--init", str(tmp_path / "seed.npy"), "--steps", "2", "--frames", "1", "--no-report"]
    assert not main(["run", *flags, "--out", str(tmp_path / "run")])
    history = hpcgrain.open_run(tmp_path / "run").history
    assert history["mean_size"][-1] == pytest.approx(60 * np.sqrt(np.pi), rel=0.05)
    assert history["crystal_fraction"][-1] == pytest.approx(seed.mean(), rel=0.1)
