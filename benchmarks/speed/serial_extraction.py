"""The extraction's baselines: the paper's method at full resolution with SciPy and scikit-image, and fft2.

python -m benchmarks.speed.serial_extraction FIELD.npy | SIZE
"""

import sys
import time

import numpy as np
from scipy import fft, sparse

from hpcgrain.core.lattices import LATTICE_CONSTANT, LATTICES, RING_WIDTH, SMOOTHING


def grains(psi: np.ndarray, fold: int, dx: float, theta: float) -> int:
    """How many grains a square field has. It skips the periodic edges, the size limit and all measures."""
    from skimage.segmentation import watershed

    axis = 2 * np.pi * fft.fftfreq(len(psi), dx)
    k, psi = axis + 1j * axis[:, None], psi - psi.min()
    ring = np.exp(-((np.abs(k) - 1) ** 2) / (2 * RING_WIDTH**2) + 1j * fold * np.angle(k))
    k2 = np.abs(k) ** 2
    spectrum = fft.fft2(fft.ifft2(fft.fft2(psi) * ring) * psi) * np.exp(-k2 / (2 * SMOOTHING**2))
    phi = fft.ifft2(spectrum)
    source = fft.rfft2(sum(np.abs(fft.ifft2(spectrum * part)) ** 2 for part in (k.real, k.imag)))
    chi, width = np.zeros(psi.shape), LATTICE_CONSTANT
    while width < len(psi) * dx / 2:
        term = fft.irfft2(source * np.exp(-k2[:, : source.shape[1]] * width**2 / 2), psi.shape)
        chi, width = chi + term / term.max(), 2 * width

    basins = watershed(chi, connectivity=2) - 1
    means = np.bincount(basins.ravel(), phi.real.ravel()) + 1j * np.bincount(basins.ravel(), phi.imag.ravel())
    sides = [(basins[1:], basins[:-1]), (basins[:, 1:], basins[:, :-1])]
    a, b = np.concatenate([[one[one != other], other[one != other]] for one, other in sides], axis=1)
    alike = np.degrees(np.abs(np.angle(means[a] * means[b].conj()))) / fold < theta
    links = sparse.coo_matrix((np.ones(alike.sum()), (a[alike], b[alike])), (len(means), len(means)))
    return int(sparse.csgraph.connected_components(links, directed=False)[0])


def fft2_seconds(size: int) -> float:
    """One `scipy.fft.fft2` of a complex array, after one to warm up."""
    values = np.random.default_rng(0).random((size, 2 * size)).view(complex)
    fft.fft2(values)
    began = time.perf_counter()
    fft.fft2(values)
    return time.perf_counter() - began


if __name__ == "__main__":
    if sys.argv[1].isdigit():
        print(fft2_seconds(int(sys.argv[1])))
    else:
        lattice = LATTICES["hexagonal"]
        print(grains(np.load(sys.argv[1]), lattice.fold, lattice.dx, lattice.theta))
