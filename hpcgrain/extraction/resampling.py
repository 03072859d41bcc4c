"""A map on another grid, whose box begins at the same corner and may end sooner."""

import numpy as np

from ..parallel.domain import Domain


class Resampling:
    """From the blocks of one domain to those of another: `fetch`, and then each axis in either order.

    Making one and `fetch` are collective.
    """

    def __init__(self, source: Domain, target: Domain) -> None:
        (j, self._down), (self._columns, self._across) = (
            np.divmod(np.arange(split.start, split.stop) * (new / old) + 1e-9, 1)
            for split, new, old in zip(target.splits, target.spacing[::-1], source.spacing[::-1])
        )
        # From a block of the source, its rows round this rank's rows of the target.
        self.fetch = source.rows.fetcher(np.arange(int(j[0]), int(j[-1]) + 2) if len(j) else np.arange(0))
        self._lines, self._columns = (j - j[:1]).astype(int), self._columns.astype(int)

    def along_y(self, lines: np.ndarray) -> np.ndarray:
        """Interpolate linearly between the fetched rows."""
        result = np.diff(lines, axis=0)[self._lines]
        result *= self._down.astype(lines.real.dtype)[:, None]
        result += lines[self._lines]
        return result

    def along_x(self, lines: np.ndarray) -> np.ndarray:
        """Likewise within each row."""
        share, before = self._across.astype(lines.real.dtype), self._columns
        return lines.take(before, 1) * (1 - share) + lines.take(before + 1, 1, mode="wrap") * share

    def before(self, lines: np.ndarray) -> np.ndarray:
        """In place of both, for values that cannot be mixed: the sample before each."""
        return lines[self._lines].take(self._columns, 1)
