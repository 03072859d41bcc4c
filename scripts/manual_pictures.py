"""Remake the manual's pictures in docs/images, by running the commands that its pages show.

    python scripts/manual_pictures.py [PAGE.md ...]

The plots of the performance and validation pages belong to `benchmarks`.
"""

import re
import sys
import tempfile
from pathlib import Path

from PIL import Image

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from manual import DOCS, PICTURES, ROOT, follow, shell

LARGEST = 150_000  # bytes
STAGES = """
import matplotlib.pyplot as plt

import hpcgrain

with hpcgrain.Simulation("hexagonal", size=320, seed=4, grains=7) as simulation:
    simulation.advance(600)
    psi, result = simulation.psi, simulation.extract()
width, height = result.extent
for what in ("psi", "phi", "chi", "subdomains", "grains"):
    figure, axes = plt.subplots(figsize=(5.4, 4.4), layout="constrained")
    if what == "psi":
        image = axes.imshow(psi, "gray", origin="lower", extent=(0, width, 0, height))
        figure.colorbar(image, label="density ψ")
        axes.set(xlabel="x", ylabel="y")
    else:
        result.plot(what, axes)
    figure.savefig(f"{what}.png")
"""
STEPS = """
import matplotlib.pyplot as plt

import hpcgrain

history = hpcgrain.open_run("demo").history
figure, axes = plt.subplots(figsize=(5, 3.2), layout="constrained")
axes.loglog(history["time"][1:], history["dt"][1:], ".-", label="growing steps")
axes.axhline(history["dt"][1], color="grey", ls=":", label="the default fixed step")
axes.set(xlabel="time t", ylabel="time step dt")
axes.legend(frameon=False)
figure.savefig("steps.png")
"""


def keep(source, name):
    """Copy a picture into the manual, at a size for a page and with as many colours as fit."""
    picture, path = Image.open(source).convert("RGB"), DOCS / "images" / f"{name}.png"
    is_wide = picture.width > 1.34 * picture.height
    picture.thumbnail((1000 if is_wide else 560, 620), Image.Resampling.LANCZOS)
    for colours in (256, 128, 96, 64, 48, 32, 24, 16, 8, 4):
        picture.quantize(colours, Image.Quantize.MAXCOVERAGE, kmeans=3).save(path, optimize=True)
        if path.stat().st_size <= LARGEST:
            break
    print(f"{path.name}: {colours} colours, {path.stat().st_size // 1000} kB")


def remake(page, folder):
    """The pictures of one page."""
    if page == "README.md":
        demo = re.search(r"hpcgrain run .* --out demo", (ROOT / "Makefile").read_text())[0]
        shell(f"{demo} --no-report", folder)
        keep(max(folder.glob("demo/pictures/*.png")), "grains")
        (folder / "steps.py").write_text(STEPS)
        shell("python steps.py", folder)
        keep(folder / "steps.png", "growing-steps")
    elif page == "method.md":
        (folder / "stages.py").write_text(STAGES)
        shell("python stages.py", folder)
        for path in folder.glob("*.png"):
            keep(path, f"stage-{path.stem}")
    else:
        print(follow(page, folder))
        for name, made in PICTURES[page].items():
            keep(max(folder.glob(made)), name)


if __name__ == "__main__":
    for page in sys.argv[1:] or [*PICTURES, "method.md", "README.md"]:
        with tempfile.TemporaryDirectory() as folder:
            remake(page, Path(folder))
