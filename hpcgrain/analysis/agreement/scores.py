"""The paper's measure of a segmentation: the share of neighbouring subdomain pairs treated alike."""

from typing import Any

import numpy as np

from ...core.lattices import default_theta
from ...extraction.grouping import subdomain_pairs
from ...extraction.merging import merge
from ...extraction.remerging import limits
from ...extraction.segmentation import Segmentation
from .votes import Votes


def compare(result: Segmentation, votes: Votes) -> dict[str, Any]:
    """The agreement of the result as it stands, and of the same subdomains merged at each θ* of a sweep."""
    pairs = subdomain_pairs(result)
    a, b = pairs["a"] - 1, pairs["b"] - 1
    judged = votes.known[a] & votes.known[b]
    a, b = a[judged], b[judged]
    wanted = votes.groups[a] == votes.groups[b]
    merged = result.sums["grain"][a] == result.sums["grain"][b]
    theta = result.settings["theta"]
    thetas = sweep(result.fold, theta) if len(a) else np.empty(0)
    grains = (merge(result.sums, result.contacts, limits(result, float(limit))) for limit in thetas)
    curve = np.array([np.mean((grain[a] == grain[b]) == wanted) for grain in grains])
    plateau = thetas[best_plateau(thetas, curve)] if len(a) else None
    return {
        "agreement": float(np.mean(merged == wanted)) if len(a) else None,
        "theta": theta,
        "best_theta": None if plateau is None else plateau[np.abs(plateau - _middle(plateau)).argmin()],
        "best_theta_range": None if plateau is None else plateau[[0, -1]],
        "best_agreement": curve.max() if len(a) else None,
        "pairs": len(a),
        "merged_only_in_result": int((merged & ~wanted).sum()),
        "merged_only_in_reference": int((wanted & ~merged).sum()),
        "fit": votes.fit,
        "curve": {"theta": thetas, "agreement": curve},
    }


def sweep(fold: int, own: float) -> np.ndarray:
    """Limits from 0 to the largest misorientation: close ones up to four times the lattice's default."""
    largest = 180 / fold
    fine = min(4 * default_theta(fold), largest)
    limits = np.round([*np.linspace(0, fine, 41), *np.linspace(fine, largest, 31)], 3)
    return np.union1d(limits, [own])


def best_plateau(thetas: np.ndarray, curve: np.ndarray) -> slice:
    """The widest stretch on which the curve is at its maximum."""
    edges = np.diff(np.pad(curve == curve.max(), 1).astype(int))
    starts, stops = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0)
    widest = (thetas[stops - 1] - thetas[starts]).argmax()
    return slice(starts[widest], stops[widest])


def _middle(plateau: np.ndarray) -> float:
    return (plateau[0] + plateau[-1]) / 2
