"""From the squares of nodes round which a phase winds to cores, resolved or not."""

import math

import numpy as np

from ...parallel.domain import Domain
from ..regions import add_up, join
from ..segmentation import Table, rows_of, stacked
from ..waves import Waves
from .amplitudes import Density

# In units of the window's σ: the radius of a Burgers circuit, and the distance within which squares belong
# to one core, since each wave vanishes at a slightly different place.
_CIRCUIT, _ONE_CORE = 3.6, 2.4
_POINTS = 12  # on a circuit
_NOISY = 0.75  # the median misfit on a circuit, in radians. Noise has about 1.5, and a dislocation 0.4


def judge_circuits(density: Density, squares: Table, angle: np.ndarray, misfit: np.ndarray) -> Table:
    """The squares that have crystal all round, with `clear` if it is one good lattice. Collective.

    `angle` and `misfit` are this rank's rows of nodes. `misfit` is NaN where there is no crystal.
    """
    waves, nodes, (dx, dy) = density.waves, density.nodes, density.nodes.spacing
    ring = _CIRCUIT * waves.window * np.exp(2j * np.pi * np.arange(_POINTS) / _POINTS)
    depth = int(_CIRCUIT * waves.window / dy) + 3
    j = np.rint(squares["y"][:, None] + ring.imag / dy).astype(int) - nodes.rows.start + depth
    across = (ring.real - density.box.shear * ring.imag) / dx
    i = np.rint(squares["x"][:, None] + across).astype(int) % nodes.shape[1]
    before, after = nodes.rows.borders(own := np.stack([angle, misfit], axis=-1), depth)
    angles, misfits = np.moveaxis(np.concatenate([before, own, after])[j, i], -1, 0).astype(float, order="C")
    turns = np.exp(1j * waves.fold * angles)
    spread = np.ptp(np.angle(turns * turns.sum(axis=1, keepdims=True).conj()), axis=1) / waves.fold
    clear = (spread < waves.widest_turn) & (np.sort(misfits, axis=1)[:, _POINTS // 2] < _NOISY)
    inside = ~np.isnan(misfits).any(axis=1)
    return rows_of(squares | {"clear": clear}, inside)


def gather_cores(squares: Table, waves: Waves, nodes: Domain) -> Table:
    """This rank's table of cores: `x`, `y`, `angle`, `hand`, `windings` and `resolved`. Collective.

    A resolved core is a compact group of squares with clear circuits, and the windings of a Burgers vector.
    It belongs to the rank of its first square. Resolved cores come first.
    """
    from scipy.spatial import KDTree

    padded, spacing, reach = nodes.box, nodes.spacing, _ONE_CORE * waves.window
    # A compact group spans two reaches, and one more shows whether it ends there.
    depth = math.ceil(3 * reach / spacing[1]) + 2
    near = nodes.rows.owners((squares["row"][:, None] + np.arange(-depth, depth + 1)) % nodes.rows.n)
    letters = {
        rank: rows_of(squares, (near == rank).any(axis=1)) for rank in {nodes.team.rank, *np.unique(near)}
    }
    squares = stacked(nodes.team.deliver(letters))
    squares = rows_of(squares, np.lexsort((squares["hand"], squares["column"], squares["row"])))
    sides, is_own = np.array(padded.sides), nodes.rows.owners(squares["row"]) == nodes.team.rank
    places = np.column_stack([squares["x"], squares["y"]]) * spacing % sides % sides
    a, b = KDTree(places, boxsize=sides).query_pairs(reach, output_type="ndarray").T
    groups, _ = join(len(places), a, b, np.zeros((len(a), 0), int))
    _, first, members = np.unique(groups, return_index=True, return_counts=True)

    def total(values: np.ndarray) -> np.ndarray:
        """The sums of `values[part, square]` over each group."""
        return np.array([add_up(groups, part, len(first)) for part in values])

    offsets = (places - places[first][groups] + sides / 2) % sides - sides / 2
    centres = total(offsets.T) / members
    angle = squares["angle"][first]
    windings = total(waves.renumbered(squares["windings"].T, squares["angle"], angle[groups]))
    is_far = np.hypot(*(offsets.T - centres[:, groups])) > reach
    resolved = (np.bincount(groups, is_far | ~squares["clear"], len(first)) == 0) & waves.allows(windings)
    # A resolved group is one row, unless its windings cancel, as at a vacancy. Any other may be a whole
    # boundary, so its squares stay apart.
    whole, apart = resolved & windings.any(axis=0) & is_own[first], ~resolved[groups] & is_own
    x, y = np.r_[((places[first] + centres.T) % sides)[whole], places[apart]].T
    x = x + padded.shear * y
    return {
        "x": padded.origin[0] + (x % padded.width if padded.periodic[0] else x),
        "y": padded.origin[1] + y,
        "angle": np.r_[angle[whole], squares["angle"][apart]],
        "hand": np.r_[squares["hand"][first][whole], squares["hand"][apart]],
        "windings": np.r_[windings.T[whole], squares["windings"][apart]],
        "resolved": np.arange(len(x)) < whole.sum(),
    }
