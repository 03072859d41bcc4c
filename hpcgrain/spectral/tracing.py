"""Kernels that are written as plain Python, which runs once, at compile time.

Its arguments are then `Memory` and `Index` objects, and each operation on them, or on a `Vector`, writes one
LLVM instruction. Python's own loops and lists unroll. `loop` and `when` are what is left for run time.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Hashable, Iterator
from typing import Any, Generic, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ..core.jit import kernel
from ..core.kernel_cache import address_of
from .vectors import Vector, emit, spread, tracing, transposed

CACHE_LINE = 64  # bytes
_WORD, _LONG = ir.IntType(32), ir.IntType(64)


class Index:
    """A whole number that is known at run time."""

    def __init__(self, value: "Index | int | ir.Value") -> None:
        self.value: ir.Value = _LONG(value) if isinstance(value, int) else getattr(value, "value", value)

    def __add__(self, other: "Index | int") -> "Index":
        return Index(emit().add(self.value, Index(other).value))

    def __sub__(self, other: "Index | int") -> "Index":
        return Index(emit().sub(self.value, Index(other).value))

    def __mul__(self, other: "Index | int") -> "Index":
        return Index(emit().mul(self.value, Index(other).value))

    def __floordiv__(self, other: "Index | int") -> "Index":
        return Index(emit().udiv(self.value, Index(other).value))

    __radd__, __rmul__ = __add__, __mul__

    def at_most(self, other: "Index") -> "Index":
        """The smaller of the two."""
        return Index(emit().select(self.test("<", other), self.value, other.value))

    def spread(self, like: Vector) -> Vector:
        """As a float in every lane."""
        return spread(emit().sitofp(self.value, like.value.type.element), like.value.type.count)

    def test(self, relation: str, other: "Index | int") -> ir.Value:
        """A condition for `when`, such as `index.test("<", 3)`."""
        return emit().icmp_signed(relation, self.value, Index(other).value)

    def call(self, *arguments: "Memory | Index") -> None:
        """Run the `routine` that has this address."""
        together = cgutils.make_anonymous_struct(emit(), [x.value for x in arguments])
        kind = ir.FunctionType(ir.VoidType(), [together.type])
        emit().call(emit().inttoptr(self.value, kind.as_pointer()), [together])


class Memory:
    """A contiguous array, addressed as if it were flat. Nothing checks its bounds."""

    def __init__(self, data: ir.Value, size: ir.Value, lanes: int) -> None:
        self.value, self.size, self.lanes = data, Index(size), lanes

    @property
    def vector_bytes(self) -> int:
        """The size of what `load` gives."""
        return self.lanes * (8 if isinstance(self.value.type.pointee, ir.DoubleType) else 4)

    def _address(self, at: Index | int, kind: ir.Type | None = None) -> ir.Value:
        address = emit().gep(self.value, [Index(at).value])
        return emit().bitcast(address, kind.as_pointer()) if kind else address

    def beyond(self, at: Index) -> "Memory":
        """The part from `at` on."""
        return Memory(self._address(at), (self.size - at).value, self.lanes)

    def singly(self) -> "Memory":
        """The same memory, whose vectors have one lane."""
        return Memory(self.value, self.size.value, 1)

    def __getitem__(self, at: Index | int) -> Index:
        """An entry of an int64 table."""
        return Index(emit().load(self._address(at)))

    def load(self, at: Index | int) -> Vector:
        """The numbers from `at` on, one in each lane."""
        kind = ir.VectorType(self.value.type.pointee, self.lanes)
        return Vector(emit().load(self._address(at, kind), align=4))

    def spread(self, at: Index | int) -> Vector:
        """The number at `at`, in every lane."""
        return spread(emit().load(self._address(at)), self.lanes)

    def rows(self, places: Vector, width: int) -> tuple[list[Vector], Vector]:
        """Of a table of this `width`: in each lane, the row that its place lies in, and how far into that.

        A vector's worth of numbers must follow the table.
        """
        whole = emit().fptosi(places.value, ir.VectorType(_WORD, self.lanes))
        starts = [
            Index(emit().sext(emit().extract_element(whole, _WORD(n)), _LONG)) for n in range(self.lanes)
        ]
        squares = ([self.load(start * width + at) for start in starts] for at in range(0, width, self.lanes))
        columns = [column for square in squares for column in transposed(square)]
        return columns[:width], places - Vector(emit().sitofp(whole, places.value.type))

    def store(self, at: Index | int, vector: Vector) -> None:
        """The reverse of `load`."""
        emit().store(vector.value, self._address(at, vector.value.type), align=4)

    def prefetch(self, at: Index | int, count: int = 1) -> None:
        """Ask for the cache lines of `count` numbers that will be needed soon. It never faults."""
        for offset in range(0, count, CACHE_LINE * self.lanes // self.vector_bytes):
            address = self._address(Index(at) + offset, ir.IntType(8))
            kind = ir.FunctionType(ir.VoidType(), [address.type, _WORD, _WORD, _WORD])
            hint = emit().module.declare_intrinsic("llvm.prefetch", [address.type], kind)
            emit().call(hint, [address, _WORD(0), _WORD(3), _WORD(1)])  # to read, into the first cache


Value = TypeVar("Value", Index, Vector)


class Variable(Generic[Value]):
    """A whole number or a vector that changes at run time."""

    def __init__(self, first: Value) -> None:
        self._kind: type[Value] = type(first)
        self._place = cgutils.alloca_once_value(emit(), first.value)

    def get(self) -> Value:
        """Its present value."""
        return self._kind(emit().load(self._place))

    def set(self, new: Value) -> None:
        """Give it another."""
        emit().store(new.value, self._place)


def loop(stop: Index | int, start: Index | int = 0) -> Iterator[Index]:
    """`for i in loop(n)` is a loop at run time."""
    with cgutils.for_range(emit(), Index(stop).value, Index(start).value) as counter:
        yield Index(counter.index)


@contextlib.contextmanager
def when(condition: ir.Value) -> Iterator[None]:
    """`with when(condition)` is an `if` at run time."""
    with emit().if_then(condition):
        yield


def _align_stack(builder: ir.IRBuilder) -> None:
    """A spilled vector that straddles two pages halves a kernel's speed, in the runs where it happens."""
    with builder.goto_entry_block():
        place = builder.alloca(_WORD)
        place.align = CACHE_LINE
        builder.asm(ir.FunctionType(ir.VoidType(), [place.type]), "", "r", [place], side_effect=True)


