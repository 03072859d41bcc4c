"""A SIMD vector of floats, whose arithmetic writes LLVM instructions. `tracing.py` makes kernels of them."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba
from llvmlite import binding, ir
from numba.core import cgutils

from ..core.errors import InputError

_builders: list[ir.IRBuilder] = []
_WORD = ir.IntType(32)


@functools.cache
def vector_bytes() -> int:
    """The width of this processor's vectors: 64 with AVX-512, 32 with AVX, and 16 anywhere else."""
    if asked := os.environ.get("HPCGRAIN_VECTOR_BYTES"):  # any width runs on any processor, if more slowly
        if asked not in ("16", "32", "64"):
            raise InputError(f"HPCGRAIN_VECTOR_BYTES is {asked!r}, but must be 16, 32 or 64")
        return int(asked)
    return _native_bytes()


@functools.cache
def _native_bytes() -> int:
    features = vars(numba.config)["CPU_FEATURES"]
    with contextlib.suppress(RuntimeError):
        features = binding.get_host_cpu_features().flatten() if features is None else features
    features = (features or "").split(",") if vars(numba.config)["ENABLE_AVX"] else []
    return 64 if "+avx512f" in features else 32 if "+avx" in features else 16


@contextlib.contextmanager
def tracing(builder: ir.IRBuilder) -> Iterator[None]:
    """Send instructions to `builder`. numba compiles one function at a time."""
    _builders.append(builder)
    try:
        yield
    finally:
        _builders.pop()


def emit() -> ir.IRBuilder:
    """Where the next instruction goes."""
    return _builders[-1]


class Vector:
    """One number in each lane. A sum with a product becomes a fused multiply-add, always in the same way."""

    def __init__(self, value: ir.Value, factors: "tuple[Vector, Vector] | None" = None) -> None:
        self.value, self._factors = value, factors
        self.is_double = isinstance(value.type.element, ir.DoubleType)

    def like(self, other: "Vector | float") -> "Vector":
        """A Python number as a constant vector of this type."""
        kind = self.value.type
        return other if isinstance(other, Vector) else Vector(kind([float(other)] * kind.count))

    def wide(self) -> "Vector":
        """In double precision."""
        kind = ir.VectorType(ir.DoubleType(), self.value.type.count)
        return self if self.is_double else Vector(emit().fpext(self.value, kind))

    def __add__(self, other: "Vector | float") -> "Vector":
        other = self.like(other)
        for product, term in ((self, other), (other, self)):
            if product._factors:
                return _call("fmuladd", *product._factors, term)
        return Vector(emit().fadd(self.value, other.value))

    def __sub__(self, other: "Vector | float") -> "Vector":
        return self + -self.like(other)

    def __rsub__(self, other: float) -> "Vector":
        return -self + other

    def __neg__(self) -> "Vector":
        return -self._factors[0] * self._factors[1] if self._factors else Vector(emit().fneg(self.value))

    def __abs__(self) -> "Vector":
        return _call("fabs", self)

    def __mul__(self, other: "Vector | float") -> "Vector":
        other = self.like(other)
        return Vector(emit().fmul(self.value, other.value), (self, other))

    def __truediv__(self, other: "Vector | float") -> "Vector":
        return Vector(emit().fdiv(self.value, self.like(other).value))

    def __pow__(self, exponent: int) -> "Vector":
        return self if exponent == 1 else self * self ** (exponent - 1)

    __radd__, __rmul__ = __add__, __mul__

    def choose(self, relation: str, other: "Vector | float", then: "Vector", otherwise: "Vector") -> "Vector":
        """`then` in the lanes where `self relation other` holds, and `otherwise` in the rest."""
        holds = emit().fcmp_ordered(relation, self.value, self.like(other).value)
        return Vector(emit().select(holds, then.value, otherwise.value))

    def unless_all_below(
        self, limit: float, costly: "Callable[[], list[Vector]]", cheap: "list[Vector]"
    ) -> "list[Vector]":
        """`costly()`, whose instructions are skipped for `cheap` if every lane is below `limit`."""
        builder, mask = emit(), ir.IntType(self.value.type.count)
        needed = builder.bitcast(builder.fcmp_unordered(">=", self.value, self.like(limit).value), mask)
        places = [cgutils.alloca_once_value(builder, vector.value) for vector in cheap]
        with builder.if_then(builder.icmp_unsigned("!=", needed, mask(0))):
            for place, vector in zip(places, costly()):
                builder.store(vector.value, place)
        return [Vector(builder.load(place)) for place in places]

    def at_least(self, other: "Vector | float") -> "Vector":
        """The larger of the two."""
        return self.choose(">", other, self, self.like(other))

    def sqrt(self) -> "Vector":
        """The square root."""
        return _call("sqrt", self)

    def exp(self) -> "Vector":
        """eˣ = 2ⁿ eʳ, with the Taylor series at the small r."""
        most = 700 if self.is_double else 85
        bounded = self.choose(">", most, self.like(most), self.choose("<", -most, self.like(-most), self))
        n, power = (bounded * (1 / math.log(2))).nearest_whole()
        terms = [self.like(1 / math.factorial(k)) for k in range(14 if self.is_double else 8)]
        return power * polynomial(terms, bounded - n * math.log(2))

    def log(self) -> "Vector":
        """From x = 2ⁿ m with m near 1, and the series in (m − 1)/(m + 1). NaN unless x is positive."""
        bits, size = (52, 64) if self.is_double else (23, 32)
        builder, whole = emit(), ir.VectorType(ir.IntType(size), self.value.type.count)
        own, least = (builder.bitcast(x.value, whole) for x in (self, self.like(0.5**0.5)))
        n = builder.ashr(builder.sub(own, least), places := whole([bits] * whole.count))
        m = Vector(builder.bitcast(builder.sub(own, builder.shl(n, places)), self.value.type))
        s, terms = (m - 1) / (m + 1), [self.like(2 / k) for k in range(1, 23 if self.is_double else 11, 2)]
        value = Vector(builder.sitofp(n, self.value.type)) * math.log(2) + s * polynomial(terms, s * s)
        return self.choose(">", 0, value, self.like(math.nan))

    def nearest_whole(self) -> "tuple[Vector, Vector]":
        """The nearest whole number n, and 2ⁿ, which must be within the range of floats."""
        bits, size, bias = (52, 64, 1023) if self.is_double else (23, 32, 127)
        # Beside this number, the last bit of a float is worth 1, so the sum ends in the exponent of 2ⁿ.
        marked = self + (large := 1.5 * 2**bits + bias)
        whole = ir.VectorType(ir.IntType(size), self.value.type.count)
        power = emit().shl(emit().bitcast(marked.value, whole), whole([bits] * whole.count))
        return marked - large, Vector(emit().bitcast(power, self.value.type))


