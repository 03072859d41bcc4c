"""φ in space: its thirteen parts as `[part, z, y, x]`, and what follows from their differences."""

import math

import numpy as np

from ...core.box import Box, grid_for
from ...core.jit import kernel
from ...parallel.domain import Domain
from ...spectral.spectrum import Spectrum
from ...spectral.transform import Transform
from ...symmetry.harmonics import PARTS
from ...symmetry.spatial import Spatial
from ..intake import Intake
from ..orientation import FAINT, Order, smoothed_parts

_MAP_BAND = 0.68  # the maps' Nyquist wave number over q: about one sample for each blur's half width
_SMALL_MAP, _FINER = 64**3, 1.5  # maps under so many samples get so many times more each way
_FAINTEST = 1e-5  # of the spectrum's largest mode: a weaker lattice is lost in single precision
_SHARPNESS = 1.3  # 1 undoes the blur's pull on a curved border, and the rest that of `borders._TENSION`
_STEADY = 0.015  # for q = 1: the |∇φ|/|φ| that quarters a sample's weight. A boundary has ten times more


def map_domain(over: Domain, q: float, like: Box) -> Domain:
    """The grid of the maps `over` a domain's box, as fine as that over the box `like`."""
    is_small = math.prod(grid_for(like.band(_MAP_BAND * q))) < _SMALL_MAP
    return over.with_shape(grid_for(over.box.band(_MAP_BAND * q * (_FINER if is_small else 1))))


def orientation_field(intake: Intake, spectrum: Spectrum, symmetry: Spatial, coarse: Domain) -> Order:
    """φ, scaled to max |φ| = 1, on the `coarse` grid. It uses up the spectrum. Collective."""
    q, team = spectrum.q, coarse.team
    strongest = team.max(float(np.abs(spectrum.modes.view(np.float32)).max(initial=0))) or 1.0
    spectrum.modes /= np.float32(strongest)  # or its fourth power might overflow
    band = coarse.box.band(symmetry.smooth_reach * q, [n - 1 | 1 for n in coarse.shape])
    parts = smoothed_parts(spectrum, symmetry, band)

    phi = np.empty((PARTS, *coarse.block_shape), np.float32)
    with Transform(coarse, band, np.float32, lasting=False) as transform:
        for part in phi:
            transform.backward(parts.pop(0), out=part)
    largest = team.max(float(symmetry.stored(phi).max(initial=0)))
    largest *= largest > max(intake.round_off / intake.scale / strongest, _FAINTEST**2) ** 2
    phi *= np.float32(1 / largest if largest else 0)
    transform = Transform(coarse, dtype=np.float32, lasting=False)
    return Order(
        transform, q, phi, _gradient(coarse, phi, q), largest * strongest**2, intake.valid_on(coarse)
    )


def turning_rate(order: Order, symmetry: Spatial) -> np.ndarray:
    """|∇φ| / |φ|, for q = 1: how fast the lattice turns or fades, whatever its amplitude."""
    return order.gradient / np.hypot(symmetry.stored(order.phi), np.float32(FAINT))


def steadiness(rate: np.ndarray, size: np.ndarray) -> np.ndarray:
    """A weight from 0 to 1 for each sample, with which a region's sum is that of its interior."""
    return size * np.square(1 / (1 + np.square(rate * np.float32(1 / _STEADY))))


def sharpen(domain: Domain, phi: np.ndarray, blur: float) -> None:
    """Take about blur² ∇²φ from φ. Collective.

    A blur moves a curved border towards its centre, by blur² over its radius. This puts it back.
    """
    metric = _metric(domain, 1 / blur) * np.float32(_SHARPNESS)
    for part in phi:
        _sharpen(domain.halo(part, 1), metric, part)


def _gradient(domain: Domain, phi: np.ndarray, q: float) -> np.ndarray:
    """|∇φ|, for q = 1. Collective."""
    total, metric = np.zeros(domain.block_shape, np.float32), _metric(domain, q) / 4
    for part in phi:
        _add_slopes(domain.halo(part, 1), metric, total)
    return np.sqrt(np.maximum(total, 0, out=total), out=total)


def _metric(domain: Domain, q: float) -> np.ndarray:
    """What multiplies two differences along the grid: xx, yy, zz, and twice xy, xz and yz."""
    inverse = np.linalg.inv(domain.cell * q)
    metric = inverse.T @ inverse
    return np.r_[np.diag(metric), 2 * metric[np.triu_indices(3, 1)]].astype(np.float32)


@kernel
def _add_slopes(padded: np.ndarray, metric: np.ndarray, total: np.ndarray) -> None:
    xx, yy, zz, xy, xz, yz = metric
    for z in range(total.shape[0]):
        for y in range(total.shape[1]):
            row, out = padded[z + 1, y + 1], total[z, y]
            south, north = padded[z + 1, y, 1:], padded[z + 1, y + 2, 1:]
            below, above = padded[z, y + 1, 1:], padded[z + 2, y + 1, 1:]
            for x in range(len(out)):
                u, v, w = row[x + 2] - row[x], north[x] - south[x], above[x] - below[x]
                out[x] += u * (xx * u + xy * v + xz * w) + v * (yy * v + yz * w) + zz * w * w


@kernel
def _sharpen(p: np.ndarray, metric: np.ndarray, out: np.ndarray) -> None:
    xx, yy, zz = metric[:3]
    xy, xz, yz = metric[3:] / np.float32(4)
    keep = np.float32(1) + np.float32(2) * (xx + yy + zz)
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            row, line = p[z + 1, y + 1], out[z, y]
            south, north, below, above = p[z + 1, y], p[z + 1, y + 2], p[z, y + 1], p[z + 2, y + 1]
            for x in range(len(line)):
                around = yy * (south[x + 1] + north[x + 1]) + zz * (below[x + 1] + above[x + 1])
                line[x] = keep * row[x + 1] - xx * (row[x] + row[x + 2]) - around
            for x in range(len(line) if xy or xz or yz else 0):
                line[x] -= xy * (north[x + 2] - north[x] - south[x + 2] + south[x])
                line[x] -= xz * (above[x + 2] - above[x] - below[x + 2] + below[x])
                ends = p[z + 2, y + 2, x + 1] + p[z, y, x + 1]
                line[x] -= yz * (ends - p[z + 2, y, x + 1] - p[z, y + 2, x + 1])
