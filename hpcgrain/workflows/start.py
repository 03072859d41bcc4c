"""From what the user gave to full settings and a first state."""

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
from ..core.lattices import PRESETS
from ..parallel.domain import Domain
from ..parallel.team import Team
from ..pfc import crystals, initial
from ..settings.defaults import per_nanometre, resolve
from ..settings.keys import MODEL_KEYS, Settings
from ..spectral.transform import ROWS, Transform, domain_for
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


def open_start(team: Team, given: Mapping[str, Any]) -> tuple[Settings, Field | None]:
    """The settings and, if they have an `init`, its field, whose shape sets the size. Collective."""
    source = given.get("init")
    if source is None or isinstance(source, str | os.PathLike):
        settings = resolve({**given, "init": os.path.abspath(source) if source else None})
        if not source:
            return settings, None
        team.on_root(lambda: _compare_models(settings))
        field, name = _read_start(team, source, settings), settings.init
    else:
        array, name, settings = np.asarray(source), "an array", resolve({**given, "init": "an array"})
        if array.ndim != len(settings.size) or array.dtype.kind not in "fiu":
            raise InputError(
                f"init must be a real {len(settings.size)}-D array for the {settings.lattice} lattice, "
                f"not {array.dtype} of shape {array.shape}"
            )
        rows = array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
        field = Field(array.shape, Box.of(array.shape[::-1]), lambda a, b: rows[a:b], name="init")
    if given.get("size") is not None and settings.shape != field.shape:
        found = "x".join(map(str, field.shape[::-1]))
        raise InputError(f"size is {settings.grid_name}, but {field.name} is {found}: leave size out")
    return resolve({**given, "init": name, "size": field.shape[::-1]}), field


def domain_of(team: Team, s: Settings, shape: tuple[int, ...] | None = None) -> Domain:
    """How a run with these settings deals its density to the ranks. Collective."""
    return domain_for(team, shape or s.shape, None if shape else s.box, s.dtype)


def _read_start(team: Team, path: Any, s: Settings) -> Field:
    """Rank 0 opens the file. Unless each rank can read its own block, it also deals the values."""
    from ..readers.fields import Start, open_density
    from .dealing import on_disk

    whole: list[Start] = []

    def outline() -> Start:
        whole.append(found := open_density(path, len(s.size), s.init_dataset or None))
        return found if on_disk(found.values) else Start(found.name, found.shape, None)

    density = team.on_root(outline)
    if density.values is None:
        blocks = team.gather(domain_of(team, s, density.shape).block)
        with team.together():  # this is where an archive is unpacked
            parts = [whole[0][block] for block in blocks]
        density = team.scatter(parts)
    return Field(density.shape, Box.of(density.shape[::-1]), density.rows, name=density.name)


def _compare_models(s: Settings) -> None:
    """Another run's checkpoint gives its density only, which is easy to take for its model too."""
    theirs, ours = dict[str, Any](), s.flat()
    with contextlib.suppress(InputError), open_file(s.init, "checkpoint") as file:
        # A box that has relaxed does not have the spacing of its settings.
        spacing = {name: float(file.attrs[name]) for name in s.spacing if name in file.attrs}
        theirs = resolve(settings_of(file)).flat() | spacing
    if theirs and len(theirs["size"]) != len(s.size):
        raise InputError(
            f"{s.init} is a {len(theirs['size'])}D run's, and the {s.lattice} lattice is {len(s.size)}D: "
            f"give --lattice {theirs['lattice']}"
        )
    if names := [
        name for name in ("lattice", *MODEL_KEYS, *s.spacing) if theirs and theirs[name] != ours[name]
    ]:
        names = names[:1] if names[0] == "lattice" else names
        grown = ", ".join(f"{name} = {theirs[name]}" for name in names)
        here = ", ".join(str(ours[name]) for name in names)
        say(f"warning: {s.init} was grown with {grown}, and this run has {here}")


def with_field(team: Team, given: Mapping[str, Any], settings: Settings, field: Field) -> Settings:
    """Read the field once, for its mean and for the checksum by which a resume knows it. Collective."""
    domain, sums, checksums = domain_of(team, settings), [], []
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
    mean = team.exact_sum(np.array(sums)) / math.prod(field.shape)
    if given.get("mean_density") is not None and abs(settings.mean_density - mean) > 1e-6:
        say(f"warning: {field.name} has mean {mean:.6g}, which the run keeps: mean_density is not used")
    parts = team.gather(
        domain.to_file_rows(np.array(checksums, np.int64).reshape(*domain.block_shape[:-1], 1))
    )
    checksum = team.broadcast(hashlib.sha256(b"".join(map(np.ndarray.tobytes, parts))).hexdigest()[:16])
    if given.get("init_checksum") not in (None, "", checksum):
        say(f"warning: {field.name} has changed since these settings were written")
    found = {"init": settings.init, "size": settings.size, "init_checksum": checksum}
    return resolve({**given, **found, "mean_density": round(mean, 12)})


def crystal_of(s: Settings) -> crystals.Crystal:
    """What the grains of a start are made of."""
    if (preset := PRESETS[s.lattice]).group:
        return crystals.SpatialCrystal(
            crystals.shell_waves(preset.group, s.q, preset.directions), s.amplitude
        )
    return crystals.PlanarCrystal(crystals.ring_waves(s.fold, s.q, s.turns), s.amplitude)


def first_spectrum(transform: Transform, s: Settings, field: Field | None) -> np.ndarray:
    """This rank's part of ψ̂ at step 0. Collective."""
    if field:
        return transform.forward(field.rows)
    crystal, random = crystal_of(s), np.random.default_rng(s.seed)
    if s.start in ("voronoi", "seeds"):
        from ..pfc import voronoi

        centres = (
            np.array(s.centres) if s.centres else crystal.random_centres(random, s.cell_count, s.box.sides)
        )
        radius = s.seed_radius if s.start == "seeds" else math.inf
        spectrum = transform.forward(voronoi.cells(s.shape, s.box, crystal, centres, radius))
    elif s.start == "noise":
        spectrum = initial.noise(transform, s.box, s.q, s.noise, s.seed)
    else:
        spectrum = transform.forward(initial.tiles(s.shape, s.box, crystal, s.tile, s.seed))
    if transform.team.is_root:
        spectrum.flat[0] = s.mean_density
    return spectrum
