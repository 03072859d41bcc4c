"""From any input to a result: read it, work out what the user left open, and extract."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.box import Box
from ..core.errors import InputError
from ..detection.doubts import doubts
from ..detection.frames import read_sample
from ..detection.plan import plan_atoms, plan_raster
from ..extraction.options import Options
from ..extraction.segmentation import Segmentation
from ..parallel.team import Team
from ..readers.request import Request
from ..readers.samples import Atoms, Raster, Sample, Volume
from ..readers.sources import Source, is_path
from .dealing import deal, deal_volume, outline

if TYPE_CHECKING:
    from ..detection.sheet import Sheet
    from ..detection.space.cloud import Cloud


@dataclass
class Extraction:
    """A result, and on rank 0 the atoms that it came from, as a `sheet` or as a `cloud`."""

    result: Segmentation
    is_image: bool
    has_atoms: bool
    sheet: "Sheet | None"
    cloud: "Cloud | None"


@dataclass
class _Plan:
    """A sample and how to extract it. Of atoms in space, it has only what was found, and their `grid`."""

    sample: Sample
    options: Options
    previews: dict[str, np.ndarray] = field(default_factory=dict)
    has_atoms: bool = False
    grid: tuple[tuple[int, ...], Box] | None = None


def extract_source(team: Team, source: Source, **choices: Any) -> Segmentation:
    """Extract a file, or an array that every rank holds whole. `choices` are Request's. Collective."""
    request = Request(**choices)
    return extract_sample(team, lambda: read_sample(source, request), request, not is_path(source)).result


def extract_sample(
    team: Team, read: Callable[[], Raster | Volume | Atoms], request: Request, everywhere: bool = False
) -> Extraction:
    """Extract what `read` gives on rank 0, or on all ranks if it can be called `everywhere`. Collective."""
    plan: Any = None
    sheet = cloud = None
    with team.together():
        if team.is_root or everywhere:
            plan, sheet, cloud = _planned(read(), request)
        from ..extraction.pipeline import extract_field  # the other ranks load it meanwhile
    if not everywhere and team.size > 1:
        plan = _dealt(team, plan)
    sample = plan.sample
    if not everywhere:
        sample.stamp["source"] = sample.name
    if plan.grid:
        from ..detection.space.density import density

        values = density(cloud if team.is_root else None, plan.grid[0], plan.grid[1], sample.name)
    else:
        values = sample.to_field()
    result = extract_field(team, values, plan.options, sample.stamp | {"assumed": sample.notes})
    result.previews |= plan.previews
    strays = []
    if plan.grid and "other_phases" not in result.settings:
        from ..detection.space.membership import doubts_of_atoms

        strays = doubts_of_atoms(cloud if team.is_root else None, result)
    if warnings := sample.warnings + team.on_root(lambda: doubts(result) + strays):
        result.settings["warnings"] = warnings
    return Extraction(result, getattr(sample, "is_image", False), plan.has_atoms, sheet, cloud)


def _planned(
    sample: Raster | Volume | Atoms, request: Request
) -> tuple[_Plan, "Sheet | None", "Cloud | None"]:
    if isinstance(sample, Raster):
        if request.dimensions_asked == 3:
            raise InputError(f"{sample.name} is flat: drop the flags that are for three dimensions")
        return _Plan(*plan_raster(sample, request)), None, None
    from ..detection.sheet import Sheet
    from ..detection.space.density import grid_of
    from ..detection.space.plan import plan_cloud, plan_volume

    if isinstance(sample, Volume):
        if request.dimensions_asked == 2:
            raise InputError(f"{sample.name} is a volume: drop --fold and --dimensions 2")
        return _Plan(sample, plan_volume(sample, request)), None, None
    if not (spatial := plan_cloud(sample, request)):
        sheet = Sheet(sample, request)
        return _Plan(*plan_atoms(sheet, request), has_atoms=True), sheet, None
    cloud, options = spatial
    found = Sample(name=sample.name, notes=sample.notes, warnings=sample.warnings, stamp=sample.stamp)
    return _Plan(found, options, has_atoms=True, grid=(grid_of(cloud, options), cloud.box)), None, cloud


def _dealt(team: Team, whole: Any) -> _Plan:
    """Rank 0's plan, with the part of its sample that this rank needs. Collective."""
    from ..extraction.pipeline import block_read, rows_read

    plan = team.broadcast(whole and replace(whole, sample=outline(whole.sample)))
    sample, own = plan.sample, whole and whole.sample
    if isinstance(sample, Raster):
        plan.sample = deal(team, sample, own, rows_read(team, sample.to_field(), plan.options.q))
    elif isinstance(sample, Volume):
        plan.sample = deal_volume(team, sample, own, block_read(team, sample.to_field(), plan.options))
    return plan
