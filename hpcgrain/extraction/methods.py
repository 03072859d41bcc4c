"""The stages in which the paper's method and the default one differ. docs/method.md gives the reasons."""

from typing import NamedTuple

import numpy as np

from ..core.lattices import LATTICE_CONSTANT, paper_exponent
from ..spectral.spectrum import Spectrum
from .borders.first_ring import FirstRing
from .borders.moving import fitted_basins
from .deformation import deformation_field, interior_weighted, turning_rate
from .maps import Maps
from .measure import renumber, survey
from .merging import sweep_crumbs
from .options import Options
from .orientation import Order
from .regions import EDGE
from .segmentation import Table
from .tables import sample_area
from .voids import WavePower
from .watershed import watershed
from .waves import Waves

_CRUMB = 2.5  # lattice constants: φ cannot resolve a subdomain that is smaller across
_LOW_POWER = 0.5  # of the turning rate in χ: it keeps weak boundaries beside strong ones


class Subdomains(NamedTuple):
    """This rank's block of their map, and on rank 0 their tables."""

    numbers: np.ndarray
    sums: Table
    contacts: Table


class Paper:
    """The method as it was published. Every method is collective."""

    wave_power: WavePower | None = None  # with which to find the gaps between crystals

    def __init__(self, spectrum: Spectrum, options: Options, widths: list[float]) -> None:
        self._power, self._widths = paper_exponent(options.fold), widths

    def deformation(self, order: Order) -> np.ndarray:
        """χ."""
        return deformation_field(order, self._power, self._widths)

    def votes(self, order: Order) -> np.ndarray:
        """The field whose sum over a region is its orientation."""
        return order.phi

    def subdomains(self, maps: Maps) -> Subdomains:
        """The basins of χ."""
        return _surveyed(maps, watershed(maps.domain, maps.heights()).names)


class Default:
    """It has the methods of `Paper`. Its borders are fitted to the density, so it keeps a copy of that."""

    def __init__(self, spectrum: Spectrum, options: Options, widths: list[float]) -> None:
        self._ring = FirstRing(spectrum, Waves.of(options, spectrum.transform.domain.box.y_down))
        self._widths = widths[:1]  # a narrow Gaussian keeps small grains
        self.wave_power: WavePower | None = None if options.peaks else self._ring.power

    def deformation(self, order: Order) -> np.ndarray:
        return deformation_field(order, _LOW_POWER, self._widths, turning_rate(order))

    def votes(self, order: Order) -> np.ndarray:
        return interior_weighted(order)

    def subdomains(self, maps: Maps) -> Subdomains:
        domain, numbers = maps.domain, np.empty(0)
        regions, sums, contacts = _surveyed(maps, fitted_basins(domain, maps.heights(), maps.phi, self._ring))
        if domain.team.is_root:
            least = (_CRUMB * LATTICE_CONSTANT / self._ring.q) ** 2 / sample_area(domain.box, domain.shape)
            numbers, sums, contacts = sweep_crumbs(sums, contacts, least, domain.shape)
        return Subdomains(renumber(domain.team, regions, numbers), sums, contacts)


BY_NAME: dict[str, type[Paper | Default]] = {"paper": Paper, "default": Default}


def _surveyed(maps: Maps, names: np.ndarray) -> Subdomains:
    names[maps.kinds == EDGE] = EDGE
    return Subdomains(*survey(maps.domain, names, maps.votes))
