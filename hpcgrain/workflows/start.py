"""From what the user gave, files included, to full settings."""

import contextlib
import hashlib
import math
import os
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.box import Box
from ..core.console import say
from ..core.errors import InputError
from ..core.field import Field
from ..parallel.domain import Domain
from ..parallel.team import Team
from ..settings.defaults import per_nanometre, resolve
from ..settings.keys import Settings
from ..settings.modelling import KINDS
from ..spectral.transform import ROWS, domain_for
from ..storage.hdf5 import open_file, settings_of


def with_centres(team: Team, given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The settings, with a file of centres replaced by its rows: a run then needs no file to resume."""
    if not isinstance(path := given.get("centres"), str | os.PathLike):
        return given
    from ..readers.centres import read_centres
    from ..readers.units import factor

    rows, unit = team.on_root(lambda: read_centres(os.fspath(path)))
    s = resolve({**given, "centres": rows})
    places = rows[:, : len(s.size)]
    if nanometres := factor(unit, "nm"):
        places *= nanometres * per_nanometre(s.lattice, s.q[0])
    if outside := np.count_nonzero((np.abs(places / s.box.sides - 0.5) > 0.5).any(axis=1)):
        sides = " × ".join(f"{side:.4g}" for side in s.box.sides)
        say(f"warning: {outside} centres lie outside the box of {sides}, and wrap round")
    return {**given, "centres": rows}


def open_start(team: Team, given: Mapping[str, Any]) -> tuple[Settings, list[Field]]:
    """The settings and, if they have an `init`, its fields, whose shape sets the size. Collective."""
    source = given.get("init")
    if source is None or isinstance(source, str | os.PathLike):
        settings = resolve({**given, "init": os.path.abspath(source) if source else None})
        if not source:
            return settings, []
        team.on_root(lambda: _compare_models(settings))
        fields, name = read_fields(team, source, settings, settings.init_dataset), settings.init
    else:
        array, name, settings = np.asarray(source), "an array", resolve({**given, "init": "an array"})
        count, axes = settings.equations.fields, len(settings.size)
        if (
            array.ndim < axes
            or array.shape[:-axes] != (count,) * (count > 1)
            or array.dtype.kind not in "fiu"
        ):
            several = f"{count} real {axes}-D arrays" if count > 1 else f"a real {axes}-D array"
            raise InputError(
                f"init must be {several} for the {settings.lattice} lattice, "
                f"not {array.dtype} of shape {array.shape}"
            )
        fields = [_field_of(each) for each in (array if count > 1 else [array])]
    if given.get("size") is not None and settings.shape != fields[0].shape:
        found = "x".join(map(str, fields[0].shape[::-1]))
        raise InputError(f"size is {settings.grid_name}, but {fields[0].name} is {found}: leave size out")
    return resolve({**given, "init": name, "size": fields[0].shape[::-1]}), fields


def _field_of(array: np.ndarray) -> Field:
    rows = array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
    return Field(array.shape, Box.of(array.shape[::-1]), lambda start, stop: rows[start:stop], name="init")


def open_external(team: Team, s: Settings) -> list[Field]:
    """The potential on each field, if the settings name a file. Collective."""
    fields = read_fields(team, s.external, s) if s.external else []
    if fields and fields[0].shape != s.shape:
        found = "x".join(map(str, fields[0].shape[::-1]))
        raise InputError(f"the external potential {s.external} is {found}, but the size is {s.grid_name}")
    return fields


def domain_of(team: Team, s: Settings, shape: tuple[int, ...] | None = None) -> Domain:
    """How a run with these settings deals its density to the ranks. Collective."""
    return domain_for(team, shape or s.shape, None if shape else s.box, s.dtype)


def read_fields(team: Team, path: Any, s: Settings, dataset: str = "") -> list[Field]:
    """Rank 0 opens the file. Unless each rank can read its own block, it also deals the values."""
    from ..readers.fields import Start, open_fields
    from .dealing import on_disk

    whole: list[Start] = []

    def outlines() -> list[Start]:
        whole.extend(open_fields(path, len(s.size), s.equations.fields, dataset or None))
        return [found if on_disk(found.values) else Start(found.name, found.shape, None) for found in whole]

    fields = []
    for u, density in enumerate(team.on_root(outlines)):
        if density.values is None:
            blocks = team.gather(domain_of(team, s, density.shape).block)
            with team.together():  # this is where an archive is unpacked
                parts = [whole[u][block] for block in blocks]
            density = team.scatter(parts)
        fields.append(Field(density.shape, Box.of(density.shape[::-1]), density.rows, name=density.name))
    return fields


def _compare_models(s: Settings) -> None:
    """Another run's checkpoint gives its density only, which is easy to take for its model too."""
    theirs, ours = dict[str, Any](), s.flat()
    with contextlib.suppress(InputError), open_file(s.init, "checkpoint") as file:
        # A box that has relaxed does not have the spacing of its settings.
        spacing = {name: float(file.attrs[name]) for name in s.spacing if name in file.attrs}
        theirs = resolve(settings_of(file)).flat() | spacing
        if np.tril(file.attrs.get("cell", np.eye(2)), -1).any():
            say(f"warning: the box of {s.init} is sheared, and this run's is upright")
    if theirs and len(theirs["size"]) != len(s.size):
        raise InputError(
            f"{s.init} is a {len(theirs['size'])}D run's, and the {s.lattice} lattice is {len(s.size)}D: "
            f"give --lattice {theirs['lattice']}"
        )
    model = (
        "lattice",
        "conserved",
        "model",
        *(name for names in reversed(KINDS.values()) for name in names),
        *s.spacing,
    )
    if names := [name for name in dict.fromkeys(model) if theirs and theirs.get(name) != ours.get(name)]:
        names = names[:1] if names[0] in ("lattice", "model") else names
        grown = ", ".join(f"{name} = {theirs.get(name, 'none')}" for name in names)
        here = ", ".join(str(ours.get(name, "none")) for name in names)
        say(f"warning: {s.init} was grown with {grown}, and this run has {here}")


def with_fields(team: Team, given: Mapping[str, Any], settings: Settings, fields: list[Field]) -> Settings:
    """Read the fields once, for their means and for the checksum by which a resume knows them. Collective."""
    means, parts = zip(*(_survey(domain_of(team, settings), field) for field in fields))
    name, checksum = fields[0].name, team.broadcast(hashlib.sha256(b"".join(parts)).hexdigest()[:16])
    if (
        given.get("mean_density") is not None
        and np.abs(np.subtract(settings.mean_density, means)).max() > 1e-6
    ):
        found = ", ".join(f"{mean:.6g}" for mean in means)
        say(f"warning: {name} has mean {found}, which the run keeps: mean_density is not used")
    if given.get("init_checksum") not in (None, "", checksum):
        say(f"warning: {name} has changed since these settings were written")
    known = {"init": settings.init, "size": settings.size, "init_checksum": checksum}
    return resolve({**given, **known, "mean_density": [round(mean, 12) for mean in means]})


def _survey(domain: Domain, field: Field) -> tuple[float, bytes]:
    """The mean, and on rank 0 the checksum of each row."""
    team, sums, checksums = domain.team, [], []
    with team.together():
        for first in range(0, domain.row_count, ROWS):
            for start, stop in domain.runs(first, min(first + ROWS, domain.row_count)):
                for row, line in enumerate(np.ascontiguousarray(field.rows(start, stop), float), start):
                    if not np.isfinite(line).all():
                        raise InputError(f"{field.name} has NaN or infinite values in row {row}")
                    if (peak := np.abs(line).max()) > 100:
                        raise InputError(
                            f"{field.name} reaches {peak:g}, but a density is of order 1: scale it"
                        )
                    sums.append(line.sum())
                    checksums.append(zlib.crc32(line.data))
    parts = team.gather(
        domain.to_file_rows(np.array(checksums, np.int64).reshape(*domain.block_shape[:-1], 1))
    )
    return team.exact_sum(np.array(sums)) / math.prod(field.shape), b"".join(map(np.ndarray.tobytes, parts))
