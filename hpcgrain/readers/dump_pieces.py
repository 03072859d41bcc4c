"""A LAMMPS dump that has a file for each rank, as `dump.%` writes it."""

import contextlib
import dataclasses
import functools
import itertools
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.errors import InputError
from .lammps import absent_ids, dump_frames
from .request import Request
from .samples import Atoms, Frames, Loader
from .text import Lines

_HEADER = 16  # lines, among which are a dump's first step and box


def pieces_of(path: str) -> list[str]:
    """The files that are one dump with this one, in order of rank. For any other file, it is the only one.

    Pieces differ by one number in their names. They have the same step and box, and no atom in common.
    """
    folder, name = os.path.split(path)
    for number in re.finditer(r"[0-9]+", name):
        before, after = name[: number.start()], name[number.end() :]
        beside = (os.path.join(folder, f"{before}{int(number[0]) + step}{after}") for step in (-1, 1))
        if any(os.path.isfile(other) and _are_pieces(path, other) for other in beside):
            found = (
                re.fullmatch(f"{re.escape(before)}([0-9]+){re.escape(after)}", one)
                for one in os.listdir(folder or ".")
            )
            paths = (
                os.path.join(folder, one[0])
                for one in sorted(filter(None, found), key=lambda one: int(one[1]))
            )
            return list(paths)
    return [path]


def one_of_each_dump(paths: Sequence[str]) -> list[str]:
    """The paths without repeats, and without those that an earlier one joins to itself."""
    kept, joined = [], set[str]()
    for path in paths:
        if path not in joined:
            kept.append(path)
            joined.update(pieces_of(path))
    return kept


def _are_pieces(*paths: str) -> bool:
    with contextlib.suppress(InputError, OSError), contextlib.ExitStack() as files:
        with open(paths[0], "rb") as file:
            if not file.read(5).startswith((b"ITEM:", b"\x1f\x8b")):  # as LAMMPS writes it, or packed
                return False
        both = [Lines(path, files.enter_context(open(path, "rb"))) for path in paths]
        heads = ["\n".join(lines.peek(_HEADER)) for lines in both]
        first, second = (re.findall(r"TIMESTEP\s+\d+|BOX BOUNDS(?:.*\n){4}", head) for head in heads)
        if len(first) < 2 or first[:2] != second[:2]:
            return False
        if any(re.search(r"NUMBER OF ATOMS\s+0\s", head) for head in heads):
            return True
        a, b = (_atoms(next(dump_frames(lines, Request()))) for lines in both)
        if a.ids is not None and b.ids is not None:
            return not np.isin(a.ids, b.ids).any()
        # With no ids, the middle halves of the two ranks' atoms must lie apart.
        (low, high), (start, stop) = (np.quantile(one.positions, [0.25, 0.75], axis=0) for one in (a, b))
        return bool(((high < start) | (stop < low)).any())
    return False


def _atoms(loader: Loader) -> Atoms:
    atoms = loader()
    assert isinstance(atoms, Atoms)
    return atoms


def joined_frames(paths: list[str], request: Request) -> Frames:
    """The frames of a dump in these pieces."""
    with contextlib.ExitStack() as files:
        each = [dump_frames(Lines(path, files.enter_context(open(path, "rb"))), request) for path in paths]
        for loaders in itertools.zip_longest(*each):
            yield functools.partial(_joined, paths, loaders)


def _joined(paths: list[str], loaders: Sequence[Loader | None]) -> Atoms:
    pieces = [_atoms(loader) if loader else None for loader in loaders]
    whole = next(filter(None, pieces))
    for path, piece in zip(paths, pieces):
        if not piece or piece.stamp.get("step") != whole.stamp.get("step"):
            raise InputError(
                f"{path} lacks step {whole.stamp.get('step')}, which {whole.name} of the same dump has: "
                "choose an earlier --frame"
            )
    columns: dict[str, Any] = {
        key: np.concatenate([getattr(piece, key) for piece in pieces])
        for key in ("positions", "species", "ids")
        if getattr(whole, key) is not None
    }
    note = f"joined the atoms of {len(paths)} ranks, from {paths[0]} to {paths[-1]}"
    stamp = {key: value for key, value in whole.stamp.items() if key != "absent_ids"}
    return dataclasses.replace(whole, notes=[note], stamp=stamp | absent_ids(columns.get("ids")), **columns)
