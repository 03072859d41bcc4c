"""The method of three dimensions. docs/method.md gives the reasons for its steps."""

import numpy as np

from ...core.box import Box
from ...parallel.domain import Domain
from ...spectral.spectrum import Spectrum
from ..deformation import deformation_field
from ..intake import Intake
from ..maps import Maps, Subdomains
from ..measure import renumber
from ..options import Options
from ..orientation import Order
from ..regions import EDGE
from ..tables import sample_area
from ..watershed import watershed
from .borders import grown
from .order import map_domain, orientation_field, sharpen, steadiness, turning_rate
from .seeds import Seeds, find_seeds
from .survey import survey
from .tables import sweep_crumbs, with_sizes

_CRUMB = 3.2  # blurs: φ cannot resolve a subdomain that is smaller across
_WIDTH = 0.4  # of the Gaussian in χ, in blurs: a wider one would hide thin twins


class Harmonic:
    """It has the methods of `methods.Paper`, and all are collective."""

    def __init__(self, spectrum: Spectrum, options: Options, widths: list[float]) -> None:
        self._options, self._symmetry = options, options.spatial
        self._blur = self._symmetry.blur / options.q
        self.findings: dict[str, object] = {}

    def map_domain(self, over: Domain, like: Box) -> Domain:
        return map_domain(over, self._options.q, like)

    def orientation(self, intake: Intake, spectrum: Spectrum) -> Order:
        return orientation_field(
            intake, spectrum, self._symmetry, self.map_domain(intake.domain, intake.field.box)
        )

    def kinds(self, order: Order) -> np.ndarray:
        """Voids are found later, as the places that no grain reaches."""
        kinds = np.full(order.domain.block_shape, order.largest > 0, np.int8)
        return kinds if order.valid is None else np.where(order.valid, kinds, np.int8(EDGE))

    def deformation(self, order: Order) -> np.ndarray:
        self._rate = turning_rate(order, self._symmetry)
        return deformation_field(order, 1, [_WIDTH * self._blur], self._rate)

    def votes(self, order: Order) -> np.ndarray:
        """Only the weight of each sample's φ, which spares a copy of thirteen maps."""
        return steadiness(vars(self).pop("_rate"), self._symmetry.stored(order.phi))

    def subdomains(self, maps: Maps) -> Subdomains:
        """The basins of χ that are crystals, with their borders moved to where φ has them."""
        domain, team = maps.domain, maps.domain.team
        labels, seeds = self._seeds(maps)
        sharpen(domain, maps.phi, self._blur)
        labels = grown(domain, labels, maps.phi, seeds, self._blur, self._options.voids)
        self._leave_out_other_phases(domain, labels, seeds)
        (regions, sums, contacts), numbers = survey(domain, labels, maps.phi, maps.votes), np.empty(0)
        if team.is_root:
            least = (_CRUMB * self._blur) ** 3 / sample_area(domain.box, domain.shape)
            numbers, sums, contacts = sweep_crumbs(sums, contacts, least, domain.shape)
        return Subdomains(renumber(team, regions, numbers), sums, contacts)

    def _seeds(self, maps: Maps) -> tuple[np.ndarray, Seeds]:
        domain, names = maps.domain, watershed(maps.domain, maps.heights()).names
        names[maps.kinds == EDGE] = EDGE
        basins, sums, contacts = survey(domain, names, maps.phi, maps.votes, roughly=True)
        numbers, seeds = np.empty(0), Seeds(np.empty(0), np.empty(0), [])
        if domain.team.is_root:
            with_sizes(sums, contacts, domain.box, domain.shape)
            numbers, seeds = find_seeds(sums, contacts, self._symmetry, self._options.q)
        return renumber(domain.team, basins, numbers), domain.team.broadcast(seeds)

    def _leave_out_other_phases(self, domain: Domain, labels: np.ndarray, seeds: Seeds) -> None:
        shares = {}
        for phase in sorted(set(seeds.phases) - {self._symmetry.lattice}):
            theirs = np.r_[np.array(seeds.phases) == phase, False][labels]
            shares[phase] = domain.team.sum(np.count_nonzero(theirs)) / float(np.prod(domain.shape))
            labels[theirs] = 0
        self.findings = {"other_phases": shares} if shares else {}
