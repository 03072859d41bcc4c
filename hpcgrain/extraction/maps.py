"""What the watershed and the sums work on: φ and χ over the input's own box, without its padding."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..parallel.domain import Domain
from .orientation import Order
from .resampling import resampled
from .segmentation import Table


class Subdomains(NamedTuple):
    """This rank's block of their map, and on rank 0 their tables."""

    numbers: np.ndarray
    sums: Table
    contacts: Table


@dataclass
class Maps:
    """This rank's blocks. Angles are as the picture shows them."""

    domain: Domain
    phi: np.ndarray
    votes: np.ndarray  # the field whose sum over a region is its orientation. In space, the weight of each φ
    chi: np.ndarray
    kinds: np.ndarray  # 1 in a crystal, 0 in a void, EDGE off the data

    @classmethod
    def on(
        cls, domain: Domain, order: Order, votes: np.ndarray, chi: np.ndarray, kinds: np.ndarray
    ) -> "Maps":
        """From maps on the grid of `order`. Collective."""
        phi = order.phi
        if order.domain.box != domain.box:
            phi, votes, chi, kinds = resampled(order.domain, domain, [phi, votes, chi, kinds])
        if domain.box.y_down:
            phi, votes = phi.conj(), votes.conj()
        return cls(domain, phi, votes, chi, kinds)

    def heights(self) -> np.ndarray:
        """χ, and +∞ where there is no crystal."""
        return np.where(self.kinds > 0, self.chi, np.inf)

    def upright(self, values: np.ndarray) -> np.ndarray:
        """Slide the rows of a map over a sheared cell, so that it covers the rectangle of the same area."""
        if shear := self.domain.box.shear:
            dx, dy = self.domain.spacing
            for row, line in enumerate(values, self.domain.rows.start):
                line[:] = np.roll(line, round(shear * dy / dx * row))
        return values
