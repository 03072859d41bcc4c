"""Union-find on an array of parents, for use inside kernels. A set's root is its lowest member."""

import numpy as np

from ..core.jit import inlined


@inlined
def find(parents: np.ndarray, member: int) -> int:
    """The root of `member`'s set."""
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member


@inlined
def unite(parents: np.ndarray, one: int, other: int) -> None:
    """Join two members' sets."""
    first, second = find(parents, one), find(parents, other)
    parents[max(first, second)] = min(first, second)
