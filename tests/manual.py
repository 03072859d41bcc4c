"""Following a page of the manual, as a reader would.

On a task's page, the `sh` blocks and then the `python` blocks run as they stand. A `bash` block is for the
reader alone: it takes long, or needs a cluster or the reader's own files.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

from helpers import ENVIRONMENT, TESTS

ROOT = TESTS.parent
DOCS = ROOT / "docs"
# For each page: the pictures in docs/images that it shows, and the files that they are copies of.
# Of the files that match a pattern, it is the last.
PICTURES = {
    "tutorial.md": {"first-run": "first/pictures/step-0000003*.png", "sizes": "sizes.png"},
    "polycrystal.md": {"pooled-growth": "pooled/figures/growth.png", "sweep": "compared/figures/sweep.png"},
    "three-dimensions.md": {"bcc": "iron/pictures/*.png", "bcc-slice": "slice.png"},
    "models.md": {
        "own-model": "mine/pictures/*.png",
        "phases": "phases.png",
        "hbn": "hbn/pictures/*.png",
        "graphene-hbn": "mixed/pictures/*.png",
    },
    "load.md": {"tension": "by-size/figures/load.png", "halved-rate": "by-rate/figures/load.png"},
    "single-boundaries.md": {"disc": "disc.png", "bicrystal": "sheared/pictures/*.png"},
    "micrograph.md": {"micrograph-input": "micrograph.tif", "micrograph": "grains.grains.png"},
    "md-dump.md": {"md-dump": "last.grains.png"},
    "grains-3d.md": {"copper": "copper.grains.png"},
    "graphene.md": {"graphene": "atoms.png"},
    "dislocations.md": {"dislocations": "dislocations.png"},
    "checking.md": {"merged": "merged.png", "agreement": "result-agreement.png"},
    "tracking.md": {"area-rate": "growth/tracks/area_rate.png"},
}


def blocks(page, language):
    """The code blocks of a page that are in this language."""
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def shell(script, folder):
    """Run commands in `folder`, with this Python's programs first on the PATH. Returns what they print."""
    path = os.pathsep.join([str(Path(sys.executable).parent), ENVIRONMENT["PATH"]])
    environment = ENVIRONMENT | {"PATH": path, "MPLBACKEND": "agg"}
    done = subprocess.run(
        ["sh", "-ec", script], cwd=folder, env=environment, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, f"status {done.returncode}\n{done.stderr}"
    return done.stderr + done.stdout


def follow(name, folder):
    """Run the page in an empty `folder` that stands in for the checkout. Returns what it prints."""
    for part in ("examples", "jobs"):
        (folder / part).symlink_to(ROOT / part)
    script = "".join(blocks(DOCS / name, "sh"))
    if python := "".join(blocks(DOCS / name, "python")):
        (folder / "page.py").write_text(python)
        script += "python page.py\n"
    return shell(script, folder)
