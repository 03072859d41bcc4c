"""Checkpoints: HDF5 files with ψ and the stepper's exact state, and a checksum after their last byte.

The checksum covers HDF5's own structures too, and is tested first: the library can crash on damaged ones.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.box import Box
from ..core.console import say
from ..core.errors import InputError
from ..settings.defaults import implied_by
from ..settings.keys import Settings
from .extents import MARK, ending, seal_of
from .hdf5 import NewerFormat, Slab, header_of, open_file, settings_of, writing
from .history import History

if TYPE_CHECKING:
    from ..parallel.domain import Domain
    from ..parallel.team import Team

LATEST, PREVIOUS, DAMAGED = "checkpoint.h5", "checkpoint.previous.h5", "checkpoint.damaged.h5"


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint that has passed its checksum."""

    path: Path
    step: int
    time: float
    settings: dict[str, Any]
    history: History
    clock: dict[str, Any]  # empty in format 1, whose steps were all dt


@dataclass(frozen=True)
class State:
    """What a checkpoint holds. It has the spectra too: transforming ψ would change their last bits."""

    settings: Settings
    step: int
    time: float
    history: History
    clock: dict[str, Any]  # the step control's memory, and the box
    slabs: Mapping[str, Slab]
    box: Box


def save(team: "Team", path: Path, state: State, previous: Path | None = None) -> None:
    """Write a checkpoint. The one that it replaces becomes `previous`, if that is given. Collective."""
    s, attributes = state.settings, {"step": state.step, "time": state.time, "clock": json.dumps(state.clock)}
    spacing = state.box.spacing(s.shape) if state.box != s.box else s.spacing.values()
    attributes |= dict(zip(s.spacing, spacing)) | {"q": s.q[0]}
    attributes |= {"cell": state.box.cell()} if "load" in state.clock else {}
    # A file names the oldest format that has its layout.
    is_new = (
        len(state.slabs["psi"].shape) > 2
        or {"changed", "load"} & state.clock.keys()
        or "state/external" in state.slabs
        or s.whole_band
        or s.start == "slid-tiles"
    )
    version, symmetry = 3 if is_new else 2, {"fold": s.fold} if s.fold else {"lattice": s.lattice}
    kept = s.flat() | ({"whole_band": True} if s.whole_band else {})
    header = header_of("checkpoint", version, kept) | attributes | symmetry
    small = {"state/history": state.history.table()}
    with writing(path, header, small, state.slabs, sealed=True):
        if previous:  # only now, when the new file is known to be sound
            team.on_root(lambda: _keep_as(path, previous))


def _keep_as(latest: Path, previous: Path) -> None:
    if latest.exists():
        previous.unlink(missing_ok=True)
        try:
            os.link(latest, previous)  # so that readers find a checkpoint.h5 at every moment
        except OSError:
            os.replace(latest, previous)


def find(team: "Team", folder: Path) -> Checkpoint | None:
    """The latest sound checkpoint, or None if the folder has none at all. Collective."""
    faults: list[str] = []
    for path in team.on_root(
        lambda: [folder / name for name in (LATEST, PREVIOUS) if (folder / name).exists()]
    ):
        try:
            found = examine(team, path)
        except NewerFormat:
            raise
        except InputError as error:
            faults.append(str(error))
            continue
        if faults:
            say(f"warning: {faults[0]}. Using the checkpoint before it, of step {found.step}")
        return found
    if faults:
        raise InputError(
            f"{'; '.join(faults)}. No sound checkpoint is left: restore one from a backup, "
            "or delete the checkpoint files to begin again from step 0"
        )
    return None


def open_either(team: "Team", path: Path) -> Checkpoint:
    """The checkpoint in a file, or the latest sound one in a run folder. Collective."""
    try:
        found = find(team, path) if team.on_root(path.is_dir) else examine(team, path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if found is None:
        raise InputError(f"{path} holds no checkpoint: name a run folder, or a file that was saved")
    return found


def examine(team: "Team", path: Path) -> Checkpoint:
    """The checkpoint in a file, if it is sound. Collective."""

    def header() -> Checkpoint:
        with open_file(path, "checkpoint") as file:
            if not seal.startswith(MARK):
                raise InputError(f"{path} is damaged: it has lost its checksum")
            at, settings, rows = file.attrs, settings_of(file), file["state/history"][()]
            if at["format_version"] == 1:
                later = (
                    settings["dt"],
                    settings["size"][0] * settings["dx"],
                    settings["size"][1] * settings["dy"],
                )
                rows = np.column_stack([rows, np.tile(later, (len(rows), 1))])
            clock = json.loads(at.get("clock", "{}"))
            settings |= implied_by(str(at["hpcgrain_version"]))
            return Checkpoint(path, int(at["step"]), float(at["time"]), settings, History(rows), clock)

    length, seal = team.on_root(lambda: ending(path))
    if seal.startswith(MARK) and seal_of(team, path, length) != seal:
        raise InputError(f"{path} is damaged: its checksum does not match")
    return team.on_root(header)


def read_spectra(checkpoint: Checkpoint, modes: "Domain") -> dict[str, np.ndarray]:
    """This rank's block of the stepper's state. Collective."""
    with modes.team.together(), open_file(checkpoint.path, "checkpoint") as file:
        spectra = {name: part for name, part in file["state"].items() if name != "history"}
        return {name: part[..., *modes.block] for name, part in spectra.items()}


def make_latest(checkpoint: Checkpoint) -> None:
    """Set a damaged latest file aside, as it would replace this sound one at the next save."""
    if checkpoint.path != (latest := checkpoint.path.with_name(LATEST)):
        if latest.exists():
            os.replace(latest, latest.with_name(DAMAGED))
        os.replace(checkpoint.path, latest)
