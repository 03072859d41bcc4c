"""The few numbers that the studies need of a run, whose own files take gigabytes.

python -m benchmarks.studies.digest RUN    writes RUN/digest.npz
"""

import os
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
from mpi4py import MPI

from hpcgrain.analysis.quantities import Sample, samples_of
from hpcgrain.analysis.sources import find_ensembles
from hpcgrain.core.box import Box
from hpcgrain.extraction import orientation, pipeline
from hpcgrain.extraction.segmentation import Segmentation
from hpcgrain.parallel.team import Team
from hpcgrain.workflows.extracting import extract_source


def _with_finer_detail(checkpoint: Path) -> Segmentation:
    """The grains on a map twice as fine, with the Gaussians of the authors' program: 2, 4, 8, … wide."""

    def widths(box: Box, _: float) -> list[float]:
        return [2.0**n for n in range(1, int(np.log2(box.width)))]

    finer = patch.object(orientation, "_MAP_BAND", 2 * orientation._MAP_BAND)
    with finer, patch.object(pipeline, "paper_widths", widths):
        return extract_source(Team(MPI.COMM_SELF), checkpoint, method="paper")


def digest(folder: Path) -> None:
    """Each frame's counts, and under `FRAME/QUANTITY` its values and their weights."""
    (ensemble,) = find_ensembles([folder])
    results = [frame.result for frame in ensemble.realizations[0].frames]
    arrays = {
        "time": [one.settings["time"] for one in results],
        "step": [one.settings["step"] for one in results],
        "grains": [len(one.grains["id"]) for one in results],
        "mean_size": [one.mean_size for one in results],
        "crystal_fraction": [one.crystal_fraction for one in results],
        "wrapping": [np.count_nonzero(one.grains["wraps"]) for one in results],
        "side": results[0].box.width,
    }
    for number, result in enumerate(results):
        samples = samples_of(result)
        if result.dimensions == 2:
            samples["orientation"] = Sample(result.grains["orientation"], result.grains["area"])
        for name, sample in samples.items():
            weights = np.ones(len(sample.values)) if sample.weights is None else sample.weights
            arrays[f"{number}/{name}"] = np.array([sample.values, weights], np.float32)
    if folder.parent.name == "fast":
        finer = samples_of(_with_finer_detail(folder / "checkpoint.h5"))
        arrays["finer_circularity"] = finer["circularity"].mean
    np.savez_compressed(folder / "unfinished.npz", **arrays)
    os.replace(folder / "unfinished.npz", folder / "digest.npz")


if __name__ == "__main__":
    digest(Path(sys.argv[1]))
