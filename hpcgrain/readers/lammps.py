"""LAMMPS dump and data files."""

import functools
import re
from typing import Any

import numpy as np

from ..core.errors import InputError
from . import limits
from .columns import find_column, named_layout, plane_of
from .numbers import NUMBER, TEXT, UNUSED, dialect_of, leading_numbers, read_counted, take_count, take_numbers
from .request import Request
from .samples import Atoms, Frames, Layout
from .text import Lines

# The columns, from 0, of an atom's type and of its x.
_STYLES = {
    "atomic": (1, 2),
    "spin": (1, 2),
    "hybrid": (1, 2),
    "charge": (1, 3),
    "dipole": (1, 3),
    "full": (2, 4),
}
_STYLES |= dict.fromkeys(("molecular", "bond", "angle"), (2, 3))
_STYLES |= dict.fromkeys(("sphere", "ellipsoid", "body", "peri"), (1, 4))
_ITEM = re.compile("ITEM:")
_UNITS = {"metal": "Å", "real": "Å", "nano": "nm", "micro": "µm", "si": "m", "cgs": "cm"}


def dump_frames(lines: Lines, request: Request) -> Frames:
    """Frames of ITEM blocks, each ending with its atoms."""
    unit = ""
    lines.drop_comments()
    while lines.peek(1) and not _is_item(lines.peek(1)[0]):
        lines.skip(1)
    while lines.peek(1):
        start = lines.taken
        try:
            header = _dump_header(lines)
        except InputError as error:
            if _ITEM.search((lines.peek(1) or [""])[0]) and lines.taken > start:
                yield functools.partial(_refuse, error)  # a job died in this header, and another wrote on
                lines.skip_to(_ITEM, 1)
                continue
            if len(lines.peek(2)) > 1:
                raise
            if not lines.peek(1) or leading_numbers(lines.peek(1)[0]) or lines.taken < 12:
                yield functools.partial(_refuse, error)  # cut off while it was written: the rest is whole
            return
        unit = header["unit"] = header.get("unit", unit)
        end = lines.taken + header["count"]
        yield functools.partial(_dump_frame, lines, header, request)
        lines.skip_to(_ITEM, end - lines.taken)


def _refuse(error: InputError) -> Atoms:
    raise InputError(f"{error}. Other frames may be whole: --frame -2 takes the one before the last")


def _is_item(line: str) -> bool:
    return line.lstrip(' \t"\ufeff').upper().startswith("ITEM:")


def _dump_header(lines: Lines) -> dict[str, Any]:
    header: dict[str, Any] = {"stamp": {}}
    while True:
        if lines.peek(1) and not _is_item(lines.peek(1)[0]):
            raise lines.unexpected("an ITEM: line", ": is the number of atoms before it right?")
        words = re.split(
            r"[\s,;]+", re.split("(?i)ITEM:", lines.take("the atoms of its last frame"))[-1].strip()
        )
        title = " ".join(words).upper()
        if title.startswith("ATOMS"):
            if "count" not in header:
                raise InputError(
                    f"a frame of {lines.path} has no ITEM: NUMBER OF ATOMS before line {lines.number()}"
                )
            return header | {"columns": words[1:] or ["id", "type", "xs", "ys", "zs"]}
        if title == "NUMBER OF ATOMS":
            header["count"] = take_count(lines)
        elif title == "TIMESTEP":
            header["stamp"]["step"] = int(take_numbers(lines, "the time step")[0])
        elif title == "TIME":
            header["stamp"]["time"] = take_numbers(lines, "the time")[0]
        elif title == "UNITS":
            header["unit"] = _UNITS.get(lines.take("the units").lower(), "")
        elif title.startswith("BOX BOUNDS"):
            header |= _dump_box(lines, title.lower().split()[2:])
        else:
            while lines.peek(1) and not _is_item(lines.peek(1)[0]):
                lines.skip(1)


