"""One step of one mode, and the sums that watch over it: `Operation`s for the transform's passes.

With μ = L ψ̂ + F[V′(ψ)], a step is

    ψ̂ ← ψ̂ − M dt (φ₁(z) μ + φ₂(z) · dt/dt_before · (G − G_before)),    z = −M dt (L + shift).

L + shift is integrated exactly, and the rest, G = F[V′(ψ)] − shift·ψ̂, is extrapolated from the step before.
With no shift and no φ₂ this is the authors' step. Computing φ₁ and φ₂ afresh is quicker than fetching them
from memory, and makes a change of dt free.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..spectral.vectors import Complex, Vector
from .model import Form, Model, model_of

MAGNIFIED = 2.0**16  # amplitudes are summed at this scale, where their squares are never subnormal, and slow


class Step(NamedTuple):
    """The numbers of one evaluation."""

    dt: Any
    scale: Any  # turns the transform's modes into amplitudes
    shift: Any = 0.0
    next_shift: Any = 0.0  # that with which G is remembered
    own: Any = 1.0  # the weight of the φ₁ term; at 0, G is not remembered either
    past: Any = 0.0  # the weight of the φ₂ term
    heat: Any = 0.0  # the temperature over the box's area or volume


def phi_functions(z: Vector) -> list[Vector]:
    """φ₁ = (eᶻ − 1)/z and φ₂ = (φ₁ − 1)/z, from eᶻ = 2ⁿ eʳ and the Taylor series at the small r."""
    inverse = z.like(1) / z

    def in_full() -> list[Vector]:
        bounded = z.choose("<", 80, z.at_least(-80), z.like(80))
        n, power = (bounded * (1 / math.log(2))).nearest_whole()
        r = bounded - n * math.log(2)
        second = _polynomial([r.like(1 / math.factorial(k)) for k in range(2, 14 if z.is_double else 8)], r)
        first = second * r + 1
        far = (power * (first * r) + (power - 1)) * inverse
        return [n.choose("==", 0, first, far), n.choose("==", 0, second, (far - 1) * inverse)]

    # Most modes decay so fast that eᶻ is lost beside 1. Both ways then give the same bits, so a mode's
    # step does not depend on which others share its vector.
    return z.unless_all_below(-40 if z.is_double else -20, in_full, [-inverse, (-inverse - 1) * inverse])


def _polynomial(terms: list[Vector], x: Vector) -> Vector:
    """Σ terms[n] xⁿ by Estrin's scheme, whose products need not wait for each other as Horner's do."""
    pairs = [high * x + low for low, high in zip(terms[::2], terms[1::2])]
    return _polynomial(pairs + terms[2 * len(pairs) :], x * x) if pairs else terms[0]


def _model(form: Form, numbers: list[Vector]) -> tuple[Model, Iterator[Vector]]:
    return model_of(form, rest := iter(numbers)), rest


def _dot(a: Complex, b: Complex) -> Vector:
    b = b * MAGNIFIED**2
    return a.real * b.real + a.imag * b.imag


def nonlinear(form: Form, numbers: list[Vector], psi: Vector) -> tuple[Vector, list[Vector]]:
    """ψ becomes V′(ψ)."""
    return _model(form, numbers)[0].nonlinear(psi), []


def step_factors(form: Form, numbers: list[Vector], k2: Vector) -> list[Vector]:
    """L, and the weights of the step's φ₁ and φ₂ terms."""
    model, rest = _model(form, numbers)
    step, linear = Step(*rest), model.linear(k2)
    rate = -step.dt * model.mobility(k2)
    first, second = phi_functions(rate * (linear + step.shift))
    return [linear, rate * first * step.own, rate * second * step.past]


def update(
    form: Form, numbers: list[Vector], factors: list[Vector], mode: Complex, state: list[Complex]
) -> tuple[list[Complex], list[Vector]]:
    """The step, for a state of ψ̂ and at second order G_before.

    Its terms are |ψ̂|², |change|², and μ · change.
    """
    step, psi, (linear, first, second) = Step(*_model(form, numbers)[1]), state[0], factors
    force = mode * step.scale
    potential = psi * linear + force
    change, memory = potential * first, []
    for before in state[1:]:
        change = change + (force - psi * step.shift - before) * second
        now = force - psi * step.next_shift
        memory = [Complex(*(step.own.choose("==", 0, old, new) for old, new in zip(before, now)))]
    psi = psi + change
    return [psi, *memory], [_dot(psi, psi), _dot(change, change), _dot(potential, change)]


def shaken_update(
    form: Form, numbers: list[Vector], factors: list[Vector], mode: Complex, state: list[Complex]
) -> tuple[list[Complex], list[Vector]]:
    """The first-order step with thermal noise, for a state of ψ̂ and this step's and the next one's kicks.

    It is ψ̂ ← ψ̂ − h μ + √(2 h T/A) (R + R_next)/2, with h = M dt φ₁. Sharing each kick between two steps
    (Leimkuhler and Matthews) gives a harmonic mode its exact variance at any stable dt.
    """
    step, (psi, kick, next_kick) = Step(*_model(form, numbers)[1]), state
    reach, potential = -factors[1], psi * factors[0] + mode * step.scale
    change = (kick + next_kick) * (0.5 * reach * step.heat).root() - potential * reach
    return [psi + change], [_dot(psi, psi), _dot(change, change), _dot(potential, change)]


def quadratic_energy(
    form: Form, numbers: list[Vector], k2: list[Vector], _: None, state: list[Complex]
) -> tuple[None, list[Vector]]:
    """Its term is L |ψ̂|²."""
    return None, [_model(form, numbers)[0].linear(k2[0]) * _dot(state[0], state[0])]


def local_energy(form: Form, numbers: list[Vector], psi: Vector) -> tuple[None, list[Vector]]:
    """Its terms are V, and the first four powers of V″."""
    model = _model(form, numbers)[0]
    return None, [model.potential(psi), *(model.stiffness(psi) ** power for power in range(1, 5))]
