"""The whole extraction: ψ → φ → χ → subdomains → grains."""

from typing import Any

import numpy as np

from ..core.box import Box
from ..core.field import Field
from ..core.lattices import LATTICE_CONSTANT, paper_exponent
from ..parallel.split import Split
from ..parallel.team import Team
from .borders.moving import fitted_basins
from .borders.ring import Ring
from .defects.amplitudes import Density
from .defects.placing import placed
from .defects.search import search, strain_maps
from .deformation import deformation_field, interior_weighted, paper_widths, turning_rate
from .intake import Intake
from .matching import matching, undistorting
from .measure import renumber, summed_strength, survey
from .merging import grain_tables, merge, sweep_crumbs
from .options import Options
from .orientation import Maps, Product, centred_product, map_rows, map_shape, orientation_field, paper_product
from .regions import EDGE
from .segmentation import Segmentation, Table
from .tables import lengths, orientation, sample_area, summed_phi
from .watershed import watershed
from .waves import Waves

_CRUMB = 2.5  # lattice constants: φ cannot resolve a subdomain that is smaller across


def extract_field(
    team: Team, field: Field, options: Options, extra_settings: dict[str, Any] | None = None
) -> Segmentation:
    """Find and measure the grains of a field. Collective."""
    box, fold = field.box, int(options.fold)
    intake = Intake(team, field, options.q)
    paper, widths = options.method == "paper", paper_widths(box, options.q)
    product, density = _product(options, intake.box), None
    ring = Ring(Waves.of(options, box.y_down), intake.box, options.q)
    if not paper:
        product = ring.keeping(product)
    if options.dislocations:
        density = Density(ring.waves, intake.box, options.q)
        product = density.keeping(product)
    maps = orientation_field(team, intake, options.q, fold, product)
    kinds = _kinds_of_sample(maps, options.voids)
    if density:
        cores, nodes = search(density, maps)
    if paper:
        chi, votes = deformation_field(maps, paper_exponent(fold), widths), maps.phi
    else:  # a low power keeps weak boundaries beside strong ones, and a narrow Gaussian keeps small grains
        chi, votes = deformation_field(maps, 0.5, widths[:1], turning_rate(maps)), interior_weighted(maps)
    maps.transform.free()

    rows, shape, phi = maps.rows, maps.transform.shape, maps.phi
    if maps.box != box:
        shape = map_shape(box, options.q)
        rows = map_rows(team, shape[0])
        phi, votes, chi, kinds = (_unpad(maps, x, box, rows, shape[1]) for x in (phi, votes, chi, kinds))
    if box.y_down:
        phi, votes = phi.conj(), votes.conj()

    heights = np.where(kinds > 0, chi, np.inf)
    names = watershed(rows, heights, box) if paper else fitted_basins(rows, heights, phi, box, ring)
    del heights
    names[kinds == EDGE] = EDGE
    subdomains, sums, contacts = survey(rows, names, votes, box)
    if not paper:
        numbers, least = np.empty(0), (_CRUMB * LATTICE_CONSTANT / options.q) ** 2 / sample_area(box, shape)
        if team.is_root:
            numbers, sums, contacts = sweep_crumbs(sums, contacts, least, shape)
        subdomains = renumber(team, subdomains, numbers)
    if options.blurs:
        sums |= summed_strength(team, subdomains, phi, len(sums.get("count", ())))
    grains, boundaries = team.on_root(lambda: _tables(sums, contacts, box, shape, options))
    np.maximum(subdomains, 0, out=subdomains)

    settings = {"fold": fold, "q": float(options.q), "method": options.method, "voids": options.voids}
    settings |= {"theta": float(options.merge_limit), "min_size": float(options.min_size)}
    settings |= {"input_shape": [int(n) for n in field.shape], "map_shape": list(shape)}
    subdomains = _upright(subdomains, box, rows)
    result = Segmentation(
        labels=renumber(team, subdomains, sums.get("grain", np.empty(0))),
        subdomains=subdomains,
        phi=_upright(phi.astype(np.complex64), box, rows),
        chi=_upright(np.where(kinds > 0, chi, 0).astype(np.float32), box, rows),
        grains=grains,
        boundaries=boundaries,
        settings=settings | (extra_settings or {}),
        box=box,
        sums=sums,
        contacts=contacts,
        previews=intake.previews(),
        split=rows if team.size > 1 else None,
    )
    if not density:
        return result
    result.settings["waves"], result.cores = density.waves.plain(), cores
    for name, values in strain_maps(density, nodes, box, rows, shape[1]).items():
        values[kinds <= 0] = 0
        result.strain[name] = _upright(values, box, rows)
    return placed(result)


