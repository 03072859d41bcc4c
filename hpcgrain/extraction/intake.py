"""The one pass over the input: checks, padding of open edges, previews, and its spectrum."""

import dataclasses
import math

import numpy as np

from ..core.errors import InputError
from ..core.field import Field
from ..core.lattices import LATTICE_CONSTANT
from ..parallel.split import Split
from ..parallel.team import Team
from ..spectral.transform import ROWS, Transform, fast_length

_PADDING = 8  # lattice constants between open edges: past the reach of K and G
_OVERVIEW, _CLOSEUP = 1024, 384  # samples along the previews' longer sides, at most
_CLOSEUP_SPAN = 36  # lattice constants
_BLOCK = 2**17  # points read at a time


class Intake:
    """A field made periodic: open edges are padded, and all that is not valid takes the mean value."""

    def __init__(self, team: Team, field: Field, q: float) -> None:
        self.team, self.field = team, field
        (ny, nx), box = field.shape, field.box
        if min(ny, nx) < 4:
            raise InputError(f"{field.name} has {nx} × {ny} points, too few to show a lattice")
        dx, dy, a = box.width / nx, box.height / ny, LATTICE_CONSTANT / q
        if q * max(dx, dy) >= math.pi:
            raise InputError(
                f"a spacing of {max(dx, dy):g} cannot resolve waves with q = {q:g}, which need one under "
                f"{math.pi / q:.3g}: check dx and q"
            )
        if q * min(box.width, box.height) < math.pi:
            raise InputError(
                f"{field.name} is {box.width:g} × {box.height:g}, under half a wavelength for q = {q:g}: "
                "check dx and q"
            )
        wide, high = (
            n if periodic else fast_length(n + math.ceil(_PADDING * a / d))
            for n, d, periodic in zip((nx, ny), (dx, dy), box.periodic)
        )
        self.shape = high, wide
        self.box = dataclasses.replace(box, width=box.width * (wide / nx), height=box.height * (high / ny))
        self._whole = self.shape == field.shape and field.valid is None
        self._low, self._high, self._fill = math.inf, -math.inf, 0.0
        self.magnitude = 0.0  # max |ψ|, once the spectrum is taken

        span = [min(n, math.ceil(_CLOSEUP_SPAN * a / d)) for n, d in ((ny, dy), (nx, dx))]
        self._closeup_size = np.array([span[1] * dx, span[0] * dy])
        self._views = {
            "overview": _View(field, field.shape, _OVERVIEW),
            "closeup": _View(field, (span[0], span[1]), _CLOSEUP),
        }

    def spectrum(self, transform: Transform) -> np.ndarray:
        """This rank's part of the spectrum of ψ − min ψ. Collective."""
        if known := self.field.transformed:
            with self.team.together():
                for start, values in known.blocks():
                    self._look_at(start, values)
            columns = np.arange(transform.columns.start, transform.columns.stop)
            spectrum = known.modes(columns, transform.grid.ky_modes).astype(complex, copy=False)
        else:
            if not self._whole:
                self._fill = self._mean(transform.rows)
            self._block, self._first, self._last = np.empty((0, 0)), 0, transform.rows.stop
            spectrum = transform.forward(self._padded_rows)
            del self._block
        low, high = self.team.min(self._low), self.team.max(self._high)
        self.magnitude = max(-low, high)
        if not 1e-70 < (self.magnitude or 1) < 1e70:
            raise InputError(f"{self.field.name} has values of about {self.magnitude:.0e}: rescale it")
        if transform.columns.start == 0 and transform.columns.count:
            spectrum[0, 0] -= low
        return spectrum

    def previews(self) -> dict[str, np.ndarray]:
        """Grey pictures of the rows that `spectrum` read. Collective."""
        pictures = {name: view.picture(self.team) for name, view in self._views.items()}
        return pictures | {"closeup_size": self._closeup_size}

    def valid_on(self, rows: Split, width: int) -> np.ndarray | None:
        """Which samples of a map over the padded box lie on valid data; None if all do. Collective."""
        if self._whole:
            return None
        (ny, nx), valid = self.field.shape, np.zeros((rows.count, width), bool)
        columns = np.arange(width) * self.shape[1] // width
        inside = columns < nx
        with self.team.together():
            for line, j in zip(valid, range(rows.start, rows.stop)):
                row = j * self.shape[0] // rows.n
                if row < ny:
                    line[inside] = (
                        self.field.valid(row, row + 1)[0, columns[inside]] if self.field.valid else True
                    )
        return valid

    def _mean(self, rows: Split) -> float:
        """The mean of the valid data."""
        sums, count, stop = [np.empty(0)], 0, min(rows.stop, self.field.shape[0])
        step = max(1, _BLOCK // self.field.shape[1])
        with self.team.together():
            for first in range(rows.start, stop, step):
                last = min(first + step, stop)
                values = np.array(self.field.rows(first, last), float, order="C")
                valid = self.field.valid(first, last) if self.field.valid else np.ones(values.shape, bool)
                sums.append((values * valid).sum(axis=1))
                count += int(valid.sum())
        if not (count := self.team.sum(count)):
            raise InputError(
                f"all of {self.field.name} is masked: the mask must be white where the sample is"
            )
        return self.team.exact_sum(np.concatenate(sums)) / count

    def _padded_rows(self, start: int, stop: int) -> np.ndarray:
        if stop > self._first + len(self._block):
            # Whole groups of ROWS, which a transform's requests never straddle: each row is read once.
            ahead = min(self._last, start + ROWS * max(1, _BLOCK // (ROWS * self.shape[1])))
            self._first, self._block = start, self._read(start, ahead)
        return self._block[start - self._first : stop - self._first]

    def _read(self, start: int, stop: int) -> np.ndarray:
        ny, nx = self.field.shape
        values = self.field.rows(start, min(stop, ny)) if start < ny else np.empty((0, nx))
        if len(values):
            values = self._look_at(start, values)
        if values.shape == (stop - start, self.shape[1]):
            return values
        block = np.full((stop - start, self.shape[1]), self._fill)
        block[: len(values), :nx] = values
        return block

    def _look_at(self, start: int, values: np.ndarray) -> np.ndarray:
        """Check and preview some rows, note their range, and fill in what is not valid."""
        low, high = float(values.min()), float(values.max())
        if not math.isfinite(low) or not math.isfinite(high):
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"{self.field.name} has {values[row, column]} at row {start + row}, column {column}: "
                "all values must be finite"
            )
        for view in self._views.values():
            view.take(start, values)
        if self.field.valid:
            values = np.where(self.field.valid(start, start + len(values)), values, np.float64(self._fill))
            low, high = float(values.min()), float(values.max())
        self._low, self._high = min(self._low, low), max(self._high, high)
        return values


class _View:
    """At most `limit` samples each way of the central `span` of a field, upright if the box is sheared."""

    def __init__(self, field: Field, span: tuple[int, int], limit: int) -> None:
        (ny, nx), box = field.shape, field.box
        stride = -(-max(span) // limit)
        self._rows, self._columns = (
            (n - size) // 2 + np.arange(-(-size // stride)) * size // -(-size // stride)
            for n, size in zip(field.shape, span)
        )
        self._slant = box.shear * (box.height / ny) / (box.width / nx)
        self._lines = [np.empty(0)]

    def take(self, start: int, values: np.ndarray) -> None:
        for row in self._rows[slice(*np.searchsorted(self._rows, [start, start + len(values)]))]:
            self._lines.append(
                values[row - start].take(self._columns - round(self._slant * row), mode="wrap")
            )

    def picture(self, team: Team) -> np.ndarray:
        values = team.concatenate(np.concatenate(self._lines)).reshape(len(self._rows), -1)
        some = np.sort(values[::3, ::3], axis=None)
        low, high = some[len(some) // 500], some[-1 - len(some) // 500]
        return np.clip((values - low) * (255 / (high - low or 1)), 0, 255).astype(np.uint8)
