"""The moves of the borders: first to fit the density, and then to smooth them with no loss of area.

In each round, all samples on a border choose at once between their own basin and their four neighbours'.
A halo as deep as one sample can sway another keeps the partition from showing.
"""

import math

import numpy as np

from ...core.box import Box
from ...core.jit import inlined, kernel
from ...core.lattices import LATTICE_CONSTANT, default_theta
from ...parallel.split import Split
from ..watershed import watershed
from .misfits import ANGLES, Misfits, Sizes, gap, measure_misfits, misfit
from .ring import TAPS, Ring

_REACH, _PATCH, _MARGIN = 3, 10, 4  # in lattice constants: see `Sizes`
_NEAR = 3.2  # for q = 1: the neighbours this near have a say against the misfit, however fine the map is
_TENSION = 0.7  # their say. It holds a border still between dislocations, where both lattices fit
_SMOOTHING, _ROUNDS = 6.0, 3  # σ for q = 1. A fitted border is ragged from atom to atom
_WIDER = 1.5  # the second Gaussian of the smoothing, over the first
_WHOLE = 2**10  # votes are whole numbers, with this for 1


def fitted_basins(rows: Split, heights: np.ndarray, phi: np.ndarray, box: Box, ring: Ring) -> np.ndarray:
    """The names of the watershed's basins, with their borders fitted to the density. Collective."""

    def with_angle(names: np.ndarray, minima: np.ndarray) -> np.ndarray:
        """A name carries arg φ at the basin's minimum, its steadiest point, to any rank that it reaches."""
        turns = np.angle(phi.reshape(-1)[minima]) / (2 * np.pi)
        return names * ANGLES + np.rint(turns * ANGLES).astype(np.int64) % ANGLES

    dx, dy, fold = ring.q * box.width / phi.shape[1], ring.q * box.height / rows.n, ring.waves.fold
    reach, patch, margin = (math.ceil(n * LATTICE_CONSTANT / max(dx, dy)) for n in (_REACH, _PATCH, _MARGIN))
    sizes = Sizes(reach, patch, margin, round(default_theta(fold) * fold / 360 * ANGLES))
    names = _fitted(rows, watershed(rows, heights, box, with_angle), box, ring, sizes, max(dx, dy))
    return _smoothed(rows, names, box, _smoothing_votes(dx, dy, box.shear), sizes.alike)


def _fitted(rows: Split, names: np.ndarray, box: Box, ring: Ring, sizes: Sizes, sample: float) -> np.ndarray:
    near = max(1, round(_NEAR / sample))
    votes = np.full((2 * near + 1,) * 2, _WHOLE * _TENSION / ((2 * near + 1) ** 2 - 1), np.int32)
    votes[near, near] = 0
    rim = sizes.patch + sizes.margin + TAPS
    depth = rim + (sizes.reach + 1) * near
    density, names = ring.under(rows, names.shape[1], box, depth), _with_halo(rows, names, box, depth)
    marks = _marks(names, sizes.alike)
    misfits = measure_misfits(density, marks, ring.waves, ring.q, sizes, rim)
    return _moved(names, marks[0] >= 0, rim, sizes.reach, sizes.alike, votes, misfits)[
        depth:-depth, depth:-depth
    ]


def _smoothed(rows: Split, names: np.ndarray, box: Box, votes: np.ndarray, alike: int) -> np.ndarray:
    rim = len(votes) // 2
    names = _with_halo(rows, names, box, depth := rim * (_ROUNDS + 1))
    names = _moved(names, _marks(names, alike)[0] >= 0, rim, _ROUNDS, alike, votes, None)
    return np.ascontiguousarray(names[depth:-depth, depth:-depth])


