"""Moving the borders of subdomains to where one lattice stops fitting better than the other.

A watershed puts a border on a ridge of χ. That ridge is blurred, and so lies inside a small grain's true
outline. Here each sample near a border goes to the basin whose orientation is nearest to its own.
"""

import numpy as np

from ..core.box import Box
from ..core.jit import inlined, kernel
from ..core.lattices import LATTICE_CONSTANT
from ..parallel.split import Split
from .watershed import watershed

# Lengths are for q = 1.
_REACH = 1.3 * LATTICE_CONSTANT  # how far a border may move
_STRIDE = 3.2  # to the neighbours that a sample is compared with, however fine the map is
_TENSION = 1.5  # the neighbours' say against the sample's own φ: without it, borders weave round each core
# A blur of variance σ² takes πσ² from any grain's area, and φ − (σ²/2)∇²φ undoes that. The filters give
# σ² = 70. The tension and the watershed's head start shrink planted grains by about as much again.
_HALF_VARIANCE = 70.0
# Basins whose arg φ differ by less, in radians, keep the watershed's border. Their boundary is a row of
# separate dislocations, round which a fitted border would weave.
_ALIKE = 0.9
_ANGLES = 4096  # steps of arg φ in a basin's name

Stencil = tuple[np.ndarray, int, bool]  # the weights of ∂xx, ∂yy and ∂xy, their stride, and whether x wraps


def fitted_basins(rows: Split, heights: np.ndarray, phi: np.ndarray, box: Box, q: float) -> np.ndarray:
    """The names of the watershed's basins, with their borders fitted to φ. Collective."""

    def with_angle(names: np.ndarray, minima: np.ndarray) -> np.ndarray:
        """A name carries arg φ at the basin's minimum, its steadiest point, to any rank that it reaches."""
        turns = np.angle(phi.reshape(-1)[minima]) / (2 * np.pi)
        return names * _ANGLES + np.rint(turns * _ANGLES).astype(np.int64) % _ANGLES

    names = watershed(rows, heights, box, with_angle)
    dx, dy = q * box.width / phi.shape[1], q * box.height / rows.n
    steps = max(1, round(_REACH / max(dx, dy)))
    stride = max(1, round(_STRIDE / max(dx, dy)))
    laplacian = np.array([(1 + box.shear**2) / dx**2, 1 / dy**2, -box.shear / (2 * dx * dy)]) / stride**2
    directions = np.exp(2j * np.pi * np.arange(_ANGLES) / _ANGLES)
    depth = (steps + 1) * stride  # as far as one sample can sway another, so that the partition cannot show
    names, phi = (rows.halo(values, depth, box.periodic[1]) for values in (names, phi))
    stencil = _HALF_VARIANCE * laplacian, stride, box.periodic[0]
    # Arrays are made here: a kernel that makes them imports much of numba and SciPy as it loads.
    waiting = np.zeros(names.shape, bool)  # on a border that is new
    _mark_borders(names, waiting)
    for _ in range(steps):
        points = np.flatnonzero(waiting)
        _move_borders(names, phi, stencil, directions, waiting, points, np.empty_like(points))
    return names[depth:-depth]


@kernel
def _mark_borders(names: np.ndarray, waiting: np.ndarray) -> None:
    height, width = names.shape
    for y in range(height):
        waiting[y, 0] = waiting[y, width - 1] = True
    for y in range(1, height - 1):
        for x in range(1, width - 1):
            own = names[y, x]
            along = (own != names[y, x - 1]) | (own != names[y, x + 1])
            waiting[y, x] = along | (own != names[y - 1, x]) | (own != names[y + 1, x])


@kernel
def _move_borders(
    names: np.ndarray,
    phi: np.ndarray,
    stencil: Stencil,
    directions: np.ndarray,
    waiting: np.ndarray,
    points: np.ndarray,
    chosen: np.ndarray,
) -> None:
    """The waiting `points` all choose at once, among their own basin and those of their four neighbours."""
    (height, width), stride = names.shape, stencil[1]
    for n, point in enumerate(points):
        y, x = divmod(point, width)
        waiting[y, x] = False
        chosen[n] = names[y, x]
        if stride <= y < height - stride and chosen[n] > 0:
            chosen[n] = _best_name(names, phi, stencil, directions, y, x)
    for n, point in enumerate(points):
        y, x = divmod(point, width)
        if chosen[n] != names[y, x]:
            names[y, x] = chosen[n]
            for j, i in ((y, x), (y - 1, x), (y + 1, x), (y, (x - 1) % width), (y, (x + 1) % width)):
                waiting[j, i] = True


@inlined
def _beside(x: int, distance: int, width: int, wrap: bool) -> tuple[int, int]:
    """The columns this far to the left and to the right, or the last ones before an open edge."""
    left, right = x - distance, x + distance
    if left >= 0 and right < width:
        return left, right
    return (left % width, right % width) if wrap else (max(left, 0), min(right, width - 1))


@inlined
def _sharpened(phi: np.ndarray, stencil: Stencil, y: int, x: int) -> complex:
    """φ − (σ²/2)∇²φ at one sample."""
    weights, stride, wrap = stencil
    (left, right), below, above = _beside(x, stride, phi.shape[1], wrap), y - stride, y + stride
    along_x = phi[y, left] + phi[y, right] - 2 * phi[y, x]
    along_y = phi[below, x] + phi[above, x] - 2 * phi[y, x]
    mixed = phi[above, right] + phi[below, left] - phi[above, left] - phi[below, right]
    return phi[y, x] - weights[0] * along_x - weights[1] * along_y - weights[2] * mixed


@inlined
def _best_name(
    names: np.ndarray, phi: np.ndarray, stencil: Stencil, directions: np.ndarray, y: int, x: int
) -> int:
    """The basin beside a sample that its φ and its neighbours favour most, or else its own."""
    (_, stride, wrap), own = stencil, names[y, x]
    left, right = _beside(x, 1, names.shape[1], wrap)
    best, highest, seen = own, 0.0, own
    for name in (names[y, right], names[y + 1, x], names[y, left], names[y - 1, x]):
        if name <= 0 or name == own or name == seen:  # noqa: SIM109 (a tuple is slower here)
            continue
        towards, seen = directions[name % _ANGLES] - directions[own % _ANGLES], name
        contrast = towards.real**2 + towards.imag**2
        if contrast > _ALIKE**2:
            sharp = _sharpened(phi, stencil, y, x)
            size = np.sqrt(sharp.real**2 + sharp.imag**2) + 1e-300
            # From −1 at the orientation of its own basin to 1 at that of the other.
            fit = min(max(2 * (sharp * towards.conjugate()).real / (size * contrast), -1.0), 1.0)
            score = fit + _TENSION * _support(names, directions, towards, stride, wrap, y, x)
            if score > highest:
                best, highest = name, score
    return best


@inlined
def _support(
    names: np.ndarray, directions: np.ndarray, towards: complex, stride: int, wrap: bool, y: int, x: int
) -> float:
    """From −1 to 1, the vote of the samples within `stride`. Each votes by its basin's orientation."""
    votes = 1  # which cancels the sample's own
    for offset in range(-stride, stride + 1):
        column = _beside(x, abs(offset), names.shape[1], wrap)[int(offset > 0)]
        for row in range(y - stride, y + stride + 1):
            name = names[row, column]
            if name > 0:
                votes += 1 if (directions[name % _ANGLES] * towards.conjugate()).real > 0 else -1
    return votes / ((2 * stride + 1) ** 2 - 1)
