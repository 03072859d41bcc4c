"""Rows of numbers in text: their delimiter and decimal mark, and reading them quickly."""

import bisect
import csv
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from . import limits
from .text import Lines

NUMBER, TEXT, UNUSED = "f8", "U32", "U1"  # the kinds of column
_MANY_CELLS = 40_000  # in a block, from which on compiled code is worth loading
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.I | re.A)
_SWAP_MARKS = str.maketrans(",.", ".,")  # a point among decimal commas then fails, and is not misread
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\xa0": " ", "\ufeff": "", "\x1a": ""})

Groups = list[tuple[str, str, tuple[int]]]  # neighbouring columns: the first one's number, the kind, how many
Records = dict[str, np.ndarray]  # the `[row, column]` of each group that is used


def _tidy(text: str) -> str:
    """`text` without Fortran's exponents and a word processor's minus signs."""
    return re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", text.translate(_TYPOGRAPHY))


@dataclass(frozen=True)
class Dialect:
    """How a row is written. A `delimiter` of None is any white space."""

    delimiter: str | None = None
    decimal_comma: bool = False

    def cells(self, line: str) -> list[str]:
        """The cells of a row, without a comment."""
        line = line.partition("#")[0]
        if self.delimiter is None:
            return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
        try:
            return [cell.strip() for cell in next(csv.reader([line], delimiter=self.delimiter), [])]
        except csv.Error:
            return []

    def number(self, cell: str) -> float | None:
        """The cell's value, or None if it is text."""
        cell = _tidy(cell.translate(_SWAP_MARKS) if self.decimal_comma else cell).strip()
        return float(cell) if _NUMBER.fullmatch(cell) else None

    def parse(self, rows: list[str], layout: np.dtype) -> np.ndarray | None:
        """A record for each row, or None if any of them does not fit the layout."""
        if self.decimal_comma and self.delimiter == ",":
            rows = [re.sub(r'"[^"]*"', lambda cell: cell[0].translate(_SWAP_MARKS), row) for row in rows]
        elif self.decimal_comma:
            rows = [row.translate(_SWAP_MARKS) for row in rows]
        for attempt in (rows, map(_tidy, rows)):
            try:
                with warnings.catch_warnings(action="ignore"):  # of a block that is all comments
                    return np.loadtxt(attempt, layout, delimiter=self.delimiter, quotechar='"', ndmin=1)
            except ValueError:
                continue
        return None


DIALECTS = [Dialect(mark, comma) for comma in (False, True) for mark in (",", ";", None, "\t", "|")]


def dialect_of(row: str) -> Dialect:
    """The dialect in which a row reads best."""
    return max(DIALECTS, key=lambda dialect: fitness(dialect, dialect.cells(row)))


def fitness(dialect: Dialect, cells: Sequence[str]) -> float:
    """More for each number, and less for each cell that is digits mixed with something else."""
    if len(cells) > 40:  # the first few tell as much
        return fitness(dialect, cells[:40])
    return sum(
        1 if dialect.number(cell) is not None else -1.5 * bool(re.search(r"\d\W+\d", cell)) for cell in cells
    )


def read_rows(
    lines: Lines, dialect: Dialect, kinds: Sequence[str], count: float = math.inf, end: int | None = None
) -> list[np.ndarray]:
    """The columns of up to `count` rows. Stops before line `end`, or at the first row that does not fit.

    Neighbouring NUMBER columns are read as one block, which keeps a wide matrix quick.
    """
    starts = [at for at, kind in enumerate(kinds) if not at or kind != NUMBER or kinds[at - 1] != NUMBER]
    groups = [(str(at), kinds[at], (stop - at,)) for at, stop in zip(starts, [*starts[1:], len(kinds)])]
    done = 0
    parts: dict[str, list[np.ndarray]] = {
        name: [np.empty((0, *shape), UNUSED if kind != NUMBER else kind)] for name, kind, shape in groups
    }
    while rows := lines.block(min(count - done, lines.before(end))):
        fitting = len(rows)
        if (records := _read_quickly(rows, dialect, kinds, groups)) is None:
            fitting, records = _read_carefully(rows, dialect, groups)
        for name, values in records.items():
            parts[name].append(values)
        lines.skip(fitting)
        done += max(map(len, records.values()), default=fitting)
        limits.check(lines.path, done * len(kinds), limits.TEXT_CELLS, "cells or more", "save it as .npy")
        if fitting < len(rows):
            break
    return [column for name, *_ in groups for column in np.concatenate(parts.pop(name)).T]


