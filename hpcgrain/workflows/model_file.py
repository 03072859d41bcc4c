"""The user's own model, from a script or from the file that --model names. No other file is ever run."""

import os
import sys
import traceback
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..models.custom import Custom
from ..parallel.team import Team


def unwrapped(model: Any) -> Custom | None:
    """What a `hpcgrain.Model` holds."""
    custom = getattr(model, "_custom", None)
    if model is not None and not isinstance(custom, Custom):
        raise InputError(f"the model is {model!r:.60}, but must be a hpcgrain.Model")
    return custom


def load_model(team: Team, path: Path | None) -> Custom | None:
    """Run the file on every rank, and take its `model`. Collective."""
    if path is None:
        return None

    def read() -> bytes:
        try:
            return path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read the model {path}: {error.strerror}") from None

    source, names = team.on_root(read), {"__name__": "hpcgrain_model", "__file__": os.fspath(path)}
    sys.path.append(os.fspath(path.absolute().parent))  # for its own imports
    with team.together():
        try:
            exec(compile(source, path, "exec"), names)
        except (Exception, SystemExit) as error:
            lines = [x.lineno for x in traceback.extract_tb(error.__traceback__) if x.filename == str(path)]
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise InputError(f"{path}{f', line {lines[-1]}' if lines else ''}: {cause}") from None
        if names.get("model") is None:
            raise InputError(f"{path} defines no model: it needs a line such as model = hpcgrain.Model(...)")
        custom = unwrapped(names["model"])
    if custom and team.any(team.broadcast(custom.identity) != custom.identity):
        raise InputError(f"{path} gives each rank another model: seed its random numbers")
    return custom
