"""What the paper measures on one microstructure."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.lattices import LATTICE_CONSTANT
from ..extraction.grouping import subdomain_pairs
from ..extraction.segmentation import Segmentation, Table
from .fits import LOG_NORMAL, REVERSED_LOG_NORMAL, TRUNCATED_NORMAL
from .paper import ELONGATED


@dataclass(frozen=True)
class Quantity:
    """A distribution of the paper's."""

    title: str
    axis: str
    meaning: str
    fit: str | None = None


QUANTITIES = {
    "normalized_size": Quantity(
        "Grain size", "grain size d / ⟨d⟩", "d = √A, over the frame's ⟨d⟩ = √(S/N).", LOG_NORMAL
    ),
    "size_ratio": Quantity("Size ratio", "size ratio δ", "The smaller d of two neighbours over the larger."),
    "area_ratio": Quantity("Area ratio", "area ratio", "The smaller area of two neighbours over the larger."),
    "misorientation": Quantity(
        "Misorientation",
        "misorientation θ (°)",
        "Between neighbouring subdomains of neighbouring grains, weighted by boundary length.",
    ),
    "aspect_ratio": Quantity(
        "Aspect ratio", "aspect ratio", "The shorter principal axis over the longer.", TRUNCATED_NORMAL
    ),
    "misalignment": Quantity(
        "Misalignment",
        "misalignment ω (°)",
        f"Between the long axes of neighbours that both have an aspect ratio under {ELONGATED}.",
    ),
    "circularity": Quantity(
        "Circularity", "circularity C", "C = 4πA / P²: 1 for a disc, 0.79 for a square.", REVERSED_LOG_NORMAL
    ),
    "neighbors": Quantity("Neighbours", "number of neighbours", "Grains that share a boundary.", LOG_NORMAL),
}
_IN_SPACE = {
    "normalized_size": replace(QUANTITIES["normalized_size"], meaning="d = ∛V, over the frame's ⟨d⟩."),
    "size_ratio": QUANTITIES["size_ratio"],
    "misorientation": Quantity(
        "Disorientation",
        "disorientation θ (°)",
        "The least rotation between neighbours, weighted by boundary area. Twins are at 60°.",
    ),
    "aspect_ratio": replace(
        QUANTITIES["aspect_ratio"], meaning="The shortest principal axis over the longest."
    ),
    "sphericity": Quantity(
        "Sphericity",
        "sphericity",
        "The area of a sphere of the same volume over the grain's: 1 for a sphere, 0.81 for a cube.",
        REVERSED_LOG_NORMAL,
    ),
    "neighbors": Quantity("Faces", "number of faces", "Grains that share a boundary.", LOG_NORMAL),
}


def quantities(dimensions: int) -> dict[str, Quantity]:
    """Those that grains have in a plane, or in space."""
    return QUANTITIES if dimensions == 2 else _IN_SPACE


@dataclass(frozen=True)
class Sample:
    """One microstructure's values of a quantity."""

    values: np.ndarray
    weights: np.ndarray | None = None
    limit: float = 0.0  # below it the extraction merges grains, so the distribution says nothing there
    top: float = 0.0  # the most that it can be, if that depends on the lattice

    @property
    def mean(self) -> float | None:
        """None if there are no values."""
        return float(np.average(self.values, weights=self.weights)) if len(self.values) else None


def shape_samples(grains: Table, boundaries: Table, min_size: float = 0.0) -> dict[str, Sample]:
    """Every quantity but the misorientation. `min_size` is a length."""
    is_flat, aspect = "area" in grains, grains["aspect_ratio"]
    extent, root, roundness = (
        ("area", np.sqrt, "circularity") if is_flat else ("volume", np.cbrt, "sphericity")
    )
    area = grains[extent]
    # An open edge cuts a grain off. One that runs round the box has an area and neighbours, but no shape.
    whole = ~grains["on_edge"].astype(bool) & (len(area) > 1)
    shaped = whole & ~grains["wraps"].astype(bool)
    mean_size = root(area.mean()) if len(area) else 1.0

    pairs = np.stack([boundaries["a"], boundaries["b"]]).astype(int) - 1
    areas = area[pairs[:, whole[pairs].all(axis=0)]]
    area_ratio = areas.min(axis=0) / areas.max(axis=0)
    samples = {
        "normalized_size": Sample(root(area[whole]) / mean_size, limit=min_size / mean_size),
        "size_ratio": Sample(root(area_ratio)),
        "aspect_ratio": _finite(aspect[shaped]),
        roundness: _finite(grains[roundness][shaped]),
        "neighbors": Sample(grains["neighbors"][whole]),
    }
    if is_flat:
        axes = grains["axis_angle"][pairs[:, (shaped & (aspect < ELONGATED))[pairs].all(axis=0)]]
        samples["area_ratio"] = Sample(area_ratio)
        samples["misalignment"] = _finite(np.abs((axes[0] - axes[1] + 90) % 180 - 90))
    return samples


def _finite(values: np.ndarray) -> Sample:
    return Sample(values[np.isfinite(values)])


def samples_of(result: Segmentation) -> dict[str, Sample]:
    """Every quantity of a result."""
    pairs, grain = subdomain_pairs(result), result.sums["grain"]
    size = pairs["length" if result.dimensions == 2 else "area"]
    across = (grain[pairs["a"] - 1] != grain[pairs["b"] - 1]) & (size > 0)
    angles = Sample(
        pairs["misorientation"][across], size[across], result.settings["theta"], result.symmetry.widest
    )
    min_size = result.settings["min_size"] * LATTICE_CONSTANT / result.q
    return shape_samples(result.grains, result.boundaries, min_size) | {"misorientation": angles}
