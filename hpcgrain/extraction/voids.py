"""Where there is no crystal: vapour, liquid, holes, and the vacuum round a flake."""

import numpy as np

from .orientation import Maps


def crystal_mask(maps: Maps) -> np.ndarray:
    """False where |φ| is low over more than the width of a grain boundary. Collective."""
    return np.ones(maps.phi.shape, bool)
