"""A model's tables as curves over k², for a box that changes at every step and would outdate any table."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from .custom import Traced
from .equations import Equations, Form, Symbols

_PIECES = 2048  # each a cubic. A peak of XPFC that is 0.1 wide is then right to about 1e-7
_NODES = np.linspace(0, 1, 4)  # through which a piece passes
_SPARE = 16  # numbers: the widest vector's


class Curved(Traced):
    """What a kernel sees of such a model. It looks up L and M by each mode's k²."""

    curves: Any  # a `Memory`
    pieces: Any  # in one unit of k²

    def symbols(self, k2: Any, tables: Sequence[Any]) -> Symbols:
        if k2 is not None:
            terms, x = self.curves.rows((k2 * self.pieces).at_least(0), 4 * self._count)
            tables = [
                ((terms[n + 3] * x + terms[n + 2]) * x + terms[n + 1]) * x + terms[n]
                for n in range(0, len(terms), 4)
            ]
        return super().symbols(k2, tables)

    @classmethod
    def of(cls, form: Any, numbers: Iterator[Any]) -> Self:
        curves, model = next(numbers), super().of(form, numbers)
        model.curves, model.pieces, model.table_count = curves, next(numbers), 0
        return model


@functools.lru_cache(4)
def curves_of(model: Equations, reach: float) -> tuple[Form, list[float], np.ndarray]:
    """The form and the numbers of a `Curved` that stands for a model up to k² = `reach`, and its curves."""
    values = np.array(model.tabulate((np.arange(_PIECES)[:, None] + _NODES) * (reach / _PIECES)))
    terms = np.einsum("pn,tin->itp", np.linalg.inv(np.vander(_NODES, increasing=True)).round(9), values)
    return (Curved, model.form()[1]), [*model.numbers(), _PIECES / reach], np.pad(terms.ravel(), (0, _SPARE))