def _read_quickly(rows: list[str], dialect: Dialect, kinds: Sequence[str], groups: Groups) -> Records | None:
    """A large block of plain rows; None for any other."""
    if dialect != Dialect() or len(rows) * len(kinds) < _MANY_CELLS:
        return None
    from ..core.digits import read_plain

    if (found := read_plain(rows, np.equal(kinds, NUMBER))) is None:
        return None
    numbers, words = found
    return {
        name: numbers[:, int(name) :][:, :count].copy() if kind == NUMBER else words(int(name))[:, None]
        for name, kind, (count,) in groups
        if kind != UNUSED
    }


def _read_carefully(rows: list[str], dialect: Dialect, groups: Groups) -> tuple[int, Records]:
    """How many of the rows fit, from the first on, and what they hold."""
    layout, fitting = np.dtype(groups), len(rows)
    if (records := dialect.parse(rows, layout)) is None:
        fitting = bisect.bisect(
            range(len(rows)), False, key=lambda at: dialect.parse(rows[: at + 1], layout) is None
        )
        records = dialect.parse(rows[:fitting], layout)
    assert records is not None
    return fitting, {
        name: records[name].copy() if kind == NUMBER else _narrow(records[name])
        for name, kind, _ in groups
        if kind != UNUSED
    }


def _narrow(words: np.ndarray) -> np.ndarray:
    words = np.char.strip(words)
    return words.astype(f"U{np.char.str_len(words).max(initial=1)}")


def read_counted(lines: Lines, dialect: Dialect, kinds: Sequence[str], count: int) -> list[np.ndarray]:
    """The columns of exactly `count` atoms, of which the first two or more NUMBER columns must be used."""
    columns = read_rows(lines, dialect, kinds, count)
    found = max(len(column) for column in columns)
    if found < count and len(lines.peek(2)) < 2:
        raise InputError(
            f"{lines.path} is truncated: its last frame has {found:,} of {count:,} atoms. "
            "If it has earlier frames, --frame -2 takes the one before"
        )
    if found < count and "ITEM:" in lines.peek(1)[0]:
        raise InputError(
            f"a frame of {lines.path} is cut short at line {lines.number()}, after {found:,} of {count:,} "
            "atoms: choose another with --frame"
        )
    if found < count:
        raise lines.unexpected(f"atom {found + 1:,} of {count:,}, in {len(kinds)} columns,")
    return columns


def take_numbers(lines: Lines, what: str, least: int = 1) -> list[float]:
    """The finite numbers, at least so many, that begin the next line."""
    numbers = leading_numbers((lines.peek(1) or [""])[0])
    if len(numbers) < least:
        raise lines.unexpected(what)
    lines.skip(1)
    return numbers


def leading_numbers(line: str) -> list[float]:
    """The finite numbers before a line's first word."""
    dialect, numbers = dialect_of(line), []
    for cell in dialect.cells(line):
        if (number := dialect.number(cell)) is None or not math.isfinite(number):
            break
        numbers.append(number)
    return numbers


def take_count(lines: Lines) -> int:
    """The number of atoms, which is alone on the next line."""
    line = (lines.peek(1) or [""])[0]
    if not (count := re.fullmatch(r"\W*?(?<![-.])([0-9]{1,30})[\s,;\"]*(atoms\s*)?(#.*)?", line, re.I)):
        raise lines.unexpected(
            "the number of atoms", ": is the count of the frame before it right?" * (lines.taken > 9)
        )
    limits.check(lines.path, int(count[1]), limits.ATOMS, "atoms")
    lines.skip(1)
    return int(count[1])


def numbers_in(text: str) -> list[float]:
    """The first few numbers in a comment."""
    return [
        float(number) for number in re.findall(r"(?<![\w.])\d+(?:\.\d+)?(?:[eE][+-]?\d+)?", text[:2000])[:8]
    ]
