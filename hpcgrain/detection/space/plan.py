"""All that the user left open about a sample in space. It is serial, and so the same on any ranks."""

import dataclasses
import math
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...extraction.options import Options
from ...readers.request import Request
from ...readers.samples import Atoms, Sample, Volume
from ...symmetry import rotations
from ...symmetry.crystals import CRYSTALS
from ...symmetry.spatial import unit
from .cloud import Cloud
from .lattice import Vote, hold_vote
from .seams import settle_faces
from .windows import AtomWindows, FieldWindows, rings_of_atoms, rings_of_field

_THIN = 6  # spacings of the atoms: a thinner film is a sheet
_SLAB = 0.5  # of its width: a thicker sample is not projected, even if its grains are columns
_ALIGNED = 4.0  # degrees between a column's axis and the normal
_COLUMNAR = 0.8  # of the windows
_ZONES = {"O": ((0, 0, 1), (0, 1, 1), (1, 1, 1), (1, 1, 2))}  # axes along which atoms stand in sparse columns
_MINOR = 0.15  # of the windows: a lattice that has more is worth a warning
_PLANAR_FLAGS = ("fold", "mask", "crop", "shape", "y_down")


def plan_volume(volume: Volume, request: Request) -> Options:
    """Give a volume its spacing and faces, and say how to extract it."""
    _refuse(
        request, (*_PLANAR_FLAGS, "species", "columns", "box", "atom_style"), f"{volume.name} is a volume"
    )
    if min(volume.values.shape) < 8:
        sides = " × ".join(map(str, volume.values.shape[::-1]))
        raise InputError(f"{volume.name} has {sides} points, too few to show a lattice in space")
    known = dict(volume.options)
    if request.dx is not None:
        volume.spacing = tuple(float(step or request.dx) for step in (request.dx, request.dy, request.dz))
        known.pop("q", None)
    elif volume.spacing is None:
        volume.notes.append("lengths are in grid steps (--dx gives their size)")
    volume.unit = request.unit or volume.unit
    q, lattice = request.q or known.get("q"), request.lattice or known.get("lattice")
    if not (q and "lattice" in known):  # a run knows its own
        if q and not 2 * math.pi / max(volume.values.shape) < q * max(volume.steps) < math.pi:
            raise InputError(
                f"a spacing of {max(volume.steps):g} cannot show waves with q = {q:g}: check dx and q"
            )
        if not (rings := [q] if q else rings_of_field(volume)):
            raise InputError(
                f"{volume.name} shows no lattice: its spectrum has no ring. If it has one, give --q"
            )
        known |= _found(
            hold_vote(rings, lambda ring: FieldWindows(volume, ring)), lattice, q, request, volume
        )
    if request.periodic is not None:
        volume.periodic = (request.periodic,) * 3
    elif volume.periodic is None:
        settle_faces(volume)
        volume.notes.append(
            f"{faces(volume.periodic or ())}, judged by how opposite faces join (--no-periodic)"
        )
    return request.options({"fold": 0, "voids": True} | known)


def plan_cloud(atoms: Atoms, request: Request) -> tuple[Cloud, Options] | None:
    """The atoms in their box, and how to extract them; None if they are to be taken as a sheet."""
    is_asked, points = request.dimensions_asked == 3, atoms.positions
    if atoms.third is not None:
        points = np.column_stack([points, atoms.third])
    if request.dimensions_asked == 2 or (not is_asked and (points.shape[1] < 3 or not np.ptp(points[:, 2]))):
        return None
    if points.shape[1] < 3 or not np.ptp(points, axis=0).all():
        raise InputError(f"the points of {atoms.name} lie in a plane: drop --dimensions 3 and --lattice")
    try:
        # A sheet's --box means something else, and is not needed to tell that it is one.
        cloud = Cloud(
            dataclasses.replace(atoms, positions=points), request if is_asked else _boxless(request)
        )
    except InputError:
        if is_asked:
            raise
        return None
    thickness, width, normal = _slab(cloud)
    if not is_asked and (not cloud.is_solid or thickness < _THIN * cloud.spacing):
        return None
    vote = hold_vote(
        [request.q] if request.q else rings_of_atoms(cloud), lambda ring: AtomWindows(cloud, ring)
    )
    if not is_asked and (atoms.third is not None or thickness < _SLAB * width) and not vote.crystals:
        return None
    if not is_asked and thickness < _SLAB * width and _is_columnar(vote, normal):
        atoms.notes.append(
            "the grains are columns through a slab, so it is taken as a sheet (--dimensions 3)"
        )
        return None

    _refuse(request, _PLANAR_FLAGS, f"the atoms of {atoms.name} fill a volume (see --dimensions)")
    if not is_asked and (request.box or request.periodic):
        cloud = Cloud(cloud.atoms, request)
    if atoms.third is not None:
        atoms.notes.append("the next column is z, since the atoms then form a lattice in space (--columns)")
    atoms.notes += ["the atoms fill a volume (--dimensions)"] * (not is_asked) + cloud.notes
    found = _found(vote, request.lattice, request.q, request, cloud.atoms, cloud.box.unit)
    atoms.notes.append(faces(cloud.box.periodic) + cloud.reason)
    return cloud, request.options({"fold": 0, "voids": True} | found)


