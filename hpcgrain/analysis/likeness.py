"""Whether results come from the same physics, and whether they show the very same microstructure."""

import functools
import json
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError, did_you_mean
from ..core.lattices import LATTICES
from ..core.plain import to_json
from ..extraction.segmentation import Segmentation
from ..settings.defaults import resolve
from ..settings.keys import KEYS, OPTIONAL, names_in
from ..settings.modelling import KINDS

# Realizations may differ in these settings of a run, and must agree in every other, whatever it is.
_HARMLESS = {"seed", "size", "precision", "init_checksum", "dislocations"}
_HARMLESS |= names_in("source", "schedule", "past", "machine", "job")
_EXTRACTION = (
    "method",
    "theta",
    "min_size",
    "merge_twins",
)  # a result's own values count, since `merge` changes them
_UNUSUAL = set(OPTIONAL) - _HARMLESS  # the paper has none of these
_SAME_AREA = 1e-3  # a restart file rounds the atoms' positions


def run_of(result: Segmentation) -> dict[str, Any]:
    """The settings of the run that made a result, if one did, with the defaults of any that came later."""
    run = result.settings.get("run") or {}
    is_new = "size" not in run or run.keys() & set(OPTIONAL)
    return run if is_new else _completed(to_json(run))


@functools.lru_cache(maxsize=64)
def _completed(text: str) -> dict[str, Any]:
    run = dict(json.loads(text))
    return resolve({name: value for name, value in run.items() if name in KEYS}).flat() | run


def setting_of(result: Segmentation, name: str, path: Path) -> float | str:
    """A setting of its run or its extraction, or a number of its model: as one number if it can be."""
    run = run_of(result)
    known: dict[str, Any] = dict.fromkeys(OPTIONAL, 0) | run | dict(run.get("numbers", ())) if run else {}
    known |= {key: result.settings[key] for key in _EXTRACTION if key in result.settings}
    if name not in known:
        raise InputError(f"--by {name}: {path} has no such setting{did_you_mean(name, known)}")
    value = known[name]
    if name in ("strain_rate", "stress") and value:
        value = [x for _, x in value if x] or 0
    if isinstance(value, list | tuple) and all(x == value[0] for x in value):
        value = value[0] if value else 0
    return (
        float(value)
        if isinstance(value, int | float)
        else value
        if isinstance(value, str)
        else to_json(value)
    )


def physics(result: Segmentation) -> dict[str, Any]:
    """What the members of an ensemble must share."""
    run = run_of(result)
    shared = {name: value for name, value in run.items() if name not in _HARMLESS}
    shared["centres"] = len(run.get("centres") or ())  # their places are one sample, like a seed
    shared |= {name: result.settings.get(name) for name in _EXTRACTION}
    return shared | {"unit of length": result.box.unit}


def is_papers_model(result: Segmentation) -> bool:
    """Whether a run of one of the paper's four models made this."""
    names = (*KINDS["polynomial"], "conserved", "fold", "mean_density", "temperature", "relax_box")
    if result.dimensions != 2 or not (run := run_of(result)) or run.keys() & _UNUSUAL:
        return False
    try:
        ours = resolve({name: run.get(name) for name in ("lattice", "dx", *names)}).flat()
    except InputError:  # a model of a later release
        return False
    presets = (resolve({"lattice": lattice}).flat() for lattice in LATTICES)
    return any(all(_is_close(ours[name], preset[name]) for name in names) for preset in presets)


def _is_close(a: Any, b: Any) -> bool:
    """To the digits that one would type."""
    return np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-3, atol=0)


def fingerprints(frames: Sequence[tuple[float | None, Segmentation]]) -> list[Hashable]:
    """Two realizations that share one of these are one microstructure: by a random start, or by grains."""
    run: Mapping[str, Any] = run_of(frames[0][1])
    is_random = run.get("start") not in (None, "field") and not run.get("centres")
    areas = [(time, result.extents) for time, result in frames]
    marks: list[Hashable] = [to_json([run.get("seed"), run.get("size")])] * is_random
    return marks + [(time, area.tobytes()) for time, area in areas if len(area) > 1]


def repeats(results: Sequence[Segmentation]) -> set[int]:
    """The places of frames that their file holds for the second time, as LAMMPS writes them on a restart."""
    first: dict[tuple[Any, ...], np.ndarray] = {}
    found = set()
    for place in sorted(range(len(results)), key=lambda place: results[place].settings.get("frame", 0)):
        settings, areas = results[place].settings, np.sort(results[place].extents)
        moment = settings.get("source"), settings.get("step"), settings.get("time")
        if "frame" in settings and moment[1:] != (None, None):
            earlier = first.setdefault(moment, areas)
            if (
                earlier is not areas
                and len(earlier) == len(areas)
                and np.allclose(earlier, areas, _SAME_AREA, 0)
            ):
                found.add(place)
    # A file whose frames all have one step has no clock, and frames that look alike may still be others.
    return found if len({source for source, *_ in first}) < len(first) else set()
