"""Working out all that the user left open. It is serial, and so the same on any number of ranks."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import InputError
from ..extraction.options import Options
from ..readers.request import Request
from ..readers.samples import Part, Raster, Sample
from .colour import is_measured
from .lattice import find_lattice
from .masks import apply_mask
from .peaks import spectrum_picture
from .seams import settle_edges

if TYPE_CHECKING:
    from .sheet import Sheet

_EDGES: dict[tuple[bool, ...], str] = {
    (True, True): "periodic",
    (False, False): "open edges",
    (True, False): "periodic along x only",
    (False, True): "periodic along y only",
}


Previews = dict[str, np.ndarray]  # added to the extraction's own, or replacing them
Plan = tuple[Raster, Options, Previews]


def plan_atoms(sheet: "Sheet", request: Request) -> Plan:
    """Their density, and how to extract it."""
    from .deposit import density, survey_density

    options, previews = _options(survey_density(sheet), request, sheet.atoms)
    raster = density(sheet, options.q)
    raster.notes.append(f"{_EDGES[sheet.box.periodic]}{sheet.reason}")
    return raster, options, previews


def plan_raster(raster: Raster, request: Request) -> Plan:
    """The part of a field or an image that counts, cleaned, and how to extract it."""
    for flag in ("species", "columns", "box", "atom_style"):
        if getattr(request, flag) is not None:
            raise InputError(
                f"--{flag.replace('_', '-')} is for points, but {raster.name} was read as values on a grid"
            )
    raster.is_image = raster.is_image if request.kind is None else request.kind == "image"
    raster.y_down = raster.y_down if request.y_down is None else request.y_down
    _set_scale(raster, request)
    if request.mask is not None:
        apply_mask(raster, request.mask)
    if request.crop is not None:
        _crop(raster, request)
    if raster.is_image:
        from .cleaning import levelled, mask_margins

        mask_margins(raster)
    options, previews = _options(levelled(raster) if raster.is_image else raster, request, raster)
    if request.periodic is not None:
        raster.periodic = request.periodic, request.periodic
    elif raster.periodic is None:
        settle_edges(raster, options.q)
        assert raster.periodic is not None
        raster.notes.append(
            f"{_EDGES[raster.periodic]}, judged by how opposite edges join (--periodic, --no-periodic)"
        )
    is_settled = raster.is_image or request.kind or any(raster.periodic) or (request.q and request.fold)
    if not is_settled and is_measured(raster, options.q):
        raster.is_image = True
        raster.notes.append("it is noisy and unevenly lit, so it is cleaned as a micrograph (--kind field)")
    if raster.is_image:
        from .cleaning import even_out, overview

        options = dataclasses.replace(options, blurs=not (request.q and request.fold))
        raster.stamp["micrograph"] = True
        previews["overview"] = overview(raster)
        even_out(raster, options.q, options.fold)
    if raster.valid is not None:
        raster.stamp["valid_share"] = float(raster.valid[:, :].mean())
    return raster, options, previews


def _set_scale(raster: Raster, request: Request) -> None:
    if request.dx is not None:
        raster.spacing, raster.unit = (float(request.dx), float(request.dy or request.dx)), ""
        raster.notes[:] = [note for note in raster.notes if not note.startswith("pixel size")]
    elif raster.spacing is None:
        raster.unit = "px" if raster.is_image else ""
        raster.notes.append(
            f"lengths are in {'pixels' if raster.is_image else 'grid steps'} (--dx gives their size)"
        )
    is_known = raster.unit or raster.spacing is None
    if request.dx is None and is_known and request.unit not in (None, "", raster.unit):
        raster.warnings.append(
            f"--unit {request.unit} converts nothing, and lengths are in {raster.unit or 'grid steps'}: "
            f"give --dx too, in {request.unit}"
        )
    raster.unit = request.unit or raster.unit


def _crop(raster: Raster, request: Request) -> None:
    height, width = raster.values.shape
    left, top, right, bottom = (round(edge) for edge in request.crop or ())
    if left < 0 or top < 0 or right > width or bottom > height or min(right - left, bottom - top) < 4:
        raise InputError(f"--crop must mark out a part of the {width} × {height} points of {raster.name}")
    corner, shape = (top, left), (bottom - top, right - left)
    raster.values = Part(raster.values, corner, shape)
    raster.valid = None if raster.valid is None else Part(raster.valid, corner, shape)
    raster.origin = raster.origin[0] + left * raster.steps[0], raster.origin[1] + top * raster.steps[1]
    raster.periodic = None


def _options(raster: Raster, request: Request, told: Sample) -> tuple[Options, Previews]:
    """The options and the spectrum's picture. What was found goes into the notes and the stamp of `told`."""
    known = dict(raster.options)
    if request.dx is not None:
        known.pop("q", None)
    q, fold = request.q or known.get("q"), request.fold or known.get("fold")
    lattice, previews = find_lattice(raster, q, fold), {}
    if party := lattice.party:
        typical = party.readings[0]
        previews = spectrum_picture(raster, typical.peaks, typical.peaks.k[typical.explained])
        cell = dict(zip(("a", "b", "angle"), (float(f"{x:.4g}") for x in lattice.cell or ())))
        told.stamp["lattice"] = {"type": lattice.name, **cell, "vote": round(party.share, 2)}
        told.notes.append(f"{describe(told.stamp['lattice'], raster.unit)}, from {party.windows} windows")
    if not q:
        # Rounded, so that a change in the last bits of the input seldom reaches the result.
        q = float(f"{lattice.q:.4g}")
        wavelength = f"{2 * math.pi / q:.4g} {raster.unit}".strip()
        told.notes.append(f"q = {q:g}, a wavelength of {wavelength}, from the spectrum (--q)")
    if not fold:
        told.notes.append(f"{lattice.fold}-fold symmetry, from the indexed peaks (--fold)")
    told.notes += lattice.notes
    told.warnings += lattice.warnings
    return request.options(
        {"voids": True} | lattice.options | known | {"q": q, "fold": lattice.fold}
    ), previews


def describe(lattice: dict[str, Any], unit: str) -> str:
    """The `lattice` of a result's settings, in words."""
    words = [lattice["type"]]
    if "a" in lattice:
        sides = ("a",) if lattice["type"] in ("square", "hexagonal") else ("a", "b")
        words += [f"{side} = {lattice[side]:g} {unit}".strip() for side in sides] + [
            f"γ = {lattice['angle']:g}°"
        ]
    return ", ".join([*words, f"{lattice['vote']:.0%} of the vote"])
