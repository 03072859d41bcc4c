"""One step of one mode, and the sums that watch over it: `Operation`s for the transform's passes.

With μ = L ψ̂ + F[V′(ψ)], a step is

    ψ̂ ← ψ̂ − M dt (φ₁(z) μ + φ₂(z) · dt/dt_before · (G − G_before)),    z = −M dt (L + shift).

L + shift is integrated exactly, and the rest, G = F[V′(ψ)] − shift·ψ̂, is extrapolated from the step before.
With several fields, L is a field's own, and G has its couplings to the others. Each mode's shift then grows
by the sizes of those. With no shift and no φ₂ this is the authors' step.
Computing φ₁ and φ₂ afresh is quicker than fetching them from memory, and makes a change of dt free.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..models.equations import Equations, Form
from ..spectral.vectors import Complex, Vector, polynomial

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
        second = polynomial([r.like(1 / math.factorial(k)) for k in range(2, 14 if z.is_double else 8)], r)
        first = second * r + 1
        far = (power * (first * r) + (power - 1)) * inverse
        return [n.choose("==", 0, first, far), n.choose("==", 0, second, (far - 1) * inverse)]

    # Most modes decay so fast that eᶻ is lost beside 1. Both ways then give the same bits, so a mode's
    # step does not depend on which others share its vector.
    return z.unless_all_below(-40 if z.is_double else -20, in_full, [-inverse, (-inverse - 1) * inverse])


class _Factors(NamedTuple):
    """Of one field at one mode."""

    first: Vector  # the weight of the φ₁ term
    second: Vector
    linear: list[Vector]  # its row of L
    outside: list[Vector]  # the real and the imaginary part of the external potential, if there is one

    def potential(self, psi: list[Complex], force: Complex) -> Complex:
        """μ."""
        total = force + Complex(*self.outside) if self.outside else force
        for mode, entry in zip(psi, self.linear):
            total = mode * entry + total
        return total


def _model(form: Form, numbers: list[Vector]) -> tuple[Equations, Iterator[Vector]]:
    return form[0].of(form[1], rest := iter(numbers)), rest


def _symbols(model: Equations, k2: Vector, tables: list[Complex]) -> tuple[list[list[Vector]], list[Vector]]:
    """For each field, its row of L followed by any external potential; and each field's M.

    The model's tables come in pairs, as real and imaginary parts. The external potentials follow them.
    """
    own = -(-model.table_count // 2)
    linear, mobilities = model.symbols(k2, [part for table in tables[:own] for part in table])
    return [[*row, *(tables[own + u] if tables[own:] else ())] for u, row in enumerate(linear)], mobilities


def _unpacked(factors: list[Vector], fields: int) -> list[_Factors]:
    size = len(factors) // fields
    rows = (factors[u * size : (u + 1) * size] for u in range(fields))
    return [_Factors(row[0], row[1], row[2 : 2 + fields], row[2 + fields :]) for row in rows]


def _shift(shift: Vector, row: list[Vector], own: int) -> Vector:
    """A mode's shift, which is none at first order."""
    total = sum((entry.at_least(-entry) for v, entry in enumerate(row) if v != own), shift)
    return shift.choose(">", 0, total, shift) if row[1:] else shift


def _dot(a: Complex, b: Complex) -> Vector:
    b = b * MAGNIFIED**2
    return a.real * b.real + a.imag * b.imag


def _totals(terms: list[list[Vector]]) -> list[Vector]:
    return [sum(each[1:], each[0]) for each in zip(*terms)]


def nonlinear(form: Form, numbers: list[Vector], psi: list[Vector]) -> tuple[list[Vector], list[Vector]]:
    """ψ becomes V′(ψ)."""
    return _model(form, numbers)[0].forces(psi), []


