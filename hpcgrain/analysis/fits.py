"""Maximum-likelihood fits of the paper's distributions to histograms.

Fitting counts, not values, treats three things alike: bins that are left out, the bounds of a ratio, and
whole numbers of neighbours.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr, xlogy

LOG_NORMAL = "log-normal"
TRUNCATED_NORMAL = "truncated normal"
REVERSED_LOG_NORMAL = "reversed log-normal"
_FEWEST_VALUES, _FEWEST_BINS = 15, 4


def _normal_variable(kind: str, x: np.ndarray) -> np.ndarray:
    """The function of x that is normally distributed: x, ln x, or ln(1 − x)."""
    if kind == TRUNCATED_NORMAL:
        return x
    return np.log(np.maximum(1 - x if kind == REVERSED_LOG_NORMAL else x, 1e-300))


def _mass(kind: str, edges: np.ndarray, mu: float, sigma: float) -> np.ndarray:
    """The probability of each bin, before truncation."""
    z = (_normal_variable(kind, edges) - mu) / sigma
    low, high = np.minimum(z[:-1], z[1:]), np.maximum(z[:-1], z[1:])
    # From the nearer tail, where the difference does not round to zero.
    return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low)) + 1e-300


@dataclass(frozen=True)
class Fit:
    """The mean `mu` and standard deviation `sigma` of the normal variable, with their errors."""

    kind: str
    mu: float
    sigma: float
    mu_error: float
    sigma_error: float
    scale: float  # gives the curve the histogram's area over the fitted bins

    def density(self, edges: np.ndarray) -> np.ndarray:
        """The fitted density, averaged over each bin."""
        return self.scale * _mass(self.kind, edges, self.mu, self.sigma) / np.diff(edges)


def fit_histogram(kind: str, edges: np.ndarray, counts: np.ndarray, share: float = 1.0) -> Fit | None:
    """Fit counts that are `share` of all values. None if they are too few, or have no such shape."""
    total = counts.sum()
    if total < _FEWEST_VALUES or np.count_nonzero(counts) < _FEWEST_BINS:
        return None

    def deviance(parameters: np.ndarray) -> np.ndarray:
        """Residuals whose squares sum to −2 ln(likelihood), up to a constant."""
        mass = _mass(kind, edges, parameters[0], np.exp(parameters[1]))
        expected = total * mass / mass.sum()
        excess = xlogy(counts, counts) - xlogy(counts, expected) - counts + expected
        return np.sign(counts - expected) * np.sqrt(2 * np.maximum(excess, 0))

    centres = _normal_variable(kind, (edges[:-1] + edges[1:]) / 2)
    mean = np.average(centres, weights=counts)
    spread = np.sqrt(np.average((centres - mean) ** 2, weights=counts))
    bounds = [mean - 20 * spread, np.log(spread / 3)], [mean + 20 * spread, np.log(10 * spread)]
    best = least_squares(deviance, [mean, np.log(spread)], bounds=bounds, diff_step=1e-6)
    mu, sigma = float(best.x[0]), float(np.exp(best.x[1]))
    mu_error, relative_error = standard_errors(best.jac)
    if not best.success or best.active_mask.any() or not relative_error < 1:
        return None
    scale = share / _mass(kind, edges, mu, sigma).sum()
    return Fit(kind, mu, sigma, float(mu_error), float(sigma * relative_error), float(scale))


def standard_errors(jacobian: np.ndarray) -> np.ndarray:
    """The errors of a least-squares fit whose residuals have unit variance; huge where it is degenerate."""
    _, singular, directions = np.linalg.svd(jacobian, full_matrices=False)
    return np.linalg.norm(directions / np.maximum(singular, 1e-100)[:, None], axis=0)
