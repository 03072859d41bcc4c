"""Distributed Fourier transforms of real fields, in two or three dimensions."""

import copy
import functools
import os
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from ..core.box import Box, fast_length, whole_band
from ..core.errors import InputError
from ..core.field import Rows
from ..parallel.domain import Domain
from ..parallel.team import Team
from .engine import Engine, Geometry, fft_order
from .lanes.engine import SHORTEST, Lanes, supports
from .vectors import vector_bytes

ROWS = 16  # in a plane, `forward` asks for rows in order, and never across a multiple of this from the first


def choose_engine(wanted: str, shape: Sequence[int], band: Sequence[int]) -> str:
    """`lanes` or `fftw`. The choice never depends on the ranks, since round-off follows it."""
    able = supports(shape, band)
    if wanted == "lanes" and not able:
        size, better = shape[::-1], (fast_length(max(side, SHORTEST)) for side in shape[::-1])
        raise InputError(
            f"the engine lanes needs sides from {SHORTEST} up that are products of 2, 3 and 5, and not "
            f"{'x'.join(map(str, size))}: use a size such as {'x'.join(map(str, better))}, or --engine auto"
        )
    wanted = os.environ.get("HPCGRAIN_ENGINE", "") if wanted == "auto" else wanted
    return "lanes" if able and wanted != "fftw" else "fftw"


def lanes_of(team: Team, dtype: Any) -> int:
    """The numbers in a vector. Tiles pass between ranks, so all use the narrowest one's. Collective."""
    return (
        team.once(("vectors", vector_bytes()), lambda: team.min(vector_bytes())) // np.dtype(dtype).itemsize
    )


def domain_for(team: Team, shape: Sequence[int], box: Box | None = None, dtype: Any = np.float64) -> Domain:
    """A domain whose rows are dealt in whole vectors, so that its transforms waste no lanes. Collective."""
    return Domain(team, shape, box, unit=lanes_of(team, dtype))


