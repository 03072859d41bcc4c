"""The whole extraction: ψ → φ → χ → subdomains → grains → tables."""

from typing import Any

import numpy as np

from ..core.field import Field
from ..parallel.domain import Domain
from ..parallel.team import Team
from ..spectral.spectrum import Spectrum
from . import methods
from .defects.search import Search
from .deformation import paper_widths
from .intake import Intake
from .maps import Maps
from .measure import renumber, summed_strength
from .merging import grain_tables, merge
from .noise import is_noise, ring_power
from .options import Options
from .orientation import Order, map_domain, orientation_field
from .segmentation import Segmentation, Table
from .tables import lengths, sample_area, summed_phi
from .voids import kinds_of_sample
from .waves import Waves


def extract_field(
    team: Team, field: Field, options: Options, extra_settings: dict[str, Any] | None = None
) -> Segmentation:
    """Find and measure the grains of a field. Collective."""
    box, q = field.box, options.q
    intake = Intake(team, field, q)
    spectrum = intake.spectrum()
    method = methods.BY_NAME[options.method](spectrum, options, paper_widths(box, q))
    search = Search(spectrum, Waves.of(options, box.y_down)) if options.dislocations else None

    order = _order(intake, spectrum, options)
    kinds = kinds_of_sample(order, options.voids, method.wave_power)
    if search:
        search.follow(order)

    with order.transform:
        chi, votes = method.deformation(order), method.votes(order)
    maps = Maps.on(map_domain(intake.domain.over(box), q, box), order, votes, chi, kinds)

    subdomains = method.subdomains(maps)

    settings = _settings(field, options, maps.domain) | (extra_settings or {})
    result = _grains(maps, subdomains, options, settings)
    result.previews = intake.previews()
    return search.added_to(result, maps) if search else result


def rows_read(team: Team, field: Field, q: float) -> tuple[range, range]:
    """The rows of `field.rows` and of `field.valid` that this rank will ask for. Collective."""
    domain = Intake(team, field, q).domain
    own, maps = domain.rows, map_domain(domain, q, field.box).rows
    under = [j * own.n // maps.n for j in range(maps.start, maps.stop)]  # as in Intake.valid_on
    ends = [*under, *range(own.start, own.stop)] or [0]
    rows = range(field.shape[0])
    return rows[own.own], rows[min(ends) : max(ends) + 1]


def _order(intake: Intake, spectrum: Spectrum, options: Options) -> Order:
    """φ, unless it is a liquid's. A micrograph's own noise, or a cell with many peaks, spoils that test."""
    power = None if options.blurs or options.peaks else ring_power(spectrum)
    maps = map_domain(intake.domain, options.q, intake.field.box)
    order = orientation_field(intake, spectrum, options.symmetry, maps)
    if power is not None and is_noise(order, power):
        order.largest = 0.0
    return order


def _grains(
    maps: Maps, subdomains: methods.Subdomains, options: Options, settings: dict[str, Any]
) -> Segmentation:
    """Merge the subdomains on rank 0, and give every rank the tables and its block of the labels."""
    domain, team, (numbers, sums, contacts) = maps.domain, maps.domain.team, subdomains
    if options.blurs:
        sums |= summed_strength(team, numbers, maps.phi, len(sums.get("count", ())))
    grains, boundaries = team.on_root(lambda: _tables(sums, contacts, domain, options))
    maps.upright(np.maximum(numbers, 0, out=numbers))
    return Segmentation(
        labels=renumber(team, numbers, sums.get("grain", np.empty(0))),
        subdomains=numbers,
        phi=maps.upright(maps.phi.astype(np.complex64)),
        chi=maps.upright(np.where(maps.kinds > 0, maps.chi, 0).astype(np.float32)),
        grains=grains,
        boundaries=boundaries,
        settings=settings,
        box=domain.box,
        sums=sums,
        contacts=contacts,
        domain=domain if team.size > 1 else None,
    )


def _tables(sums: Table, contacts: Table, domain: Domain, options: Options) -> list[Table]:
    """Complete the two tables of the subdomains. Returns those of the grains and of the boundaries."""
    box, shape = domain.box, domain.shape
    sums["area"] = sums["count"] * sample_area(box, shape)
    sums["orientation"] = options.symmetry.orientation(summed_phi(sums))
    contacts["length"] = lengths(contacts, box, shape)
    groups = merge(sums, contacts, options)
    sums["grain"], grains, boundaries = grain_tables(sums, contacts, groups, box, shape, options.symmetry)
    return [grains, boundaries]


def _settings(field: Field, options: Options, maps: Domain) -> dict[str, Any]:
    made = {
        "fold": int(options.fold),
        "q": float(options.q),
        "method": options.method,
        "voids": options.voids,
    }
    made |= {"theta": float(options.merge_limit), "min_size": float(options.min_size)}
    return made | {"input_shape": [int(n) for n in field.shape], "map_shape": list(maps.shape)}
