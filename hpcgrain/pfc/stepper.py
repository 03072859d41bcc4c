"""The fused PFC step: one pass over rows and one over columns, each in cache."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import uint64

from ..core.box import Box
from ..core.jit import inlined, kernel
from ..parallel.team import Team
from ..spectral.transform import Transform
from .model import Model


class Stepper:
    """Evolves a density that is split over a team. Every method is collective.

    Between steps `spectrum` holds ψ̂, and the transform's tiles hold ψ̂ transformed back along y. At second
    order, `memory` holds the last step's nonlinear term, or None before the first step.
    """

    def __init__(
        self,
        team: Team,
        model: Model,
        shape: tuple[int, int],
        box: Box,
        dt: float,
        order: int = 1,
        shift: float = 0.0,
        cutoff: float = 0.0,
        dtype: Any = np.float64,
    ) -> None:
        self.team, self.model, self.box, self.order = team, model, box, order
        self.transform = Transform(team, shape, box.band(cutoff, shape) if cutoff else None, dtype)
        self.memory: np.ndarray | None = None
        real, columns = self.transform.real, self.transform.columns
        self._shift, self._scale = real.type(shift), real.type(1 / (shape[0] * shape[1]))
        # The coefficients are even in ky, so half of them are stored. A is stored as A − 1, whose
        # digits float32 would lose at a small dt.
        self._coefficients = np.empty((columns.count, order + 1, self.transform.band[0] // 2 + 1), real)
        for part in _chunks(columns.count):
            for i, term in enumerate(model.coefficients(self._k2(part), dt, shift, order)):
                self._coefficients[part, i] = term - (i == 0)
        # Columns kx = 0 and, if it is kept, the Nyquist one are their own mirror images.
        mirrored = {0} | ({shape[1] // 2} if shape[1] % 2 == 0 else set())
        self._mirrored = [i - columns.start for i in mirrored if columns.start <= i < columns.stop]

    def start(self, psi: np.ndarray | Callable[[int, int], np.ndarray]) -> None:
        """Begin from this rank's rows of a density, given as to `Transform.forward`."""
        self.restore(self.transform.forward(psi))

    def state(self) -> dict[str, np.ndarray]:
        """All that the next step depends on, split as `transform.columns`. These are not copies."""
        return {"spectrum": self.spectrum} | ({} if self.memory is None else {"memory": self.memory})

    def restore(self, spectrum: np.ndarray, memory: np.ndarray | None = None) -> None:
        """Go on from an earlier `state`."""
        self.spectrum, self.memory = spectrum, memory
        for column in self._mirrored:
            make_hermitian(spectrum[column])
        self.transform.load(spectrum)

    def psi(self) -> np.ndarray:
        """This rank's rows of ψ."""
        return self.transform.backward()

    def step(self) -> bool:
        """Advance by dt. Returns False on some ranks once ψ has diverged."""
        if self.order == 1:
            return self._evaluate(self._first_order)
        if self.memory is not None:
            return self._evaluate(self._second_order)
        # With no past to extrapolate from, the first step is a Runge-Kutta one of the same order.
        self.memory = np.empty_like(self.spectrum)
        return self._evaluate(self._predict) & self._evaluate(self._correct)

    def free_energy(self) -> float:
        """F per unit area."""
        (ny, nx), columns = self.transform.shape, self.transform.columns
        quadratic, quartic = np.empty(columns.count), np.empty(self.transform.rows.count)
        for part in _chunks(columns.count):
            _weighted_power(self.spectrum[part], self.model.linear(self._k2(part)), quadratic[part])
        quadratic[self._mirrored] /= 2  # every other column stands for its mirror image too
        for row, lines in self.transform.row_pass(read=True, write=False):
            _fourth_powers(lines, quartic[row:])
        return self.team.exact_sum(quadratic) + self.team.exact_sum(quartic) / (4 * ny * nx)

    def mean_density(self) -> float:
        """The mean of ψ."""
        return self.team.broadcast(float(self.spectrum[0, 0].real) if self.team.is_root else 0.0)

    def _k2(self, part: slice) -> np.ndarray:
        kx, ky = self.transform.wave_vectors(self.box)
        return kx[part] ** 2 + ky[:, : ky.shape[1] // 2 + 1] ** 2

    def _evaluate(self, update: Callable[[np.ndarray, int], None]) -> bool:
        """Form F[ψ³], let `update` turn it into the next ψ̂, and transform that back along y."""
        transform, finite = self.transform, True
        for _, lines in transform.row_pass(read=True, write=True):
            _cube(lines)
        transform.tiles.transpose(to_columns=True)
        for column, lines in transform.column_pass(read=True, write=True):
            update(lines.view(transform.real), column)
            for own in self._mirrored:
                if column <= own < column + len(lines):
                    finite &= self._mend(own, lines[own - column])
        transform.tiles.transpose(to_columns=False)
        return finite

    def _mend(self, column: int, line: np.ndarray) -> bool:
        """Remove the part of a mirrored column that is not Hermitian, and say whether it is sane.

        That part never reaches real space, so ψ³ cannot saturate it: its round-off would grow at a rate
        near |R| until it overflows. Every point of ψ³ feeds the column kx = 0, so it shows any divergence.
        """
        with np.errstate(all="ignore"):
            make_hermitian(self.spectrum[column])
            make_hermitian(line)
            if self.memory is not None:
                make_hermitian(self.memory[column])
            return bool(np.abs(line).max() < 1e6)

    def _first_order(self, lines: np.ndarray, column: int) -> None:
        _first_order(lines, self.spectrum.view(lines.dtype), self._coefficients, column, self._scale)

    def _second_order(self, lines: np.ndarray, column: int, stage: int = 0) -> None:
        assert self.memory is not None
        state, memory = self.spectrum.view(lines.dtype), self.memory.view(lines.dtype)
        _second_order(lines, state, memory, self._coefficients, column, self._scale, self._shift, stage)

    def _predict(self, lines: np.ndarray, column: int) -> None:
        self._second_order(lines, column, stage=1)

    def _correct(self, lines: np.ndarray, column: int) -> None:
        self._second_order(lines, column, stage=2)


def _chunks(count: int) -> list[slice]:
    return [slice(first, first + 8) for first in range(0, count, 8)]


def make_hermitian(column: np.ndarray) -> None:
    """Keep only the part of a self-mirrored column that belongs to a real field."""
    column[1:] = (column[1:] + column[:0:-1].conj()) / 2
    column[0] = column[0].real


@kernel
def _cube(lines: np.ndarray) -> None:
    flat = lines.reshape(-1)
    for i in range(len(flat)):
        flat[i] *= flat[i] * flat[i]


# The two updates see complex numbers as pairs of reals. `lines` has all ky, and `state` only the band:
# its modes ky ≥ 0 start a line, and its modes ky < 0 end it and read the coefficients backwards.
@kernel
def _first_order(
    lines: np.ndarray, state: np.ndarray, coefficients: np.ndarray, first: int, scale: float
) -> None:
    modes = state.shape[1] // 2
    low, high = (modes + 1) // 2, modes // 2
    for n in range(len(lines)):
        line, psi, terms = lines[n], state[first + n], coefficients[first + n]
        _first_order_run(line, psi, terms, low, 0, 1, scale)
        line[2 * low : len(line) - 2 * high] = 0
        _first_order_run(line[len(line) - 2 * high :], psi[2 * low :], terms, high, high, -1, scale)


@inlined
def _first_order_run(
    line: np.ndarray, psi: np.ndarray, terms: np.ndarray, count: int, at: int, way: int, scale: float
) -> None:
    for j in range(count):
        a, b = terms[0, uint64(at + way * j)], terms[1, uint64(at + way * j)] * scale
        for part in range(2):
            i = uint64(2 * j + part)
            line[i] = psi[i] = psi[i] + (a * psi[i] + b * line[i])


@kernel
def _second_order(
    lines: np.ndarray,
    state: np.ndarray,
    memory: np.ndarray,
    coefficients: np.ndarray,
    first: int,
    scale: float,
    shift: float,
    stage: int,
) -> None:
    modes = state.shape[1] // 2
    low, high = (modes + 1) // 2, modes // 2
    for n in range(len(lines)):
        line, psi, before, terms = lines[n], state[first + n], memory[first + n], coefficients[first + n]
        _second_order_run(line, psi, before, terms, low, 0, 1, scale, shift, stage)
        line[2 * low : len(line) - 2 * high] = 0
        line, psi, before = line[len(line) - 2 * high :], psi[2 * low :], before[2 * low :]
        _second_order_run(line, psi, before, terms, high, high, -1, scale, shift, stage)


@inlined
def _second_order_run(
    line: np.ndarray,
    psi: np.ndarray,
    before: np.ndarray,
    terms: np.ndarray,
    count: int,
    at: int,
    way: int,
    scale: float,
    shift: float,
    stage: int,
) -> None:
    if stage == 0:
        for j in range(count):
            k = uint64(at + way * j)
            a, b, c = terms[0, k], terms[1, k], terms[2, k]
            for part in range(2):
                i = uint64(2 * j + part)
                now = scale * line[i] - shift * psi[i]
                line[i] = psi[i] = psi[i] + (a * psi[i] + (b * now + c * (now - before[i])))
                before[i] = now
        return
    for m in range(2 * count):  # the predictor (1) and the corrector (2) of the very first step
        term = terms[:, at + way * (m // 2)]
        now = scale * line[m] - shift * psi[m]
        if stage == 1:
            line[m], before[m] = psi[m] + (term[0] * psi[m] + term[1] * now), now
        else:
            line[m] = psi[m] + term[2] * (now - before[m])
        psi[m] = line[m]


@kernel
def _weighted_power(spectrum: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    modes = spectrum.shape[1]
    for n in range(len(spectrum)):
        total = 0.0
        for j in range(modes):
            z = spectrum[n, j]
            total += weights[n, min(j, modes - j)] * (np.float64(z.real) ** 2 + np.float64(z.imag) ** 2)
        sums[n] = total


@kernel
def _fourth_powers(lines: np.ndarray, sums: np.ndarray) -> None:
    for n in range(len(lines)):
        total = 0.0
        for value in lines[n]:
            total += np.float64(value) ** 4
        sums[n] = total
