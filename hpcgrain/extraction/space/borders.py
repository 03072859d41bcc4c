"""Growing the seeds until each sample has the crystal whose φ is most like its own.

A sample's *match* with a seed is the part of its φ that lies along the seed's. Across a boundary, one match
falls as the other rises, and they are equal on the boundary itself.
"""

import itertools
import math

import numpy as np

from ...core.jit import inlined, kernel
from ...parallel.domain import Domain
from ..regions import EDGE
from .seeds import Seeds

_SURFACE = 0.2  # of a crystal's own |φ|: the match at its surface, which follows from the shell's blur
_TRAVEL = 5  # blurs: a border moves at most so far, or noise would take it through a like neighbour
_CORE, _EMPTY = 1.5, 0.9  # a void has a cube, so many blurs from its centre to its faces, that is so empty
_SKIN = 2.5  # blurs from there to the furthest of the void's own samples
_AROUND, _DEPTH = 1.3, 3  # the samples within so many blurs, and so many samples, have a say
_TENSION = 0.8  # of a crystal's |φ|: the match that they are worth if all of them agree
_SWEEPS = 3


def grown(
    domain: Domain, labels: np.ndarray, phi: np.ndarray, seeds: Seeds, blur: float, voids: bool
) -> np.ndarray:
    """The map of seeds once they have grown. It is 0 only in voids, if those are wanted. Collective."""
    padded, matches = domain.halo(labels, 1, EDGE), np.empty(labels.shape, np.float32)
    labels, rounds = padded[1:-1, 1:-1, 1:-1], math.ceil(_TRAVEL * blur / min(domain.spacing))
    least = _SURFACE * seeds.strengths
    _match(padded, phi, seeds.phi, least, matches)
    _spread(domain, padded, phi, seeds.phi, least, matches, rounds)

    # A boundary or a junction may match neither side, but it is too thin to be a void.
    void = _voids(domain, labels == 0, blur) & (labels != EDGE) if voids else np.zeros(labels.shape, bool)
    labels[void] = EDGE
    matches[labels > 0] = np.inf
    _spread(domain, padded, phi, seeds.phi, np.full_like(least, -np.inf), matches, rounds)
    while not voids and domain.team.any((labels == 0).any()):
        matches[labels > 0] = np.inf
        if not _spread(domain, padded, phi, seeds.phi, np.full_like(least, -np.inf), matches, rounds):
            break
    return _straightened(domain, np.where(void, 0, labels), phi, seeds, blur)


def _straightened(
    domain: Domain, labels: np.ndarray, phi: np.ndarray, seeds: Seeds, blur: float
) -> np.ndarray:
    """Give the samples round each one a say. They decide in a thick boundary, where matches are noise."""
    steps = np.array([*itertools.product(range(-_DEPTH, _DEPTH + 1), repeat=3)])
    lengths = np.linalg.norm(steps[:, ::-1] @ domain.cell, axis=1)
    steps = steps[lengths <= min(_AROUND * blur, _DEPTH * min(domain.spacing)) * (1 + 1e-6)]
    for _ in range(_SWEEPS):
        padded = domain.halo(labels, _DEPTH, EDGE)
        _outvote(
            padded,
            steps @ padded.strides // padded.itemsize,
            phi,
            seeds.phi,
            _TENSION * seeds.strengths,
            labels,
        )
    return labels


def _spread(
    domain: Domain,
    padded: np.ndarray,
    phi: np.ndarray,
    directions: np.ndarray,
    least: np.ndarray,
    matches: np.ndarray,
    rounds: int,
) -> bool:
    """Let samples take a neighbour's label that matches better, all at once. Says whether any did."""
    fresh, later = padded.copy(), np.zeros_like(padded)  # only a label that has just come can win anew
    for done in range(rounds):
        domain.refresh(fresh, 1)
        if not domain.team.any(_take_better(padded, fresh, later, phi, directions, least, matches)):
            return done > 0
        fresh, later = later, fresh
    return True


def _voids(domain: Domain, unmatched: np.ndarray, blur: float) -> np.ndarray:
    """The unmatched samples that are part of something thick, and the specks among them. Collective."""
    cores = _share(domain, unmatched, _CORE * blur) > _EMPTY
    if not domain.team.any(cores.any()):
        return cores
    void = unmatched & (_share(domain, cores, _SKIN * blur) > 0)
    return _share(domain, void, blur / 2) > 0.5


