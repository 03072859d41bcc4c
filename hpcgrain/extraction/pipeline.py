"""The whole extraction: ψ → φ → χ → subdomains → grains → tables."""

from typing import Any

import numpy as np

from ..core.field import Field
from ..parallel.domain import Domain
from ..parallel.team import Team
from . import methods
from .defects.search import Search
from .deformation import paper_widths
from .grouping import grouping
from .intake import Intake
from .maps import Maps, Subdomains
from .measure import renumber, summed
from .options import Options
from .orientation import map_domain
from .segmentation import Segmentation, Table
from .waves import Waves


def extract_field(
    team: Team, field: Field, options: Options, extra_settings: dict[str, Any] | None = None
) -> Segmentation:
    """Find and measure the grains of a field. Collective."""
    box, q = field.box, options.q
    intake = Intake(team, field, q, options.symmetry)
    spectrum = intake.spectrum()
    for other in (Intake(team, partner, q) for partner in field.partners):
        spectrum.partners += (other.spectrum().modes * (other.scale / intake.scale),)
    method = methods.chosen(options, field)(spectrum, options, paper_widths(box, q))
    search = Search(spectrum, Waves.of(options, box.y_down)) if options.dislocations else None

    order = method.orientation(intake, spectrum)
    kinds = method.kinds(order)
    if search:
        search.follow(order)

    with order.transform:
        chi, votes = method.deformation(order), method.votes(order)
    maps = Maps.on(method.map_domain(intake.domain.over(box), box), order, votes, chi, kinds)
    del order, votes, chi, kinds

    subdomains = method.subdomains(maps)

    shapes = {"input_shape": [int(n) for n in field.shape], "map_shape": list(maps.domain.shape)}
    result = _grains(
        maps, subdomains, options, options.plain() | shapes | method.findings | (extra_settings or {})
    )
    result.previews = intake.previews()
    return search.added_to(result, maps) if search else result


def rows_read(team: Team, field: Field, q: float) -> tuple[range, range]:
    """In a plane, the rows of `field.rows` and of `field.valid` that this rank will ask for. Collective."""
    domain = Intake(team, field, q).domain
    own, maps = domain.rows, map_domain(domain, q, field.box).rows
    under = [j * own.n // maps.n for j in range(maps.start, maps.stop)]  # as in Intake.valid_on
    ends = [*under, *range(own.start, own.stop)] or [0]
    rows = range(field.shape[0])
    return rows[own.own], rows[min(ends) : max(ends) + 1]


def block_read(team: Team, field: Field, options: Options) -> tuple[slice, ...]:
    """In space, the block of the field that this rank will ask for. It may reach further. Collective."""
    return Intake(team, field, options.q, options.symmetry).domain.block


def _grains(maps: Maps, subdomains: Subdomains, options: Options, settings: dict[str, Any]) -> Segmentation:
    """Merge the subdomains on rank 0, and give every rank the tables and its block of the labels."""
    domain, team, (numbers, sums, contacts) = maps.domain, maps.domain.team, subdomains
    if options.blurs:
        sums |= summed(team, numbers, {"strength": np.abs(maps.phi)}, len(sums.get("count", ())))
    grains, boundaries = team.on_root(lambda: _tables(sums, contacts, domain, options))
    maps.upright(np.maximum(numbers, 0, out=numbers))
    return Segmentation(
        labels=renumber(team, numbers, sums.get("grain", np.empty(0))),
        subdomains=numbers,
        phi=maps.upright(options.symmetry.stored(maps.phi)),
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
    box, shape, steps = domain.box, domain.shape, grouping(domain.box)
    steps.complete(sums, contacts, box, shape, options.symmetry)
    groups = steps.merge(sums, contacts, options)
    sums["grain"], grains, boundaries = steps.tables(sums, contacts, groups, box, shape, options.symmetry)
    return [grains, boundaries]
