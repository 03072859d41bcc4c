"""The stages in which the paper's method and the default one differ. docs/method.md gives the reasons."""

import numpy as np

from ..core.box import Box
from ..core.field import Field
from ..core.lattices import LATTICE_CONSTANT, paper_exponent
from ..parallel.domain import Domain
from ..spectral.spectrum import Spectrum
from ..symmetry.planar import Planar
from .borders.first_ring import FirstRing
from .borders.moving import fitted_basins
from .deformation import deformation_field, interior_weighted, turning_rate
from .intake import Intake
from .maps import Maps, Subdomains
from .measure import renumber, summed, survey
from .merging import sweep_crumbs
from .noise import is_noise, ring_power
from .options import Options
from .orientation import FAINT, Order, map_domain, orientation_field
from .regions import EDGE
from .space.method import Harmonic
from .tables import sample_area
from .voids import WavePower, kinds_of_sample
from .watershed import watershed
from .waves import Waves

_CRUMB = 2.5  # lattice constants: φ cannot resolve a subdomain that is smaller across
_PHASE_BLUR = 0.6  # lattice constants: just enough to smooth the square of a lattice's waves
_LOW_POWER = 0.5  # of the turning rate in χ: it keeps weak boundaries beside strong ones


class _InPlane:
    """What the two methods of a plane share. Every method is collective."""

    wave_power: WavePower | None = None  # with which to find the gaps between crystals

    def __init__(self, options: Options) -> None:
        self._options = options
        self.findings: dict[str, object] = {}  # for the result's settings

    def map_domain(self, over: Domain, like: Box) -> Domain:
        """The grid of the maps `over` a domain's box, as fine as that over the box `like`."""
        return map_domain(over, self._options.q, like)

    def orientation(self, intake: Intake, spectrum: Spectrum) -> Order:
        """φ, unless it is a liquid's. A micrograph's noise, or a cell with many peaks, spoils that test."""
        options = self._options
        power = None if options.blurs or options.peaks else ring_power(spectrum)
        order = orientation_field(
            intake, spectrum, options.planar, self.map_domain(intake.domain, intake.field.box)
        )
        if power is not None and is_noise(order, power):
            order.largest = 0.0
        return order

    def kinds(self, order: Order) -> np.ndarray:
        """1 in a crystal, 0 in a void, EDGE off the data."""
        return kinds_of_sample(order, self._options.voids, self.wave_power)


class Paper(_InPlane):
    """The method as it was published."""

    def __init__(self, spectrum: Spectrum, options: Options, widths: list[float]) -> None:
        super().__init__(options)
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


class Default(_InPlane):
    """It has the methods of `Paper`. Its borders are fitted to the density, so it keeps a copy of that."""

    def __init__(self, spectrum: Spectrum, options: Options, widths: list[float]) -> None:
        super().__init__(options)
        self._ring = FirstRing(spectrum, Waves.of(options, spectrum.transform.domain.box.y_down))
        self._widths = widths[:1]  # a narrow Gaussian keeps small grains
        self.wave_power = None if options.peaks else self._ring.power

    def deformation(self, order: Order) -> np.ndarray:
        return deformation_field(order, _LOW_POWER, self._widths, turning_rate(order))

    def votes(self, order: Order) -> np.ndarray:
        return interior_weighted(order)

    def subdomains(self, maps: Maps) -> Subdomains:
        return _swept(maps, fitted_basins(maps.domain, maps.heights(), maps.phi, self._ring), self._ring.q)


class TwoElements(Paper):
    """For a 3-fold lattice. Across an inversion boundary its φ only changes sign, and does not turn."""

    def deformation(self, order: Order) -> np.ndarray:
        rate = order.gradient / np.hypot(np.abs(order.phi), FAINT)
        return deformation_field(order, _LOW_POWER, self._widths[:1], rate)

    def votes(self, order: Order) -> np.ndarray:
        return interior_weighted(order)

    def subdomains(self, maps: Maps) -> Subdomains:
        return _swept(maps, watershed(maps.domain, maps.heights()).names, self._options.q)


class TwoPhases(Default):
    """For graphene beside h-BN. Together they are one honeycomb, which is cut where its elements change."""

    def __init__(self, spectrum: Spectrum, options: Options, widths: list[float]) -> None:
        self._carbon = spectrum.modes
        spectrum.modes = sum(spectrum.partners, spectrum.modes)
        super().__init__(spectrum, options, widths)

    def orientation(self, intake: Intake, spectrum: Spectrum) -> Order:
        maps, (boron, nitrogen) = self.map_domain(intake.domain, intake.field.box), spectrum.partners
        carbon, *nitride = (
            FirstRing(Spectrum(spectrum.transform, modes, spectrum.q), self._ring.waves).power(
                maps, _PHASE_BLUR * LATTICE_CONSTANT / spectrum.q
            )
            for modes in (vars(self).pop("_carbon"), boron, nitrogen)
        )
        pair = Spectrum(spectrum.transform.twin(), boron, spectrum.q, (nitrogen,))
        self._is_hbn, self._polar = (
            sum(nitride) > 2 * carbon,
            orientation_field(intake, pair, Planar(3), maps).phi,
        )
        return super().orientation(intake, spectrum)

    def subdomains(self, maps: Maps) -> Subdomains:
        names, polar = (
            fitted_basins(maps.domain, maps.heights(), maps.phi, self._ring),
            self._polar * self._is_hbn,
        )
        # The 3-fold φ is one of the two square roots of the 6-fold one.
        names = 3 * names + (names > 0) * np.sign((polar * np.sqrt(maps.phi).conj()).real).astype(int)
        found = _swept(maps, names, self._ring.q)
        parts = {"phase": self._is_hbn, "polar_real": polar.real, "polar_imag": polar.imag}
        found.sums.update(summed(maps.domain.team, found.numbers, parts, len(found.sums.get("count", ()))))
        return found


def chosen(options: Options, field: Field) -> type[Paper | Default | Harmonic]:
    """The method that the options ask for."""
    if options.lattice:
        return Harmonic
    if len(field.partners) == 2:
        return TwoPhases
    return TwoElements if options.fold == 3 else Paper if options.method == "paper" else Default


def _swept(maps: Maps, names: np.ndarray, q: float) -> Subdomains:
    """The basins with these names, once the crumbs among them have joined their neighbours."""
    domain, numbers, (regions, sums, contacts) = maps.domain, np.empty(0), _surveyed(maps, names)
    if domain.team.is_root:
        least = (_CRUMB * LATTICE_CONSTANT / q) ** 2 / sample_area(domain.box, domain.shape)
        numbers, sums, contacts = sweep_crumbs(sums, contacts, least, domain.shape)
    return Subdomains(renumber(domain.team, regions, numbers), sums, contacts)


def _surveyed(maps: Maps, names: np.ndarray) -> Subdomains:
    names[maps.kinds == EDGE] = EDGE
    return Subdomains(*survey(maps.domain, names, maps.votes))
