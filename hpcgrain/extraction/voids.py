"""Where there is no crystal: vapour, liquid, holes, and the vacuum round a flake.

|φ| falls at a grain boundary too, but only along a line. A void is where it stays low over an area.
Widths are in lattice constants, and levels are shares of the crystal's own |φ|.
"""

from collections.abc import Callable

import numpy as np

from ..core.lattices import LATTICE_CONSTANT
from ..spectral.transform import Transform
from .orientation import Maps, gaussian

_BAND = 0.5  # in units of q: the narrowest Gaussian has 1e-3 left there
_EMPTY, _LIQUID = 0.15, 0.42  # a void has |φ| under the first over 1 lattice constant, or the second over 3
_RARE = 0.002  # of the area
_SURFACE = 0.3  # of the way from a void's |φ| up to the crystal's: just outside the last atoms
_LAG, _COHERENT = 2.5, 0.55  # in a liquid or in noise, φ is correlated less than this at that distance

Blur = Callable[..., list[np.ndarray]]


def crystal_mask(maps: Maps) -> np.ndarray:
    """True where this rank's rows of the maps are crystal. Collective."""
    team, shape = maps.rows.team, maps.transform.shape
    band = maps.box.band(_BAND * maps.q, (shape[0] - 1 | 1, shape[1] - 1 | 1))
    with Transform(team, shape, band, lasting=False, rows=maps.rows) as transform:
        blur, order = _averager(maps, transform)
        near, wide = blur(order, 1, 3)
        # Weighed towards the most ordered parts, so that a crystal sets the level in a sea of liquid.
        some = np.arange(0, shape[1], min(8, 1 + shape[1] // 128))
        weights = np.square(np.square(wide[:, some])) * (True if maps.valid is None else maps.valid[:, some])
        total = team.exact_sum(weights.sum(axis=1, dtype=float))
        if not total or _coherence(maps, some, weights) < _COHERENT:
            return np.zeros(near.shape, bool)
        level = team.exact_sum((weights * near[:, some]).sum(axis=1, dtype=float)) / total
        cores = _cores(maps, near, wide, level)
        if not team.any(cores.any()):
            return ~cores

        # From its core, a void spreads a little way, up to the crystal's surface.
        (share,), (ground,) = blur(cores, 1.5), blur(cores * np.minimum(near, 0.4 * level), 1.5)
        ground /= np.maximum(share, 1e-3)
        void = (share > 0.05) & (near < ground + _SURFACE * (level - ground))
        # Smoothing fills the notches where boundaries reach a surface, and drops specks of either kind.
        rounded, deep = blur(~void, 1, 1.5)
        return (rounded > 0.5) & (deep > 0.38) & (blur(deep > 0.8, 2)[0] > 0.01)


def _cores(maps: Maps, near: np.ndarray, wide: np.ndarray, level: float) -> np.ndarray:
    """The samples that are well inside a void."""
    valid, team = True if maps.valid is None else maps.valid, maps.rows.team
    cores = ((near < _EMPTY * level) | (wide < _LIQUID * level)) & valid
    # The worst junctions of a large, dense polycrystal pass these limits too, but they are very rare.
    found, count = team.sum([np.count_nonzero(cores), np.count_nonzero(np.broadcast_to(valid, near.shape))])
    if 0 < found < _RARE * count:
        cores &= (near < _EMPTY / 2 * level) | (wide < _LIQUID / 2 * level)
    return cores


def _averager(maps: Maps, transform: Transform) -> tuple[Blur, np.ndarray]:
    """Gaussian averages over the valid samples, and |φ| less its fading towards an open edge."""
    valid = None if maps.valid is None else transform.forward(maps.valid)

    def blurred(spectrum: np.ndarray, width: float) -> np.ndarray:
        spectrum = spectrum * gaussian(transform, maps.box, width * LATTICE_CONSTANT / maps.q)
        return transform.backward(spectrum, out=np.empty(maps.phi.shape, np.float32))

    def blur(values: np.ndarray, *widths: float) -> list[np.ndarray]:
        if valid is None:
            spectrum = transform.forward(values)
            return [blurred(spectrum, width) for width in widths]
        spectrum = transform.forward(values * maps.valid)
        return [blurred(spectrum, width) / np.maximum(blurred(valid, width), 0.02) for width in widths]

    order = np.abs(maps.phi, out=np.empty(maps.phi.shape, np.float32))
    return blur, order if valid is None else order / np.maximum(blurred(valid, 1.2), 0.2)


def _coherence(maps: Maps, columns: np.ndarray, weights: np.ndarray) -> float:
    """The correlation of φ along x over _LAG lattice constants, in these `columns`."""
    lag = max(1, round(_LAG * LATTICE_CONSTANT / maps.q / maps.spacing[0] / 2))
    ahead, behind = (maps.phi.take(columns + shift, axis=1, mode="wrap") for shift in (lag, -lag))
    product = ahead * behind.conj() * weights
    along, whole = (maps.rows.team.exact_sum(part.sum(axis=1)) for part in (product.real, np.abs(product)))
    return along / whole if whole else 0.0
