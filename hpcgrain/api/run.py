"""A run folder, opened for reading."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, overload

from ..analysis.sources import find_ensembles, is_run, results_in
from ..core.errors import InputError
from ..core.plain import plain
from ..extraction.segmentation import Table
from ..storage.folder import HISTORY, written_settings
from ..storage.history import read_history
from ..storage.results import read_result
from .keywords import checks_keywords
from .result import Result


class Frames(Sequence[Result]):
    """A run's results, in order of time. Each is read from its file when it is asked for."""

    def __init__(self, paths: list[Path]) -> None:
        self._paths = paths

    def __len__(self) -> int:
        return len(self._paths)

    @overload
    def __getitem__(self, which: int) -> Result: ...

    @overload
    def __getitem__(self, which: slice) -> "Frames": ...

    def __getitem__(self, which: int | slice) -> "Result | Frames":
        return (
            Frames(self._paths[which])
            if isinstance(which, slice)
            else Result(read_result(self._paths[which]))
        )

    def __repr__(self) -> str:
        return f"<{len(self)} frames>"


class Run:
    """What a run folder held when `open_run` opened it.

    Attributes
    ----------
    frames : sequence of Result
        In order of time. Each is read from its file when it is asked for.
    history : dict of arrays
        The columns of history.csv. A row that has no frame has NaN for ``grains`` and ``mean_size``.
    settings : dict
        The run's settings.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder).absolute()
        if not is_run(self._folder):
            found = "is not a run folder" if self._folder.exists() else "does not exist"
            raise InputError(f"{folder} {found}: name the --out of 'hpcgrain run', or load() one result")
        self.frames = Frames(results_in(self._folder))
        self.history: Table = read_history(self._folder / HISTORY)
        self.settings: dict[str, Any] = written_settings(self._folder)

    @checks_keywords
    def statistics(self, fit_from: float = -math.inf) -> dict[str, Any]:
        """The numbers of the run's report: the means at the last frame, the fits and the growth law.

        They have the names that docs/statistics.md gives for summary.json. Under ``frames`` are the means
        of every frame. The growth law is fitted to the frames from the time `fit_from` on.
        """
        from ..analysis.statistics import analyse

        if not (ensembles := find_ensembles([self._folder])):
            raise InputError(f"{self._folder} has no frames yet, so it has no statistics")
        return dict(plain(analyse(ensembles[0], fit_from).summary()))

    def __repr__(self) -> str:
        return f"<Run: {self._folder}, {len(self.frames)} frames>"
