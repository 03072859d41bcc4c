"""Where there is no crystal: vapour, liquid, holes, and the vacuum round a flake.

|φ| falls at a grain boundary too, but only along a line. A void is where it stays low over an area.
A part that is dim, or stacked otherwise, has a low |φ| too. But φ keeps its direction there: it is crystal.
Widths are in lattice constants, and levels are shares of the crystal's own |φ|.
"""

from collections.abc import Callable

import numpy as np

from ..core.lattices import LATTICE_CONSTANT
from ..parallel.domain import Domain
from ..spectral.transform import Transform, gaussian
from .orientation import Order
from .regions import EDGE

_BAND = 0.5  # in units of q: the narrowest Gaussian has 1e-3 left there
_EMPTY, _LIQUID = 0.15, 0.42  # a void has |φ| under the first over 1 lattice constant, or the second over 3
_STEADY = 0.7  # the mean direction of φ over 3 lattice constants: a liquid's is 0.25, and hardly ever this
_SILENT = 0.03  # a direction counts half at this level, since streaks and hum have a steady φ too
_DIM, _BRIGHT = 0.5, 0.75  # a part under the first has its own level, and one over the second the crystal's
_RARE = 0.002  # of the area
_SURFACE = 0.3  # of the way from a void's |φ| up to the crystal's: just outside the last atoms
_LAG, _COHERENT = 2.5, 0.55  # in a liquid or in noise, φ is correlated less than this at that distance
# A gap between crystals has waves of under this power over this width, which no boundary has, and a weak φ.
_GAP_POWER, _GAP_WIDTH, _GAP_ORDER = 0.15, 0.45, 0.6

Blur = Callable[..., list[np.ndarray]]
WavePower = Callable[
    [Domain, float], np.ndarray
]  # the square of the first ring's waves, averaged over a width


def kinds_of_sample(order: Order, voids: bool, waves: WavePower | None) -> np.ndarray:
    """1 in a crystal, 0 in a void, EDGE off the data. Narrows `order.valid` to the crystal. Collective."""
    team, kinds = order.domain.team, np.ones(order.phi.shape, np.int8)
    if not order.largest:
        kinds[:] = 0
    elif voids:
        kinds[~_crystal_mask(order, waves)] = 0
    if order.valid is not None:
        kinds[~order.valid] = EDGE
    if team.any((kinds <= 0).any()):
        order.valid = kinds > 0
    return kinds


def _crystal_mask(order: Order, waves: WavePower | None) -> np.ndarray:
    """True where this rank's rows of the maps are crystal. Collective."""
    team, shape = order.domain.team, order.domain.shape
    band = order.domain.box.band(_BAND * order.q, [n - 1 | 1 for n in shape])
    with Transform(order.domain, band, np.float32, lasting=False) as transform:
        blur, strength = _averager(order, transform)
        near, wide = blur(strength, 1, 3)
        # Weighed towards the most ordered parts, so that a crystal sets the level in a sea of liquid.
        some = some_columns(order)
        weights = np.square(np.square(wide[:, some])) * (
            True if order.valid is None else order.valid[:, some]
        )
        rows = [part.sum(axis=1, dtype=float) for part in (weights, weights * near[:, some])]
        total, level, along, whole = team.exact_sums(
            np.column_stack([*rows, correlation(order, some, weights)])
        )
        if not (total and whole) or along / whole < _COHERENT:
            return np.zeros(near.shape, bool)
        level /= total
        cores, gain = _cores(order, near, wide, level), np.ones(1, np.float32)
        if waves and team.any(cores.any()):
            gain = _gain(order, blur, near, level)
            near *= gain
            cores = _cores(order, near, wide * gain, level)
        if not team.any(cores.any()):
            return ~cores

        # From its core, a void spreads a little way, up to the crystal's surface.
        (share,), (ground,) = blur(cores, 1.5), blur(cores * np.minimum(near, 0.4 * level), 1.5)
        ground /= np.maximum(share, 1e-3)
        void = (share > 0.05) & (near < ground + _SURFACE * (level - ground))
        # Smoothing fills the notches where boundaries reach a surface, and drops specks of either kind.
        rounded, deep = blur(~void, 1, 1.5)
        crystal = (rounded > 0.5) & (deep > 0.38) & (blur(deep > 0.8, 2)[0] > 0.01)
    if waves:  # that has also filled any narrow gap between two seeds
        power = waves(order.domain, _GAP_WIDTH * LATTICE_CONSTANT / order.q)
        usual = team.exact_sum((weights * power[:, some]).sum(axis=1)) / total
        crystal &= (power * gain > _GAP_POWER * usual) | (near > _GAP_ORDER * level)
    return crystal


