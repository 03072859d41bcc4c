"""The one pass over the input: checks, padding of open edges, previews, and its spectrum."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..core.box import fast_length, grid_for
from ..core.errors import InputError
from ..core.field import Field
from ..core.lattices import LATTICE_CONSTANT, SMOOTHING
from ..parallel.domain import Domain
from ..parallel.team import Team
from ..spectral.spectrum import Spectrum
from ..spectral.transform import ROWS, Transform, domain_for
from ..symmetry.base import Symmetry
from ..symmetry.planar import Planar

_ANY_PLANAR = Planar(2)  # all lattices in a plane need the same of a spectrum
_PADDING = 8  # lattice constants between open edges: past the reach of K and G
_OVERVIEW, _CLOSEUP = 1024, 384  # samples along the previews' longer sides, at most
_CLOSEUP_SPAN = 36  # lattice constants
_BLOCK = 2**17  # points read at a time
_FAINTEST = 1e-7  # a lattice this weak beside the field's values is round-off
_FEWEST_STEPS = 16  # so is one under this many of the steps between rounded values. A melt in float32 has 4
_ROUNDED = 1e-5  # of the values: smaller steps come from rounding, and larger ones from a picture's counts
_WIDEST = 1e70  # values must lie within this factor of 1
# Single precision serves values within this factor of 1, that range over this share of their size.
_SINGLE, _CONTRAST = 1e20, 0.01  # Others are read again, and shifted and scaled first


class Intake:
    """A field made periodic: open edges are padded, and all that is not valid takes the mean value."""

    def __init__(self, team: Team, field: Field, q: float, symmetry: Symmetry = _ANY_PLANAR) -> None:
        self.team, self.field, self._q, self._symmetry = team, field, q, symmetry
        counts, box, a = field.shape[::-1], field.box, LATTICE_CONSTANT / q
        if min(counts) < 4:
            raise InputError(
                f"{field.name} has {' × '.join(map(str, counts))} points, too few to show a lattice"
            )
        steps = box.spacing(field.shape)
        if q * max(steps) >= math.pi:
            raise InputError(
                f"a spacing of {max(steps):g} cannot resolve waves with q = {q:g}, which need one under "
                f"{math.pi / q:.3g}: check dx and q"
            )
        if q * min(box.sides) < math.pi:
            raise InputError(
                f"{field.name} is {' × '.join(f'{side:g}' for side in box.sides)}, under half a wavelength "
                f"for q = {q:g}: check dx and q"
            )
        gap = _PADDING * a * (SMOOTHING / symmetry.smoothing)
        padded = [
            n if periodic else fast_length(n + math.ceil(gap / d))
            for n, d, periodic in zip(counts, steps, box.periodic)
        ]
        self.shape = tuple(padded[::-1])
        sides = [side * (wide / n) for side, wide, n in zip(box.sides, padded, counts)]
        self.domain = domain_for(team, self.shape, box.resized(sides), np.float32)
        self._whole = self.shape == field.shape and field.valid is None
        self._low, self._high, self._fill = math.inf, -math.inf, 0.0
        self._block, self._first = np.empty((0, 0)), 0  # the rows that were read last
        self.round_off = 0.0  # the amplitude up to which a lattice is not to be believed, once ψ is read
        self.scale = 1.0  # likewise, a power of two near the range of ψ

        span = [min(n, math.ceil(_CLOSEUP_SPAN * a / d)) for n, d in zip(counts[:2], steps)]
        self._closeup_size = np.multiply(span, steps[:2])
        middle = (1,) * (len(counts) - 2)  # in space, they are slices through the centre
        self._views = {
            "overview": _View(field, (*middle, *field.shape[-2:]), _OVERVIEW),
            "closeup": _View(field, (*middle, span[1], span[0]), _CLOSEUP),
        }
        if middle:
            self._views["overview_xz"] = _View(field, (counts[2], 1, counts[0]), _OVERVIEW)

    def spectrum(self) -> Spectrum:
        """That of ψ − min ψ up to the reach of K, on the coarsest grid that holds it. Collective.

        It is in single precision, and in units of the `scale`.
        """
        symmetry, box = self._symmetry, self.domain.box
        band = box.band(symmetry.reach * self._q, [n - 1 | 1 for n in self.shape])  # without Nyquist's modes
        with Transform(self.domain, band, np.float32, lasting=False) as fine:
            modes = self.modes(fine)
        coarse = self.domain.with_shape(grid_for(box.band(symmetry.product_reach * self._q)))
        return Spectrum(Transform(coarse, band, np.float32, lasting=False), modes, self._q)

    def modes(self, transform: Transform) -> np.ndarray:
        """This rank's modes of (ψ − min ψ) / `scale`, for a transform on `domain`. Collective."""
        if known := self.field.transformed:
            with self.team.together():
                for start, values in known.blocks():
                    self._look_at(start, values)
            modes = known.modes(transform)
        else:
            self._fill = 0.0 if self._whole else self._mean()
            with np.errstate(all="ignore"):
                modes = transform.forward(self._padded_rows)
        low, high, step = self.team.min([self._low, -self._high, self._views["closeup"].step()]) * (1, -1, 1)
        if low > high:  # atoms give only a spectrum
            low = high = 0.0
        magnitude = max(-low, high)
        if not 1 / _WIDEST < (magnitude or 1) < _WIDEST:
            raise InputError(f"{self.field.name} has values of about {magnitude:.0e}: rescale it")
        # The steps of floats are powers of two, which still shows once a density's mean has been taken away.
        is_rounded = step < _ROUNDED * (max(magnitude, 1) if math.frexp(step)[0] == 0.5 else magnitude)
        self.round_off = max(_FAINTEST * magnitude, _FEWEST_STEPS * step if is_rounded else 0)
        self.scale = math.ldexp(1, math.frexp(high - low)[1])
        if known or (high - low >= _CONTRAST * magnitude and 1 / _SINGLE < self.scale < _SINGLE):
            if self.team.is_root:
                modes[(0,) * modes.ndim] -= low
            modes *= 1 / self.scale
        else:
            modes = transform.forward(lambda *run: (self._padded_rows(*run) - low) / self.scale)
        self._block = np.empty((0, 0))
        return modes.astype(transform.complex, copy=False)

    def previews(self) -> dict[str, np.ndarray]:
        """Grey pictures of the rows that `spectrum` read. Collective."""
        parts = self.team.gather([view.taken() for view in self._views.values()])
        views = zip(self._views.items(), zip(*parts))
        pictures = {
            name: view.picture(lines) for (name, view), lines in views if any(len(x) for x, _ in lines)
        }
        pictures = self.team.broadcast(pictures)
        return pictures | {"closeup_size": self._closeup_size} if pictures else {}

    def valid_on(self, maps: Domain) -> np.ndarray | None:
        """Which samples of a map over the padded box lie on valid data; None if all do. Collective."""
        if self._whole:
            return None
        places = [
            np.arange(own.start, own.stop) * n // m for own, n, m in zip(maps.block, self.shape, maps.shape)
        ]
        inside = [at[at < n] for at, n in zip(places, self.field.shape)]
        valid = np.zeros(maps.block_shape, bool)
        part = valid[tuple(slice(len(at)) for at in inside)]
        part[...] = True
        with self.team.together():
            if self.field.valid:
                for line, row in np.ndenumerate(_row_numbers(inside[:-1], self.field.shape)):
                    part[line] = self.field.valid(int(row), int(row) + 1)[0, inside[-1]]
        return valid

    def _in_field(self, start: int, stop: int) -> tuple[int, int]:
        """The field's own rows among a run of the padded ones."""
        (plane, top), (*planes, height, _) = divmod(start, self.shape[-2]), self.field.shape
        count = max(0, min(stop - start, height - top)) if plane < math.prod(planes) else 0
        return plane * height + top, plane * height + top + count

    def _mean(self) -> float:
        """The mean of the valid data."""
        sums, step = [np.empty((0, 2))], max(1, _BLOCK // self.field.shape[-1])
        with self.team.together():
            for start, stop in itertools.starmap(self._in_field, self.domain.runs()):
                for first in range(start, stop, step):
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
        if start < self._first or stop > self._first + len(self._block):
            # Whole groups of ROWS, which a transform's requests never straddle: each row is read once.
            last = start - start % self.shape[-2] + self.domain.rows.stop
            ahead = min(last, max(stop, start + ROWS * max(1, _BLOCK // (ROWS * self.shape[-1]))))
            self._first, self._block = start, self._read(start, ahead)
        return self._block[start - self._first : stop - self._first]

    def _read(self, start: int, stop: int) -> np.ndarray:
        (first, last), nx = self._in_field(start, stop), self.field.shape[-1]
        values = self._look_at(first, self.field.rows(first, last)) if last > first else np.empty((0, nx))
        if values.shape == (stop - start, self.shape[-1]):
            return values
        block = np.full((stop - start, self.shape[-1]), self._fill)
        block[: len(values), :nx] = values
        return block

    def _look_at(self, start: int, values: np.ndarray) -> np.ndarray:
        """Check and preview some rows, note their range, and fill in what is not valid."""
        low, high = float(values.min()), float(values.max())
        if not math.isfinite(low) or not math.isfinite(high):
            row, column = np.argwhere(~np.isfinite(values))[0]
            plane, line = divmod(start + row, self.field.shape[-2])
            place = f"plane {plane}, " * (len(self.shape) > 2) + f"row {line}, column {column}"
            raise InputError(
                f"{self.field.name} has {values[row, column]} at {place}: all values must be finite"
            )
        for view in self._views.values():
            view.take(start, values)
        if self.field.valid:
            values = np.where(self.field.valid(start, start + len(values)), values, np.float64(self._fill))
            low, high = float(values.min()), float(values.max())
        self._low, self._high = min(self._low, low), max(self._high, high)
        return values


def _row_numbers(places: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Of the rows at these places along each axis but x."""
    return np.ravel_multi_index(np.ix_(*places), shape[:-1])


class _View:
    """At most `limit` samples each way of the central `span` of a field, upright if the box is sheared."""

    def __init__(self, field: Field, span: tuple[int, ...], limit: int) -> None:
        stride, (dx, dy, *_) = -(-max(span) // limit), field.box.spacing(field.shape)
        *across, self._columns = (
            (n - size) // 2 + np.arange(-(-size // stride)) * size // -(-size // stride)
            for n, size in zip(field.shape, span)
        )
        self._rows, self._slant = _row_numbers(across, field.shape).ravel(), field.box.shear * dy / dx
        self._lines: dict[int, np.ndarray] = {}

    def take(self, start: int, values: np.ndarray) -> None:
        for row in self._rows[slice(*np.searchsorted(self._rows, [start, start + len(values)]))]:
            self._lines[row] = values[row - start].take(self._columns - round(self._slant * row), mode="wrap")

    def taken(self) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of this rank's lines, and the lines."""
        lines = np.array(list(self._lines.values()), float).reshape(-1, len(self._columns))
        return np.array(list(self._lines), int), lines

    def step(self) -> float:
        """The least difference between unequal values in any one line."""
        steps = np.diff(np.sort(self.taken()[1], axis=1), axis=1)
        return float(steps.min(initial=math.inf, where=steps > 0))

    def picture(self, parts: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """From what each rank has taken."""
        rows, lines = map(np.concatenate, zip(*parts))
        values = lines[np.argsort(rows)]
        some = np.sort(values[::3, ::3], axis=None)
        low, high = some[len(some) // 500], some[-1 - len(some) // 500]
        return np.clip((values - low) * (255 / (high - low or 1)), 0, 255).astype(np.uint8)
