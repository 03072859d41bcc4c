"""Seeded micrographs with known grains, and how often `hpcgrain extract` reads them right with no flag.

    python -m benchmarks.accuracy.micrographs FIRST LAST [LOG]

Each seed draws a Bravais lattice, a basis, one to five grains, drift, a blunt tip, noise, uneven light,
jumping scan lines and dirt. The outcomes are added to LOG, and seeds that it has already are not run again.
"""

import collections
import json
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

import hpcgrain

FOLDS = {"hexagonal": 6, "square": 4, "rectangular": 2, "centred": 2, "cubic 110": 2, "oblique": 2}
DEGREES, AREA = (
    3.0,
    0.85,
)  # a right answer has each misorientation this close, and this much of the area right


@dataclass
class Micrograph:
    pixels: np.ndarray  # 8-bit, with row 0 at the top
    grains: np.ndarray  # from 1 at each pixel, and 0 under dirt
    degrees: np.ndarray  # by which each grain is turned, as the picture is shown
    kind: str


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
    rng = np.random.default_rng(seed)
    kind = str(rng.choice(list(FOLDS)))
    cell, basis = cell_and_basis(kind, rng)
    shape, period = rng.integers(420, 720, 2), 360 / FOLDS[kind]
    spacing = rng.uniform(7, 15)  # between atoms, in pixels
    size = min(spacing * (len(basis) / cell[1].imag) ** 0.5, shape.min() / 26 / cell[1].imag ** 0.5)
    spacing = size * (cell[1].imag / len(basis)) ** 0.5
    count = rng.integers(1, 6 if size * abs(cell[1]) < shape.min() / 35 else 3)
    degrees = (rng.permutation(count) + rng.uniform(-0.2, 0.2, count)) * period / count + rng.uniform(0, 360)
    while True:
        centres = rng.uniform(0.1, 0.9, (count, 2)) * shape[::-1]
        if count == 1 or cKDTree(centres).query(centres, [2])[0].min() > 0.35 * shape.min():
            break
    owners = cKDTree(centres)

    # A drifting scan shears the rows and stretches their spacing, and creep bends them a little.
    shear, stretch, creep = rng.normal(0, [0.03, 0.03, 0.005])
    image, reach = np.zeros(shape), int(1.3 * np.hypot(*shape) / size / min(1, cell[1].imag))
    sites = (np.mgrid[-reach:reach, -reach:reach].reshape(2, -1).T[:, None] + basis[:, :2]) @ cell * size
    for grain, (centre, angle) in enumerate(zip(centres, degrees)):
        z = (sites * np.exp(1j * np.radians(angle))).ravel().conj() + complex(*centre)
        z += rng.normal(0, 0.03 * spacing, (len(z), 2)) @ [1, 1j]
        x, y = z.real + shear * z.imag + creep * z.imag**2 / shape[0], z.imag * (1 + stretch)
        kept = np.flatnonzero((x >= 0) & (x < shape[1] - 1) & (y >= 0) & (y < shape[0] - 1))
        kept = kept[owners.query(np.c_[x[kept], y[kept]])[1] == grain]
        x, y, weight = x[kept], y[kept], basis[kept % len(basis), 2] * rng.uniform(0.7, 1)
        for j, i in np.ndindex(2, 2):
            share = np.abs(1 - j - y % 1) * np.abs(1 - i - x % 1)
            np.add.at(image, (y.astype(int) + j, x.astype(int) + i), weight * share)
    width = spacing * rng.uniform(0.16, 0.26)
    image = ndimage.gaussian_filter(image, width * rng.permutation([1, rng.choice([1, rng.uniform(1, 1.4)])]))
    image = (image - image.mean()) / image.std() * rng.choice([-1, 1])

    y, x = np.indices(shape)
    grains = owners.query(np.c_[x.ravel(), y.ravel()])[1].reshape(shape) + 1
    cloud = ndimage.zoom(rng.normal(size=(5, 5)), shape / 5, order=3)
    image = image * np.exp(rng.uniform(0, 0.25) * cloud) + rng.uniform(0, 2) * cloud
    for _ in range(rng.integers(0, 4)):
        distance = np.hypot(x - rng.uniform(0, shape[1]), y - rng.uniform(0, shape[0]))
        dirt = np.exp(-((distance / rng.uniform(8, 50)) ** 4))
        image, grains = image * (1 - dirt) + rng.uniform(2, 8) * dirt, grains * (dirt < 0.3)
    image += rng.normal(0, rng.uniform(0.1, 2), shape) + rng.normal(0, rng.choice([0, 0.5]), (shape[0], 1))
    low, high = np.quantile(image, [0.001, 0.999])
    return Micrograph(np.uint8(np.clip(255 * (image - low) / (high - low), 0, 255)), grains, degrees, kind)


def fault(result, truth):
    """What is wrong with a result, or an empty string."""
    if result.fold != FOLDS[truth.kind]:
        return f"fold {result.fold}"
    if len(result.grains["id"]) != len(truth.degrees):
        return f"{len(result.grains['id'])} grains for {len(truth.degrees)}"
    y, x = np.nonzero(truth.grains[::4, ::4])
    found, true = result.label_at(4 * x, 4 * y), truth.grains[4 * y, 4 * x] - 1
    match = np.array(
        [np.bincount(found[true == at], minlength=2)[1:].argmax() for at in range(true.max() + 1)]
    )
    if (area := np.mean(found == match[true] + 1)) < AREA or len(set(match)) < len(match):
        return f"{area:.0%} of the area right"
    turns, period = result.grains["orientation"][match] - truth.degrees, 360 / result.fold
    error = np.abs((turns[:, None] - turns + period / 2) % period - period / 2).max()
    return f"a misorientation is {error:.1f}° off" if error > DEGREES else ""


def outcome(seed):
    """The verdict on one seed. A refusal counts as a warning."""
    truth = micrograph(seed)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", UserWarning)
        try:
            wrong = fault(hpcgrain.extract(truth.pixels, kind="image"), truth)
        except hpcgrain.InputError as error:
            wrong, said = "refused", [warnings.WarningMessage(error, UserWarning, "", 0)]
    verdicts = ("wrong, with a warning", "silently wrong") if wrong else ("right, with a warning", "right")
    messages = [str(warning.message) for warning in said]
    return {"seed": seed, "kind": truth.kind, "verdict": verdicts[not said], "fault": wrong, "said": messages}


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
            print("{seed} {kind}: {verdict}. {fault}".format(**one), *(text[:70] for text in one["said"]))
    for verdict, count in collections.Counter(one["verdict"] for one in done).most_common():
        print(f"{verdict}: {count} of {len(done)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
