"""A script's own arrays, as the density, the external potential or a strain of an evolution."""

import math
from typing import Any

import numpy as np

from ..core.console import say
from ..core.errors import InputError
from ..settings.changes import refitted
from .evolution import Evolution, stacked

_LOST = 1e-4  # the share of an array's variance that the band may drop without a word


def density(evolution: Evolution) -> np.ndarray:
    """This rank's block. It needs no other rank."""
    return stacked([evolution.psi(u) for u in range(evolution.stepper.model.fields)])


def set_density(evolution: Evolution, values: Any) -> None:
    """Collective. Nothing changes if it is refused."""
    s, team, blocks = evolution.settings, evolution.team, _blocks(evolution, values, "psi")
    with np.errstate(all="ignore"):
        if team.any(not np.isfinite(s.equations.local(list(blocks))[0]).all()):
            raise InputError("the model's potential gives NaN or infinity for this psi")
    means = [round(mean, 12) for mean in _means(evolution, blocks)]
    fitted = refitted(s, s.given() | {"mean_density": means})
    if s is evolution.original:  # a new density is no change of the model
        evolution.original = fitted
    evolution.change(fitted, _spectra(evolution, blocks, "psi"))


def external(evolution: Evolution) -> np.ndarray | None:
    """This rank's block, if there is one. Collective."""
    stepper, spare, blocks = evolution.stepper, None, []
    for u in range(stepper.model.fields * stepper.is_exposed):
        spare = spare or evolution.transform.twin()
        spare.load(stepper.external(u))
        blocks.append(spare.backward())
    return stacked(blocks) if blocks else None


def set_external(evolution: Evolution, values: Any) -> None:
    """Collective."""
    name = "the external potential"
    spectra = None if values is None else _spectra(evolution, _blocks(evolution, values, name), name)
    evolution.change(evolution.settings)
    evolution.stepper.expose(spectra)


def deform(evolution: Evolution, strain: Any) -> None:
    """Collective. Nothing changes if it is refused."""
    n = len(evolution.settings.size)
    with evolution.team.together():
        try:
            matrix = np.asarray(strain).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            matrix = np.empty(0)
        if matrix.shape != (n, n) or not np.isfinite(matrix).all():
            raise InputError(f"the strain must be a {n} × {n} matrix of numbers, not {strain!r:.80}")
        if np.linalg.det(np.eye(n) + matrix) <= 0:
            raise InputError("this strain would flatten the box, or turn it inside out")
    evolution.deform(evolution.team.broadcast(matrix))


def _blocks(evolution: Evolution, values: Any, name: str) -> np.ndarray:
    """This rank's part of the whole or of a block, as `[field, ...]`."""
    domain, count = evolution.domain, evolution.stepper.model.fields
    whole, own = ((count,) * (count > 1) + shape for shape in (domain.shape, domain.block_shape))
    with evolution.team.together():
        try:
            array = np.asarray(values)
        except ValueError:
            raise InputError(f"{name} has rows of unequal length") from None
        if array.shape not in (whole, own) or array.dtype.kind not in "fiub":
            wanted = " or ".join(map(str, dict.fromkeys((whole, own))))
            raise InputError(
                f"{name} must be real and of shape {wanted}, not {array.dtype} of shape {array.shape}"
            )
        array = array.reshape(count, *array.shape[count > 1 :]).astype(float, copy=False)
        array = array if array.shape[1:] == domain.block_shape else array[:, *domain.block]
        if not np.isfinite(array).all():
            raise InputError(f"{name} has NaN or infinite values")
    return array


def _means(evolution: Evolution, blocks: np.ndarray) -> list[float]:
    return list(evolution.domain.means(blocks.sum(axis=-1).reshape(len(blocks), -1).T))


def _spectra(evolution: Evolution, blocks: np.ndarray, name: str) -> np.ndarray:
    transform, s = evolution.transform, evolution.settings
    spectra = np.stack([transform.forward(np.ascontiguousarray(block, transform.real)) for block in blocks])
    columns = (np.abs(spectra) ** 2).sum(axis=(0, -1), dtype=float).ravel()
    kept, power = evolution.team.exact_sum(columns * transform.copies()), sum(_means(evolution, blocks**2))
    variance = power - math.fsum(mean**2 for mean in _means(evolution, blocks))
    if power - kept > _LOST * variance + 1e-6 * power:
        say(f"warning: {name} loses its waves past cutoff = {s.cutoff:g}: give cutoff=0 to keep them")
    return spectra
