"""Working out all that the user left open. It is serial, and so the same on any number of ranks."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import InputError
from ..extraction.options import Options
from ..readers.request import Request
from ..readers.samples import Raster, Sample
from .cleaning import even_out, level, mask_margins
from .colour import has_hot_pixel, is_measured
from .lattice import find_lattice
from .masks import apply_mask
from .peaks import spectrum_picture
from .rings import part_of
from .seams import mask_unwritten, with_edges
from .symmetry import Lattice, unconfirmed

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
    from ..extraction.defects.rings import ring_counts
    from .deposit import density, survey_density

    _, options, previews = _lattice(survey_density(sheet), request, sheet.atoms)
    raster = density(sheet, options.q)
    raster.notes.append(f"{_EDGES[sheet.box.periodic]}{sheet.reason}")
    if options.fold == 6 and (rings := ring_counts(sheet.points, sheet.box, sheet.spacing)):
        raster.stamp["rings"] = rings
        raster.notes.append(
            "rings by their number of atoms: " + ", ".join(f"{n}: {rings[n]:,}" for n in rings)
        )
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
    raster = raster if request.crop is None else _cropped(raster, request.crop)
    is_given = bool(request.q and request.fold)
    may_be_measured = not (raster.is_image or request.kind or is_given or raster.options)
    if may_be_measured and has_hot_pixel(raster):
        raster.is_image, may_be_measured = True, False
        raster.notes.append("it has hot pixels, so it is cleaned as a micrograph (--kind field)")
    if raster.is_image:
        mask_margins(raster)
    mask_unwritten(raster)
    overview = level(raster) if raster.is_image else {}
    lattice, options, previews = _lattice(raster, request, raster)
    if request.periodic is not None:
        raster.periodic = request.periodic, request.periodic
    elif raster.periodic is None:
        raster = with_edges(raster, options.q)
        edges = _EDGES[raster.periodic or ()]
        raster.notes.append(f"{edges}, judged by how opposite edges join (--periodic, --no-periodic)")
    if may_be_measured and not any(raster.periodic or ()) and is_measured(raster, options.q):
        raster.is_image, overview = True, level(raster)
        raster.notes.append("it is noisy and unevenly lit, so it is cleaned as a micrograph (--kind field)")
    if raster.is_image:
        even_out(raster, options.q, options.fold)
        options, raster.stamp["micrograph"] = dataclasses.replace(options, blurs=not is_given), True
        raster.warnings += [] if request.fold else unconfirmed(lattice)
    if raster.valid is not None:
        raster.stamp["valid_share"] = float(raster.valid[:, :].mean())
    return raster, options, previews | overview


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


def _cropped(raster: Raster, crop: Sequence[float]) -> Raster:
    height, width = raster.values.shape
    left, top, right, bottom = map(round, crop)
    if left < 0 or top < 0 or right > width or bottom > height or min(right - left, bottom - top) < 4:
        raise InputError(f"--crop must mark out a part of the {width} × {height} points of {raster.name}")
    return dataclasses.replace(part_of(raster, (top, left), (bottom - top, right - left)), periodic=None)


def _lattice(raster: Raster, request: Request, told: Sample) -> tuple[Lattice, Options, Previews]:
    """The lattice, its options and its spectrum. What was found goes into the notes and stamp of `told`."""
    known = {key: value for key, value in raster.options.items() if key != "q" or request.dx is None}
    q, fold, previews = request.q or known.get("q"), request.fold or known.get("fold"), {}
    is_runs_own = q and fold and not (request.q or request.fold)
    lattice = Lattice(known["fold"], known["q"]) if is_runs_own else find_lattice(raster, q, fold)
    if party := lattice.party:
        typical = party.readings[0]
        previews = spectrum_picture(typical.peaks, typical.peaks.k[typical.explained], raster.shear)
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
    if size := abs(lattice.options.get("distortion", 0)):
        stretch = 2 * size / (1 - size)
        told.notes.append(f"angles are corrected for a stretch of {stretch:.0%}, as from drift or tilt")
    told.warnings += lattice.warnings
    defaults = {"voids": True} | lattice.options | known | {"q": q, "fold": lattice.fold}
    return lattice, request.options(defaults), previews


def describe(lattice: dict[str, Any], unit: str) -> str:
    """The `lattice` of a result's settings, in words."""
    words = [lattice["type"]]
    if "a" in lattice:
        sides = ("a",) if lattice["type"] in ("square", "hexagonal") else ("a", "b")
        words += [f"{side} = {lattice[side]:g} {unit}".strip() for side in sides]
        words.append(f"γ = {lattice['angle']:g}°")
    return ", ".join([*words, f"{lattice['vote']:.0%} of the vote"])