def _product(options: Options, box: Box) -> Product:
    product: Product = paper_product if options.method == "paper" else centred_product
    if options.peaks and options.method != "paper":
        product = matching(options.peaks, box, options.q)
    return undistorting(product, options.distortion) if options.distortion else product


def rows_read(team: Team, field: Field, q: float) -> tuple[range, range]:
    """The rows of `field.rows` and of `field.valid` that this rank will ask for. Collective."""
    intake = Intake(team, field, q)
    own, maps = Split(team, intake.shape[0]), map_rows(team, map_shape(intake.box, q, field.box)[0])
    under = [j * own.n // maps.n for j in range(maps.start, maps.stop)]  # as in Intake.valid_on
    ends = [*under, *range(own.start, own.stop)] or [0]
    rows = range(field.shape[0])
    return rows[own.start : own.stop], rows[min(ends) : max(ends) + 1]


def _kinds_of_sample(maps: Maps, voids: bool) -> np.ndarray:
    """1 in a crystal, 0 in a void, EDGE off the data. Narrows `maps.valid` to the crystal."""
    team, kinds = maps.rows.team, np.ones(maps.phi.shape, np.int8)
    if not team.any(maps.phi.any()):
        kinds[:] = 0
    elif voids:
        from .voids import crystal_mask

        kinds[~crystal_mask(maps)] = 0
    if maps.valid is not None:
        kinds[~maps.valid] = EDGE
    if team.any((kinds <= 0).any()):
        maps.valid = kinds > 0
    return kinds


def _tables(sums: Table, contacts: Table, box: Box, shape: tuple[int, int], options: Options) -> list[Table]:
    """Merge the subdomains, and complete their two tables. Returns those of the grains and boundaries."""
    sums["area"] = sums["count"] * sample_area(box, shape)
    sums["orientation"] = orientation(summed_phi(sums), options.fold)
    contacts["length"] = lengths(contacts, box, shape)
    groups = merge(sums, contacts, options)
    sums["grain"], grains, boundaries = grain_tables(sums, contacts, groups, box, shape, options.fold)
    return [grains, boundaries]


def _unpad(maps: Maps, values: np.ndarray, box: Box, rows: Split, width: int) -> np.ndarray:
    """Resample a padded map over the input's own `box`: linearly, or for integers from the sample before."""
    dx, dy = maps.spacing
    j, down = np.divmod(np.arange(rows.start, rows.stop) * (box.height / rows.n / dy) + 1e-9, 1)
    i, across = np.divmod(np.arange(width) * (box.width / width / dx) + 1e-9, 1)
    j, i = j.astype(int), i.astype(int)
    lines = maps.rows.fetch(values, j)
    if values.dtype.kind == "i":
        return np.ascontiguousarray(lines[:, i])
    lines += (maps.rows.fetch(values, (j + 1) % maps.rows.n) - lines) * down[:, None]
    return np.ascontiguousarray(lines[:, i] * (1 - across) + lines[:, (i + 1) % values.shape[1]] * across)


def _upright(values: np.ndarray, box: Box, rows: Split) -> np.ndarray:
    """Slide the rows of a map over a sheared cell, so that it covers the rectangle of the same area."""
    if box.shear:
        slant = box.shear * (box.height / rows.n) / (box.width / values.shape[1])
        for row, line in enumerate(values, rows.start):
            line[:] = np.roll(line, round(slant * row))
    return values
