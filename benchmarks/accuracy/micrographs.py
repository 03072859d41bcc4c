"""Seeded micrographs with known grains, and how often `hpcgrain extract` reads them right with no flag.

    python -m benchmarks.accuracy.micrographs FIRST LAST [LOG]
    python -m benchmarks.accuracy.micrographs docs/images/troubles.png

Each seed draws a Bravais lattice, a basis, one to five grains, drift, a blunt tip, noise, uneven light,
jumping scan lines and dirt. Two seeds in three also have one of the TROUBLES of real pictures. The outcomes
are added to LOG, and seeds that it has already are not run again. The second form draws a few.
"""

import collections
import json
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial import cKDTree

import hpcgrain

FOLDS = {"hexagonal": 6, "square": 4, "rectangular": 2, "centred": 2, "cubic 110": 2, "oblique": 2}
TROUBLES = (
    *("stacking", "small grain", "ripple", "hum", "only hum"),
    *("mirror", "hot pixels", "close-up", "unfinished", "dim part"),
)
# A right answer has each misorientation this close, this much of the area right, and no more lattice as void.
DEGREES, AREA, VOID = 3.0, 0.85, 0.05


@dataclass
class Micrograph:
    pixels: np.ndarray  # with row 0 at the top
    grains: np.ndarray  # from 1 at each pixel, and 0 under dirt
    degrees: np.ndarray  # by which each grain is turned, as the picture is shown
    kind: str
    trouble: str


def cell_and_basis(kind, rng):
    """Two cell vectors as complex numbers, and rows of an atom's two fractions and its brightness."""
    second = {
        "hexagonal": np.exp(1j * np.pi / 3),
        "square": 1j,
        "rectangular": 1j * rng.uniform(1.2, 2),
        "centred": 0.5 + 0.5j * rng.choice([rng.uniform(1.2, 1.45), rng.uniform(2.1, 3)]),
        "cubic 110": 0.5 + 0.5j * 2**0.5,
        "oblique": rng.uniform(0.15, 0.35) + 1j * rng.uniform(1.2, 1.7),
    }[kind]
    bright, s = rng.uniform(0.3, 1), rng.uniform(0.16, 0.2)
    bases = {
        "hexagonal": [[(0, 0, 1), (1 / 3, 1 / 3, bright)], [(0, 0, 1), (0.5, 0, 1), (0, 0.5, 1)]],
        "square": [
            [(0, 0, 1), (0.5, 0.5, 0.7 * bright)],
            [(s, 0.5 + s, 1), (-s, 0.5 - s, 1), (0.5 + s, -s, 1), (0.5 - s, s, 1)],
        ],
        "cubic 110": [[(0, 0, 1), (0.25, 0, bright)]],  # the dumbbells of silicon or zinc blende
    }.get(kind, [[(0, 0, 1), (*rng.uniform(0.3, 0.7, 2), 0.7 * bright)]])
    bases.append([(0, 0, 1)])
    return np.array([1, second]), np.array(bases[rng.integers(len(bases))], float)