def step_factors(form: Form, numbers: list[Vector], k2: Vector, tables: list[Complex]) -> list[Vector]:
    """Each field's `_Factors`, in one list."""
    model, rest = _model(form, numbers)
    step, factors = Step(*rest), []
    for u, (row, mobility) in enumerate(zip(*_symbols(model, k2, tables))):
        rate = -step.dt * mobility
        first, second = phi_functions(rate * (row[u] + _shift(step.shift, row[: model.fields], u)))
        factors += [rate * first * step.own, rate * second * step.past, *row]
    return factors


def update(
    form: Form, numbers: list[Vector], factors: list[Vector], modes: list[Complex], state: list[Complex]
) -> tuple[list[Complex], list[Vector]]:
    """The step, for a state of each field's ψ̂, and then at second order of each one's G_before.

    Its terms are |ψ̂|², |change|², and μ · change.
    """
    step, psi, before = Step(*_model(form, numbers)[1]), state[: len(modes)], state[len(modes) :]
    new, memory, terms = [], [], []
    for u, own in enumerate(_unpacked(factors, len(modes))):
        force = modes[u] * step.scale
        potential = own.potential(psi, force)
        change = potential * own.first
        if before:
            force = sum((psi[v] * entry for v, entry in enumerate(own.linear) if v != u), force)
            change = change + (force - psi[u] * _shift(step.shift, own.linear, u) - before[u]) * own.second
            now = force - psi[u] * _shift(step.next_shift, own.linear, u)
            memory.append(Complex(*(step.own.choose("==", 0, old, x) for old, x in zip(before[u], now))))
        new.append(psi[u] + change)
        terms.append([_dot(new[u], new[u]), _dot(change, change), _dot(potential, change)])
    return new + memory, _totals(terms)


def shaken_update(
    form: Form, numbers: list[Vector], factors: list[Vector], modes: list[Complex], state: list[Complex]
) -> tuple[list[Complex], list[Vector]]:
    """The first-order step with thermal noise, for a state of ψ̂ and this step's and the next one's kicks.

    It is ψ̂ ← ψ̂ − h μ + √(2 h T/A) (R + R_next)/2, with h = M dt φ₁. Sharing each kick between two steps
    (Leimkuhler and Matthews) gives a harmonic mode its exact variance at any stable dt.
    """
    step, fields, new, terms = Step(*_model(form, numbers)[1]), len(modes), [], []
    for u, own in enumerate(_unpacked(factors, fields)):
        psi, kick, next_kick = state[u::fields]
        reach, potential = -own.first, own.potential(state[:fields], modes[u] * step.scale)
        change = (kick + next_kick) * (0.5 * reach * step.heat).sqrt() - potential * reach
        new.append(psi + change)
        terms.append([_dot(psi, psi), _dot(change, change), _dot(potential, change)])
    return new, _totals(terms)


def energy_factors(form: Form, numbers: list[Vector], k2: Vector, tables: list[Complex]) -> list[Vector]:
    """Each field's `_Factors`, of which the two weights are not used."""
    return [x for row in _symbols(_model(form, numbers)[0], k2, tables)[0] for x in (k2, k2, *row)]


def quadratic_energy(
    form: Form, numbers: list[Vector], factors: list[Vector], _: list[Complex], psi: list[Complex]
) -> tuple[None, list[Vector]]:
    """Its term is ψ̂ L ψ̂ + 2 U ψ̂."""
    terms = []
    for mode, own in zip(psi, _unpacked(factors, len(psi))):
        terms += [[entry * _dot(mode, other)] for entry, other in zip(own.linear, psi)]
        terms += [[_dot(mode, Complex(*own.outside)) * 2]] if own.outside else []
    return None, _totals(terms)


def local_energy(form: Form, numbers: list[Vector], psi: list[Vector]) -> tuple[None, list[Vector]]:
    """Its terms are V, and the first four powers of V″."""
    potential, stiffness = _model(form, numbers)[0].local(psi)
    return None, [potential, *(stiffness**power for power in range(1, 5))]
