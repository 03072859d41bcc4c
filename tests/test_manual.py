"""The manual's tasks run and make what they promise, and what it names exists."""

import json
import re
import shlex
import tomllib

import numpy as np
import pytest
from PIL import Image

from hpcgrain import load, open_run
from hpcgrain.cli.main import COMMANDS, build_parser

from manual import DOCS, PICTURES, ROOT, blocks, follow

PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


@pytest.fixture
def reader(tmp_path, monkeypatch):
    """Follows a page in the working folder, checks that it drew its pictures, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def read(page):
        printed = follow(page, tmp_path)
        for made in PICTURES.get(page, {}).values():
            with Image.open(max(tmp_path.glob(made))) as picture:
                assert np.asarray(picture).std() > 0
        return printed

    return read


def summary_in(folder):
    with open(f"{folder}/summary.json") as file:
        return json.load(file)


def test_the_first_run_coarsens_as_its_page_shows(reader, tmp_path):
    pattern = r"t = (\d+): (\d+) grains"
    counts = dict(re.findall(pattern, reader("tutorial.md")))
    shown = re.findall(pattern, blocks(DOCS / "tutorial.md", "text")[0])
    assert [int(counts[time]) for time, _ in shown] == pytest.approx([int(n) for _, n in shown], rel=0.15)
    assert open_run("first").history["time"][-1] == 4000
    assert (tmp_path / "first/report/index.html").exists()


def test_two_realizations_are_pooled_and_three_values_swept(reader):
    assert "memory per rank" in reader("polycrystal.md")
    summary = summary_in("pooled")["lattices"]["hexagonal"]
    assert summary["realizations"] == 2
    assert summary["mean_size"] > 1.5 * summary["frames"][0]["mean_size"]
    assert [row["r"] for row in summary_in("compared")["sweep"]["rows"]] == [-0.24, -0.21, -0.18]


def test_the_iron_polycrystal_has_nearly_the_density_of_iron(reader, tmp_path):
    reader("three-dimensions.md")
    assert open_run("iron").history["grains"][-1] == pytest.approx(6, abs=1)
    lines = (tmp_path / "iron.data").read_text().splitlines()
    assert int(lines[2].split()[0]) == pytest.approx(2 * (float(lines[5].split()[1]) / 2.867) ** 3, rel=0.04)


def test_the_own_model_grows_its_square_grains(reader):
    assert "warning" not in reader("models.md")
    assert (ROOT / "examples/model.py").read_text().endswith(blocks(DOCS / "models.md", "py")[0])
    assert open_run("mine").history["grains"][-1] == pytest.approx(5, abs=1)
    assert open_run("hbn").frames[0].fold == 3


def test_fine_grains_and_a_slow_pull_flow_at_a_lower_stress(reader):
    assert "warning" not in reader("load.md")
    for report in ("by-size", "by-rate"):
        rows = summary_in(report)["sweep"]["rows"]
        assert np.diff([row["peak_stress"] for row in rows]).min() > 0
        assert all(0 < row["modulus"] < 0.0733 and row["yield_stress"] < row["peak_stress"] for row in rows)


def test_a_disc_keeps_its_dislocations_and_a_boundary_couples_to_shear(reader):
    assert "warning" not in reader("single-boundaries.md")
    frames = list(open_run("disc").frames)
    areas = np.array([frame.grains["area"].min() for frame in frames])
    kept = np.array([frame.boundaries["misorientation"][0] for frame in frames]) * np.sqrt(areas)
    assert areas[-1] < 0.6 * areas[0] and kept == pytest.approx(kept.mean(), rel=0.02)
    assert summary_in("disc/tracks")["reduced_mobility"] == pytest.approx(
        (areas[0] - areas[-1]) / (2 * np.pi * frames[-1].time)
    )
    angle = np.radians(open_run("sheared").frames[0].boundaries["misorientation"][0])
    assert summary_in("sheared/tracks")["coupling_factor"] == pytest.approx(2 * np.tan(angle / 2), rel=0.1)


def test_the_micrograph_gives_the_grains_that_were_drawn(reader):
    assert "warning" not in reader("micrograph.md")
    grains = np.genfromtxt("grains.csv", delimiter=",", names=True)
    assert np.sort(grains["orientation"]) == pytest.approx([5, 12, 20, 28, 38, 44, 52], abs=0.5)
    assert load("grains.h5").settings["lattice"]["a"] == pytest.approx(0.3, rel=0.01)


def test_each_atom_of_the_dump_gets_a_grain(reader, tmp_path):
    assert "differ by" in reader("md-dump.md")
    result, grains = load("last.h5"), np.loadtxt("last.grains.xyz", skiprows=2, usecols=4)
    assert len(result.grains["id"]) == pytest.approx(5, abs=1)
    assert set(grains) == set(result.grains["id"])
    assert len(list(tmp_path.glob("frames/*.h5"))) == 4


def test_the_copper_has_its_grains_and_twins(reader):
    assert "15 grains" in reader("grains-3d.md")
    assert load("copper.h5").boundaries["twin"].sum() == 3 and len(load("parents.h5").grains["id"]) == 12


def test_the_graphene_sheet_has_the_density_of_graphene(reader, tmp_path):
    reader("graphene.md")
    count = len(np.loadtxt("sheet.xyz", skiprows=2, usecols=1))
    assert count == pytest.approx(160**2 * 4 / (3**0.5 * 2.46**2), rel=0.02)
    assert f"\n{count} atoms\n" in (tmp_path / "sheet.data").read_text()


def test_a_wider_limit_merges_more(reader):
    assert "Best θ*" in reader("checking.md")
    assert len(load("coarser.h5").grains["id"]) < len(load("result.h5").grains["id"])


def test_tracked_grains_with_more_sides_grow_faster(reader):
    reader("tracking.md")
    summary = summary_in("growth/tracks")
    assert summary["frames"] == 15 and summary["vanishes"] > 0 and summary["mullins_slope"] > 0


def test_dislocations_are_a_lattice_constant_long(reader):
    reader("dislocations.md")
    table = np.genfromtxt("grains.dislocations.csv", delimiter=",", names=True)
    assert np.median(np.hypot(table["bx"], table["by"])) == pytest.approx(7.26, rel=0.02)


def test_a_cluster_job_is_sized_without_writing(reader, tmp_path):
    assert re.search(r"memory per rank: .* 128 ", reader("cluster.md"))
    assert {path.name for path in tmp_path.iterdir()} == {"examples", "jobs"}


def test_the_api_page_saves_its_grains(reader):
    reader("api.md")
    assert len(load("grains.h5").grains["id"]) > 1


def commands(text):
    text = re.sub(r"\$size\b", "50", text).replace("$pull ", "")  # the shell's variables
    lines = text.replace("\\\n", " ").splitlines()
    found = (re.search(rf"hpcgrain ((?:{'|'.join(COMMANDS)})\b.*)", line) for line in lines)
    return [shlex.split(match[1], comments=True) for match in found if match]


def test_every_command_in_the_manual_and_the_help_parses():
    texts = [block for page in PAGES for block in blocks(page, "(?:ba)?sh")]
    texts += [
        path.read_text().split('"""')[1].partition("example")[2] for path in ROOT.glob("hpcgrain/cli/*.py")
    ]
    examples = [arguments for text in texts for arguments in commands(text)]
    assert {arguments[0] for arguments in examples} == set(COMMANDS)
    for arguments in examples:
        assert build_parser(arguments[0]).parse_args(arguments)


