"""The moves of the borders: first to fit the density, and then to smooth them with no loss of area.

In each round, all samples on a border choose at once between their own basin and their four neighbours'.
A halo as deep as one sample can sway another keeps the partition from showing.
"""

import math

import numpy as np

from ...core.jit import inlined, typed
from ...core.lattices import LATTICE_CONSTANT, default_theta
from ...parallel.domain import Domain
from ..watershed import Basins, watershed
from .first_ring import TAPS, FirstRing
from .misfits import ANGLES, NO_MISFITS, Misfits, Sizes, gap, measure_misfits, misfit

_REACH, _PATCH, _MARGIN = 3, 10, 4  # in lattice constants: see `Sizes`
_NEAR = 3.2  # for q = 1: the samples this near count as neighbours in the fit, however fine the map is
# The weight of the neighbours' labels against the density's misfit. It holds a border still between
# dislocations, where both lattices fit.
_NEIGHBOUR_WEIGHT = 0.7
_SMOOTHING, _ROUNDS = 6.0, 3  # σ for q = 1. A fitted border is ragged from atom to atom
_WIDER = 1.5  # the second Gaussian of the smoothing, over the first
_WHOLE = 2**10  # votes are whole numbers, with this for 1


def fitted_basins(domain: Domain, heights: np.ndarray, phi: np.ndarray, ring: FirstRing) -> np.ndarray:
    """The names of the watershed's basins, with their borders fitted to the density. Collective.

    Each basin is marked with arg φ at its minimum, its steadiest point, as one of ANGLES.
    """

    def angles(minima: np.ndarray) -> np.ndarray:
        return np.rint(np.angle(phi.reshape(-1)[minima]) / (2 * np.pi) * ANGLES).astype(np.int64) % ANGLES

    box, fold = domain.box, ring.waves.fold
    dx, dy = (ring.q * side / n for side, n in zip(box.sides, domain.shape[::-1]))
    reach, patch, margin = (math.ceil(n * LATTICE_CONSTANT / max(dx, dy)) for n in (_REACH, _PATCH, _MARGIN))
    sizes = Sizes(reach, patch, margin, round(default_theta(fold) * fold / 360 * ANGLES))
    basins = _fitted(domain, watershed(domain, heights, angles), ring, sizes, max(dx, dy))
    return np.ascontiguousarray(
        _smoothed(domain, basins, _smoothing_votes(dx, dy, box.shear), sizes.alike).names
    )


def _fitted(domain: Domain, basins: Basins, ring: FirstRing, sizes: Sizes, sample: float) -> Basins:
    near = max(1, round(_NEAR / sample))
    votes = np.full((2 * near + 1,) * 2, _WHOLE * _NEIGHBOUR_WEIGHT / ((2 * near + 1) ** 2 - 1), np.int32)
    votes[near, near] = 0
    rim = sizes.patch + sizes.margin + TAPS
    depth = rim + (sizes.reach + 1) * near
    density, basins = ring.under(domain, depth), _with_halo(domain, basins, depth)
    if domain.row_count:
        sides = _sides(basins.marks, sizes.alike)
        misfits = measure_misfits(density, sides, ring.waves, ring.q, sizes, rim)
        _move(basins, sides[0] >= 0, rim, sizes.reach, sizes.alike, votes, misfits)
    return _without_halo(basins, depth)


def _smoothed(domain: Domain, basins: Basins, votes: np.ndarray, alike: int) -> Basins:
    rim = len(votes) // 2
    basins = _with_halo(domain, basins, depth := rim * (_ROUNDS + 1))
    _move(basins, _sides(basins.marks, alike)[0] >= 0, rim, _ROUNDS, alike, votes, NO_MISFITS)
    return _without_halo(basins, depth)


def _smoothing_votes(dx: float, dy: float, shear: float) -> np.ndarray:
    """A Gaussian, less a wider one that cancels its pull on a curved border, which would shrink grains."""
    reach = math.ceil(2.3 * _WIDER * _SMOOTHING / max(dx, dy))
    j, i = np.ogrid[-reach : reach + 1, -reach : reach + 1]
    squares = np.abs(i * dx + j * dy * (shear + 1j)) ** 2 / _SMOOTHING**2
    near, far = np.exp(-squares / 2), np.exp(-squares / (2 * _WIDER**2))
    share = (near * squares)[reach].sum() / (far * squares)[reach].sum()  # no second moment along a border
    return np.rint(_WHOLE * (near - share * far)).astype(np.int32)