def _share(domain: Domain, marked: np.ndarray, reach: float) -> np.ndarray:
    """The share of the box's samples within `reach` along each axis that is marked. Collective."""
    counts, sizes = marked.astype(np.int32), []
    for axis, (split, spacing) in enumerate(zip(domain.splits, domain.spacing[::-1])):
        depth, lines = max(1, round(reach / spacing)), np.moveaxis(counts, axis, 0)
        before, after = split.borders(lines, depth)
        padded = np.concatenate([before, lines, after])
        sizes.append(np.full(split.count, 2 * depth + 1, np.float32))
        if not domain.box.periodic[2 - axis]:
            at = np.arange(split.start, split.stop)
            sizes[-1][:] = np.minimum(at, depth) + np.minimum(split.n - 1 - at, depth) + 1
            padded[: max(0, depth - split.start)] = padded[depth + split.n - split.start :] = 0
        for shift in (*range(depth), *range(depth + 1, 2 * depth + 1)):
            lines += padded[shift : shift + split.count]
    return counts.astype(np.float32) / math.prod(np.ix_(*sizes))


@inlined
def _is_new(label: int, own: int) -> bool:
    return (label > 0) & (label != own)


@inlined
def _overlap(phi: np.ndarray, z: int, y: int, x: int, directions: np.ndarray, label: int) -> float:
    total = np.float32(0)
    for part in range(len(phi)):
        total += phi[part, z, y, x] * directions[label, part]
    return total  # type: ignore[return-value]


@kernel
def _match(
    padded: np.ndarray, phi: np.ndarray, directions: np.ndarray, least: np.ndarray, matches: np.ndarray
) -> None:
    """Find each sample's match with its own seed, and take it from the seed if that is under the least."""
    for z in range(matches.shape[0]):
        for y in range(matches.shape[1]):
            for x in range(matches.shape[2]):
                label, match = padded[z + 1, y + 1, x + 1], -np.inf
                if label > 0:
                    match = _overlap(phi, z, y, x, directions, label)
                    if match < least[label]:
                        padded[z + 1, y + 1, x + 1], match = 0, -np.inf
                matches[z, y, x] = match


@kernel
def _take_better(
    padded: np.ndarray,
    fresh: np.ndarray,
    later: np.ndarray,
    phi: np.ndarray,
    directions: np.ndarray,
    least: np.ndarray,
    matches: np.ndarray,
) -> bool:
    """One round: each sample tries the `fresh` labels beside it. `later` gets those that win, and else 0."""
    changed, (_, height, width) = False, padded.shape
    offers, offered = fresh.reshape(-1), np.empty(width - 2, np.bool_)
    for z in range(matches.shape[0]):
        for y in range(matches.shape[1]):
            own, won, row = padded[z + 1, y + 1], later[z + 1, y + 1], fresh[z + 1, y + 1]
            south, north, below, above = (
                fresh[z + 1, y],
                fresh[z + 1, y + 2],
                fresh[z, y + 1],
                fresh[z + 2, y + 1],
            )
            for x in range(width - 2):
                here, won[x + 1] = own[x + 1], 0
                along = _is_new(row[x], here) | _is_new(row[x + 2], here)
                across = _is_new(south[x + 1], here) | _is_new(north[x + 1], here)
                offered[x] = along | across | _is_new(below[x + 1], here) | _is_new(above[x + 1], here)
            for x in range(width - 2):
                if offered[x] and own[x + 1] != EDGE and matches[z, y, x] < np.inf:
                    point, first = ((z + 1) * height + y + 1) * width + x + 1, own[x + 1]
                    tried = first
                    for step in (-1, 1, -width, width, -width * height, width * height):
                        label = offers[point + step]
                        if _is_new(label, first) and label != tried:
                            tried, match = label, _overlap(phi, z, y, x, directions, label)
                            if match > matches[z, y, x] and match >= least[label]:
                                own[x + 1], won[x + 1], matches[z, y, x], changed = label, label, match, True
    return changed


@kernel
def _outvote(
    padded: np.ndarray,
    offsets: np.ndarray,
    phi: np.ndarray,
    directions: np.ndarray,
    worth: np.ndarray,
    labels: np.ndarray,
) -> None:
    """Each sample on a border takes the label for which its match and the votes at the `offsets` are most."""
    flat, (_, height, width) = padded.reshape(-1), padded.shape
    for z in range(labels.shape[0]):
        for y in range(labels.shape[1]):
            for x in range(labels.shape[2]):
                point = ((z + _DEPTH) * height + y + _DEPTH) * width + x + _DEPTH
                own = tried = flat[point]
                best = 0.0
                for step in (-1, 1, -width, width, -width * height, width * height):
                    other = flat[point + step]
                    if other != own and other != tried and own > 0 and other > 0:
                        tried, votes, weight = other, 0, min(worth[own], worth[other])
                        gain = _overlap(phi, z, y, x, directions, other) - _overlap(
                            phi, z, y, x, directions, own
                        )
                        for offset in offsets:
                            there = flat[np.uint64(point + offset)]
                            votes += (1 if there == other else 0) - (1 if there == own else 0)
                        if (gain := gain + weight * votes / len(offsets)) > best:
                            best, labels[z, y, x] = gain, other
