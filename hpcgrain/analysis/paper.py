"""The paper's results, to set beside one's own. Nothing is computed from them."""

import math

_KEYS = ("growth_exponent", "size_ratio", "aspect_ratio", "circularity", "neighbors")

# By fold: its summary table, for 8192² points after 5 × 10⁶ steps.
PAPER = {
    4: dict(zip(_KEYS, (0.21, 0.62, 0.70, 0.76, 5.99))),
    6: dict(zip(_KEYS, (0.21, 0.61, 0.66, 0.75, 6.00))),
    10: dict(zip(_KEYS, (0.23, 0.64, 0.72, 0.78, 5.99))),
    12: dict(zip(_KEYS, (0.24, 0.64, 0.71, 0.77, 5.96))),
}
PAPER_VORONOI = {"size_ratio": 0.80, "aspect_ratio": 0.63, "neighbors": 6.0}
VORONOI_FACES = 2 + 48 * math.pi**2 / 35  # the exact mean of cells in space (Meijering, 1953)
ELONGATED = 0.75  # misalignment is between grains with aspect ratios under this
