"""The colours of a result's maps, as RGB pixels."""

import numpy as np

from .canvas import VOID, stretch
from .colors import angle_colors


def label_pixels(
    labels: np.ndarray, orientations: np.ndarray, fold: int, phases: np.ndarray | int = 0
) -> np.ndarray:
    """Each label from 1 in the colour of its orientation, darker in phase 1, and voids pale."""
    colors = angle_colors(orientations * fold / 360, 1 - 0.35 * phases)
    return np.vstack([VOID, colors]).astype(np.uint8).take(labels, axis=0)


def phi_pixels(phi: np.ndarray) -> np.ndarray:
    """The orientation as a hue, darker where the lattice is disordered."""
    order = np.abs(phi) / max(np.percentile(np.abs(phi[::3, ::3]), 95), 1e-30)
    return angle_colors(np.angle(phi) / (2 * np.pi), order)


def heat_colors() -> np.ndarray:
    """The 256 colours of χ, from low to high."""
    from matplotlib import colormaps

    return colormaps["magma"](np.linspace(0, 1, 256), bytes=True)[:, :3]


def chi_pixels(chi: np.ndarray, labels: np.ndarray, subdomains: int) -> np.ndarray:
    """χ over the crystal. That of a perfect one is round-off, which must not be stretched into a pattern."""
    pixels = heat_colors()[np.rint(255 * stretch(chi, labels > 0) * (subdomains > 1)).astype(int)]
    pixels[labels == 0] = VOID
    return pixels