class Transform:
    """Between a real field on a `domain`, and its spectrum on the domain `modes`: see `Geometry`.

    Only a `band` of modes is kept: so many of kx ≥ 0, and along the other axes so many in FFT order.
    Coefficients are amplitudes, so a spectrum can pass to a transform of another shape with the same band,
    which resamples the field. A `lasting` transform takes longer to set up and runs faster. A `with` block
    frees its buffers at the end.
    """

    def __init__(
        self,
        domain: Domain,
        band: Sequence[int] | None = None,
        dtype: Any = np.float64,
        lasting: bool = True,
        engine: str = "auto",
        shared: bool = True,
    ) -> None:
        self.domain, self.team, self.shape, self.real = domain, domain.team, domain.shape, np.dtype(dtype)
        self.band = tuple(band or whole_band(self.shape))
        self.modes = domain.with_shape((*self.band[1:], self.band[0]))
        self.lanes = lanes_of(self.team, dtype)
        geometry = Geometry(domain, self.modes, self.real, self.lanes, lasting, shared)
        self.complex, self._geometry = geometry.complex, geometry
        self.engine: Engine
        if choose_engine(engine, self.shape, self.band) == "lanes":
            self.engine = Lanes(geometry)
        else:
            from .fftw.engine import Fftw

            self.engine = Fftw(geometry)

    def twin(self) -> "Transform":
        """Another like it with tiles of its own, for one more field. Collective."""
        twin = copy.copy(self)
        twin.engine = type(self.engine)(self._geometry)  # type: ignore[call-arg]
        return twin

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.free()

    def free(self) -> None:
        """Release the buffers now, and not only when nothing refers to the transform."""
        del self.engine

    def mode_numbers(self) -> list[np.ndarray]:
        """Along x, y and z, the numbers of this rank's modes. They broadcast to its spectrum."""
        whole = [*map(fft_order, self.band[1:-1]), np.arange(self.band[-1]), fft_order(self.band[0])]
        *across, along = np.ix_(*(numbers[own] for numbers, own in zip(whole, self.modes.block)))
        return [*across[::-1], along]

    def wave_vectors(self, box: Box | None = None) -> list[np.ndarray]:
        """Likewise their kx, ky and kz, in the domain's box or in another."""
        box = box or self.domain.box
        kx, ky, *kz = (2 * np.pi / side * numbers for side, numbers in zip(box.sides, self.mode_numbers()))
        if box.skew:
            return [x * kx + y * ky + z * kz[0] for x, y, z in np.linalg.inv(box.skew)]
        return [kx, ky - box.shear * kx if box.shear else ky, *kz]

    def copies(self) -> np.ndarray:
        """How many columns of the whole spectrum each of this rank's stands for, flattened.

        Those with kx = 0 and with Nyquist's kx have their mirror images among them. The others count twice.
        """
        copies = np.where(2 * self.mode_numbers()[0][..., 0] % self.shape[-1] == 0, 1.0, 2.0)
        return np.broadcast_to(copies, self.modes.block_shape[:-1]).ravel()

    def modes_for(self, other: "Transform", spectrum: np.ndarray) -> np.ndarray:
        """A spectrum of this transform as one of an `other`, with 0 beyond this one's band. Collective."""
        if (other.band, other.lanes) == (self.band, self.lanes):
            return spectrum
        *across, along = other.mode_numbers()
        for axis, numbers in reversed(list(enumerate([*across[::-1], along]))):
            split, numbers = self.modes.splits[axis], numbers.ravel()
            beyond = (np.abs(numbers) if split is self.modes.rows else 2 * np.abs(numbers)) >= split.n
            if axis == spectrum.ndim - 1:
                lines = np.moveaxis(spectrum.take(numbers, axis, mode="wrap"), axis, 0)
            else:
                lines = split.fetch(np.moveaxis(spectrum, axis, 0), np.where(beyond, split.n - 1, numbers))
            lines[beyond] = 0
            spectrum = np.moveaxis(lines, 0, axis)
        return np.ascontiguousarray(spectrum)

    def slid(self, spectrum: np.ndarray, edge: int, axis: int, laps: int) -> np.ndarray:
        """The same waves, for a box whose `edge` has lost so many `laps` of that along an `axis`. Collective.

        Both count x, y and z from 0. Waves that leave the band are lost.
        """
        places = [
            *range(spectrum.ndim - 2, -1, -1),
            spectrum.ndim - 1,
        ]  # of x, y and z among a spectrum's axes
        numbers, split = self.mode_numbers(), self.modes.splits[places[edge]]
        result = np.zeros_like(spectrum)
        old, new = (np.moveaxis(x, (places[axis], places[edge]), (0, 1)) for x in (spectrum, result))
        for n, lines, out in zip(numbers[axis].ravel(), old, new):
            wanted = numbers[edge].ravel() + laps * n
            is_kept = 2 * np.abs(wanted) < split.n
            out[is_kept] = split.fetch(lines, wanted[is_kept])
        return result

    def forward(self, field: np.ndarray | Rows) -> np.ndarray:
        """The spectrum of this rank's block: an array, or a function of a run of rows in one plane.

        The function may raise InputError or OSError on some ranks, and then all do.
        """
        if not callable(field):
            rows = field.reshape(self.domain.row_count, self.shape[-1])
            return self.engine.forward(lambda start, stop: rows[start:stop]).reshape(self.modes.block_shape)
        errors: list[Exception] = []

        def read(start: int, stop: int) -> np.ndarray:
            try:
                if not errors:
                    parts = [field(*run) for run in self.domain.runs(start, stop)]
                    return parts[0] if len(parts) == 1 else np.concatenate(parts)
            except (InputError, OSError) as error:  # the others wait for this rank's tiles
                errors.append(error)
            return np.zeros((stop - start, self.shape[-1]), self.real)

        spectrum = self.engine.forward(read)
        with self.team.together():
            if errors:
                raise errors[0]
        return spectrum.reshape(self.modes.block_shape)

    def load(self, spectrum: np.ndarray) -> None:
        """The first half of `backward`: after it, `read_rows` gives the field."""
        self.engine.load(self._columns(spectrum))

    def read_rows(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield (first local row, a few rows) of the field that was loaded. It needs no other rank."""
        return self.engine.read_rows()

    def backward(self, spectrum: np.ndarray | None = None, out: np.ndarray | None = None) -> np.ndarray:
        """This rank's block of the field with this spectrum, or of the one that was loaded."""
        if spectrum is not None:
            self.load(spectrum)
        field = np.empty(self.domain.block_shape, self.real) if out is None else out
        rows = field.reshape(self.domain.row_count, self.shape[-1])
        for row, lines in self.read_rows():
            rows[row : row + len(lines)] = lines
        return field

    def pack(self, spectrum: np.ndarray | None) -> np.ndarray:
        """A spectrum as a state of the engine. None gives zeros."""
        return self.engine.pack(None if spectrum is None else self._columns(spectrum))

    def unpack(self, state: np.ndarray) -> np.ndarray:
        """The reverse of `pack`."""
        return self.engine.unpack(state).reshape(self.modes.block_shape)

    def _columns(self, spectrum: np.ndarray) -> np.ndarray:
        return spectrum.reshape(self.modes.row_count, self.band[0])


def gaussian(transform: Transform, width: float) -> np.ndarray:
    """The spectrum of a normalised Gaussian whose standard deviation in space is `width`."""
    least = 1.3 * np.log(
        np.finfo(transform.real).eps
    )  # a floor keeps clear of subnormal numbers, which are slow
    factors = (np.exp(np.maximum(-0.5 * (width * k) ** 2, least)) for k in transform.wave_vectors())
    return functools.reduce(np.multiply, (factor.astype(transform.real) for factor in factors))
