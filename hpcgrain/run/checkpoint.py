"""Checkpoints: HDF5 files with ψ and the stepper's exact state, and a checksum after their last byte.

The checksum covers HDF5's own structures too, and is tested first: the library can crash on damaged ones.
"""

import contextlib
import hashlib
import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..console import say
from ..errors import InputError
from ..io.files import aside, cannot_write, commit
from ..io.hdf5 import NewerFormat, Slab, open_file, settings_of, write_file
from ..parallel.team import Team
from .history import History
from .simulation import Simulation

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


def save(folder: Path, simulation: Simulation, history: History) -> None:
    """Write the latest checkpoint, and keep the one before it. Collective."""
    team, stepper, settings = simulation._team, simulation._stepper, simulation._settings
    slabs: dict[str, Slab] = {"psi": (simulation.psi, stepper.transform.rows)}
    # ψ̂ itself is kept, since transforming ψ again would change its last bits.
    slabs |= {f"state/{name}": (part, stepper.transform.columns) for name, part in stepper.state().items()}
    attributes = {"step": simulation.steps, "time": simulation.time, "dx": settings.dx, "dy": settings.dy}
    attributes |= {"fold": settings.fold, "q": settings.q[0]}
    small = {"state/history": history.table()}
    new = team.on_root(lambda: aside(folder / LATEST))
    try:
        write_file(new, "checkpoint", settings.flat(), attributes, small, slabs)
        seal = _seal(team, new, team.on_root(lambda: new.stat().st_size))
        team.on_root(lambda: _put_in_place(new, seal))
    except OSError as error:
        raise cannot_write(folder / LATEST, error) from None
    except InputError as error:
        raise InputError(str(error).replace(new.name, LATEST)) from None
    finally:
        with contextlib.suppress(OSError):
            new.unlink()


def _put_in_place(new: Path, seal: bytes) -> None:
    with open(new, "ab") as file:
        file.write(seal)
    latest, previous = new.with_name(LATEST), new.with_name(PREVIOUS)
    if latest.exists():
        previous.unlink(missing_ok=True)
        try:
            os.link(latest, previous)  # so that readers find a checkpoint.h5 at every moment
        except OSError:
            os.replace(latest, previous)
    commit(new, latest)


def _seal(team: Team, path: Path, length: int) -> bytes:
    """The checksum of a file's first `length` bytes, the same on any number of ranks."""
    blocks = -(-length // _BLOCK)
    sums = []
    with team.together(), open(path, "rb") as file:
        for block in range(blocks * team.rank // team.size, blocks * (team.rank + 1) // team.size):
            file.seek(block * _BLOCK)
            sums.append(zlib.crc32(file.read(min(_BLOCK, length - block * _BLOCK))))
    return _MARK + hashlib.sha256(team.concatenate(np.array(sums, "<u4")).tobytes()).digest()


def find(team: Team, folder: Path) -> Checkpoint | None:
    """The latest sound checkpoint, or None if the folder has none at all. Collective."""
    faults: list[str] = []
    for path in team.on_root(
        lambda: [folder / name for name in (LATEST, PREVIOUS) if (folder / name).exists()]
    ):
        try:
            found = _open(team, path)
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


def _open(team: Team, path: Path) -> Checkpoint:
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


def restore(checkpoint: Checkpoint, simulation: Simulation) -> None:
    """Give an empty simulation the checkpoint's state. Collective."""
    team, stepper = simulation._team, simulation._stepper
    columns = stepper.transform.columns
    with team.together(), open_file(checkpoint.path, "checkpoint") as file:
        state = {
            name: part[columns.start : columns.stop]
            for name, part in file["state"].items()
            if name != "history"
        }
    stepper.restore(**state)
    simulation._steps = checkpoint.step
    latest = checkpoint.path.with_name(LATEST)
    if checkpoint.path != latest:  # else the damaged file would replace the sound one at the next save
        team.on_root(lambda: _set_aside(latest, checkpoint.path))


def _set_aside(latest: Path, previous: Path) -> None:
    if latest.exists():
        os.replace(latest, latest.with_name(DAMAGED))
    os.replace(previous, latest)
