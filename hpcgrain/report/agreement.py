"""The agreement with a reference against the merge limit, as a figure and a table."""

from pathlib import Path
from typing import Any

from ..storage.files import as_one_set, write_csv
from .sheet import GREY, INK, Sheet, house_style


def write_curve(outcome: dict[str, Any], path: Path) -> None:
    """Write the PNG `path`, and a PDF and a CSV of the same name."""
    curve, best, own = outcome["curve"], outcome["best_theta"], outcome["theta"]
    # The far end, where everything merges, would flatten the part that matters.
    shown = curve["theta"] <= max(4 * own, 1.5 * outcome["best_theta_range"][1], curve["theta"][20])
    with as_one_set(), house_style():
        write_csv(path.with_suffix(".csv"), curve)
        sheet = Sheet(1)
        axes = sheet.axes(0, (0.6, 0.4, 0.14, 0.26))
        axes.axvspan(*outcome["best_theta_range"], color=GREY, linewidth=0)
        axes.plot(curve["theta"][shown], curve["agreement"][shown], color=INK)
        label = f"best: {outcome['best_agreement']:.3f} at {best:g}°"
        axes.plot(best, outcome["best_agreement"], "o", color="#1f9e9a", markersize=6, label=label)
        label = f"this result: {outcome['agreement']:.3f}"
        axes.plot(own, outcome["agreement"], "D", color="#d55e00", label=label)
        axes.set(xlabel="merge limit θ* (degrees)", ylabel="agreement", xlim=(0, curve["theta"][shown][-1]))
        axes.set_title(f"{outcome['pairs']:,} pairs of neighbouring subdomains")
        axes.legend(loc="best", borderaxespad=0.6)
        sheet.save(path.with_suffix(""))
