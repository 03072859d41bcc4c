"""Settings as TOML files."""

import codecs
import json
import os
import tomllib
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..core.version import __version__
from ..settings.defaults import implied_by, without_defaults
from ..settings.keys import KEYS, Settings, checked
from .files import PathLike

_STAMP = "hpcgrain_version"  # marks a file that a run wrote


def to_toml(settings: Settings) -> str:
    """A settings file that repeats the run."""
    lines = [f'{_STAMP} = "{__version__}"']
    past = {name: marks for name, marks in settings.flat("past").items() if marks}
    for name, value in (settings.flat() | past).items():
        lines.append(f"{name} = {json.dumps(value, ensure_ascii=False)} ".ljust(36))
        lines[-1] += f"# {KEYS[name]['meaning']}"
    return "\n".join(lines) + "\n"


def read_settings(path: PathLike) -> dict[str, Any]:
    """The checked settings that a file gives. The files that it names are relative to its folder."""
    given = _parse(path)
    release = given.pop(_STAMP, None)
    try:
        values = checked(given)
        for name in ("init", "centres", "external"):
            if isinstance(file := values.get(name), str) and file:
                values[name] = os.path.abspath(Path(path).parent / os.path.expanduser(file))
        return values if release is None else without_defaults(values) | implied_by(str(release))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def written_by_a_run(path: PathLike) -> bool:
    """Whether this is a run's own settings.toml."""
    try:
        return _STAMP in _parse(path)
    except InputError:
        return False


def _parse(path: PathLike) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            raw = file.read(1 << 24)
    except OSError as error:
        raise InputError(f"cannot read the settings file {path}: {error.strerror}") from None
    try:  # Windows editors write UTF-16, a byte-order mark, or their own code page
        text = raw.decode("utf-16" if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    try:
        given = tomllib.loads(text.replace("\r\n", "\n"))
    except (ValueError, RecursionError) as error:
        hint = ". Write a path with /, or in 'single quotes'" if "\\" in text else ""
        raise InputError(f"{path} is not a TOML file: {error}{hint}") from None
    if not given:
        raise InputError(f"{path} is empty: it has no settings")
    return given
