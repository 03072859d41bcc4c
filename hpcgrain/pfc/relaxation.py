"""The nearest minimum of the free energy at fixed mean density, by preconditioned conjugate gradients."""

from collections.abc import Callable
from typing import Self

import numpy as np

from ..core.box import Box
from ..core.jit import kernel
from ..core.lattices import CUTOFF
from ..models.polynomial import Polynomial
from ..parallel.team import Team
from ..spectral.transform import Transform, domain_for
from .stress import newton_steps, strained

_STIFFNESS = 0.25  # the preconditioner's curvature on a ring, in units of |R|
_REACH = 0.02  # the most that a step moves ψ, in the 4-norm: a longer one can leap to the liquid
_MOST_STRAIN = 0.01  # of one adjustment of the box


class Relaxation:
    """Lowers F for a density that is split over a team. Every method is collective.

    An iteration costs one transform each way, as a time step does, but a strain across a box of side L
    relaxes in O(L) of them, where diffusion needs O(L²) steps. Results are the same on any number of ranks.
    """

    def __init__(
        self,
        team: Team,
        model: Polynomial,
        shape: tuple[int, int],
        box: Box,
        start: Callable[[int, int], np.ndarray],
        mean_density: float,
    ) -> None:
        self.team, self.model = team, model
        self.transform = Transform(domain_for(team, shape), box.band(CUTOFF, shape))
        self.spectrum = self.transform.forward(start)
        self._has_mean, self._weights = team.is_root, self.transform.copies()
        if self._has_mean:
            self.spectrum[0, 0] = mean_density
        self.psi = self.transform.backward(self.spectrum)
        self._work = model.nonlinear(self.psi)
        force = model.nonlinear(np.polynomial.Polynomial([0.0, 1.0])).coef
        self._force = tuple(np.pad(force, (0, 4 - len(force))).tolist())  # V′, by rising power
        self._gradient, self._direction = np.zeros_like(self.spectrum), np.zeros_like(self.spectrum)
        self._residual = np.inf
        self._set_box(box)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.transform.__exit__(*failure)

    def iterate(self) -> None:
        """Take one Polak–Ribière step, to the first minimum along its line."""
        gradient = self.transform.forward(self._work)
        sums = _gradient(gradient, self._gradient, self.spectrum, self._linear, self._inverse)
        residual, overlap = self._over_modes(sums)
        beta = max(0.0, (residual - overlap) / self._residual) if self._residual else 0.0
        self._gradient, self._residual = gradient, residual
        sums = _direction(self._direction, beta, gradient, self._linear, self._inverse)
        slope, quadratic = self._over_modes(sums)
        if self._has_mean:  # a part that is not Hermitian never reaches V, and would lower F for ever
            column = self._direction[0]
            column[:] = (column + np.roll(column[::-1], 1).conj()) / 2
        self.transform.backward(self._direction, out=self._work)
        second, third, fourth = self._over_points(_moments(self.psi, self._work, self._force))
        step = _first_minimum([self._force[3] * fourth, third, quadratic + second, slope])
        if fourth > 0:
            step = float(np.clip(step, -_REACH / fourth**0.25, _REACH / fourth**0.25))
        _advance(self.spectrum, self._direction, self.psi, self._work, step, self._force)

    def stretch(self, along_y: bool, tension: float = 0.0) -> None:
        """Scale the width, and if asked the height with it, towards the least f + tension · strain."""
        power = self._power()

        def energy(strains: np.ndarray) -> float:  # only the quadratic part of f depends on the box
            return self._quadratic(power, self._linear_in(strained(self.box, strains)))

        (step,) = newton_steps(energy, [way := np.array([1.0, along_y])], [-tension], _MOST_STRAIN)
        self._set_box(strained(self.box, step * way))

    def free_energy(self) -> float:
        """F per unit area."""
        local = self._over_points(self.model.potential(self.psi).sum(axis=1, keepdims=True))[0]
        return self._quadratic(self._power(), self._linear) + float(local)

    def _set_box(self, box: Box) -> None:
        self.box, self._linear = box, self._linear_in(box)
        least = self.model.softest()[1]
        self._inverse = 1 / (self._linear - least + _STIFFNESS * abs(least))
        if self._has_mean and self.model.mobility(0.0) == 0:
            self._inverse[0, 0] = 0  # which holds the mean density

    def _linear_in(self, box: Box) -> np.ndarray:
        kx, ky = self.transform.wave_vectors(box)
        return self.model.linear(kx**2 + ky**2)

    def _power(self) -> np.ndarray:
        return self.spectrum.real**2 + self.spectrum.imag**2

    def _quadratic(self, power: np.ndarray, linear: np.ndarray) -> float:
        return self.team.exact_sum(self._weights * (power * linear).sum(axis=1)) / 2

    def _over_modes(self, per_column: np.ndarray) -> np.ndarray:
        return self._total(per_column * self._weights[:, None])

    def _over_points(self, per_row: np.ndarray) -> np.ndarray:
        return self._total(per_row) / np.prod(self.transform.shape)

    def _total(self, per_line: np.ndarray) -> np.ndarray:
        """Sums over all lines, added in an order that does not depend on the split."""
        return self.team.concatenate(per_line).sum(axis=0)


