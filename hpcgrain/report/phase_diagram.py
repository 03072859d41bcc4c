"""The picture of a model's lowest phase over two settings."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..storage.files import replacing


def write_phase_diagram(path: Path, axes: Mapping[str, Sequence[float]], lowest: list[list[str]]) -> None:
    """`lowest` names a phase at each value of the second setting, and of the first."""
    names, places = np.unique(lowest, return_inverse=True)
    colours = ["0.92" if name == "liquid" else f"C{n}" for n, name in enumerate(names)]
    figure = Figure(figsize=(5.6, 3.6), layout="constrained")
    plot, (x, y) = figure.subplots(), axes
    plot.pcolormesh(axes[x], axes[y], places.reshape(len(lowest), -1), cmap=ListedColormap(colours))
    plot.set(xlabel=x, ylabel=y)
    keys = [Patch(color=colour, label=name) for name, colour in zip(names, colours)]
    figure.legend(handles=keys, loc="outside right upper", frameon=False)
    with replacing(path) as temporary:
        figure.savefig(temporary, format="png", dpi=120)
