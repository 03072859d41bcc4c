"""The columns that a header or the user names as the coordinates, the species and the ids."""

import re
from collections.abc import Sequence

from ..core.errors import InputError
from . import units
from .request import Request
from .samples import Layout

_UNIT = r"nm|um|µm|μm|mm|cm|m|pm|å|a|ang|angstroms?|px|pix|pixels?|microns?"
_WORD = r"pos|positions?|coords?|coordinates?|cent(?:roid|er|re)|loc(?:ation)?"
_AXIS_NAMES = ("{axis}", rf"(?:{_WORD}|r)?[ _.-]*{{axis}}[ _.-]*(?:{_WORD}|[muc0])?(?:[ _/]+(?:{_UNIT}))?")
_ARRAY_AXES = {"centroid-1": "x", "centroid-0": "y"}  # scikit-image counts rows first
_SPECIES = ("species", "element", "symbol", "type", "particle type", "atom")
_IDS = ("id", "particle identifier", "particle")


def bare(name: str) -> str:
    """A column's name in lower case, without a unit in brackets."""
    name = re.sub(r"[(\[].*", "", name).strip(" \"'#%").lower()
    return _ARRAY_AXES.get(name, name)


def find_column(header: Sequence[str], names: Sequence[str]) -> int | None:
    """The column with the first of `names` that the header has."""
    found = [bare(name) for name in header]
    return next((found.index(name) for name in names if name in found), None)


def named_layout(name: str, header: Sequence[str], width: int, request: Request) -> Layout | None:
    """The columns that --columns or the header names, if they do."""
    axes = []
    if request.columns is not None:
        for wanted in map(str, request.columns):
            exact = [at for at, cell in enumerate(header) if cell == wanted]
            at = int(wanted) - 1 if wanted.isdecimal() else [*exact, find_column(header, [bare(wanted)])][0]
            if at is None or not 0 <= at < width or at in axes:
                known = ", ".join(header[:20]) if any(header) else f"1 to {width}"
                raise InputError(f"--columns cannot use {wanted!r}: the columns of {name} are {known}")
            axes.append(at)
    else:
        for axis in "xyz":
            patterns = [pattern.replace("{axis}", axis) for pattern in _AXIS_NAMES]
            fits = [
                at
                for pattern in patterns
                for at, cell in enumerate(header)
                if re.fullmatch(pattern, bare(cell))
            ]
            axes += fits[:1]
        if len(axes) < 2:
            return None
    names = [header[at] if header else "" for at in axes]
    said = [re.search(rf"[(\[_/ ]\s*({_UNIT})[)\]]?$", cell, re.I) for cell in names]
    unit = units.normal(said[0][1]) if said[0] else ""
    scales = [(units.factor(own[1], unit) if own else 1) or 1 for own in said]
    return Layout(
        axes, find_column(header, _SPECIES), find_column(header, _IDS), unit, plane_of(names), scales
    )


def plane_of(names: Sequence[str]) -> str:
    """The plane that two columns of coordinates span, by their names."""
    letters = "".join(name[:1].lower() for name in names if re.fullmatch("[xyz]s?u?", name, re.I))
    return letters if len(names) == 2 and letters in ("xz", "yz") else "xy"