def _smoothing_votes(dx: float, dy: float, shear: float) -> np.ndarray:
    """A Gaussian, less a wider one that cancels its pull on a curved border, which would shrink grains."""
    reach = math.ceil(2.3 * _WIDER * _SMOOTHING / max(dx, dy))
    j, i = np.ogrid[-reach : reach + 1, -reach : reach + 1]
    squares = np.abs(i * dx + j * dy * (shear + 1j)) ** 2 / _SMOOTHING**2
    near, far = np.exp(-squares / 2), np.exp(-squares / (2 * _WIDER**2))
    share = (near * squares)[reach].sum() / (far * squares)[reach].sum()  # no second moment along a border
    return np.rint(_WHOLE * (near - share * far)).astype(np.int32)


def _with_halo(rows: Split, names: np.ndarray, box: Box, depth: int) -> np.ndarray:
    padded = rows.halo(names, depth, box.periodic[1])
    return np.pad(padded, ((0, 0), (depth, depth)), "wrap" if box.periodic[0] else "constant")


def _marks(names: np.ndarray, alike: int) -> np.ndarray:
    """Two maps of angles, or −1: of the samples that have a neighbour unlike them, and of the others."""
    marks = np.full((2, *names.shape), -1, np.int16)
    _mark(names, alike, marks)
    return marks


@kernel
def _mark(names: np.ndarray, alike: int, marks: np.ndarray) -> None:
    for y in range(1, len(names) - 1):
        for x in range(1, names.shape[1] - 1):
            own, unlike = names[y, x], False
            for name in (names[y, x + 1], names[y + 1, x], names[y, x - 1], names[y - 1, x]):
                unlike |= (name > 0) & (gap(name, own) >= alike)
            if own > 0:
                marks[int(not unlike), y, x] = own % ANGLES


def _moved(
    names: np.ndarray,
    waiting: np.ndarray,
    rim: int,
    rounds: int,
    alike: int,
    votes: np.ndarray,
    misfits: Misfits | None,
) -> np.ndarray:
    """Let the `waiting` samples choose, and in later rounds those beside a change. The `rim` stays."""
    for _ in range(rounds):
        waiting[:rim] = waiting[-rim:] = waiting[:, :rim] = waiting[:, -rim:] = False
        points = np.flatnonzero(waiting)
        _choose(names, alike, votes, misfits, waiting, points, np.empty_like(points))
    return names


@kernel
def _choose(
    names: np.ndarray,
    alike: int,
    votes: np.ndarray,
    misfits: Misfits | None,
    waiting: np.ndarray,
    points: np.ndarray,
    chosen: np.ndarray,
) -> None:
    width = names.shape[1]
    for n, point in enumerate(points):
        y, x = divmod(point, width)
        own = chosen[n] = seen = names[y, x]
        highest, waiting[y, x] = 0.0, False
        for name in (names[y, x + 1], names[y + 1, x], names[y, x - 1], names[y - 1, x]):
            if own > 0 and name > 0 and name != seen and gap(name, own) >= alike:
                score, seen = _support(names, votes, y, x, name) / _WHOLE, name
                if misfits is not None:  # from −1 where only its own lattice fits, to 1
                    kept, other = misfit(misfits, y, x, own), misfit(misfits, y, x, name)
                    score += (kept - other) / (kept + other)
                if score > highest:
                    chosen[n], highest = name, score
    for n, point in enumerate(points):
        y, x = divmod(point, width)
        if chosen[n] != names[y, x]:
            names[y, x] = chosen[n]
            waiting[y - 1 : y + 2, x - 1 : x + 2] = True


@inlined
def _support(names: np.ndarray, votes: np.ndarray, y: int, x: int, other: int) -> int:
    """The votes round a sample for the `other` orientation, less those for its own. Third ones abstain."""
    total, reach, own = 0, len(votes) // 2, names[y, x]
    near = (gap(own, other) + 1) // 2
    for j in range(len(votes)):
        line = names[y + j - reach, x - reach : x + reach + 1]
        for i in range(len(line)):
            side = int(gap(line[i], other) < near) - int(gap(line[i], own) < near)
            total += votes[j, i] * side if line[i] > 0 else 0
    return total
