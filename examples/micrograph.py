"""Draw a made-up electron micrograph of a polycrystal, to try `hpcgrain extract` on.

    python examples/micrograph.py micrograph.tif

It has seven hexagonal grains, a hole, uneven light, noise and an instrument's banner.
"""

import argparse

import numpy as np
import tifffile

WIDTH, HEIGHT, BANNER = 900, 640, 50  # pixels
PIXEL, SPACING = 0.03, 0.3  # nm: of a pixel, and between neighbouring atoms
GRAINS = [  # the centre in pixels from the top left, and the orientation in degrees
    (130, 120, 5),
    (470, 60, 38),
    (790, 170, 20),
    (420, 310, 52),
    (110, 490, 28),
    (450, 590, 12),
    (760, 500, 44),
]


def micrograph():
    """Grey levels, with row 0 at the top."""
    row, column = np.mgrid[:HEIGHT, :WIDTH]
    bent_x, bent_y = column + 14 * np.sin(row / 55), row + 14 * np.sin(column / 70)
    nearest = np.argmin([np.hypot(bent_x - x, bent_y - y) for x, y, _ in GRAINS], axis=0)
    orientation = np.array(GRAINS)[nearest, 2]

    # Three waves, 60° apart, make a hexagonal lattice. Rows count down, and angles turn upwards.
    k = 4 * np.pi / (np.sqrt(3) * SPACING) * PIXEL
    angles = np.radians(orientation + np.array([0, 60, 120])[:, None, None])
    atoms = np.cos(k * (column * np.cos(angles) - row * np.sin(angles))).sum(axis=0)

    grey = np.where(np.hypot(column - 620, row - 350) < 60, 50, 105 + 24 * atoms)
    grey = grey * (0.75 + 0.45 * column / WIDTH) + np.random.default_rng(1).normal(0, 14, grey.shape)
    banner = np.zeros((BANNER, WIDTH))
    banner[22:28, 30 : 30 + round(5 / PIXEL)] = 255  # a scale bar of 5 nm
    return np.vstack([grey, banner]).clip(0, 255).astype(np.uint8)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", help="the TIFF file to write")
    tifffile.imwrite(parser.parse_args().out, micrograph())
