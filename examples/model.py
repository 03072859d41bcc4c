"""A square crystal from a model of your own: hpcgrain run --model examples/model.py"""

import numpy as np

import hpcgrain

model = hpcgrain.Model(
    linear=lambda k, r=0.0: r + 1 - np.exp(-40 * (k - 1) ** 2) - np.exp(-40 * (k - 2**0.5) ** 2),
    potential=lambda psi: -(psi**3) / 6 + psi**4 / 12,
    lattice="square",
    mean_density=0.0,
)
