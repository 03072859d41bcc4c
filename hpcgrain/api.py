"""The public functions."""

import os
from typing import Any

import numpy as np

from .result import Result
from .run.simulation import Simulation

__all__ = ["Result", "Simulation", "extract", "load"]


def extract(source: np.ndarray | str | os.PathLike[str], *, comm: Any = None, **options: Any) -> Result:
    """Find and measure the grains."""
    from .inputs.extracting import extract_source
    from .parallel.team import team_of

    return extract_source(team_of(comm), source, **options)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result file."""
    from .io.results import read_result

    return read_result(path)
