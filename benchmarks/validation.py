"""The reproduction's tables and figures: beside the paper's, and by both methods of extraction."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import hpcgrain
from hpcgrain.report.page import write_report

from .record import Record, table

_MEANS = {
    "size_ratio": "size ratio",
    "aspect_ratio": "aspect ratio",
    "circularity": "circularity",
    "neighbors": "neighbours",
}


def _measured(numbers: dict[str, Any], key: str) -> str:
    value, error = numbers[key], numbers[key + "_error"]
    return "none" if value is None else f"{value:.3f}" + ("" if error is None else f" ± {error:.3f}")


def _late_slope(numbers: dict[str, Any]) -> float:
    times, sizes = np.log([(frame["time"], frame["mean_size"]) for frame in numbers["frames"][-3:]]).T
    return float(np.polyfit(times, sizes, 1)[0])


def _by_default_method(folders: list[Path], out: Path) -> dict[str, Any]:
    """The statistics of each run's last state, extracted by the default method."""
    results = [out / f"{folder.name}.h5" for folder in folders]
    for folder, result in zip(folders, results):
        hpcgrain.extract(folder / "checkpoint.h5", method="default").save(result)
    return write_report(results, out / "report")["lattices"]


def publish(record: Record, folders: list[Path]) -> None:
    """Report on the runs, and fill in docs/validation.md."""
    home = folders[0].parent
    lattices = write_report(folders, home / "report")["lattices"]
    by_fold = {one["fold"]: one for one in _by_default_method(folders, home / "default-method").values()}
    default = {name: by_fold[one["fold"]] for name, one in lattices.items()}
    for one in (*lattices.values(), *default.values()):
        del one["sources"]
    keys = ["grains", "grains_error", *(key + end for key in _MEANS for end in ("", "_error"))]
    record.save(
        "reproduction",
        {
            "paper": lattices,
            "default": {name: {key: one[key] for key in keys} for name, one in default.items()},
        },
    )

    runs = {name: hpcgrain.load(max((home / f"{name}-1" / "frames").glob("*.h5"))) for name in lattices}
    each = list(lattices.values())
    rows = [
        ["grid", *(f"{run.settings['run']['size'][0]}²" for run in runs.values())],
        ["precision", *(run.settings["run"]["precision"] for run in runs.values())],
        ["realizations", *(one["realizations"] for one in each)],
        ["final time", *(f"{one['time']:.0f}" for one in each)],
        [
            "⟨d⟩, first and last frame",
            *(f"{o['frames'][0]['mean_size']:.0f}, {o['mean_size']:.0f}" for o in each),
        ],
        ["grains left in each", *(f"{one['grains']:.0f}" for one in each)],
    ]
    for key, label in ({"growth_exponent": "growth exponent β"} | _MEANS).items():
        rows.append(
            [f"**{label}** (paper)", *(f"{_measured(one, key)} ({one['paper'][key]:.2f})" for one in each)]
        )
    rows.append(["d ln⟨d⟩ / d ln t, last three frames", *(f"{_late_slope(one):.2f}" for one in each)])
    record.fill("validation.md", "reproduction", table(["", *lattices], rows))

    rows = [
        [
            label,
            *(f"{one[key]:.{digits}f} → {default[name][key]:.{digits}f}" for name, one in lattices.items()),
        ]
        for key, label in ({"grains": "grains"} | _MEANS).items()
        for digits in [1 if key == "grains" else 3]
    ]
    record.fill("validation.md", "methods", table(["paper → default", *lattices], rows))

    for name in ("growth", "misorientation"):
        picture = Image.open(home / "report" / "figures" / f"{name}.png").convert("RGB")
        picture.thumbnail((1100, 1100), Image.Resampling.LANCZOS)
        picture.quantize(128).save(record.folder / "images" / f"{name}.png", optimize=True)