def faces(periodic: tuple[bool, ...]) -> str:
    """Which faces join, in words."""
    joined = " and ".join(axis for axis, joins in zip("xyz", periodic) if joins)
    return "periodic" if all(periodic) else f"periodic along {joined} only" if joined else "open faces"


def _boxless(request: Request) -> Request:
    return dataclasses.replace(request, box=None, periodic=request.periodic and None)


def _refuse(request: Request, flags: tuple[str, ...], reason: str) -> None:
    for flag in flags:
        if getattr(request, flag) is not None:
            raise InputError(f"--{flag.replace('_', '-')} cannot be used, since {reason}")


def _slab(cloud: Cloud) -> tuple[float, float, np.ndarray]:
    """The least length that the atoms fill along an axis, the next longer one, and that axis."""
    cell, some = np.array(cloud.box.cell()), cloud.shares[cloud.some(50_000)]
    frames, found = [np.linalg.inv(cell).T], []
    if not any(cloud.box.periodic):  # a free slab may lie at any angle
        frames.append(np.linalg.eigh(np.cov((some @ cell).T))[1].T)
    for normals in map(unit, frames):
        heights = some @ cell @ normals.T / cloud.spacing
        counts = (np.unique(np.floor(along), return_counts=True)[1] for along in heights.T)
        filled = [np.count_nonzero(each > 0.1 * each.max()) * cloud.spacing for each in counts]
        found.append((min(filled), float(np.median(filled)), normals[np.argmin(filled)]))
    return min(found, key=lambda slab: slab[0])


def _is_columnar(vote: Vote, normal: np.ndarray) -> bool:
    """Whether nearly all windows have the same simple axis of their lattice along the `normal`."""
    group, readings = CRYSTALS[vote.winner].group, vote.of(vote.winner)
    along = normal @ rotations.matrices(np.array([reading.orientation for reading in readings]))
    zones = rotations.standard_directions(unit(np.array(_ZONES.get(group, rotations.corners(group)))), group)
    aligned = rotations.standard_directions(along, group) @ zones.T > math.cos(math.radians(_ALIGNED))
    return bool(aligned.mean(axis=0).max() >= _COLUMNAR)


def _found(
    vote: Vote, lattice: str | None, q: float | None, request: Request, told: Sample, length: str = ""
) -> dict[str, Any]:
    """The options that follow from a vote. Its story goes into the notes, warnings and stamp of `told`."""
    name, counts, length = lattice or vote.winner, vote.counts, length or told.unit
    if not q:
        # Rounded, so that a change in the last bits of the input seldom reaches the result.
        q = float(f"{vote.q(name):.4g}")
        wavelength = f"{2 * math.pi / q:.4g} {length}".strip()
        told.notes.append(f"q = {q:g}, a wavelength of {wavelength}, from the spectrum (--q)")
    share, edge = counts[name] / max(1, counts.total()), CRYSTALS[name].edge / q
    told.stamp["lattice"] = (
        {"type": name} | ({"a": float(f"{edge:.4g}")} if edge else {}) | {"vote": round(share, 2)}
    )
    if counts:
        words = f"{name}, a = {edge:.4g} {length}".strip() if edge else name
        told.notes.append(
            f"{words}, in {counts[name]} of the {counts.total()} windows with a crystal (--lattice)"
        )
    if request.smoothing is None:
        told.notes.append(
            f"smoothing = {vote.smoothing(name):g}, from the noise in the spectrum (--smoothing)"
        )
    told.warnings += _doubts(vote, name)
    return {"lattice": name, "q": q, "smoothing": vote.smoothing(name)}


def _doubts(vote: Vote, name: str) -> list[str]:
    counts, windows, doubts = vote.counts, len(vote.readings), []
    if len(vote.crystals) < 3:
        return [
            f"{len(vote.crystals) or 'none'} of {windows} windows showed a known lattice, "
            f"so {name} is a guess. It may be liquid or glass; for a compound, try --species"
        ]
    for other, count in counts.most_common():
        if other != name and count >= max(2, _MINOR * counts.total()):
            doubts.append(
                f"{count} of the {counts.total()} windows with a crystal show {other}, not {name}: "
                f"for its grains, give --lattice {other}"
            )
    if vote.rivals:
        rival = Vote(vote.rivals)
        doubts.append(
            f"{len(vote.rivals)} of {windows} windows show a second phase with another spacing: "
            f"for its grains, give --lattice {rival.winner} --q {rival.q(rival.winner):.4g}"
        )
    elif (foreign := sum(reading.is_foreign for reading in vote.readings)) >= max(2, _MINOR / 2 * windows):
        doubts.append(f"{foreign} of {windows} windows show a second phase with another spacing: see --q")
    return doubts