def _dump_box(lines: Lines, words: list[str]) -> dict[str, Any]:
    least = 4 if "abc" in words else 3 if "xy" in words else 2
    rows = np.array(
        [[*take_numbers(lines, f"{least} numbers of the box", least)[:least], 0, 0][:4] for _ in range(3)]
    )
    flags = [word for word in words if re.fullmatch("[pfsm]{2}", word)]
    pbc = tuple(flag == "pp" for flag in flags) if len(flags) == 3 else None
    if "abc" in words:
        return {"cell": rows[:, :3], "corner": rows[:, 3], "pbc": pbc}
    # The bounds are those of the upright box that holds the tilted one.
    xy, xz, yz = rows[:, 2]
    low = rows[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    high = rows[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0]
    return {"cell": _cell(high - low, xy, xz, yz), "corner": low, "pbc": pbc}


def _cell(sides: np.ndarray, xy: float, xz: float, yz: float) -> np.ndarray:
    return np.array([[sides[0], 0, 0], [xy, sides[1], 0], [xz, yz, sides[2]]])


def _dump_frame(lines: Lines, header: dict[str, Any], request: Request) -> Atoms:
    names, layout = [name.lower() for name in header["columns"]], None
    if request.columns is not None:
        layout = named_layout(lines.path, header["columns"], len(names), request)
    for suffix in ("", "u", "s", "su"):
        axes = [names.index(axis + suffix) for axis in "xyz" if axis + suffix in names]
        if not layout and len(axes) >= 2:
            layout = Layout(
                axes,
                find_column(names, ("element", "type", "typelabel")),
                find_column(names, ("id",)),
                plane=plane_of([names[at] for at in axes]),
            )
    if not layout:
        raise InputError(
            f"{lines.path} has no coordinates among its columns {' '.join(names[:20])}: give --columns"
        )
    atoms = _read(lines, layout, len(names), header["count"])
    atoms.cell, atoms.corner, atoms.pbc = header.get("cell"), header.get("corner"), header.get("pbc")
    atoms.stamp, atoms.unit = header["stamp"] | absent_ids(atoms.ids), header["unit"]
    if re.fullmatch("[xyz]su?", names[layout.axes[0]]):
        if atoms.cell is None:
            raise InputError(f"{lines.path} has scaled coordinates, but no ITEM: BOX BOUNDS")
        atoms.positions = atoms.positions @ atoms.cell[: atoms.positions.shape[1]] + atoms.corner
    return atoms


def absent_ids(ids: np.ndarray | None) -> dict[str, float]:
    """For a frame's stamp: the share of the ids, from its lowest to its highest, that it lacks, if any."""
    share = 0 if ids is None or not len(ids) else round(1 - len(ids) / (float(np.ptp(ids)) + 1), 2)
    return {"absent_ids": share} if share > 0 else {}


def _read(lines: Lines, layout: Layout, width: int, count: int) -> Atoms:
    kinds = [
        NUMBER if at in (*layout.axes, layout.ids) else TEXT if at == layout.species else UNUSED
        for at in range(width)
    ]
    return layout.atoms(lines.path, read_counted(lines, dialect_of((lines.peek(1) or [""])[0]), kinds, count))


def read_data(lines: Lines, request: Request) -> Atoms:
    """The box and the Atoms section of a data file."""
    header: dict[str, list[float]] = {}
    while not (
        section := re.fullmatch(r"atoms\s*(#\s*(\w*).*)?", line := lines.take("its Atoms section"), re.I)
    ):
        if keyword := re.search(
            r"\s(atoms|atom types|[xyz]lo|xy xz yz|[abc]vec|abc origin)\b",
            " ".join(line.partition("#")[0].lower().split()),
        ):
            header[keyword[1]] = leading_numbers(line) or header.get(keyword[1], [])
    if len(header.get("atoms", ())) != 1 or header["atoms"][0] < 0:
        raise InputError(f"{lines.path} does not give its number of atoms above the Atoms section")
    limits.check(lines.path, count := int(header["atoms"][0]), limits.ATOMS, "atoms")
    while lines.peek(1) and lines.peek(1)[0].lstrip().startswith("#"):
        lines.skip(1)
    first = lines.block(min(count, 200))
    rows = [cells for line in first if (cells := dialect_of(first[0]).cells(line))]
    if not rows:
        raise InputError(f"{lines.path} has no atoms")
    notes: list[str] = []
    style, width = (request.atom_style or section[2] or "").lower(), len(rows[0])
    if request.atom_style and style not in _STYLES:
        raise InputError(f"--atom-style must be one of {', '.join(_STYLES)}; for others give --columns")
    if style not in _STYLES and request.columns is None:
        style = _guess_style(lines, rows, (header.get("atom types") or [np.inf])[0])
        notes.append(f"took the atom style to be {style} (--atom-style)")
    species, x = _STYLES.get(style, (1, 2))
    chosen = named_layout(lines.path, [], width, request)
    if not chosen and width < x + 3:
        raise lines.unexpected(f"an atom of style {style}", ": check --atom-style")
    atoms = _read(lines, Layout(chosen.axes if chosen else [x, x + 1, x + 2], species, 0), width, count)
    if lines.peek(1) and len(leading_numbers(lines.peek(1)[0])) == width:
        raise lines.unexpected(f"the end of its {count:,} atoms", ": is that count right?")
    atoms.notes = notes
    atoms.cell, atoms.corner = _data_box(lines.path, header)
    return atoms


def _guess_style(lines: Lines, rows: list[list[str]], types: float) -> str:
    """The style, from the number of columns and from which of them are written as whole numbers."""
    rows = [row for row in rows if len(row) == len(rows[0])]  # reading names the line of any other
    whole = [all(re.fullmatch(r"[+-]?[0-9]+", cell) for cell in column) for column in zip(*rows)]
    width = len(whole) - 3 * (len(whole) >= 8 and all(whole[-3:]))  # less the image flags
    typed = width > 5 and whole[2] and all(1 <= float(row[2]) <= types for row in rows)
    if width not in (5, 6, 7, 9):
        raise lines.unexpected("an atom of a known style", ": give --atom-style or --columns")
    return {
        5: "atomic",
        6: "molecular" if typed else "charge",
        7: "full" if typed else "sphere",
        9: "dipole",
    }[width]


def _data_box(name: str, header: dict[str, list[float]]) -> tuple[np.ndarray, np.ndarray]:
    general = "avec" in header
    keys = ("avec", "bvec", "cvec", "abc origin") if general else ("xlo", "ylo", "zlo", "xy xz yz")
    header = {"zlo": [-0.5, 0.5], "xy xz yz": [0.0, 0.0, 0.0], **header}
    rows = [header.get(key, []) for key in keys]
    for key, row in zip(keys, rows):
        if len(row) != (2 if key.endswith("lo") else 3):
            raise InputError(f"the {key} line of {name} is missing or has the wrong numbers")
    bounds = np.array(rows[:3], float)
    if general:
        return bounds, np.array(rows[3])
    return _cell(bounds[:, 1] - bounds[:, 0], *rows[3]), bounds[:, 0]
