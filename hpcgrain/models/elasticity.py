"""The elastic constants of a perfect crystal, whose density relaxes at each strain."""

import itertools
from collections.abc import Sequence

import numpy as np

from .cells import Cell, relax
from .equations import Equations

NAMES = ("c11", "c12", "c44", "youngs_modulus", "poisson_ratio")
_PROBE = 1e-3  # the strain. The constants then have five digits


def elastic_constants(model: Equations, cell: Cell, conserved: Sequence[bool]) -> dict[str, float]:
    """In the crystal's own axes. The last two are for a pull along x, and the contraction along y."""
    unit = np.eye(dimensions := cell.basis.shape[1])
    held = cell._replace(shape=cell.shape._replace(strains=()))

    def curvature(way: np.ndarray) -> float:
        bases = (cell.basis @ np.linalg.inv(unit + strain * way) for strain in (-_PROBE, _PROBE))
        ends = sum(relax(model, held._replace(basis=basis), conserved).free_energy for basis in bases)
        return (ends - 2 * cell.free_energy) / _PROBE**2

    normal = np.diag([curvature(np.diag(axis)) for axis in unit])
    for i, j in itertools.combinations(range(dimensions), 2):
        normal[i, j] = normal[j, i] = (
            curvature(np.diag(unit[i] + unit[j])) - normal[i, i] - normal[j, j]
        ) / 2
    compliance = np.linalg.pinv(normal, rcond=1e-4)  # stripes have no stiffness along themselves
    shear, modulus = curvature(np.outer(*unit[-2:])), 1 / compliance[0, 0]
    return dict(zip(NAMES, map(float, (*normal[0, :2], shear, modulus, -compliance[0, 1] * modulus))))
