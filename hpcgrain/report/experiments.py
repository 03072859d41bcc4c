"""The report's figures of runs under load, and of sweeps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..analysis.mechanics import OFFSET, TITLES, Curve, curve_of
from ..analysis.statistics import Statistics
from .figures import style_of
from .sheet import Sheet
from .wording import headlines

_BESIDE = {"mean_size": "mean grain size ⟨d⟩", "dislocation_density": "dislocations per area"}
_MARGINS = (0.68, 0.4, 0.14, 0.26)


def load_figure(ensembles: Sequence[Statistics]) -> Sheet | None:
    """Stress against strain, or under a constant stress strain against time, and what the frames found."""
    curves = [
        (n, x) for n, one in enumerate(ensembles) for x in map(curve_of, one.ensemble.realizations) if x
    ]
    if not curves:
        return None
    x, y = ("strain", "stress") if any(curve.rate for _, curve in curves) else ("time", "strain")
    shown = [
        y,
        *(key for key in _BESIDE if any(np.isfinite(curve.history[key]).any() for _, curve in curves)),
    ]
    sheet, components = (
        Sheet(len(shown), columns=3),
        ", ".join(sorted({curve.component for _, curve in curves})),
    )
    labels = _BESIDE | {"time": "time t", "strain": f"strain {components}", "stress": f"stress {components}"}
    for panel, key in enumerate(shown):
        axes, named = sheet.axes(panel, _MARGINS), set()
        for number, curve in curves:
            (color, marker), known = style_of(number), np.isfinite(curve.history[key])
            label = None if number in named else ensembles[number].ensemble.name
            points = curve.history[x][known], curve.history[key][known]
            axes.plot(*points, f"{marker}:" if panel else "-", color=color, label=label)
            named.add(number)
            if key == "stress":
                _mark_yield(axes, curve, color)
        axes.set(xlabel=labels[x], ylabel=labels[key])
        axes.ticklabel_format(scilimits=(-3, 5))
        if not panel:
            rates = ", ".join(f"{rate:g}" for rate in sorted({curve.rate for _, curve in curves}))
            axes.set_title(f"strain rate {rates}" if x == "strain" else "constant stress", loc="right")
            axes.legend(loc="best")
    return sheet


def _mark_yield(axes: Axes, curve: Curve, color: str) -> None:
    """The point, and the line of the modulus that leads to it."""
    if "yield_stress" in (found := curve.numbers()):
        strain, stress = found["yield_strain"], found["yield_stress"]
        start = np.sign(curve.rate) * OFFSET
        axes.plot(
            [start, strain],
            [stress - found["modulus"] * (strain - start), stress],
            "--",
            color=color,
            linewidth=0.5,
        )
        axes.plot(strain, stress, "o", color=color, markersize=4.5)


def sweep_rows(by: str, ensembles: Sequence[Statistics], summaries: dict[str, Any]) -> list[dict[str, Any]]:
    """For each ensemble, its value of the setting `by` and the means that any of them has, with errors."""
    rows = []
    for one in ensembles:
        summary = summaries[one.ensemble.name]
        numbers = summary | (summary["load"] or {})
        row = {
            "lattice": one.ensemble.name.partition(",")[0],
            by: one.ensemble.value,
            "time": summary["time"],
        }
        rows.append(
            row
            | {
                key + end: numbers.get(key + end)
                for key in _titles(summary["dimensions"])
                for end in ("", "_error")
            }
        )
    return [
        {key: x for key, x in row.items() if any(other[key] is not None for other in rows)} for row in rows
    ]


def _titles(dimensions: int) -> dict[str, str]:
    others = {"crystal_fraction": "Solid fraction", "dislocation_density": "Dislocations per area"}
    return TITLES | {"mean_size": "Mean size ⟨d⟩"} | headlines(dimensions) | others


def sweep_figure(by: str, rows: list[dict[str, Any]], dimensions: int) -> Sheet | None:
    """A panel for each of those means that varies, against the setting."""
    titles = {
        key: title for key, title in _titles(dimensions).items() if len({row.get(key) for row in rows}) > 1
    }
    if not titles:
        return None
    is_number = all(isinstance(row[by], float) for row in rows)
    sheet, lattices = Sheet(len(titles), columns=3), list(dict.fromkeys(row["lattice"] for row in rows))
    for panel, (key, title) in enumerate(titles.items()):
        axes = sheet.axes(panel, _MARGINS)
        for number, lattice in enumerate(lattices):
            own, (color, marker) = [row for row in rows if row["lattice"] == lattice], style_of(number)
            values, errors = (np.array([row.get(key + end) for row in own], float) for end in ("", "_error"))
            places = [row[by] if is_number else str(row[by]) for row in own]
            axes.errorbar(
                places,
                values,
                np.nan_to_num(errors),
                fmt=marker + ":" * is_number,
                color=color,
                label=lattice,
            )
        axes.set(xlabel=by, ylabel=title)
        axes.ticklabel_format(axis="both" if is_number else "y", scilimits=(-3, 5), useOffset=False)
        if not panel:
            axes.legend(loc="best")
    return sheet
