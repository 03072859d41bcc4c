"""The one pass over the input: checks, padding of open edges, previews, and its spectrum."""

import math
from collections.abc import Sequence

import numpy as np

from ..core.box import fast_length, grid_for
from ..core.errors import InputError
from ..core.field import Field
from ..core.lattices import LATTICE_CONSTANT, RING_BAND
from ..parallel.domain import Domain
from ..parallel.team import Team
from ..spectral.spectrum import Spectrum
from ..spectral.transform import ROWS, Transform, domain_for

_PADDING = 8  # lattice constants between open edges: past the reach of K and G
_OVERVIEW, _CLOSEUP = 1024, 384  # samples along the previews' longer sides, at most
_CLOSEUP_SPAN = 36  # lattice constants
_BLOCK = 2**17  # points read at a time
_FAINTEST = 1e-7  # a lattice this weak beside the field's values is round-off
_FEWEST_STEPS = 16  # so is one under this many of the steps between rounded values. A melt in float32 has 4
_ROUNDED = 1e-5  # of the values: smaller steps come from rounding, and larger ones from a picture's counts


class Intake:
    """A field made periodic: open edges are padded, and all that is not valid takes the mean value."""

    def __init__(self, team: Team, field: Field, q: float) -> None:
        self.team, self.field, self._q = team, field, q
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
        padded = box.resized((box.width * (wide / nx), box.height * (high / ny)))
        self.domain = domain_for(team, self.shape, padded)
        self._whole = self.shape == field.shape and field.valid is None
        self._low, self._high, self._fill = math.inf, -math.inf, 0.0
        self.round_off = 0.0  # the amplitude up to which a lattice is not to be believed, once ψ is read

        span = [min(n, math.ceil(_CLOSEUP_SPAN * a / d)) for n, d in ((ny, dy), (nx, dx))]
        self._closeup_size = np.array([span[1] * dx, span[0] * dy])
        self._views = {
            "overview": _View(field, field.shape, _OVERVIEW),
            "closeup": _View(field, (span[0], span[1]), _CLOSEUP),
        }

    def spectrum(self) -> Spectrum:
        """That of ψ − min ψ up to the reach of K, on the coarsest grid that holds it. Collective."""
        reach, box = RING_BAND * self._q, self.domain.box
        band = box.band(reach, [n - 1 | 1 for n in self.shape])  # without Nyquist's modes
        with Transform(self.domain, band, lasting=False) as fine:
            modes = self.modes(fine)
        ring = Transform(self.domain.with_shape(grid_for(box.band(reach))), band, lasting=False)
        return Spectrum(ring, modes, self._q)

    def modes(self, transform: Transform) -> np.ndarray:
        """This rank's modes of ψ − min ψ, for a transform on `domain`. Collective."""
        if known := self.field.transformed:
            with self.team.together():
                for start, values in known.blocks():
                    self._look_at(start, values)
            modes = known.modes(transform).astype(complex, copy=False)
        else:
            if not self._whole:
                self._fill = self._mean()
            self._block, self._first = np.empty((0, 0)), 0
            modes = transform.forward(self._padded_rows)
            del self._block
        low, high, step = self.team.min([self._low, -self._high, self._views["closeup"].step()]) * (1, -1, 1)
        magnitude = max(-low, high)
        if not 1e-70 < (magnitude or 1) < 1e70:
            raise InputError(f"{self.field.name} has values of about {magnitude:.0e}: rescale it")
        # The steps of floats are powers of two, which still shows once a density's mean has been taken away.
        is_rounded = step < _ROUNDED * (max(magnitude, 1) if math.frexp(step)[0] == 0.5 else magnitude)
        self.round_off = max(_FAINTEST * magnitude, _FEWEST_STEPS * step if is_rounded else 0)
        if self.team.is_root:
            modes[0, 0] -= low
        return modes

    def previews(self) -> dict[str, np.ndarray]:
        """Grey pictures of the rows that `spectrum` read. Collective."""
        parts = self.team.gather([np.concatenate(view.lines) for view in self._views.values()])
        views = zip(self._views.items(), zip(*parts))
        pictures = self.team.broadcast({name: view.picture(lines) for (name, view), lines in views})
        return pictures | {"closeup_size": self._closeup_size}

    def valid_on(self, maps: Domain) -> np.ndarray | None:
        """Which samples of a map over the padded box lie on valid data; None if all do. Collective."""
        if self._whole:
            return None
        (ny, nx), rows, valid = self.field.shape, maps.rows, np.zeros(maps.block_shape, bool)
        columns = np.arange(maps.shape[1]) * self.shape[1] // maps.shape[1]
        inside = columns < nx
        with self.team.together():
            for line, j in zip(valid, range(rows.start, rows.stop)):
                row = j * self.shape[0] // rows.n
                if row < ny:
                    line[inside] = (
                        self.field.valid(row, row + 1)[0, columns[inside]] if self.field.valid else True
                    )
        return valid

    def _mean(self) -> float:
        """The mean of the valid data."""
        rows = self.domain.rows
        sums, stop = [np.empty((0, 2))], min(rows.stop, self.field.shape[0])
        step = max(1, _BLOCK // self.field.shape[1])
        with self.team.together():
            for first in range(rows.start, stop, step):
                last = min(first + step, stop)
                values = np.array(self.field.rows(first, last), float, order="C")
                valid = self.field.valid(first, last) if self.field.valid else np.ones(values.shape, bool)
                sums.append(np.column_stack([(values * valid).sum(axis=1), valid.sum(axis=1)]))
        total, count = self.team.exact_sums(np.concatenate(sums))
        if not count:
            raise InputError(
                f"all of {self.field.name} is masked: the mask must be white where the sample is"
            )
        return total / count

    def _padded_rows(self, start: int, stop: int) -> np.ndarray:
        if stop > self._first + len(self._block):
            # Whole groups of ROWS, which a transform's requests never straddle: each row is read once.
            ahead = min(self.domain.rows.stop, start + ROWS * max(1, _BLOCK // (ROWS * self.shape[1])))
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

    def __init__(self, field: Field, span: tuple[int, ...], limit: int) -> None:
        (ny, nx), box = field.shape, field.box
        stride = -(-max(span) // limit)
        self._rows, self._columns = (
            (n - size) // 2 + np.arange(-(-size // stride)) * size // -(-size // stride)
            for n, size in zip(field.shape, span)
        )
        self._slant = box.shear * (box.height / ny) / (box.width / nx)
        self.lines = [np.empty(0)]

    def take(self, start: int, values: np.ndarray) -> None:
        for row in self._rows[slice(*np.searchsorted(self._rows, [start, start + len(values)]))]:
            self.lines.append(values[row - start].take(self._columns - round(self._slant * row), mode="wrap"))

    def step(self) -> float:
        """The least difference between unequal values in any one line."""
        lines = np.sort(np.concatenate(self.lines).reshape(-1, len(self._columns)), axis=1)
        steps = np.diff(lines, axis=1)
        return float(steps.min(initial=math.inf, where=steps > 0))

    def picture(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """From the lines that each rank has taken."""
        values = np.concatenate(parts).reshape(len(self._rows), -1)
        some = np.sort(values[::3, ::3], axis=None)
        low, high = some[len(some) // 500], some[-1 - len(some) // 500]
        return np.clip((values - low) * (255 / (high - low or 1)), 0, 255).astype(np.uint8)
