"""From relaxed boxes to the energy of a tilt boundary: the paper's appendix on grain boundary energy."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.lattices import GRAPHENE_ANGSTROM, Preset
from ..pfc.bicrystal.relax import Reference, Relaxed, boundary_energy

TERMS = ("f_eq", "energy", "phason_energy", "junction_energy")  # the paper's f_eq, γ, γ* and f_p


def fit_formation_energy(width: np.ndarray, height: np.ndarray, total: np.ndarray) -> dict[str, float]:
    """Fit F = f_eq S + 2γ L∥ + γ* L⊥ + 2 f_p by least squares. Errors are one sigma, from the scatter.

    Each height misfits the quasicrystal in its own way, which strains the grains all across the box. So γ and
    f_p come from a fit in which each height has its own cost per unit of L⊥, in place of f_eq L∥ + γ*.
    Everything is NaN if the boxes are too few to give both values and errors.
    """
    boundaries = [2 * height, np.full(len(total), 2.0)]
    energy, junction = _least_squares(
        [*boundaries, *(width * (height == h) for h in np.unique(height))], total
    )[:2]
    bulk, phason = _least_squares([width * height, width, *boundaries], total)[:2]
    fit: dict[str, float] = {}
    for name, (value, error) in zip(TERMS, (bulk, energy, phason, junction)):
        fit |= {name: value, f"{name}_error": error}
    return fit


def _least_squares(columns: list[np.ndarray], total: np.ndarray) -> list[tuple[float, float]]:
    """The factor of each column, and its error."""
    design = np.column_stack(columns)
    norms = np.linalg.norm(design, axis=0)
    # Widths that differ only by their relaxation, some 1%, do not tell the terms apart.
    if len(total) <= len(columns) or np.linalg.cond(design / norms) > 500:
        return [(math.nan, math.nan)] * len(columns)
    inverse = np.linalg.pinv(design / norms) / norms[:, None]
    values = inverse @ total
    variance = np.sum((total - design @ values) ** 2) / (len(total) - len(columns))
    return list(zip(values.tolist(), np.sqrt(variance * (inverse**2).sum(axis=1)).tolist()))


def status(box: Relaxed, tolerance: float) -> str:
    """`converged`, `unconverged`, or `lost` if the grains have merged or melted."""
    return "lost" if not box.intact else "converged" if box.drift <= tolerance else "unconverged"


def lowest(starts: Sequence[Relaxed], reference: Reference) -> Relaxed:
    """Of several starts in one box, the intact one with the least energy."""
    return min(
        starts,
        key=lambda box: (not box.intact, boundary_energy(box.width, box.free_energy, reference.free_energy)),
    )


def in_ev_per_nm(energy: float, lattice: Preset, young: float) -> float:
    """γ in a graphene sheet whose Young's modulus is `young` N/m, which sets the model's unit of energy."""
    joules_per_metre = energy * (young / lattice.young) * (1e-10 * GRAPHENE_ANGSTROM / lattice.period)
    return joules_per_metre * 1e-9 / 1.602176634e-19


def periodic_row(tilt: float, box: Relaxed, reference: Reference, tolerance: float) -> dict[str, Any]:
    """The table's row for a commensurate bicrystal."""
    energy = boundary_energy(box.width, box.free_energy, reference.free_energy) if box.intact else math.nan
    row = {"tilt": tilt, "energy": energy, "f_eq": reference.free_energy}
    return row | {"width": box.width, "height": box.height} | _progress([box], tolerance)


def quasicrystal_row(tilt: float, boxes: Sequence[Relaxed], tolerance: float) -> dict[str, Any]:
    """The table's row for the scaled boxes of a quasicrystal, the smallest first. Lost ones are left out."""
    kept = [(box.width, box.height, box.free_energy, box.measured_tilt) for box in boxes if box.intact]
    width, height, f, measured = np.array(kept).reshape(-1, 4).T
    fit = fit_formation_energy(width, height, f * width * height)
    # The grains turn a little, to fit each box.
    row = {"tilt": float(np.average(measured, weights=height)) if kept else tilt}
    row |= {name: fit.pop(name) for name in ("energy", "energy_error")} | fit
    row |= {"width": boxes[0].width, "height": boxes[0].height, "boxes": len(kept)}
    return row | _progress(boxes, tolerance)


def _progress(boxes: Sequence[Relaxed], tolerance: float) -> dict[str, Any]:
    """Of the worst box."""
    states = {status(box, tolerance) for box in boxes}
    worst = next(state for state in ("lost", "unconverged", "converged") if state in states)
    row = {"iterations": max(box.iterations for box in boxes), "drift": max(box.drift for box in boxes)}
    return row | {"converged": worst == "converged", "status": worst}