def _gain(order: Order, blur: Blur, near: np.ndarray, level: float) -> np.ndarray:
    """The factor that brings the |φ| of a dim lattice, and of the boundaries in it, up to the `level`."""
    direction = order.phi / (np.abs(order.phi) + _SILENT * level)
    mean = np.hypot(*(blur(part, 3)[0] for part in (direction.real, direction.imag)))
    if order.valid is not None:  # beside an edge there are too few samples to rule out chance
        mean *= blur(order.valid, 3, over_valid=False)[0]
    steady = mean > _STEADY
    (share,), (own,) = blur(steady, 3), blur(steady * near / level, 3)
    own = (own + _RARE) / (share + _RARE)  # which is 1 far from any steady place
    return 1 / np.interp(own, [_SILENT, _DIM, _BRIGHT], [_SILENT, _DIM, 1]).astype(np.float32)


def some_columns(order: Order) -> np.ndarray:
    """Enough of a map's columns for a mean over it."""
    width = order.domain.shape[-1]
    return np.arange(0, width, min(8, 1 + width // 128))


def _cores(order: Order, near: np.ndarray, wide: np.ndarray, level: float) -> np.ndarray:
    """The samples that are well inside a void."""
    valid, team = True if order.valid is None else order.valid, order.domain.team
    cores = ((near < _EMPTY * level) | (wide < _LIQUID * level)) & valid
    # The worst junctions of a large, dense polycrystal pass these limits too, but they are very rare.
    found, count = team.sum([np.count_nonzero(cores), np.count_nonzero(np.broadcast_to(valid, near.shape))])
    if 0 < found < _RARE * count:
        cores &= (near < _EMPTY / 2 * level) | (wide < _LIQUID / 2 * level)
    return cores


def _averager(order: Order, transform: Transform) -> tuple[Blur, np.ndarray]:
    """Gaussian averages over the valid samples, and |φ| less its fading towards an open edge."""
    valid = None if order.valid is None else transform.forward(order.valid)

    def blurred(spectrum: np.ndarray, width: float) -> np.ndarray:
        spectrum = spectrum * gaussian(transform, width * LATTICE_CONSTANT / order.q)
        return transform.backward(spectrum, out=np.empty(order.phi.shape, np.float32))

    def blur(values: np.ndarray, *widths: float, over_valid: bool = True) -> list[np.ndarray]:
        if valid is None or not over_valid:
            spectrum = transform.forward(values)
            return [blurred(spectrum, width) for width in widths]
        spectrum = transform.forward(values * order.valid)
        return [blurred(spectrum, width) / np.maximum(blurred(valid, width), 0.02) for width in widths]

    strength = np.abs(order.phi, out=np.empty(order.phi.shape, np.float32))
    return blur, strength if valid is None else strength / np.maximum(blurred(valid, 1.2), 0.2)


def correlation(order: Order, columns: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    """Two sums for each row, in the ratio of φ's correlation over _LAG lattice constants along x."""
    lag = max(1, round(_LAG * LATTICE_CONSTANT / order.q / order.domain.spacing[0] / 2))
    ahead, behind = (order.phi.take(columns + shift, axis=1, mode="wrap") for shift in (lag, -lag))
    product = ahead * behind.conj() * weights
    return np.column_stack([part.sum(axis=1) for part in (product.real, np.abs(product))])
