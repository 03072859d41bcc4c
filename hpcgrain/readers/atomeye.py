"""The CFG files of AtomEye and Atomsk, in the standard form and the extended one."""

import re

import numpy as np

from ..core.errors import InputError
from . import limits
from .numbers import NUMBER, TEXT, UNUSED, Dialect, leading_numbers, read_counted
from .samples import Atoms
from .text import Lines


def is_cfg(top: str) -> bool:
    """Whether a file begins as one."""
    return bool(
        re.search(r"^\s*Number of particles\s*=", top, re.I | re.M) and re.search(r"H0\(1, *1\)", top)
    )


def read_cfg(lines: Lines) -> Atoms:
    """The atoms, whose coordinates the file gives as shares of its cell."""
    lines.drop_comments()
    header: dict[str, float] = {}
    while lines.peek(1) and not leading_numbers(lines.peek(1)[0]):
        key, _, value = lines.take("its atoms").partition("=")
        header[re.sub(r"\s", "", key).lower()] = [*leading_numbers(value), np.nan][0]
    count = header.get("numberofparticles", np.nan)
    limits.check(lines.path, np.nan_to_num(count), limits.ATOMS, "atoms")
    cell = (
        _matrix(header, "h0", np.full((3, 3), np.nan))
        * header.get("a", 1)
        @ _matrix(header, "transform", np.eye(3))
    )
    strain = _matrix(header, "eta", np.zeros((3, 3)))
    if not (count >= 1 and np.isfinite([cell, strain]).all()):
        raise InputError(
            f"the header of {lines.path} lacks its number of particles, or a part of its cell H0"
        )
    if strain.any():  # it is Lagrangian, and only its upper half is given
        squares, axes = np.linalg.eigh(np.eye(3) + 2 * strain, "U")
        cell = cell @ axes * np.sqrt(np.abs(squares)) @ axes.T
    shares, species = (_extended if "entry_count" in header else _standard)(lines, int(count))
    return Atoms(
        name=lines.path, positions=shares @ cell, species=species, cell=cell, corner=np.zeros(3), unit="Å"
    )


def _matrix(header: dict[str, float], name: str, default: np.ndarray) -> np.ndarray:
    return np.array(
        [[header.get(f"{name}({i + 1},{j + 1})", default[i, j]) for j in range(3)] for i in range(3)]
    )


def _standard(lines: Lines, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A row has a mass, an element, three coordinates and three velocities."""
    width = len((lines.peek(1) or [""])[0].split())
    columns = read_counted(
        lines, Dialect(), [UNUSED, TEXT, NUMBER, NUMBER, NUMBER, *[UNUSED] * (width - 5)], count
    )
    return np.column_stack(columns[2:5]), columns[1]


def _extended(lines: Lines, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A line with a mass and one with an element come before a run of rows, or before every row."""
    shares, species, element, done = [], [], "X", 0
    while done < count and (block := lines.block(np.inf)):
        cells, names = [], []
        for line in block:
            words = line.split(None, 3)
            if len(words) < 3 or words[1].startswith("#"):
                element = element if leading_numbers(words[0]) else words[0]
            else:
                cells.append(words[:3])
                names.append(element)
        try:
            shares.append(np.array(cells, float).reshape(-1, 3))
        except ValueError as error:
            raise InputError(
                f"{lines.path} has a bad coordinate after line {lines.number()}: {error}"
            ) from None
        species.append(np.array(names, str))
        lines.skip(len(block))
        done += len(cells)
    if done != count:
        raise InputError(f"{lines.path} has {done:,} atoms, and its header says {count:,}: is it truncated?")
    return np.concatenate(shares), np.concatenate(species)
