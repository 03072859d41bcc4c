"""The manual's examples run, and what it names exists."""

import re
import shlex

import pytest

from hpcgrain.cli.main import COMMANDS, build_parser

from helpers import TESTS, hpcgrain, on_ranks

ROOT = TESTS.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    found = (re.search(rf"hpcgrain ((?:{'|'.join(COMMANDS)})\b.*)", line) for line in lines)
    return [shlex.split(match[1], comments=True) for match in found if match]


@pytest.mark.parametrize(
    "name, made", [("tutorial.md", "pooled/figures/growth.pdf"), ("api.md", "grains.h5")]
)
def test_the_page_runs_from_top_to_bottom(name, made, tmp_path):
    page = ROOT / "docs" / name
    for arguments in commands("".join(blocks(page, "sh"))):
        hpcgrain(*arguments, cwd=tmp_path)
    on_ranks(1, "import os, sys; os.chdir(sys.argv[1])\n" + "".join(blocks(page, "python")), tmp_path)
    assert (tmp_path / made).exists()


def test_every_command_in_the_manual_and_the_help_parses():
    texts = [block for page in PAGES for block in blocks(page, "sh")]
    texts += [
        path.read_text().split('"""')[1].partition("example")[2] for path in ROOT.glob("hpcgrain/cli/*.py")
    ]
    examples = [arguments for text in texts for arguments in commands(text)]
    assert {arguments[0] for arguments in examples} == set(COMMANDS)
    for arguments in examples:
        assert build_parser(arguments[0]).parse_args(arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_each_equation_is_where_the_method_page_says():
    places = re.findall(r"`([\w/]+\.py)`: `(\w+)`", (ROOT / "docs" / "method.md").read_text())
    assert len(places) > 8
    for path, name in places:
        assert re.search(rf"(def |class |^){name}\b", (ROOT / "hpcgrain" / path).read_text(), re.MULTILINE)
