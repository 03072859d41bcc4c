"""A model that is given as functions: L and M are tabulated, and V is recorded as a formula."""

import contextlib
import copy
import hashlib
import inspect
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np

from ..core.errors import InputError, did_you_mean
from .equations import Equations, Form, Symbols
from .terms import Symbol, Term, derivative, evaluate, term_of

_MOST_FIELDS = 8
_PROBES = np.geomspace(1e-2, 1e2, 4001)  # the wave numbers among which rings are sought


class Traced(Equations):
    """The part of such a model that a kernel sees. Its tables are L's upper triangle, and then each M."""

    def __init__(self, fields: int, potential: Term, values: Sequence[Any]) -> None:
        self.fields, self._potential, self._values = fields, potential, list(values)
        self._pairs = list(itertools.combinations_with_replacement(range(fields), 2))
        self.table_count = self._count = len(self._pairs) + fields

    def symbols(self, k2: Any, tables: Sequence[Any]) -> Symbols:
        upper, fields = dict(zip(self._pairs, tables)), range(self.fields)
        rows = [[upper[min(u, v), max(u, v)] for v in fields] for u in fields]
        return rows, list(tables[len(upper) : self._count])

    def forces(self, psi: Sequence[Any]) -> list[Any]:
        return evaluate([derivative(self._potential, u) for u in range(self.fields)], psi, self._values)

    def local(self, psi: Sequence[Any]) -> tuple[Any, Any]:
        second = [derivative(derivative(self._potential, u), v) for u, v in self._pairs]
        potential, *entries = evaluate([self._potential, *second], psi, self._values)
        larger = getattr(type(psi[0]), "at_least", np.maximum)
        rows = self.symbols(None, entries)[0]
        # Gershgorin's circles
        bound, *others = (
            sum((larger(x, -x) for x in row[:u] + row[u + 1 :]), row[u]) for u, row in enumerate(rows)
        )
        for other in others:
            bound = larger(bound, other)
        return potential, bound

    def softest(self) -> tuple[float, float]:
        raise NotImplementedError("a kernel has only the tables")

    def numbers(self) -> list[float]:
        return self._values

    def form(self) -> Form:
        return Traced, (self.fields, self._potential, len(self._values))

    @classmethod
    def of(cls, form: Any, numbers: Iterator[Any]) -> Self:
        fields, potential, count = form
        return cls(fields, potential, [next(numbers) for _ in range(count)])