@functools.cache
def traced(body: Callable[..., None], lanes: int, *constants: Hashable) -> Callable[..., None]:
    """The kernel `body(*constants, *arguments)`, on contiguous arrays, integers, and tuples of those."""

    @intrinsic
    def instructions(_: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
            def wrapped(kind: Any, value: ir.Value) -> Any:
                if isinstance(kind, numba.types.Tuple | numba.types.UniTuple):
                    return list(map(wrapped, kind.types, cgutils.unpack_tuple(builder, value)))
                if isinstance(kind, numba.types.CPointer):
                    return Memory(value, _LONG(0), lanes)
                if not isinstance(kind, numba.types.Array):
                    return Index(context.cast(builder, value, kind, numba.int64))
                assert kind.layout == "C"
                array = context.make_array(kind)(context, builder, value)
                return Memory(array.data, array.nitems, lanes)

            _align_stack(builder)
            with tracing(builder):
                body(*constants, *wrapped(signature.args[0], values[0]))

        return numba.void(arguments), generate

    def run(*arguments: Any) -> None:
        instructions(arguments)  # type: ignore[call-arg]

    # Cached kernels that shared a name could take each other's place when they are linked.
    variant = hashlib.sha256(repr((lanes, constants)).encode()).hexdigest()[:8]
    run.__name__, run.__qualname__ = body.__name__, f"{body.__name__}_{variant}"
    return kernel(run, _nrt=False, no_cfunc_wrapper=False)


@functools.cache
def routine(body: Callable[..., None], lanes: int, constant: Hashable, *kinds: Any) -> int:
    """The address of a kernel that others can `call`, and so need not compile again as a part of themselves.

    Its arguments are of these `kinds`: `int`, or the dtype of a memory, which comes without its size.
    """
    types = [numba.int64 if x is int else numba.types.CPointer(numba.from_dtype(x)) for x in kinds]
    return address_of(traced(body, lanes, constant), (numba.types.Tuple(types),))
