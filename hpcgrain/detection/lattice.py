"""Which lattice a raster shows.

The spectrum's rings give the scales to look at. At each, windows are indexed and vote. The lattice that
explains the most signal is taken, and any close rival is named in a warning.
"""

import contextlib
import math

import numpy as np

from ..core.errors import InputError
from ..readers.samples import Raster
from .indexing import FIRST_RING
from .rings import WINDOW, Ring, find_rings, liveliest
from .symmetry import Lattice, lattice_of
from .votes import CLEAR, NEAR, SURE, Party, cells_in, shows, vote, waves_across

_PLENTY, _TOO_FEW = 24, 7  # waves across: with fewer, a wider view is taken; and peaks cannot be told apart
_SCALES, _NEW_SCALE = 4, 1.22  # that are looked at in one view, and the factor between two of them
_DROWNED = 0.02  # of a disordered ring's power: fainter order is an artefact, such as a JPEG's blocks
_SUSPECT = 0.1  # the weight of stripes, which terraces and hum make too, and of a crystal that most dispute
_RIVAL = 0.16  # of the winner's strength: a phase with 0.4 of its area has that
_ON_RING, _MOSTLY = 0.08, 0.3  # a lattice explains a ring if it has peaks so near, in this share of windows
_RING_IS_Q = 0.015, 0.06  # a ring is more exact than windows, if it is so near a cell's q; and any other's
_WIDEST = 1.7  # over q: the extraction sees no peak beyond


def find_lattice(raster: Raster, q: float | None, fold: int | None) -> Lattice:
    """The lattice. A wave number or a fold that is given is kept."""
    if q and fold:
        return _checked(raster, q, fold)
    if min(raster.values.shape) <= _TOO_FEW:
        raise InputError(f"{raster.name} has shape {raster.values.shape}, too small to show a lattice")
    if q:
        return _lattice_at(raster, q)
    found, rings = _search(raster, fold)
    if not found and (part := liveliest(raster)).values.shape != raster.values.shape:
        found, more = _search(part, fold)
        rings += more
    if found:
        return _verdict(found, rings, fold)
    if rings and fold:
        return Lattice(fold, max(rings)[1])
    raise InputError(f"found no lattice in {raster.name}: {_cause(raster, rings)}")


def _cause(raster: Raster, rings: list[Ring]) -> str:
    """Why no lattice was found, and what to do."""
    if not rings and not np.ptp(liveliest(raster).values[:, :]):
        return "its values are all the same, so no --fold will help. If it was never written, change --frame"
    if not rings:
        return f"its spectrum has no ring. If it has a lattice, of under {_TOO_FEW} rows, give --q and --fold"
    if (waves := waves_across(raster, q := max(rings)[1])) < 2 * _TOO_FEW:
        seen = f"only {waves:.0f} rows fit across it at q = {q:.4g}, too few to tell their symmetry"
    else:
        seen = f"its ring at q = {q:.4g} is disordered, or from crystals under {_TOO_FEW} rows wide"
    return f"{seen}. If there is a lattice, give --fold, and --q for another ring"


def _checked(raster: Raster, q: float, fold: int) -> Lattice:
    """The lattice that was given, with a warning unless the raster shows it."""
    lattice = Lattice(fold, q)
    if not raster.is_image and shows(raster, q, fold):
        return lattice
    with contextlib.suppress(InputError):
        seen = _lattice_at(raster, q)
        lattice = Lattice(fold, q, seen.name, seen.cell, party=seen.party)
    # Drift may have lowered the symmetry that is seen, but then most windows agree.
    if not (party := lattice.party) or (seen.fold % fold and (party.family % fold or party.share < SURE)):
        lattice.warnings.append(
            f"no {fold}-fold lattice shows at q = {q:g}, which means rows {2 * math.pi / q:.4g} apart, and "
            f"{waves_across(raster, q):.0f} across the sample: check --q, --fold and --dx"
        )
    return lattice


def _lattice_at(raster: Raster, q: float) -> Lattice:
    per_wave = 2 * math.pi / (q * max(raster.steps))
    if not 2 < per_wave < min(raster.values.shape):
        raise InputError(
            f"q = {q:g} is a wavelength of {per_wave:.3g} points of {raster.name}: check --q and --dx"
        )
    if not (parties := vote(raster, q, NEAR) or vote(liveliest(raster), q, NEAR)):
        raise InputError(f"cannot tell the symmetry of {raster.name} at q = {q:g}: give --fold, or check --q")
    lattice, *rivals = (lattice_of(party, None) for party in parties)
    _doubt(lattice, rivals)
    if "peaks" in lattice.options:  # they are in units of q
        hands = tuple(tuple(k * lattice.q / q for k in hand) for hand in lattice.options.pop("peaks"))
        lattice.options |= {"peaks": hands} if max(map(abs, hands[0])) < _WIDEST else {}
    lattice.q = q
    return lattice


