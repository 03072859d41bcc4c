"""Rotations as unit quaternions `[..., (w, x, y, z)]`, and those that a point group makes equivalent.

It is plain NumPy, since millions of products are needed, and SciPy's rotations are slow to load.
"""

import functools
import math

import numpy as np

from .harmonics import even_directions

_TAU = (1 + math.sqrt(5)) / 2
_CONJUGATE = np.array([1, -1, -1, -1])
# An axis and an order for each of two rotations that generate the group.
_GENERATORS = {
    "O": (((0, 0, 1), 4), ((1, 1, 1), 3)),
    "D6": (((0, 0, 1), 6), ((1, 0, 0), 2)),
    "I": (((0, 1, _TAU), 5), ((1, 1, 1), 3)),
}
_SIGMA_3 = np.array([3, 1, 1, 1]) / math.sqrt(12)  # 60° about [111]


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The rotation `b`, followed by `a`."""
    (s, t, u, v), (w, x, y, z) = np.moveaxis(a, -1, 0), np.moveaxis(b, -1, 0)
    parts = s * w - t * x - u * y - v * z, s * x + t * w + u * z - v * y
    return np.stack([*parts, s * y + u * w + v * x - t * z, s * z + v * w + t * y - u * x], axis=-1)


def from_vectors(vectors: np.ndarray) -> np.ndarray:
    """The rotations about these vectors, by their lengths in radians."""
    half = np.linalg.norm(vectors, axis=-1, keepdims=True) / 2
    return np.concatenate([np.cos(half), vectors / 2 * np.sinc(half / np.pi)], axis=-1)


def matrices(rotations: np.ndarray) -> np.ndarray:
    """Their matrices, whose columns are the turned x, y and z."""
    w, x, y, z = np.moveaxis(rotations, -1, 0)
    rows = (
        (0.5 - y * y - z * z, x * y - w * z, x * z + w * y),
        (x * y + w * z, 0.5 - x * x - z * z, y * z - w * x),
        (x * z - w * y, y * z + w * x, 0.5 - x * x - y * y),
    )
    return 2 * np.stack([np.stack(row, axis=-1) for row in rows], axis=-2)


def even_rotations(count: int) -> np.ndarray:
    """Rotations that cover all orientations evenly: Alexa's super-Fibonacci spiral (2022)."""
    s = np.arange(count) + 0.5
    inner, outer = np.sqrt(s / count), np.sqrt(1 - s / count)
    a, b = 2 * np.pi * s / math.sqrt(2), 2 * np.pi * s / 1.533751168755204
    return np.column_stack([inner * np.sin(a), inner * np.cos(a), outer * np.sin(b), outer * np.cos(b)])


@functools.cache
def members(group: str) -> np.ndarray:
    """All the rotations of a point group."""
    steps = [np.divide(axis, math.hypot(*axis)) * 2 * math.pi / order for axis, order in _GENERATORS[group]]
    found = [np.array([1.0, 0, 0, 0])]
    for known in found:
        found += [new for new in product(known, from_vectors(np.array(steps))) if _is_new(new, found)]
    return np.array(found)


def _is_new(rotation: np.ndarray, known: list[np.ndarray]) -> bool:
    return bool(np.abs(np.dot(known, rotation)).max() < 0.999)


def equivalent_vectors(vector: tuple[float, ...], group: str) -> np.ndarray:
    """All that the group makes of a vector, with one of each opposite pair."""
    vectors = matrices(members(group)) @ vector
    overlaps = np.abs(vectors @ vectors.T) > 0.9999 * np.dot(vector, vector)
    return vectors[~np.tril(overlaps, -1).any(axis=1)]


def reduced(rotations: np.ndarray, group: str) -> np.ndarray:
    """Of the rotations that give a lattice the same orientation, the one by the least angle, with w ≥ 0."""
    best = np.abs(rotations @ (members(group) * _CONJUGATE).T).argmax(axis=-1)
    least = product(rotations, members(group)[best])
    return np.where(least[..., :1] < 0, -least, least)


def between(a: np.ndarray, b: np.ndarray, group: str) -> np.ndarray:
    """The least rotation from each lattice `a` to `b`, in the crystal's axes."""
    return reduced(product(a * _CONJUGATE, b), group)


def degrees(rotations: np.ndarray) -> np.ndarray:
    """Their angles."""
    return np.degrees(2 * np.arctan2(np.linalg.norm(rotations[..., 1:], axis=-1), np.abs(rotations[..., 0])))


def standard_directions(vectors: np.ndarray, group: str) -> np.ndarray:
    """Each of `[n, xyz]`, moved by symmetry into the standard triangle, whose corners are `corners`."""
    inside, turns = corners(group).sum(axis=0), matrices(members(group))
    overlaps = vectors @ (inside @ turns).T  # of each equivalent vector with one inside the triangle
    best = np.abs(overlaps).argmax(axis=1)
    moved = np.einsum("nij,nj->ni", turns[best], vectors)
    moved *= np.sign(moved @ inside)[:, None]
    return moved + 0.0


def corners(group: str) -> np.ndarray:
    """Of the standard triangle, as unit vectors. Every direction has one equivalent in it."""
    vectors = {
        "O": ((0, 0, 1), (1, 0, 1), (1, 1, 1)),
        "D6": ((0, 0, 1), (1, 0, 0), (math.sqrt(3), 1, 0)),
        "I": ((0, 0, 1), (1 / _TAU, 0, _TAU), (0, 1, _TAU)),
    }[group]
    return np.array(vectors) / np.linalg.norm(vectors, axis=1, keepdims=True)


def degrees_from_twin(misorientations: np.ndarray) -> np.ndarray:
    """How far each least rotation between cubic lattices is from the twin's, Σ3."""
    return np.degrees(2 * np.arccos(np.minimum(np.abs(misorientations) @ _SIGMA_3, 1)))


def widest_angle(group: str) -> float:
    """The largest that the least rotation between two lattices can be, in degrees."""
    return {"O": 62.8, "D6": 93.85, "I": 44.48}[group]


@functools.cache
def random_angles(group: str) -> tuple[np.ndarray, np.ndarray]:
    """Angles, and their probability density between random lattices. Mackenzie's is that of cubic ones."""
    angles, others = np.linspace(0, widest_angle(group), 120), members(group)[1:]
    halves, axes = np.radians(angles)[:, None] / 2, even_directions(4000)
    # A rotation is the least of its kind while no member of the group is nearer to it than the identity.
    reach = (np.abs(axes @ others[:, 1:].T) / (1 - np.abs(others[:, 0]))).max(axis=1)
    shares = (np.tan(halves) * reach <= 1).mean(axis=1)
    return angles, len(members(group)) * shares * (1 - np.cos(2 * halves[:, 0])) / 180
