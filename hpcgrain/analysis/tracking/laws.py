"""How fast grains grow by their number of sides, and turn by their size."""

import numpy as np

from ...extraction.segmentation import Table


def von_neumann_mullins(rates: Table) -> tuple[float | None, float | None]:
    """k of dA/dt = k (n − 6) and its standard error; None without enough data, and in space.

    Intervals count by their length, since a short one gives a noisy rate. A grain's intervals are not
    independent, so the error comes from the scatter between grains.
    """
    if "area_rate" not in rates:
        return None, None
    use = rates["regular"]
    excess, rate, weight = rates["sides"][use] - 6, rates["area_rate"][use], rates["interval"][use]
    if not excess.any():
        return None, None
    scale = np.sum(weight * excess**2)
    slope = float(np.sum(weight * excess * rate) / scale)
    grain = np.unique(rates["id"][use], return_inverse=True)[1]
    pulls = np.bincount(grain, weight * excess * (rate - slope * excess))
    n = np.count_nonzero(np.bincount(grain, excess**2))
    return slope, float(np.sqrt(n / (n - 1) * np.sum(pulls**2)) / scale) if n > 1 else None


def area_rate_by_sides(rates: Table) -> Table:
    """The mean dA/dt, or dV/dt, at each number of sides. A grain that gained or lost one has a half."""
    name = "area_rate" if "area_rate" in rates else "volume_rate"
    return _means(rates, "sides", name, rates[name], rates["sides"])


def rotation_rate_by_size(rates: Table, bins: int = 10) -> Table:
    """The mean |dθ/dt| in bins of size that are even on a log scale."""
    logs = np.log(rates["size"])
    edges = np.histogram_bin_edges(logs[rates["regular"]], bins)
    return _means(
        rates, "size", "rotation_rate", np.abs(rates["rotation_rate"]), np.digitize(logs, edges[1:-1])
    )


def _means(rates: Table, x: str, y: str, values: np.ndarray, classes: np.ndarray) -> Table:
    """Means over time of the regular rows in each class, with errors from the scatter between grains."""
    use = rates["regular"]
    _, group, count = np.unique(classes[use], return_inverse=True, return_counts=True)
    weight, values = rates["interval"][use], values[use]
    weight = weight / np.bincount(group, weight)[group]
    mean = np.bincount(group, weight * values)
    keys, member = np.unique(group << 32 | rates["id"][use], return_inverse=True)
    pulls, grains = np.bincount(member, weight * (values - mean[group])), np.bincount(keys >> 32)
    error = np.sqrt(np.bincount(keys >> 32, pulls**2) * grains / np.where(grains > 1, grains - 1, np.nan))
    centre = np.array([float(f"{value:.10g}") for value in np.bincount(group, weight * rates[x][use])])
    return {x: centre, y: mean, f"{y}_error": error, "count": count}