def _search(raster: Raster, fold: int | None) -> tuple[list[Lattice], list[Ring]]:
    """Let windows vote at the scale of each ring that is not explained yet, in ever wider views."""
    found, seen, tried = list[Lattice](), list[Ring](), list[float]()
    for binning in (1, 4, 16):
        rings, most = find_rings(raster, binning), len(tried) + _SCALES
        seen += rings
        for power, q in rings:
            is_new = all(max(q / other, other / q) > _NEW_SCALE for other in tried) and len(tried) < most
            if is_new and power > _DROWNED * rings[0][0] and not any(_explains(one, q) for one in found):
                tried.append(q)
                found += [lattice_of(party, fold) for party in vote(raster, q)]
        waves = WINDOW * binning * min(raster.steps) * _best(found, fold).q / math.tau if found else 0
        if max(raster.values.shape) <= WINDOW * binning or waves >= _PLENTY:
            break
    return found, seen


def _party(lattice: Lattice) -> Party:
    assert lattice.party
    return lattice.party


def _strength(lattice: Lattice) -> float:
    """The power that it explains in the whole raster, times the share of the vote that it is sure of."""
    party = _party(lattice)
    power = float(np.median([one.peaks.power[one.explained].sum() for one in party.readings]))
    return power * party.share**2 * (_SUSPECT if party.family == 2 else 1)


def _best(found: list[Lattice], fold: int | None) -> Lattice:
    """The strongest, among those with the `fold` that was given if there are any."""
    disputed = [one.fold > 2 and _party(one).share < CLEAR for one in found]
    best = max(zip(found, disputed), key=lambda x: (x[0].fold == fold, _strength(x[0]) * _SUSPECT ** x[1]))[0]
    kin = (one for one in found if one.fold == best.fold and _strength(one) >= FIRST_RING * _strength(best))
    return min(kin, key=lambda one: one.q) if best.fold > 6 else best


def _verdict(found: list[Lattice], rings: list[Ring], fold: int | None) -> Lattice:
    """The best, with its doubts."""
    lattice = _best(found, fold)
    if fold and lattice.fold != fold:
        warning = f"the peaks are {lattice.name}, with --fold {lattice.fold} and not {fold}: check --fold"
        lattice = Lattice(fold, lattice.q, warnings=[warning])
    elif not fold:
        _doubt(lattice, found)
    near = min((q for _, q in rings), key=lambda q: abs(q - lattice.q))
    if abs(near / lattice.q - 1) < _RING_IS_Q[not lattice.cell] and not lattice.options:
        lattice.q = near
    return lattice


def _explains(lattice: Lattice, q: float) -> bool:
    """Whether a lattice that is beyond doubt has peaks on the ring at `q`."""
    if _party(lattice).share < SURE or (lattice.fold > 6 and q * _NEW_SCALE < lattice.q):
        return False  # a lower ring may be the first of that quasicrystal
    radii = (np.abs(one.peaks.k[one.explained]) for one in _party(lattice).readings)
    return bool(np.mean([np.abs(some / q - 1).min() < _ON_RING for some in radii]) > _MOSTLY)


def _is_same(one: Lattice, other: Lattice) -> bool:
    """Whether two readings give the same angles: their cells are alike, or one holds several of the other."""
    a, b = _party(one).readings[0], _party(other).readings[0]
    is_alike = one.fold == other.fold and bool(one.cell) == bool(other.cell)
    return is_alike and bool(one.fold > 6 or cells_in(a, b) or cells_in(b, a))


def _doubt(lattice: Lattice, others: list[Lattice]) -> None:
    """Warn of another lattice that explains nearly as much, or else of one that explains little."""
    rival = max((one for one in others if not _is_same(one, lattice)), key=_strength, default=None)
    if rival and _strength(rival) > _RIVAL * _strength(lattice):
        one, two = (f"{each.name} (--fold {each.fold} --q {each.q:.4g})" for each in (lattice, rival))
        lattice.warnings.append(
            f"two readings are close: took {one}, but some parts of the sample show {two}"
        )
    elif (share := _party(lattice).share) < CLEAR:
        lattice.warnings.append(
            f"only {share:.0%} of the vote is for {lattice.name}: check the picture, and give --fold and --q "
            "if it is wrong"
        )