def _with_halo(domain: Domain, basins: Basins, depth: int) -> Basins:
    return Basins(domain.halo(basins.names, depth, 0), domain.halo(basins.marks, depth, -1))


def _without_halo(basins: Basins, depth: int) -> Basins:
    return Basins(*(values[depth:-depth, depth:-depth] for values in basins))


def _sides(angles: np.ndarray, alike: int) -> np.ndarray:
    """Two maps of angles, or −1: of the samples that have a neighbour unlike them, and of the others."""
    sides = np.full((2, *angles.shape), -1, np.int16)
    _sort_samples(angles, alike, sides)
    return sides


@typed("i2[:, ::1], i8, i2[:, :, ::1]")
def _sort_samples(angles: np.ndarray, alike: int, sides: np.ndarray) -> None:
    for y in range(1, len(angles) - 1):
        for x in range(1, angles.shape[1] - 1):
            own = angles[y, x]
            unlike = _differs(angles[y, x + 1], own, alike) | _differs(angles[y + 1, x], own, alike)
            unlike |= _differs(angles[y, x - 1], own, alike) | _differs(angles[y - 1, x], own, alike)
            sides[0, y, x], sides[1, y, x] = own if unlike else -1, -1 if unlike else own


@inlined
def _differs(angle: int, own: int, alike: int) -> bool:
    return (angle >= 0) & (gap(angle, own) >= alike)


def _move(
    basins: Basins,
    waiting: np.ndarray,
    rim: int,
    rounds: int,
    alike: int,
    votes: np.ndarray,
    misfits: Misfits,
) -> None:
    """Let the `waiting` samples choose, and in later rounds those beside a change. The `rim` stays."""
    names, angles = (values.reshape(-1) for values in basins)
    for _ in range(rounds):
        waiting[:rim] = waiting[-rim:] = waiting[:, :rim] = waiting[:, -rim:] = False
        points = np.flatnonzero(waiting)
        _choose(basins.marks, alike, votes, waiting, points, chosen := points.copy(), *misfits)
        names[points], angles[points] = names[chosen], angles[chosen]


@typed(
    "i2[:, ::1], i8, i4[:, ::1], b1[:, ::1], i8[::1], i8[::1], "
    "i8[:, ::1], i8[:, ::1], i8[:, :, :, ::1], f4[:, :, ::1]"
)
def _choose(
    angles: np.ndarray,
    alike: int,
    votes: np.ndarray,
    waiting: np.ndarray,
    points: np.ndarray,
    chosen: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    slots: np.ndarray,
    values: np.ndarray,
) -> None:
    """For each of the `points`, the neighbour whose basin it joins, if any. Those round it then wait."""
    width, misfits = angles.shape[1], (rows, columns, slots, values)
    for n, point in enumerate(points):
        y, x = divmod(point, width)
        own = seen = angles[y, x]
        highest, waiting[y, x] = 0.0, False
        for dy, dx in ((0, 1), (1, 0), (0, -1), (-1, 0)):
            angle = angles[y + dy, x + dx]
            if own >= 0 and angle != seen and _differs(angle, own, alike):
                score, seen = _support(angles, votes, y, x, angle) / _WHOLE, angle
                if len(rows):  # from −1 where only its own lattice fits, to 1
                    kept, other = misfit(misfits, y, x, own), misfit(misfits, y, x, angle)
                    score += (kept - other) / (kept + other)
                if score > highest:
                    chosen[n], highest = point + dy * width + dx, score
    for n, point in enumerate(points):
        if chosen[n] != point:
            y, x = divmod(point, width)
            for j in range(y - 1, y + 2):
                waiting[j, x - 1] = waiting[j, x] = waiting[j, x + 1] = True


@inlined
def _support(angles: np.ndarray, votes: np.ndarray, y: int, x: int, other: int) -> int:
    """The votes round a sample for the `other` orientation, less those for its own. Third ones abstain."""
    total, reach, own = 0, len(votes) // 2, angles[y, x]
    near = (gap(own, other) + 1) // 2
    for j in range(len(votes)):
        line = angles[y + j - reach, x - reach : x + reach + 1]
        for i in range(len(line)):
            side = int(gap(line[i], other) < near) - int(gap(line[i], own) < near)
            total += votes[j, i] * side if line[i] >= 0 else 0
    return total
