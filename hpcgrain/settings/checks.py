"""What a setting's value may be."""

import contextlib
import re
from collections.abc import Callable
from typing import Any

from ..core.errors import did_you_mean

Check = Callable[[Any], Any]  # returns the value in its stored form, or raises ValueError(what is wanted)


def choice(*names: str) -> Check:
    def check(value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in names:
            raise ValueError(f"one of {', '.join(names)}{did_you_mean(value, names)}")
        return value.lower()

    return check


def real(low: float = -1e6, high: float = 1e6) -> Check:
    def check(value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
            raise ValueError(f"a number from {low:g} to {high:g}")
        return float(value)

    return check


def whole(low: int, high: int) -> Check:
    def check(value: Any) -> int:
        number = isinstance(value, int | float) and not isinstance(value, bool)
        if not (number and low <= value <= high and value == int(value)):
            raise ValueError(f"a whole number from {low} to {high}")
        return int(value)

    return check


def span(value: Any) -> float:
    """A number of steps, or a length of time."""
    number = real(0, 1e15)(value)
    return int(number) if number.is_integer() else number


def marks(value: Any) -> tuple[float, ...]:
    """Steps or times, in any order."""
    if not isinstance(value, list):
        raise ValueError("a list of steps or times")
    return tuple(sorted(set(map(span, value))))


def several(each: Check) -> Check:
    def check(value: Any) -> tuple[float, ...]:
        values = value if isinstance(value, list) else [value]
        if not values:
            raise ValueError("a list with a number for each ring")
        return tuple(map(each, values))

    return check


def per_field(each: Check) -> Check:
    """One value for all fields, or a list with one for each."""

    def check(value: Any) -> Any:
        values = tuple(map(each, value if isinstance(value, list) and value else [value]))
        return values if values[1:] else values[0]

    return check


def rows(form: str, *columns: Check) -> Check:
    """A list of rows of this form."""

    def check(value: Any) -> tuple[tuple[Any, ...], ...]:
        with contextlib.suppress(ValueError):
            if isinstance(value, list) and all(isinstance(row, list) for row in value):
                return tuple(tuple(each(x) for each, x in zip(columns, row, strict=True)) for row in value)
        raise ValueError(f"a list of rows [{form}]")

    return check


def components(value: Any) -> tuple[tuple[str, float], ...]:
    """Numbers for some components of a tensor: as rows, as a table, or as text such as `xx=1e-6,yy=0`."""
    wanted = 'components with a number each, such as "xy=5e-6": they are xx, yy, zz, xy, xz and yz'
    try:
        if isinstance(value, str):
            value = [
                [name.strip(), float(x)] for name, x in (part.split("=") for part in value.split(",") if part)
            ]
        value = list(map(list, value.items())) if isinstance(value, dict) else value
        found = rows("", choice("xx", "yy", "zz", "xy", "xz", "yz"), real(-100, 100))(value)
    except ValueError:
        raise ValueError(wanted) from None
    if len(dict(found)) < len(found):
        raise ValueError("given once for each component")
    return tuple(sorted(found))


def or_none(check: Check) -> Check:
    """Lets an empty list pass."""
    return lambda value: () if value == [] else check(value)


def size(value: Any) -> tuple[int, ...]:
    """One number for all the sides, or one for each."""
    sides = value if isinstance(value, list) else [value]
    with contextlib.suppress(ValueError):
        sides = [int(side) for side in re.split("[xX×]", value)] if isinstance(value, str) else sides
        if 1 <= len(sides) <= 3:
            return tuple(map(whole(4, 2**30), sides))
    raise ValueError("N, NXxNY or NXxNYxNZ, in points, from 4 to 2^30 each way")


def nanometres(value: Any) -> list[float]:
    """The numbers in `20nm` or `50x30 nm`; none if the value is not given in nm."""
    if not (isinstance(value, str) and value.strip().lower().endswith("nm")):
        return []
    try:
        return [
            real(1e-3)(float(part)) for part in re.split("[x×]", value.lower().replace("nm", ""), maxsplit=1)
        ]
    except ValueError:
        raise ValueError("a positive length such as 20nm, or for a size 50x30nm") from None


def or_in_nm(check: Check) -> Check:
    """Lets a length in nm pass, until it is known what it is a length of."""
    return lambda value: value if nanometres(value) else check(value)


def centres(value: Any) -> Any:
    """The name of a file, until that is read, or rows of a place and an orientation."""
    if isinstance(value, str):
        return printable(value)
    if (
        not isinstance(value, list)
        or len(value) > 10_000
        or any(not isinstance(r, list) or len(r) not in (3, 7) for r in value)
    ):
        raise ValueError(
            "a file's name, or a list of up to 10000 rows [x, y, angle] or [x, y, z, qw, qx, qy, qz]"
        )
    return tuple(tuple(map(real(-1e9, 1e9), row)) for row in value)


def switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("true or false")
    return value


def printable(value: Any) -> str:
    if not isinstance(value, str) or not value.isprintable():
        raise ValueError("printable text in quotes")
    return value


def seconds(text: str) -> int:
    """The length of `[D-]HH:MM:SS` or `MM:SS`, as SLURM writes times."""
    if not (found := re.fullmatch(r"(?:(?:(\d{1,5})-)?(\d{1,6}):)?(\d{1,6}):([0-5]\d)", text, re.ASCII)):
        raise ValueError("a time as HH:MM:SS or D-HH:MM:SS")
    return sum(int(part or 0) * unit for part, unit in zip(found.groups(), (86400, 3600, 60, 1)))


def duration(value: Any) -> str:
    if value != "" and seconds(str(value)) == 0:  # str, as TOML reads 01:00:00 without quotes as a time
        raise ValueError("at least 00:00:01")
    return str(value)