class Custom(Traced):
    """`hpcgrain.Model` describes the arguments. Making one refuses functions that cannot be used."""

    def __init__(
        self,
        linear: Callable[..., Any],
        potential: Callable[..., Any],
        conserved: bool | Sequence[bool] = True,
        mobility: Any = None,
        named: Mapping[str, Any] | None = None,
    ) -> None:
        self._functions = {"linear": linear, "potential": potential}
        if mobility is not None:
            self._functions["mobility"] = mobility if callable(mobility) else lambda _: mobility
        self._takes = {role: _parameters(role, function) for role, function in self._functions.items()}
        self.named = _named_numbers(self._takes, named or {})
        fields = [name for name in self._takes["potential"] if name not in self.named]
        if not 1 <= len(fields) <= _MOST_FIELDS:
            raise InputError(
                f"the model's potential must take 1 to {_MOST_FIELDS} fields, and not {len(fields)}"
            )
        numbers = {name: Symbol(("number", n)) for n, name in enumerate(self.named)}
        term = term_of(self._call("potential", [Symbol(("field", u)) for u in range(len(fields))], numbers))
        super().__init__(len(fields), term, list(self.named.values()))
        self.conserved = [bool(flag) for flag in self._each("conserved", conserved)]
        self._check()
        self.settings: dict[str, Any] = {}  # the defaults that it brings
        self.identity = self._checksum()  # with the numbers that it was made with

    def changed(self, numbers: Mapping[str, Any]) -> "Custom":
        """The same functions with other values of some of their numbers."""
        for name in numbers.keys() - self.named.keys():
            known = ", ".join(self.named) or "none: give them as keywords of its functions"
            raise InputError(
                f"the model has no number {name!r}{did_you_mean(name, self.named)}. It has {known}"
            )
        other = copy.copy(self)
        other.named = self.named | {name: _number(name, value) for name, value in numbers.items()}
        other._values = list(other.named.values())  # noqa: SLF001
        other._check()  # noqa: SLF001
        return other

    def _call(self, role: str, arguments: list[Any], numbers: Mapping[str, Any]) -> Any:
        own = {name: value for name, value in numbers.items() if name in self._takes[role]}
        try:
            with np.errstate(all="ignore"):
                return self._functions[role](*arguments, **own)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"the model's {role} fails with {type(error).__name__}: {error}") from None

    def _each(self, role: str, values: Any) -> list[Any]:
        """One of the values for each field, or the same for all."""
        if not isinstance(values, list | tuple):
            return [values] * self.fields
        if len(values) != self.fields:
            raise InputError(f"the model's {role} has {len(values)} entries, for {self.fields} fields")
        return list(values)

    def tabulate(self, k2: Any) -> list[Any]:
        k, n = np.sqrt(np.ravel(k2)), self.fields
        rows = self._call("linear", [k], self.named)
        rows = [[rows]] if n == 1 and np.ndim(rows) < 2 else rows
        with contextlib.suppress(TypeError):
            rows = [[_checked("linear", entry, k) for entry in row] for row in rows]
        if (
            not isinstance(rows, list)
            or [len(row) if isinstance(row, list) else 0 for row in rows] != [n] * n
        ):
            raise InputError(
                f"the model's potential takes {n} fields, so its linear must give {n} rows of {n}"
            )
        for u, v in self._pairs:
            if u != v and not np.allclose(rows[u][v], rows[v][u], rtol=1e-12, atol=1e-14):
                raise InputError(f"the model's linear is not symmetric: [{u}][{v}] differs from [{v}][{u}]")
        factors = self._call("mobility", [k], self.named) if "mobility" in self._functions else 1.0
        mobilities = [_checked("mobility", factor, k) for factor in self._each("mobility", factors)]
        if any((mobility < 0).any() for mobility in mobilities):
            raise InputError("the model's mobility is negative")
        mobilities = [x * np.ravel(k2) if kept else x for x, kept in zip(mobilities, self.conserved)]
        return [table.reshape(np.shape(k2)) for table in (*(rows[u][v] for u, v in self._pairs), *mobilities)]

    def _own_linear(self, k: np.ndarray) -> np.ndarray:
        """The least of the fields' own L."""
        return np.min([row[u] for u, row in enumerate(self.symbols_at(k * k)[0])], axis=0)

    def rings(self) -> list[float]:
        """The wave numbers at which L has a dip, from the lowest up; 1 if it has none."""
        linear, found = self._own_linear(_PROBES), []
        dips = np.flatnonzero((linear[1:-1] < linear[:-2]) & (linear[1:-1] <= linear[2:])) + 1
        # A dip that is under half as deep as the deepest, counted from k = 0, carries no wave of its own.
        for dip in dips[
            linear[dips] <= max(linear[0] + linear.min(), 2 * linear[dips].min(initial=np.inf)) / 2
        ]:
            k = np.linspace(_PROBES[dip - 1], _PROBES[dip + 1], 2001)
            found.append(float(f"{k[self._own_linear(k).argmin()]:.6g}"))
        return found or [1.0]

    def softest(self) -> tuple[float, float]:
        rings = self.rings()
        return rings[0] ** 2, float(self._own_linear(np.r_[rings, _PROBES]).min())

    def _check(self) -> None:
        """Refuse a free energy that falls without end, for short waves or for large densities."""
        if self._own_linear(_PROBES).argmin() == len(_PROBES) - 1 and self._own_linear(_PROBES[-1:]) < 0:
            raise InputError("the model is not bounded below: its linear keeps falling as k grows")
        ways = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=self.fields))).T
        with np.errstate(all="ignore"):
            near, far = (
                self.local(list(size * ways))[0] + self.softest()[1] * size**2 * (ways**2).sum(0) / 2
                for size in (1e3, 1e4)
            )
        if ((far < near) & (near < -1)).any():  # NaN lies outside a logarithm's range, which ψ never reaches
            raise InputError(
                "the model is not bounded below: its potential does not outgrow ψ L ψ / 2 at large ψ"
            )

    def _checksum(self) -> str:
        """A checksum of its values at some wave numbers and densities, which no change of spelling alters."""
        densities = list(np.random.RandomState(0).uniform(-2, 2, (self.fields, 64)))
        with np.errstate(all="ignore"):
            values = np.concatenate([*self.tabulate(_PROBES[::25] ** 2), *self.forces(densities)])
        return hashlib.sha256(" ".join(f"{x:.6e}" for x in values.round(12) + 0.0).encode()).hexdigest()[:16]


def _parameters(role: str, function: Any) -> dict[str, Any]:
    """A function's arguments and their defaults, without those whose default is no number."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError(f"the model's {role} must be a Python function, not {function!r}") from None
    if any(x.kind == x.VAR_POSITIONAL for x in found):
        raise InputError(f"the model's {role} must name each of its arguments, with no * before any")
    defaults = {x.name: x.default for x in found if x.kind != x.VAR_KEYWORD}
    is_number = {name: isinstance(x, Real) and not isinstance(x, bool) for name, x in defaults.items()}
    return {name: x for name, x in defaults.items() if x is inspect.Parameter.empty or is_number[name]}


def _named_numbers(takes: Mapping[str, Mapping[str, Any]], given: Mapping[str, Any]) -> dict[str, float]:
    names, named = {name for own in takes.values() for name in own}, dict[str, Any]()
    for name in given.keys() - names:
        raise InputError(f"none of the model's functions takes {name!r}{did_you_mean(name, names)}")
    for own in takes.values():
        for name, default in own.items():
            if (
                default is not inspect.Parameter.empty
                and name not in given
                and named.setdefault(name, default) != default
            ):
                raise InputError(
                    f"the model's functions have two values of {name}: {named[name]} and {default}"
                )
    named |= given
    for role, own in takes.items():
        if role != "potential" and len(free := [name for name in own if name not in named]) != 1:
            raise InputError(f"the model's {role} takes k and numbers that have a value, but has {free}")
    return {name: _number(name, value) for name, value in sorted(named.items())}


def _number(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"the model's {name} is {value!r}, but must be a number")
    return float(value)


def _checked(role: str, values: Any, k: np.ndarray) -> np.ndarray:
    """Real, finite values, one for each k."""
    try:
        values = np.asarray(values)
        values = np.broadcast_to(values, k.shape).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        found = (
            f"{values.dtype} of shape {values.shape}" if isinstance(values, np.ndarray) else "a ragged list"
        )
        raise InputError(
            f"the model's {role} must give a real number for each k, but for {len(k)} gives {found}"
        ) from None
    if not np.isfinite(values).all():
        wrong = np.flatnonzero(~np.isfinite(values))[0]
        found = "NaN" if np.isnan(values[wrong]) else "infinity"
        raise InputError(f"the model's {role} gives {found} at k = {k[wrong]:.4g}")
    return values
