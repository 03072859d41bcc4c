"""The plot of boundary energy against tilt."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..core.lattices import PRESETS


def boundary_figure(tables: Mapping[str, Mapping[str, Any]]) -> Figure:
    """One panel for each lattice's table. Tilts that have not converged get open markers."""
    figure = Figure(figsize=(1.5 + 3.2 * len(tables), 3.3), layout="constrained")
    for axes, (name, table) in zip(figure.subplots(1, len(tables), squeeze=False)[0], tables.items()):
        order = np.argsort(table["tilt"])
        tilt, energy = (np.array(table[column], float)[order] for column in ("tilt", "energy"))
        converged = np.array(table["converged"], bool)[order]
        error = np.array(table["energy_error"], float)[order] if "energy_error" in table else None
        axes.errorbar(tilt, energy, error, color="C0", linewidth=1, capsize=2)
        axes.plot(tilt[converged], energy[converged], "o", color="C0", markersize=4)
        if not converged.all():
            style = {"color": "C3", "markerfacecolor": "white", "label": "not converged, or boxes lost"}
            axes.plot(tilt[~converged], energy[~converged], "o", markersize=5, **style)
            axes.legend(frameon=False, loc="lower center")
        axes.set(title=name, xlabel="tilt 2φ (degrees)", ylabel="boundary energy γ")
        axes.set_xlim(0, 360 / PRESETS[name].fold)
        axes.set_ylim(min(0.0, axes.get_ylim()[0]), 1.05 * axes.get_ylim()[1])
    return figure
