"""A density that is read a few rows at a time, so that no rank need hold all of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .box import Box

Rows = Callable[[int, int], np.ndarray]  # (start, stop) → those rows, at full width


@dataclass(frozen=True)
class Transformed:
    """What a simulation has at hand, which spares an extraction its largest transform."""

    blocks: Callable[[], Iterator[tuple[int, np.ndarray]]]  # this rank's rows in order: (the first, a few)
    modes: Callable[[Any], np.ndarray]  # its spectrum, as that of the given `Transform`. It is collective


@dataclass(frozen=True)
class Field:
    """A real `[y, x]` or `[z, y, x]` array and the box that it covers.

    `rows` and `valid` never communicate, and may raise InputError. A periodic field is asked only for
    the rank's own rows, which `Domain` numbers.
    """

    shape: tuple[int, ...]
    box: Box
    rows: Rows
    valid: Rows | None = None  # False where the data is to be ignored; `rows` is still finite there
    name: str = "the field"  # for messages
    transformed: Transformed | None = None  # an extraction takes it in place of `rows`
    partners: tuple["Field", ...] = ()  # the densities of the other elements: N beside B, or B and N beside C
