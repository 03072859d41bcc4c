"""Merging the subdomains of a finished result again."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .defects.placing import placed
from .grouping import grouping
from .options import Options
from .segmentation import Segmentation


def limits(
    result: Segmentation,
    theta: float | None = None,
    min_size: float | None = None,
    merge_twins: bool | None = None,
) -> Options:
    """The result's own options, with other limits. None keeps a limit."""
    given = {"theta": theta, "min_size": min_size, "merge_twins": merge_twins}
    made: dict[str, Any] = {
        name: result.settings.get(name, False) if x is None else x for name, x in given.items()
    }
    if result.dimensions == 3:
        made |= dataclasses.asdict(result.spatial)
    return Options(result.fold, result.q, result.settings["method"], **made)


def remerge(
    result: Segmentation,
    theta: float | None = None,
    min_size: float | None = None,
    merge_twins: bool | None = None,
) -> Segmentation:
    """The result under other limits. Collective if its maps are split."""
    options = limits(result, theta, min_size, merge_twins)
    settings = result.settings | {"theta": options.merge_limit, "min_size": options.min_size}
    settings |= {"merge_twins": options.merge_twins} if options.lattice else {}
    settings.pop("merged_by", None)
    merge = grouping(result.box).merge
    return _regrouped(result, lambda: merge(result.sums, result.contacts, options), settings)


def regroup(result: Segmentation, groups: np.ndarray, changed_settings: dict[str, Any]) -> Segmentation:
    """The result in which neighbouring subdomains of the same group form a grain."""
    return _regrouped(result, lambda: np.asarray(groups), result.settings | changed_settings)


def _regrouped(
    result: Segmentation, groups: Callable[[], np.ndarray], settings: dict[str, Any]
) -> Segmentation:
    shape, sums = tuple(settings["map_shape"]), dict(result.sums)

    def tables() -> list[Any]:
        sums["grain"], *rest = grouping(result.box).tables(
            sums, result.contacts, groups(), result.box, shape, result.symmetry
        )
        return rest

    if result.domain is None:  # which needs neither MPI nor a compiler
        grains, boundaries = tables()
        labels = np.r_[np.int32(0), sums["grain"]][result.subdomains]
    else:
        from .measure import renumber

        grains, boundaries = result.domain.team.on_root(tables)
        labels = renumber(result.domain.team, result.subdomains, sums.get("grain", np.empty(0)))
    changes = {
        "labels": labels,
        "grains": grains,
        "boundaries": boundaries,
        "settings": settings,
        "sums": sums,
    }
    result = dataclasses.replace(result, **changes)
    return placed(result) if result.cores else result
