"""Values in Python's own types, and as JSON."""

import json
import math
import os
from collections.abc import Mapping
from typing import Any


def plain(value: Any) -> Any:
    """`value` in Python's own types, with None for NaN and infinity."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON, which has no NaN."""
    return json.dumps(plain(value), indent=indent, allow_nan=False)


def legible(text: str) -> str:
    """`text`, with any bytes that were not UTF-8 read as Latin-1, which older terminals and files use."""
    return text.translate({0xDC00 + byte: byte for byte in range(128, 256)})