def test_a_reader_can_follow_every_page_in_one_folder():
    """A run refuses the folder of another, so no two pages may name the same."""
    owners = {}
    for page in (page for page in PAGES if page.name != "gallery.md"):
        for arguments in commands("".join(blocks(page, "(?:ba)?sh"))):
            if arguments[0] == "run" and "--out" in arguments:
                assert owners.setdefault(arguments[arguments.index("--out") + 1], page.name) == page.name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_pictures_lead_somewhere(page):
    for target, anchor in re.findall(r'(?:]\(|src=")(?!https?:)([^)#"]*)#?([^)"]*)[)"]', page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_index_lists_every_page_once():
    listed = re.findall(r"^\| \[.*?]\((.*?)\)", (DOCS / "index.md").read_text(), re.MULTILINE)
    assert sorted([*listed, "index.md"]) == [page.name for page in PAGES[1:]]


def test_the_gallery_has_only_lines_and_pictures_of_pages_that_are_run():
    tasks = (DOCS / "gallery.md").read_text().split("\n## ")[1:]
    assert len(tasks) > 5
    for task in tasks:
        page, lines, picture = re.search(r"\((.*?md).*```sh\n(.*)```.*images/(.*)\.png", task, re.S).groups()
        assert picture in PICTURES[page]
        assert set(lines.splitlines()) <= set("".join(blocks(DOCS / page, "sh")).splitlines())


def test_the_architecture_page_has_the_packages_in_their_order():
    rows = re.findall(r"^\| (`\w+/`[^|]*)\|", (DOCS / "architecture.md").read_text(), re.MULTILINE)
    layers = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"][0]
    assert [set(re.findall(r"\w+", row)) for row in rows[::-1]] == [
        set(layer.split(" | ")) for layer in layers["layers"]
    ]


def test_each_equation_is_where_the_method_page_says():
    places = re.findall(r"`([\w/]+\.py)`: `(\w+)`", (DOCS / "method.md").read_text())
    assert len(places) > 8
    for path, name in places:
        assert re.search(rf"(def |class |^){name}\b", (ROOT / "hpcgrain" / path).read_text(), re.MULTILINE)
