"""A density that is read a few rows at a time, so that no rank need hold all of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .box import Box

Rows = Callable[[int, int], np.ndarray]  # (start, stop) → those rows, at full width


@dataclass(frozen=True)
class Transformed:
    """What a simulation has at hand, which spares an extraction its largest transform."""

    blocks: Callable[[], Iterator[tuple[int, np.ndarray]]]  # this rank's rows in order: (the first, a few)
    modes: Callable[[np.ndarray, np.ndarray], np.ndarray]  # [kx, ky], by their numbers. It is collective


@dataclass(frozen=True)
class Field:
    """A real `[y, x]` array and the box that it covers.

    `rows` and `valid` never communicate, and may raise InputError. A periodic field is asked only for
    the rows that `Split(team, shape[0])` gives the rank.
    """

    shape: tuple[int, int]
    box: Box
    rows: Rows
    valid: Rows | None = None  # False where the data is to be ignored; `rows` is still finite there
    name: str = "the field"  # for messages
    transformed: Transformed | None = None  # an extraction takes it in place of `rows`
