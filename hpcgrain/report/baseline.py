"""The files of `hpcgrain voronoi`. Their names differ from a report's, so the two can share a folder."""

from pathlib import Path
from typing import Any

from ..analysis.pooling import Distribution
from ..core.plain import to_json
from ..core.provenance import provenance
from ..storage.files import as_one_set, write_text
from .exports import write_distributions
from .figures import draw_distributions, finish
from .sheet import Sheet, house_style


def write_voronoi(distributions: dict[str, Distribution], summary: dict[str, Any], out: Path) -> None:
    """voronoi.json, and each distribution as a figure and as numbers."""
    with as_one_set(), house_style():
        write_text(out / "voronoi.json", to_json(summary | provenance(), indent=1) + "\n")
        for name, one in distributions.items():
            write_distributions(
                out / "data" / f"voronoi-{name}", [({"lattice": "Voronoi", "time": None}, one)]
            )
            if one.count:
                sheet = Sheet(1)
                draw_distributions(axes := sheet.axes(0), name, {"Voronoi": one}, None, summary["dimensions"])
                finish(axes)
                sheet.save(out / "figures" / f"voronoi-{name}")
