"""Result files: docs/files.md describes them."""

import dataclasses

import h5py
import numpy as np

from ..core.box import Box
from ..extraction.segmentation import STRAIN_MAPS, Segmentation, Table
from .files import PathLike
from .hdf5 import Slab, header_of, open_file, settings_of, writing

_MAPS = ("labels", "subdomains", "phi", "chi")
_GROUPS = {
    "grains": "grains",
    "boundaries": "boundaries",
    "subdomain_sums": "sums",
    "subdomain_contacts": "contacts",
    "previews": "previews",
    "dislocations": "dislocations",
    "cores": "cores",
}
_OPTIONAL = ("previews", "dislocations", "cores")
_VERSIONS = {2: 1, 3: 3}  # of the format, for each number of dimensions
_AT_A_GLANCE = ("fold", "q", "method", "theta", "step", "time")  # settings that are attributes too


def write_result(path: PathLike, result: Segmentation, psi: Slab | None = None) -> None:
    """Write a result, and perhaps the density that it came from. Collective if its maps are split."""
    attributes = dataclasses.asdict(result.box)
    attributes |= {name: result.settings[name] for name in _AT_A_GLANCE if name in result.settings}
    if result.dimensions == 2:
        del attributes["depth"], attributes["skew"]
    else:
        attributes |= {"skew": result.box.axes, "cell": result.box.cell(), "lattice": result.spatial.lattice}
    slabs = {name: Slab.of(getattr(result, name), result.domain) for name in _MAPS}
    slabs |= {STRAIN_MAPS[name]: Slab.of(values, result.domain) for name, values in result.strain.items()}
    if psi or result.psi is not None:
        slabs["psi"] = psi or Slab.of(np.asarray(result.psi), None)
    slabs |= _scattered_tables(result)
    tables = {group: getattr(result, member) for group, member in _GROUPS.items()}
    small = {f"{group}/{name}": column for group, table in tables.items() for name, column in table.items()}
    small = {name: column for name, column in small.items() if name not in slabs}
    with writing(
        path, header_of("result", _VERSIONS[result.dimensions], result.settings) | attributes, small, slabs
    ):
        pass


def _scattered_tables(result: Segmentation) -> dict[str, Slab]:
    """The columns of which each rank holds its own rows. Collective."""
    if not (result.domain and result.cores):
        return {}
    from ..parallel.split import Split

    kinds = result.cores["resolved"], ~result.cores["resolved"]  # the file has all of the first kind first
    parts = [(Split.by_counts(result.domain.team, kind.sum()), kind) for kind in kinds]
    slabs = {
        f"cores/{name}": Slab.of_column([(rows, column[kind]) for rows, kind in parts])
        for name, column in result.cores.items()
    }
    if rows := result.dislocation_rows:
        slabs |= {
            f"dislocations/{name}": Slab.of_column([(rows, x)]) for name, x in result.dislocations.items()
        }
    return slabs


def read_result(path: PathLike, maps: bool = True) -> Segmentation:
    """Read a whole result on this rank; without `maps`, the maps have no rows."""
    with open_file(path, "result") as file:
        at = file.attrs
        box = Box(
            float(at["width"]),
            float(at["height"]),
            tuple(map(bool, at["periodic"])),
            float(at["shear"]),
            bool(at["y_down"]),
            tuple(map(float, at["origin"])),
            str(at["unit"]),
            float(at.get("depth", 0)),
        )
        if "skew" in at and not np.array_equal(at["skew"], box.axes):
            box = dataclasses.replace(box, skew=tuple(map(tuple, at["skew"].tolist())))
        parts = {name: file[name][() if maps else slice(0)] for name in _MAPS}
        parts |= {member: _table(file, group) for group, member in _GROUPS.items()}
        stored = {part: file[name] for part, name in STRAIN_MAPS.items() if name in file}
        parts["strain"] = {part: values[() if maps else slice(0)] for part, values in stored.items()}
        parts["psi"] = file["psi"][()] if maps and "psi" in file else None
        return Segmentation(settings=settings_of(file), box=box, **parts)


def _table(file: h5py.File, group: str) -> Table:
    if group in _OPTIONAL and group not in file:
        return {}
    columns = {name: np.asarray(column) for name, column in file[group].items()}
    leading = ("x", "y", "bx", "by", "grain", "neighbor") if group == "dislocations" else ("id", "a", "b")
    first = [name for name in leading if name in columns]
    return {name: columns[name] for name in first} | columns