def micrograph(seed):
    """The picture of this seed."""
    rng, trouble = np.random.default_rng(seed), (TROUBLES + ("",) * 5)[seed % 15]
    kind = str(rng.choice(list(FOLDS)[: 2 if trouble in ("stacking", "small grain", "mirror") else None]))
    cell, basis = cell_and_basis(kind, rng)
    if (
        trouble == "stacking"
    ):  # three sites along the diagonal, or two. If all are alike, the first ring is lost
        basis = np.linspace(0, 1, FOLDS[kind] // 2, endpoint=False)[:, None] * [1, 1, 0] + [0, 0, 1]
        basis[1:, 2] = rng.uniform(0, 0.9, len(basis) - 1)
    elif trouble in ("small grain", "mirror"):
        basis = np.array([(0.0, 0, 1)])
    shape, period = rng.integers(420, 720, 2), 360 / FOLDS[kind]
    spacing = rng.uniform(7, 15)  # between atoms, in pixels
    size = min(spacing * (len(basis) / cell[1].imag) ** 0.5, shape.min() / 26 / cell[1].imag ** 0.5)
    count = rng.integers(1, 6 if size * abs(cell[1]) < shape.min() / 35 else 3)
    count = {"small grain": 2, "mirror": 1, "close-up": 1, "unfinished": 1}.get(trouble, count)
    degrees = (rng.permutation(count) + rng.uniform(-0.2, 0.2, count)) * period / count + rng.uniform(0, 360)
    while True:
        centres = rng.uniform(0.1, 0.9, (count, 2)) * shape[::-1]
        if count == 1 or cKDTree(centres).query(centres, [2])[0].min() > 0.35 * shape.min():
            break
    # A drifting scan shears the rows and stretches their spacing, and creep bends them a little.
    shear, stretch, creep = rng.normal(0, [0.03, 0.03, 0.005]) * (trouble != "mirror")
    if trouble == "mirror":  # opposite edges are equal, but the width is no whole number of cells
        size = shape[1] / (shape[1] // size + rng.uniform(0.2, 0.8))
        degrees, centres = np.zeros(1), (shape[None, ::-1] - 1) / 2
    elif trouble == "close-up":
        size = shape.min() / rng.uniform(3, 12) / abs(cell[1])
    spacing = size * (cell[1].imag / len(basis)) ** 0.5
    middle, radius = (
        rng.uniform(0.3, 0.7, 2) @ [shape[1], 1j * shape[0]],
        rng.uniform(3.3, 4.5) * size / cell[1].imag,
    )
    normal, aspect = np.exp(2j * np.pi * rng.uniform()), rng.uniform(1, 1.35)

    def local(x, y):  # from a point near the middle, along a direction of its own
        return (x + 1j * y - middle) / normal

    def owner(x, y):
        if trouble == "small grain":
            return 1 * (np.hypot(local(x, y).real / aspect, local(x, y).imag * aspect) < radius * 1.15)
        return cKDTree(centres).query(np.stack([x, y], axis=-1))[1]

    image, reach = np.zeros(shape), int(1.3 * np.hypot(*shape) / size / min(1, cell[1].imag)) + 1
    sites = (np.mgrid[-reach:reach, -reach:reach].reshape(2, -1).T[:, None] + basis[:, :2]) @ cell * size
    other = (
        rng.uniform(0.8, 1.4) * np.r_[1, rng.uniform(0.3, 1, len(basis) - 1)]
        if trouble == "stacking"
        else basis[:, 2]
    )
    for grain, (centre, angle) in enumerate(zip(centres, degrees)):
        z = (sites * np.exp(1j * np.radians(angle))).ravel().conj() + complex(*centre)
        z += rng.normal(0, 0.03 * spacing, (len(z), 2)) @ [1, 1j]
        x, y = z.real + shear * z.imag + creep * z.imag**2 / shape[0], z.imag * (1 + stretch)
        kept = np.flatnonzero((x >= 0) & (x < shape[1] - 1) & (y >= 0) & (y < shape[0] - 1))
        kept = kept[owner(x[kept], y[kept]) == grain]
        x, y, site = x[kept], y[kept], kept % len(basis)
        weight = np.where(local(x, y).real > 0, other[site], basis[site, 2]) * rng.uniform(0.7, 1)
        for j, i in np.ndindex(2, 2):
            share = np.abs(1 - j - y % 1) * np.abs(1 - i - x % 1)
            np.add.at(image, (y.astype(int) + j, x.astype(int) + i), weight * share)
    width = spacing * rng.uniform(0.16, 0.26)
    image = ndimage.gaussian_filter(image, width * rng.permutation([1, rng.choice([1, rng.uniform(1, 1.4)])]))
    image = (image - image.mean()) / image.std() * rng.choice([-1, 1])

    y, x = np.indices(shape)
    grains, image = owner(x, y) + 1, disturbed(image, trouble, local(x, y).real, 2 * np.pi / size, rng)
    cloud = ndimage.zoom(rng.normal(size=(5, 5)), shape / 5, order=3)
    image = image * np.exp(rng.uniform(0, 0.25) * cloud) + rng.uniform(0, 2) * cloud
    for _ in range(rng.integers(0, 4) * (trouble != "small grain")):
        distance = np.hypot(x - rng.uniform(0, shape[1]), y - rng.uniform(0, shape[0]))
        dirt = np.exp(-((distance / rng.uniform(8, 50)) ** 4))
        image, grains = image * (1 - dirt) + rng.uniform(2, 8) * dirt, grains * (dirt < 0.3)
    image += rng.normal(0, rng.uniform(0.1, 2), shape) + rng.normal(0, rng.choice([0, 0.5]), (shape[0], 1))
    if trouble == "mirror":
        image = image + image[::-1] + image[:, ::-1] + image[::-1, ::-1]
    low, high = np.quantile(image, [0.001, 0.999])
    pixels = np.uint16(np.clip(255 * (image - low) / (high - low), 0, 255))
    if trouble == "hot pixels":
        pixels.flat[rng.integers(0, pixels.size, rng.integers(1, 30))] = 65535
    elif trouble == "unfinished":
        pixels[(first := int(rng.uniform(0.35, 0.9) * shape[0])) :] = grains[first:] = 0
    return Micrograph(pixels, grains, degrees, kind, trouble)


def disturbed(image, trouble, distance, q, rng):
    """The lattice with a step and its ripple, a dim part, or hum. The step is where the `distance` is 0."""
    y, x = np.indices(image.shape)
    if trouble == "ripple":
        k = q * rng.uniform(0.5, 0.8) * np.exp(2j * np.pi * rng.uniform())
        ripple = np.cos(k.real * x + k.imag * y) * np.exp(-((distance / rng.uniform(40, 100) - 0.5) ** 2))
        return image + rng.uniform(3, 15) * np.tanh(distance / 6) + rng.uniform(0.5, 2) * ripple
    if trouble == "dim part":
        return image * np.where(distance > 0, rng.uniform(0.35, 0.7), 1)
    if "hum" in trouble:  # tones in time, as each line is scanned forth and back
        time = 2 * image.shape[1] * y + x
        hum = sum(
            rng.uniform(0.2, 0.7) * np.cos(rng.uniform(0.1, 3) * time) for _ in range(rng.integers(1, 4))
        )
        return hum + image * (trouble == "hum")
    return image


def fault(result, truth):
    """What is wrong with a result, or an empty string."""
    if truth.trouble == "only hum":
        return "there is no lattice"
    if any(result._data.box.periodic):
        return "periodic"
    if result.fold != FOLDS[truth.kind]:
        return f"fold {result.fold}"
    if len(result.grains["id"]) != len(truth.degrees):
        return f"{len(result.grains['id'])} grains for {len(truth.degrees)}"
    y, x = np.nonzero(truth.grains[::4, ::4])
    found, true = result.label_at(4 * x, 4 * y), truth.grains[4 * y, 4 * x] - 1
    if (void := np.mean(found == 0)) > VOID:
        return f"{void:.0%} of the lattice is void"
    match = np.array(
        [np.bincount(found[true == at], minlength=2)[1:].argmax() for at in range(true.max() + 1)]
    )
    if (area := np.mean(found == match[true] + 1)) < AREA or len(set(match)) < len(match):
        return f"{area:.0%} of the area right"
    turns, period = result.grains["orientation"][match] - truth.degrees, 360 / result.fold
    error = np.abs((turns[:, None] - turns + period / 2) % period - period / 2).max()
    return f"a misorientation is {error:.1f}° off" if error > DEGREES else ""


def outcome(seed):
    """The verdict on one seed. A refusal counts as a warning, and is right where there is no lattice."""
    truth = micrograph(seed)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", UserWarning)
        try:
            wrong = fault(hpcgrain.extract(truth.pixels, kind="image"), truth)
        except hpcgrain.InputError as error:
            wrong, said = "refused", [warnings.WarningMessage(error, UserWarning, "", 0)]
    if wrong == "refused" and truth.trouble == "only hum":
        wrong, said = "", []
    verdicts = ("wrong, with a warning", "silently wrong") if wrong else ("right, with a warning", "right")
    messages = [str(warning.message) for warning in said]
    drawn = {"seed": seed, "kind": truth.kind, "trouble": truth.trouble}
    return drawn | {"verdict": verdicts[not said], "fault": wrong, "said": messages}


def main(first, last, log=None):
    seeds, path = range(int(first), int(last) + 1), log and Path(log)
    done = [json.loads(line) for line in path.read_text().splitlines()] if path and path.exists() else []
    for seed in sorted(set(seeds) - {one["seed"] for one in done}):
        done.append(outcome(seed))
        if path:
            with path.open("a") as file:
                file.write(json.dumps(done[-1]) + "\n")
    done = [one for one in done if one["seed"] in seeds]
    for one in done:
        if one["verdict"] != "right":
            print(
                "{seed} {kind} {trouble}: {verdict}. {fault}".format(**one),
                *(text[:70] for text in one["said"]),
            )
    for verdict, count in collections.Counter(one["verdict"] for one in done).most_common():
        print(f"{verdict}: {count} of {len(done)}")


def draw(path, seeds=(45, 114, 16, 17)):
    """Some pictures, above the grains that are found in them."""
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(2, len(seeds), figsize=(9, 5), layout="constrained")
    for seed, (above, below) in zip(seeds, panels.T):
        truth = micrograph(seed)
        above.imshow(truth.pixels, "gray")
        above.set_title(truth.trouble)
        below.imshow(hpcgrain.extract(truth.pixels, kind="image").labels, "Set2_r", vmin=0, vmax=7)
        above.set_axis_off()
        below.set_axis_off()
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    (main if sys.argv[2:] else draw)(*sys.argv[1:])
