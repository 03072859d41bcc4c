"""Undoing a picture's distortion μ, which has moved each wave vector k = kx + i ky to k + μ·conj(k)."""

import math
from typing import Any


def undistorted(k: Any, distortion: complex) -> Any:
    """The wave vectors before the distortion."""
    return _unsheared(k, distortion) / (1 - abs(distortion) ** 2)


def _unsheared(k: Any, distortion: complex) -> Any:
    return k - distortion * k.conjugate()


def undistorted_steps(distortion: complex) -> tuple[complex, float]:
    """What unit steps in kx and in ky become. Areas are kept, and so is the direction of the rows."""
    along_x, along_y = (_unsheared(k, distortion) for k in (1 + 0j, 1j))
    scale = math.sqrt(1 - abs(distortion) ** 2)
    return along_x * 1j * abs(along_y) / along_y / scale, abs(along_y) / scale


def undistorted_axes(distortion: complex) -> tuple[complex, complex]:
    """Likewise, unit steps in x and in y: the inverse transpose."""
    along_x, height = undistorted_steps(distortion)
    return complex(1 / along_x.real), complex(-along_x.imag / along_x.real, 1) / height
