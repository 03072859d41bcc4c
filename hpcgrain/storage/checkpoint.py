"""Checkpoints: HDF5 files with ψ and the stepper's exact state, and a checksum after their last byte.

The checksum covers HDF5's own structures too, and is tested first: the library can crash on damaged ones.
"""

import contextlib
import hashlib
import os
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.console import say
from ..core.errors import InputError
from ..settings.keys import Settings
from .files import aside, cannot_write, commit
from .hdf5 import NewerFormat, Slab, open_file, settings_of, write_file
from .history import History

if TYPE_CHECKING:
    from ..parallel.split import Split
    from ..parallel.team import Team

LATEST, PREVIOUS, DAMAGED = "checkpoint.h5", "checkpoint.previous.h5", "checkpoint.damaged.h5"
_MARK = b"hpcgrain checksum 1 "
_SEAL = len(_MARK) + hashlib.sha256().digest_size
_BLOCK = 1 << 22  # bytes that one rank sums at a time


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint that has passed its checksum."""

    path: Path
    step: int
    settings: dict[str, Any]
    history: History


@dataclass(frozen=True)
class State:
    """What a checkpoint holds. It has the spectra too: transforming ψ would change their last bits."""

    settings: Settings
    step: int
    time: float
    history: History
    psi: Slab
    spectra: Mapping[str, Slab]


def save(team: "Team", path: Path, state: State, previous: Path | None = None) -> None:
    """Write a checkpoint. The one that it replaces becomes `previous`, if that is given. Collective."""
    s, slabs = state.settings, {f"state/{name}": slab for name, slab in state.spectra.items()}
    attributes = {"step": state.step, "time": state.time, "dx": s.dx, "dy": s.dy, "fold": s.fold, "q": s.q[0]}
    small = {"state/history": state.history.table()}
    new = team.on_root(lambda: aside(path))
    try:
        write_file(new, "checkpoint", s.flat(), attributes, small, {"psi": state.psi} | slabs)
        seal = _seal(team, new, team.on_root(lambda: new.stat().st_size))
        team.on_root(lambda: _put_in_place(new, seal, path, previous))
    except OSError as error:
        raise cannot_write(path, error) from None
    except InputError as error:
        raise InputError(str(error).replace(new.name, path.name)) from None
    finally:
        with contextlib.suppress(OSError):
            new.unlink()


def _put_in_place(new: Path, seal: bytes, latest: Path, previous: Path | None) -> None:
    with open(new, "ab") as file:
        file.write(seal)
    if previous and latest.exists():
        previous.unlink(missing_ok=True)
        try:
            os.link(latest, previous)  # so that readers find a checkpoint.h5 at every moment
        except OSError:
            os.replace(latest, previous)
    commit(new, latest)


def _seal(team: "Team", path: Path, length: int) -> bytes:
    """The checksum of a file's first `length` bytes, the same on any number of ranks."""
    blocks = -(-length // _BLOCK)
    sums = []
    with team.together(), open(path, "rb") as file:
        for block in range(blocks * team.rank // team.size, blocks * (team.rank + 1) // team.size):
            file.seek(block * _BLOCK)
            sums.append(zlib.crc32(file.read(min(_BLOCK, length - block * _BLOCK))))
    return _MARK + hashlib.sha256(team.concatenate(np.array(sums, "<u4")).tobytes()).digest()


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

    def ending() -> tuple[int, bytes]:
        with open(path, "rb") as file:
            return file.seek(max(0, path.stat().st_size - _SEAL)), file.read()

    def header() -> Checkpoint:
        with open_file(path, "checkpoint") as file:
            if not seal.startswith(_MARK):
                raise InputError(f"{path} is damaged: it has lost its checksum")
            history = History(file["state/history"][()])
            return Checkpoint(path, int(file.attrs["step"]), settings_of(file), history)

    length, seal = team.on_root(ending)
    if seal.startswith(_MARK) and _seal(team, path, length) != seal:
        raise InputError(f"{path} is damaged: its checksum does not match")
    return team.on_root(header)


def read_spectra(checkpoint: Checkpoint, columns: "Split") -> dict[str, np.ndarray]:
    """This rank's columns of the stepper's state. Collective."""
    with columns.team.together(), open_file(checkpoint.path, "checkpoint") as file:
        spectra = {name: part for name, part in file["state"].items() if name != "history"}
        return {name: part[columns.start : columns.stop] for name, part in spectra.items()}


def make_latest(checkpoint: Checkpoint) -> None:
    """Set a damaged latest file aside, as it would replace this sound one at the next save."""
    if checkpoint.path != (latest := checkpoint.path.with_name(LATEST)):
        if latest.exists():
            os.replace(latest, latest.with_name(DAMAGED))
        os.replace(checkpoint.path, latest)
