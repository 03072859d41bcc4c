"""Working out all that the user left open. It is serial, and so the same on any number of ranks."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..core.errors import InputError
from ..extraction.options import Options
from ..readers.request import Request
from ..readers.samples import Part, Raster
from .lattice import find_lattice
from .masks import apply_mask
from .seams import settle_edges

if TYPE_CHECKING:
    from .sheet import Sheet

_EDGES = {
    (True, True): "periodic",
    (False, False): "open edges",
    (True, False): "periodic along x only",
    (False, True): "periodic along y only",
}


Plan = tuple[Raster, Options, dict[str, np.ndarray]]  # with previews that replace the extraction's own


def plan_atoms(sheet: "Sheet", request: Request) -> Plan:
    """Their density, and how to extract it."""
    from .deposit import density, survey_density

    options = _options(survey_density(sheet), request, sheet.notes)
    raster = density(sheet, options.q)
    raster.notes.append(f"{_EDGES[sheet.box.periodic]}{sheet.reason}")
    return raster, options, {}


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
        from .cleaning import mask_margins

        mask_margins(raster)
    options, previews = _options(raster, request, raster.notes), {}
    if request.periodic is not None:
        raster.periodic = request.periodic, request.periodic
    elif raster.periodic is None:
        settle_edges(raster, options.q)
        assert raster.periodic is not None
        raster.notes.append(
            f"{_EDGES[raster.periodic]}, judged by how opposite edges join (--periodic, --no-periodic)"
        )
    if raster.is_image:
        from .cleaning import even_out, overview

        previews["overview"] = overview(raster)
        even_out(raster, options.q, options.fold)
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


def _options(raster: Raster, request: Request, notes: list[str]) -> Options:
    known = dict(raster.options)
    if request.dx is not None:
        known.pop("q", None)
    q, fold = request.q or known.get("q"), request.fold or known.get("fold")
    found_q, found_fold = find_lattice(raster, q, fold)
    if not q:
        # Rounded, so that a change in the last bits of the input seldom reaches the result.
        found_q = float(f"{found_q:.4g}")
        wavelength = f"{2 * math.pi / found_q:.4g} {raster.unit}".strip()
        notes.append(f"q = {found_q:g}, a wavelength of {wavelength}, from the spectrum (--q)")
    if not fold:
        notes.append(f"{found_fold}-fold symmetry, from the local spectra (--fold)")
    return request.options({"voids": True} | known | {"q": found_q, "fold": found_fold})
