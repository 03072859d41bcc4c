"""Merging the subdomains of a finished result again."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .defects.placing import placed
from .merging import grain_tables, merge
from .options import Options
from .segmentation import Segmentation


def limits(result: Segmentation, theta: float | None = None, min_size: float | None = None) -> Options:
    """The result's own options, with other limits. None keeps a limit."""
    made = result.settings
    theta, min_size = (
        made["theta"] if theta is None else theta,
        made["min_size"] if min_size is None else min_size,
    )
    return Options(result.fold, result.q, made["method"], theta, min_size)


def remerge(result: Segmentation, theta: float | None = None, min_size: float | None = None) -> Segmentation:
    """The result under other limits. Collective if its maps are split."""
    options = limits(result, theta, min_size)
    settings = result.settings | {"theta": options.merge_limit, "min_size": options.min_size}
    settings.pop("merged_by", None)
    return _regrouped(result, lambda: merge(result.sums, result.contacts, options), settings)


def regroup(result: Segmentation, groups: np.ndarray, changed_settings: dict[str, Any]) -> Segmentation:
    """The result in which neighbouring subdomains of the same group form a grain."""
    return _regrouped(result, lambda: np.asarray(groups), result.settings | changed_settings)


def _regrouped(
    result: Segmentation, groups: Callable[[], np.ndarray], settings: dict[str, Any]
) -> Segmentation:
    shape, sums = tuple(settings["map_shape"]), dict(result.sums)

    def tables() -> list[Any]:
        sums["grain"], *rest = grain_tables(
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