def _first_minimum(derivative: list[float]) -> float:
    """Where a quartic with this derivative first stops falling, going downhill from 0."""
    roots = np.roots(derivative)
    downhill = roots.real[(roots.imag == 0) & (roots.real * derivative[-1] < 0)]
    return float(min(downhill, key=abs, default=0.0))


@kernel
def _gradient(
    cubed: np.ndarray, before: np.ndarray, spectrum: np.ndarray, linear: np.ndarray, inverse: np.ndarray
) -> np.ndarray:
    """Turn F[V′] into δF/δψ. Returns its preconditioned products with itself and with the one before."""
    sums = np.empty((len(cubed), 2))
    for n in range(len(cubed)):
        own = overlap = 0.0
        for j in range(cubed.shape[1]):
            g = cubed[n, j] = cubed[n, j] + linear[n, j] * spectrum[n, j]
            own += inverse[n, j] * (g.real * g.real + g.imag * g.imag)
            overlap += inverse[n, j] * (g.real * before[n, j].real + g.imag * before[n, j].imag)
        sums[n, 0], sums[n, 1] = own, overlap
    return sums


@kernel
def _direction(
    direction: np.ndarray, beta: float, gradient: np.ndarray, linear: np.ndarray, inverse: np.ndarray
) -> np.ndarray:
    """Update the direction d. Returns d·δF/δψ and d·L d."""
    sums = np.empty((len(direction), 2))
    for n in range(len(direction)):
        slope = quadratic = 0.0
        for j in range(direction.shape[1]):
            g = gradient[n, j]
            d = direction[n, j] = beta * direction[n, j] - inverse[n, j] * g
            slope += d.real * g.real + d.imag * g.imag
            quadratic += linear[n, j] * (d.real * d.real + d.imag * d.imag)
        sums[n, 0], sums[n, 1] = slope, quadratic
    return sums


@kernel
def _moments(psi: np.ndarray, direction: np.ndarray, force: tuple[float, ...]) -> np.ndarray:
    """Each row's sums of V″d², V‴d³/2 and d⁴."""
    sums = np.empty((len(psi), 3))
    for n in range(len(psi)):
        second = third = fourth = 0.0
        for i in range(psi.shape[1]):
            value, square = psi[n, i], direction[n, i] * direction[n, i]
            bend = force[2] + 3 * force[3] * value
            second += (force[1] + (force[2] + bend) * value) * square
            third += bend * direction[n, i] * square
            fourth += square * square
        sums[n, 0], sums[n, 1], sums[n, 2] = second, third, fourth
    return sums


@kernel
def _advance(
    spectrum: np.ndarray,
    direction: np.ndarray,
    psi: np.ndarray,
    work: np.ndarray,
    step: float,
    force: tuple[float, ...],
) -> None:
    """Move ψ̂ along `direction` and ψ along `work`, which then becomes V′(ψ)."""
    for n in range(len(spectrum)):
        for j in range(spectrum.shape[1]):
            spectrum[n, j] += step * direction[n, j]
    for n in range(len(psi)):
        for i in range(psi.shape[1]):
            value = psi[n, i] = psi[n, i] + step * work[n, i]
            work[n, i] = force[0] + value * (force[1] + value * (force[2] + value * force[3]))
