"""A map on another grid, whose box begins at the same corner and may end sooner."""

import numpy as np

from ..parallel.domain import Domain
from ..parallel.split import Split


def resampled(source: Domain, target: Domain, maps: list[np.ndarray]) -> list[np.ndarray]:
    """The `maps` on the `target`. Whole numbers are not mixed: they take the sample before. Collective."""
    if len(source.shape) == 2:
        to = Resampling(source, target)
        lines = map(to.fetch, maps)
        return [to.before(x) if x.dtype.kind == "i" else to.along_x(to.along_y(x)) for x in lines]
    for axis, (old, new) in enumerate(zip(source.splits, target.splits)):
        if source.box.sides[2 - axis] != target.box.sides[2 - axis] or old.n != new.n:
            ratio = target.spacing[2 - axis] / source.spacing[2 - axis]
            places = np.arange(new.start, new.stop) * ratio + 1e-9
            maps = [_along(values, axis - 3, old, places) for values in maps]
    return maps


def _along(values: np.ndarray, axis: int, split: Split, places: np.ndarray) -> np.ndarray:
    """The `values` at these rising `places` along one axis."""
    before, shares = places.astype(int), (places % 1).astype(np.float32)
    fetch = split.fetcher(np.arange(before[0], before[-1] + 2) if len(places) else np.arange(0))
    result = np.empty(
        (*values.shape[:axis], len(places), *values.shape[values.ndim + axis + 1 :]), values.dtype
    )
    for part in np.ndindex(values.shape[:-3]):
        lines, out = fetch(np.moveaxis(values[part], axis, 0)), np.moveaxis(result[part], axis, 0)
        out[:] = lines[before - before[:1]]
        if values.dtype.kind == "f":
            out += (lines[before - before[:1] + 1] - out) * shares[:, None, None]
    return result


class Resampling:
    """In a plane, from the blocks of one domain to those of another: `fetch`, and then each axis.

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
