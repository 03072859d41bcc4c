"""XYZ and extended XYZ."""

import dataclasses
import functools
import math
import re
from typing import Any

import numpy as np

from ..core.errors import InputError
from .columns import named_layout
from .numbers import NUMBER, TEXT, UNUSED, dialect_of, leading_numbers, numbers_in, read_counted, take_count
from .request import Request
from .samples import Frames, Layout, Listing
from .text import Lines, excerpt

_PAIR = re.compile(
    r"""(?<![^\s,;#])([^\s,;=]+)\s*=\s*("[^"]*"|'[^']*'|\{[^}]*\}|\[\[.*?\]\]|\[[^\]]*\]|\S+)"""
)
_STEP = r"(?i)(?<![^\s,;#(]){}\s*[:=]?\s*\"?([0-9]{{1,18}})(?!\w|\.\d*[1-9])"


def title_length(path: str, head: list[str]) -> int | None:
    """How many lines of title come before an XYZ file's first count; None if it is not XYZ."""
    named = bool(re.search(r"xyz(\.\w+)?$", path, re.I))
    for at, line in enumerate(head[: 10 if named else 1]):
        if re.fullmatch(r"\W*?[0-9]+[\s,;\"]*(atoms\s*)?", line, re.I):
            following = "\n".join(row[:200] for row in head[at + 1 : at + 4])
            return (
                at if named or re.search(r"Lattice *=|\n *[A-Z][a-z]?[ \t]+[-+]?[.\d]", following) else None
            )
        if _is_atom(line):
            break
    return None


def _is_atom(line: str) -> bool:
    dialect = dialect_of(line)
    return "=" not in line and sum(dialect.number(cell) is not None for cell in dialect.cells(line)[:5]) >= 2


def xyz_frames(lines: Lines, request: Request) -> Frames:
    """Frames of a count, a comment and so many atoms."""
    while lines.peek(1):
        number = lines.number()
        try:
            count = take_count(lines)
        except InputError:
            if lines.taken > 9 and len(rest := lines.peek(5)) < 5 and not any(map(_is_atom, rest)):
                return  # a footer
            raise
        # A blank comment is not among the lines. In a double-spaced file there is a gap before any line.
        following = lines.peek(1)
        has_comment = following and (lines.number() == number + 1 or not _is_atom(following[0]))
        comment = following[0] if has_comment else ""
        lines.skip(bool(has_comment))
        end = lines.taken + count
        yield functools.partial(_frame, lines, count, comment, request)
        lines.skip_to(re.compile(rf"\n *{count} *\n"), end - lines.taken)  # a frame may be cut short


def _frame(lines: Lines, count: int, comment: str, request: Request) -> Listing:
    name, first = lines.path, lines.peek(1)
    if not count or not first:
        raise InputError(
            f"{name} has no atoms" if not count else f"{name} is truncated: it ends before its atoms"
        )
    keys = {key.lower(): value.strip("\"'{}[]") for key, value in _PAIR.findall(comment[:100_000])}
    dialect = dialect_of(first[0])
    kinds = [TEXT if dialect.number(cell) is None else NUMBER for cell in dialect.cells(first[0])]
    if kinds.count(NUMBER) < 2:
        raise lines.unexpected("an atom's species and coordinates")
    header = _properties(name, keys["properties"], len(kinds)) if "properties" in keys else []
    layout = named_layout(name, header, len(kinds), request)
    if layout and layout.species is None and kinds[0] == TEXT:
        layout = dataclasses.replace(layout, species=0)
    if not layout and len(kinds) >= 4 and TEXT not in kinds[1:4] and (kinds[0] == TEXT or len(kinds) == 4):
        layout = Layout([1, 2, 3], 0)
    if layout:
        kinds = [NUMBER if at in (*layout.axes, layout.ids) else UNUSED for at in range(len(kinds))]
        if layout.species is not None and layout.species not in layout.axes:
            kinds[layout.species] = TEXT
    columns = read_counted(lines, dialect, kinds, count)
    said: dict[str, Any] = {"stamp": {}}
    if "lattice" in keys:
        said["cell"] = _vector(name, "Lattice", keys["lattice"], 9).reshape(3, 3)
        said["corner"] = _vector(name, "Origin", keys["origin"], 3) if "origin" in keys else None
        if flags := re.findall(r"[a-z]+|[01]", keys.get("pbc", "").lower()):
            said["pbc"] = tuple(flag[0] in "t1" for flag in (flags * 3)[:3])
    else:
        said["box_hints"] = numbers_in(comment)
    words = re.sub(r'"[^"]*[^"\d][^"]*"', "", comment[:10_000])  # a quoted text has no keys
    if step := re.search(_STEP.format("step"), words) or re.search(_STEP.format("time_?step"), words):
        said["stamp"]["step"] = int(step[1])
    if time := leading_numbers(keys.get("time", "")):
        said["stamp"]["time"] = time[0]
    species = layout.species if layout else kinds.index(TEXT) if TEXT in kinds else None
    if species is not None and re.fullmatch("[A-Z][a-z]?", str(columns[species][0])):
        said["unit"] = "Å"
    return Listing(name=name, columns=columns, layout=layout, of_atoms=said)


def _properties(name: str, text: str, width: int) -> list[str]:
    """A name for each column, from `species:S:1:pos:R:3`."""
    parts, header = text.split(":"), list[str]()
    counts = [int(count) if re.fullmatch("[0-9]{1,6}", count) else math.nan for count in parts[2::3]]
    if len(parts) % 3 or sum(counts) != width:
        raise InputError(f"the Properties of {name}, {excerpt(text)}, do not describe its {width} columns")
    for key, count in zip(parts[::3], map(int, counts)):
        if key.lower() in ("pos", "position", "positions") and count <= 3:
            header += "xyz"[:count]
        else:
            header += [
                "type" if key.lower() == "z" else key if count == 1 else f"{key}_{at + 1}"
                for at in range(count)
            ]
    return header


def _vector(name: str, key: str, text: str, size: int) -> np.ndarray:
    if len(numbers := leading_numbers(re.sub(r"[\[\]]", "", text))) != size:
        raise InputError(f"the {key} of {name} should be {size} numbers, not {excerpt(text)}")
    return np.array(numbers)
