"""From any input to a result: read it, work out what the user left open, and extract."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..detection.doubts import doubts
from ..detection.frames import read_sample
from ..detection.plan import plan_atoms, plan_raster
from ..extraction.segmentation import Segmentation
from ..parallel.team import Team
from ..readers.request import Request
from ..readers.samples import Atoms, Raster
from ..readers.sources import Source, is_path
from .dealing import deal, outline

if TYPE_CHECKING:
    from ..detection.sheet import Sheet


@dataclass
class Extraction:
    """A result, and on rank 0 the atoms that it came from."""

    result: Segmentation
    is_image: bool
    sheet: "Sheet | None"


def extract_source(team: Team, source: Source, **choices: Any) -> Segmentation:
    """Extract a file, or an array that every rank holds whole. `choices` are Request's. Collective."""
    request = Request(**choices)
    return extract_sample(team, lambda: read_sample(source, request), request, not is_path(source)).result


def extract_sample(
    team: Team, read: Callable[[], Raster | Atoms], request: Request, everywhere: bool = False
) -> Extraction:
    """Extract what `read` gives on rank 0, or on all ranks if it can be called `everywhere`. Collective."""
    plan: Any = None
    sheet = None
    with team.together():
        if team.is_root or everywhere:
            sample = read()
            if isinstance(sample, Atoms):
                from ..detection.sheet import Sheet

                sheet = Sheet(sample, request)
                plan = plan_atoms(sheet, request)
            else:
                plan = plan_raster(sample, request)
        from ..extraction.pipeline import extract_field, rows_read  # the other ranks load it meanwhile
    if everywhere or team.size == 1:
        raster, options, previews = plan
    else:
        raster, options, previews = team.broadcast(plan and (outline(plan[0]), *plan[1:]))
        raster = deal(team, raster, plan and plan[0], rows_read(team, raster.to_field(), options.q))
    if not everywhere:
        raster.stamp["source"] = raster.name
    result = extract_field(team, raster.to_field(), options, raster.stamp | {"assumed": raster.notes})
    result.previews |= previews
    if warnings := raster.warnings + team.on_root(lambda: doubts(result)):
        result.settings["warnings"] = warnings
    return Extraction(result, raster.is_image, sheet)
