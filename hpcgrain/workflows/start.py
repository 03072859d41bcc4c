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
from ..parallel.split import Split
from ..parallel.team import Team
from ..pfc import initial
from ..settings.defaults import per_nanometre, resolve
from ..settings.keys import MODEL_KEYS, Settings
from ..spectral.transform import Transform
from ..storage.hdf5 import open_file, settings_of


def with_centres(team: Team, given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The settings, with a file of centres replaced by its rows: a run then needs no file to resume."""
    if not isinstance(path := given.get("centres"), str | os.PathLike):
        return given
    from ..readers.centres import read_centres
    from ..readers.units import factor

    rows, unit = team.on_root(lambda: read_centres(os.fspath(path)))
    s = resolve({**given, "centres": rows})
    if nanometres := factor(unit, "nm"):
        rows[:, :2] *= nanometres * per_nanometre(s.lattice, s.q[0])
    if outside := np.count_nonzero(
        (np.abs(rows[:, :2] / (s.box.width, s.box.height) - 0.5) > 0.5).any(axis=1)
    ):
        sides = f"{s.box.width:.4g} × {s.box.height:.4g}"
        say(f"warning: {outside} centres lie outside the box of {sides}, and wrap round")
    return {**given, "centres": rows}


def open_start(team: Team, given: Mapping[str, Any]) -> tuple[Settings, Field | None]:
    """The settings and, if they have an `init`, its field, whose shape sets the size. Collective."""
    source = given.get("init")
    if source is None or isinstance(source, str | os.PathLike):
        settings = resolve({**given, "init": os.path.abspath(source) if source else None})
        if not source:
            return settings, None
        from ..readers.fields import open_field

        with team.together():
            field = open_field(source, settings.dx, settings.dy, settings.init_dataset or None)
        name = settings.init
        team.on_root(lambda: _warn_of_other_model(settings))
    else:
        array, name = np.asarray(source), "an array"
        if array.ndim != 2 or array.dtype.kind not in "fiu":
            raise InputError(f"init must be a real 2-D array, not {array.dtype} of shape {array.shape}")
        field = Field(array.shape, Box(1, 1), lambda start, stop: array[start:stop], name="init")
    ny, nx = field.shape
    if given.get("size") is not None and (size := resolve({"size": given["size"]}).size) != (nx, ny):
        raise InputError(f"size is {size[0]}x{size[1]}, but {field.name} is {nx}x{ny}: leave size out")
    return resolve({**given, "init": name, "size": (nx, ny)}), field


def _warn_of_other_model(s: Settings) -> None:
    """Another run's checkpoint gives its density only, which is easy to take for its model too."""
    with contextlib.suppress(InputError), open_file(s.init, "checkpoint") as file:
        # A box that has relaxed does not have the spacing of its settings.
        theirs = resolve(settings_of(file)).flat() | {name: float(file.attrs[name]) for name in ("dx", "dy")}
        ours = s.flat()
        if names := [name for name in ("lattice", *MODEL_KEYS, "dx", "dy") if theirs[name] != ours[name]]:
            names = names[:1] if names[0] == "lattice" else names
            grown = ", ".join(f"{name} = {theirs[name]}" for name in names)
            here = ", ".join(str(ours[name]) for name in names)
            say(f"warning: {s.init} was grown with {grown}, and this run has {here}")


def with_field(team: Team, given: Mapping[str, Any], settings: Settings, field: Field) -> Settings:
    """Read the field once, for its mean and for the checksum by which a resume knows it. Collective."""
    split = Split(team, field.shape[0])
    sums, checksums = np.zeros(split.count), np.zeros(split.count, np.int64)
    with team.together():
        for first in range(0, split.count, 8):
            lines = field.rows(split.start + first, min(split.start + first + 8, split.stop))
            for row, line in enumerate(np.ascontiguousarray(lines, float), first):
                if not np.isfinite(line).all():
                    raise InputError(f"{field.name} has NaN or infinite values in row {split.start + row}")
                if (peak := np.abs(line).max()) > 100:
                    raise InputError(f"{field.name} reaches {peak:g}, but a density is of order 1: scale it")
                sums[row], checksums[row] = line.sum(), zlib.crc32(line.data)
    mean = team.exact_sum(sums) / math.prod(field.shape)
    if given.get("mean_density") is not None and abs(settings.mean_density - mean) > 1e-6:
        say(f"warning: {field.name} has mean {mean:.6g}, which the run keeps: mean_density is not used")
    checksum = hashlib.sha256(team.concatenate(checksums).tobytes()).hexdigest()[:16]
    if given.get("init_checksum") not in (None, "", checksum):
        say(f"warning: {field.name} has changed since these settings were written")
    found = {"init": settings.init, "size": settings.size, "init_checksum": checksum}
    return resolve({**given, **found, "mean_density": round(mean, 12)})


def first_spectrum(transform: Transform, s: Settings, field: Field | None) -> np.ndarray:
    """This rank's part of ψ̂ at step 0. Collective."""
    if field:
        return transform.forward(field.rows)
    waves = initial.ring_waves(s.fold, s.q, s.turns)
    if s.start in ("voronoi", "seeds"):
        from ..pfc import voronoi

        centres = np.array(s.centres) if s.centres else voronoi.random_centres(s.box, s.cell_count, s.seed)
        radius = s.seed_radius if s.start == "seeds" else math.inf
        spectrum = transform.forward(voronoi.cells(s.shape, s.box, waves, s.amplitude, centres, radius))
    elif s.start == "noise":
        spectrum = initial.noise(transform, s.box, s.q, s.noise, s.seed)
    else:
        spectrum = transform.forward(initial.tiles(s.shape, s.box, waves, s.amplitude, s.tile, s.seed))
    if transform.team.is_root:
        spectrum[0, 0] = s.mean_density
    return spectrum
