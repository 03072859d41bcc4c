"""A user's potential as a formula, which can be differentiated, and evaluated on arrays or on vectors.

The function is called once, with a `Symbol` for each field and number. A *term* is what its arithmetic
records: a float, or a tuple of an operation's name and its arguments.
"""

import functools
import numbers
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from ..core.errors import InputError

Term = Any
_ALLOWED = "use only +, -, *, /, **, and NumPy's log, exp and sqrt"


def _add(a: Term, b: Term) -> Term:
    if isinstance(a, float) and isinstance(b, float):
        return a + b
    return b if a == 0 else a if b == 0 else ("add", a, b)


def _multiply(a: Term, b: Term) -> Term:
    if isinstance(a, float) and isinstance(b, float):
        return a * b
    return 0.0 if 0 in (a, b) else b if a == 1 else a if b == 1 else ("multiply", a, b)


def _power(a: Term, b: Term) -> Term:
    if isinstance(a, float) and isinstance(b, float):
        return float(np.power(a, b))
    if not (isinstance(b, float) and b.is_integer()):
        return ("sqrt", a) if b == 0.5 else ("exp", _multiply(b, ("log", a)))
    if b < 0:
        return "inverse", _power(a, -b)
    return 1.0 if b == 0 else a if b == 1 else _multiply(_power(a, b // 2), _power(a, b - b // 2))


_UFUNCS = {
    "add": _add,
    "subtract": lambda a, b: _add(a, _multiply(-1.0, b)),
    "multiply": _multiply,
    "divide": lambda a, b: _multiply(a, _power(b, -1.0)),
    "negative": lambda a: _multiply(-1.0, a),
    "positive": lambda a: a,
    "power": _power,
    "square": lambda a: _multiply(a, a),
    "sqrt": lambda a: ("sqrt", a),
    "exp": lambda a: ("exp", a),
    "log": lambda a: ("log", a),
    "log1p": lambda a: ("log", _add(1.0, a)),
    "expm1": lambda a: _add(("exp", a), -1.0),
}


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """It stands for a value, and records what is done to it."""

    def __init__(self, term: Term) -> None:
        self.term = term

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None) -> "Symbol":
        if method != "__call__" or ufunc.__name__ not in _UFUNCS:
            _refuse(ufunc.__name__)
        return Symbol(_UFUNCS[ufunc.__name__](*map(term_of, inputs)))  # type: ignore[operator]

    def __array_function__(self, function: Any, *_: Any) -> NoReturn:
        _refuse(function.__name__)

    def __bool__(self) -> NoReturn:
        _refuse("a condition")

    def __float__(self) -> NoReturn:
        _refuse("a function that needs a plain number, such as one of the module math")


def _refuse(what: str) -> NoReturn:
    raise InputError(f"the model's potential uses {what}, which cannot be compiled: {_ALLOWED}")


def term_of(value: Any) -> Term:
    """The term of a symbol or of a number."""
    if isinstance(value, Symbol):
        return value.term
    if not isinstance(value, numbers.Real):
        raise InputError(
            f"the model's potential must compute one real number, but has a {type(value).__name__}"
        )
    return float(value)


@functools.lru_cache(4096)
def derivative(term: Term, field: int) -> Term:
    """With respect to the field with this number."""
    if isinstance(term, float) or term[0] in ("field", "number"):
        return float(term == ("field", field))
    name, a, *rest = term
    inner = derivative(a, field)
    if name == "add":
        return _add(inner, derivative(rest[0], field))
    if name == "multiply" and a == rest[0]:
        return _multiply(_multiply(2.0, a), inner)
    if name == "multiply":
        return _add(_multiply(inner, rest[0]), _multiply(a, derivative(rest[0], field)))
    outer = {
        "inverse": _multiply(-1.0, _multiply(term, term)),
        "sqrt": _multiply(0.5, ("inverse", term)),
        "exp": term,
        "log": ("inverse", a),
    }
    return _multiply(outer[name], inner)


def evaluate(terms: Sequence[Term], fields: Sequence[Any], values: Sequence[Any]) -> list[Any]:
    """The terms, for these fields and `values` of the numbers. Fields are arrays, or a kernel's vectors."""
    like = getattr(fields[0], "like", None)

    @functools.cache
    def value(term: Term) -> Any:
        if isinstance(term, float):
            return like(term) if like else np.full(np.shape(fields[0]), term)
        name, *arguments = term
        if name in ("field", "number"):
            return (fields if name == "field" else values)[arguments[0]]
        a, *b = map(value, arguments)
        if name in ("add", "multiply", "inverse"):
            return a + b[0] if name == "add" else a * b[0] if b else value(1.0) / a
        return getattr(a, name)() if like else getattr(np, name)(a)

    return list(map(value, terms))