def polynomial(terms: list[Vector], x: Vector) -> Vector:
    """Σ terms[n] xⁿ by Estrin's scheme, whose products need not wait for each other as Horner's do."""
    pairs = [high * x + low for low, high in zip(terms[::2], terms[1::2])]
    return polynomial(pairs + terms[2 * len(pairs) :], x * x) if pairs else terms[0]


def _call(name: str, *vectors: Vector) -> Vector:
    kind, bits = vectors[0].value.type, 64 if vectors[0].is_double else 32
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    function = cgutils.get_or_insert_function(emit().module, signature, f"llvm.{name}.v{kind.count}f{bits}")
    return Vector(emit().call(function, [vector.value for vector in vectors]))


def _shuffle(a: ir.Value, b: ir.Value, lanes: list[int]) -> Vector:
    return Vector(emit().shuffle_vector(a, b, ir.VectorType(_WORD, len(lanes))(lanes)))


def spread(number: ir.Value, lanes: int) -> Vector:
    """A number in every lane."""
    first = emit().insert_element(ir.VectorType(number.type, lanes)(ir.Undefined), number, _WORD(0))
    return _shuffle(first, first, [0] * lanes)


def transposed(rows: list[Vector]) -> list[Vector]:
    """The columns of a square of vectors: each round swaps one bit of the row with that of the lane."""
    n, rows = len(rows), list(rows)
    for bit in (1 << power for power in range(n.bit_length() - 1)):
        low = [n + lane - bit if lane & bit else lane for lane in range(n)]
        high = [n + lane if lane & bit else lane + bit for lane in range(n)]
        for row in (row for row in range(n) if not row & bit):
            a, b = rows[row].value, rows[row + bit].value
            rows[row], rows[row + bit] = _shuffle(a, b, low), _shuffle(a, b, high)
    return rows


class Complex(NamedTuple):
    """Complex numbers whose parts are apart: two vectors, or in a test two arrays."""

    real: Any
    imag: Any

    def __add__(self, other: Any) -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Any) -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> "Complex":
        if not isinstance(other, Complex):
            return Complex(self.real * other, self.imag * other)
        real = self.real * other.real - self.imag * other.imag
        return Complex(real, self.real * other.imag + self.imag * other.real)

    def conjugate(self) -> "Complex":
        """The mirror image in the real axis."""
        return Complex(self.real, -self.imag)

    def pinned(self) -> "Complex":
        """The same numbers, computed by this point of the program. It costs no instruction.

        AVX has only 16 registers. Left to itself, LLVM reorders a butterfly until half of it spills.
        """
        if _builders and _native_bytes() == vector_bytes() == 32:
            signature = ir.FunctionType(ir.VoidType(), [part.value.type for part in self])
            emit().asm(signature, "", "x,x", [part.value for part in self], side_effect=True)
        return self

    def turned(self, sign: int) -> "Complex":
        """Times `sign` · i."""
        return Complex(-self.imag, self.real) if sign > 0 else Complex(self.imag, -self.real)
