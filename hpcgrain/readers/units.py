"""Units of length, under the many names that files give them."""

import re

_METRES = {"pm": 1e-12, "Å": 1e-10, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_NAMES = {
    "pm": "pm|picomet(er|re)s?",
    "Å": "a|å|ang|[aå]ngstr(o|ö|oe)ms?",
    "nm": "nm|nanomet(er|re)s?",
    "µm": "[uµμ]m|microns?|micromet(er|re)s?",
    "mm": "mm|millimet(er|re)s?",
    "cm": "cm|centimet(er|re)s?",
    "m": "m|met(er|re)s?",
    "px": "px|pix|pixels?",
}


def normal(unit: str) -> str:
    """The usual symbol of a unit. An unknown one only loses what is not a letter, a digit or a slash."""
    unit = re.sub(
        r"\\+u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), unit
    )  # as ImageJ writes µ and Å
    unit = re.sub(r"[^\w/]|_", "", unit)  # EMD writes [n_m]
    return next((symbol for symbol, names in _NAMES.items() if re.fullmatch(names, unit.lower())), unit[:12])


def factor(unit: str, to: str) -> float | None:
    """How many of `to` make one `unit`; None unless they are the same, or both are metric."""
    unit, to = normal(unit), normal(to)
    if unit in _METRES and to in _METRES:
        return float(f"{_METRES[unit] / _METRES[to]:.6g}")
    return 1.0 if unit == to else None
