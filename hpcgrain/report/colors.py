"""The colours of angles: a circle in Oklab, so that equal turns look equally different."""

import functools

import numpy as np

_LIGHTNESS, _CHROMA = 0.75, 0.125  # about the widest circle that fits into sRGB
_LEVELS = 256
# Björn Ottosson's definition of Oklab (2020): to cube roots of cone responses, and from those to linear sRGB.
_TO_CONES = np.array([[1, 0.3963378, 0.2158038], [1, -0.1055613, -0.0638542], [1, -0.0894842, -1.2914855]])
_TO_RGB = np.array(
    [
        [4.0767417, -3.3077116, 0.2309699],
        [-1.2684380, 2.6097574, -0.3413194],
        [-0.0041961, -0.7034186, 1.7076147],
    ]
)


@functools.cache
def _palette() -> np.ndarray:
    """sRGB bytes, indexed by brightness and hue."""
    hue = 2 * np.pi * np.arange(_LEVELS) / _LEVELS + 0.4
    circle = np.stack([np.full(_LEVELS, _LIGHTNESS), _CHROMA * np.cos(hue), _CHROMA * np.sin(hue)], -1)
    lab = np.linspace(0, 1, _LEVELS)[:, None, None] * circle
    linear = np.clip((lab @ _TO_CONES.T) ** 3 @ _TO_RGB.T, 0, 1)
    encoded = np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    return np.rint(255 * encoded).astype(np.uint8)


def angle_colors(turns: np.ndarray, brightness: np.ndarray | float = 1.0) -> np.ndarray:
    """RGB bytes for angles given as shares of their period, with `brightness` from 0 (black) to 1."""
    hue = np.rint(np.nan_to_num(turns) * _LEVELS).astype(int) % _LEVELS
    level = np.rint(np.clip(np.nan_to_num(brightness), 0, 1) * (_LEVELS - 1)).astype(int)
    return _palette().reshape(-1, 3).take(level * _LEVELS + hue, axis=0)
