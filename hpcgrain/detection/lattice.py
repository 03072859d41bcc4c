"""Which lattice a raster shows.

The spectrum's rings give the scales to look at. At each, windows are indexed and vote. The strongest
lattice that they agree on is taken, and any close rival is named in a warning.
"""

import math

from ..core.errors import InputError
from ..readers.samples import Raster
from .peaks import Region
from .rings import CLOSE, Ring, View, liveliest
from .symmetry import Lattice, lattice_of
from .votes import CLEAR, vote

_PLENTY_OF_WAVES = 24.0  # with fewer across a view, a wider one is taken
_SCALES = 4  # that are looked at in one view
_DROWNED = 0.02  # of a disordered ring's power: fainter order is an artefact, such as a JPEG's blocks
_RIVAL = 0.4  # of the winner's standing or power


def find_lattice(raster: Raster, q: float | None, fold: int | None) -> Lattice:
    """The lattice. A wave number or a fold that is given is kept."""
    if q and fold:
        return _checked(raster, q, fold) if raster.is_image else Lattice(fold, q)
    if min(raster.values.shape) < 8:
        raise InputError(f"{raster.name} has shape {raster.values.shape}, too small to show a lattice")
    if q:
        return _lattice_at(raster, q)
    search, binning = _Search(raster, fold), 1
    while True:
        view = View(raster, binning)
        search.look(view.rings(), _region(raster))
        if (
            view.is_whole
            or binning >= 16
            or (search.found and view.waves(search.best().q) >= _PLENTY_OF_WAVES)
        ):
            break
        binning *= 4
    if not search.found and max(raster.values.shape) > CLOSE:  # look for a small crystal
        centre = liveliest(raster)
        search.look(View(raster, 1, centre).rings(), _region(raster, centre))
    if search.found:
        return search.verdict()
    if not search.rings:
        raise InputError(
            f"found no lattice in {raster.name}: its spectrum has no ring. "
            "If there is one, give --q and --fold"
        )
    q = max(search.rings).q
    if fold:
        return Lattice(fold, q)
    raise InputError(
        f"found no lattice in {raster.name}: its ring at q = {q:.4g} has no clear symmetry, as in a "
        "liquid. If there is one, give --fold, and --q for another ring"
    )


def _region(raster: Raster, centre: tuple[int, int] | None = None) -> Region:
    """All of the raster, or the part round a `centre`."""
    shape = raster.values.shape
    starts = [max(0, min(at - CLOSE // 2, n - CLOSE)) for at, n in zip(centre or (0, 0), shape)]
    rows, columns = (slice(start, min(n, start + CLOSE) if centre else n) for start, n in zip(starts, shape))
    return rows, columns


def _checked(raster: Raster, q: float, fold: int) -> Lattice:
    """The lattice that was given, with a warning unless the picture shows it."""
    try:
        seen = _lattice_at(raster, q)
    except InputError:
        seen = Lattice(fold, q)
    lattice = Lattice(fold, q, seen.name, seen.cell, party=seen.party)
    if not seen.party or seen.party.family % fold:
        lattice.warnings.append(
            f"no {fold}-fold lattice shows at q = {q:g}, which means rows {2 * math.pi / q:.4g} apart: "
            "check --q, --fold and --dx"
        )
    return lattice


def _lattice_at(raster: Raster, q: float) -> Lattice:
    per_wave = 2 * math.pi / (q * max(raster.steps))
    if not 2 < per_wave < min(raster.values.shape):
        raise InputError(
            f"q = {q:g} is a wavelength of {per_wave:.3g} points of {raster.name}: check --q and --dx"
        )
    parties = vote(raster, q, _region(raster), 1.2) or vote(
        raster, q, _region(raster, liveliest(raster)), 1.2
    )
    if not parties:
        raise InputError(f"cannot tell the symmetry of {raster.name} at q = {q:g}: give --fold, or check --q")
    lattice, *rivals = (lattice_of(party, None) for party in parties)
    _doubt(lattice, rivals)
    if "peaks" in lattice.options:  # they are in units of q
        hands = tuple(tuple(k * lattice.q / q for k in hand) for hand in lattice.options.pop("peaks"))
        lattice.options |= {"peaks": hands} if max(map(abs, hands[0])) < 1.7 else {}
    lattice.q = q
    return lattice


class _Search:
    """The lattices that have been found so far."""

    def __init__(self, raster: Raster, fold: int | None) -> None:
        self._raster, self._fold = raster, fold
        self.rings: list[Ring] = []
        self.found: list[Lattice] = []
        self._tried: list[tuple[Region, float]] = []

    def look(self, rings: list[Ring], region: Region) -> None:
        """Let windows vote at the scale of each ring that is not explained yet, strongest first."""
        self.rings += rings
        looks = 0
        for ring in rings:
            tried = any(at == region and abs(math.log(ring.q / q)) < 0.2 for at, q in self._tried)
            explained = any(_explains(lattice, ring.q) for lattice in self.found)
            if looks < _SCALES and ring.power > _DROWNED * rings[0].power and not tried and not explained:
                self._tried.append((region, ring.q))
                self.found += [lattice_of(party, self._fold) for party in vote(self._raster, ring.q, region)]
                looks += 1

    def best(self) -> Lattice:
        """The strongest, among those with the fold that was given if there are any."""
        best = max(self.found, key=lambda lattice: (lattice.fold == self._fold, _standing(lattice)))
        kin = (one for one in self.found if one.fold == best.fold and _strength(one) >= 0.2 * _strength(best))
        return min(kin, key=lambda one: one.q) if best.fold > 6 else best  # a quasicrystal's first ring

    def verdict(self) -> Lattice:
        """The best, with its doubts."""
        lattice = self.best()
        if self._fold and lattice.fold != self._fold:
            warning = (
                f"the peaks are {lattice.name}, with --fold {lattice.fold} and not {self._fold}: check --fold"
            )
            lattice = Lattice(self._fold, lattice.q, warnings=[warning])
        elif not self._fold:
            _doubt(lattice, [other for other in self.found if other is not lattice])
        # A ring is a mean over all grains, and so more exact than a few windows.
        slack = 0.015 if lattice.cell else 0.06  # a cell is fitted to all its peaks
        near = min((ring.q for ring in self.rings), key=lambda q: abs(q - lattice.q))
        lattice.q = near if abs(near / lattice.q - 1) < slack and not lattice.options else lattice.q
        return lattice


def _strength(lattice: Lattice) -> float:
    """Stripes must be far stronger than a clear crystal to win: terraces and hum make them too."""
    assert lattice.party
    return lattice.party.power * lattice.party.share * (0.1 if lattice.party.family == 2 else 1)


def _standing(lattice: Lattice) -> float:
    """Its strength, which counts for little if most windows disagree."""
    assert lattice.party
    return _strength(lattice) * (0.1 if lattice.party.family > 2 and lattice.party.share < CLEAR else 1)


def _explains(lattice: Lattice, q: float) -> bool:
    """Whether a lattice that is beyond doubt has peaks on the ring at `q`."""
    assert lattice.party
    if lattice.fold > 6 and q < 0.8 * lattice.q:
        return False  # it may be the first ring of that quasicrystal
    radii = (abs(one.peaks.k[one.explained]) for one in lattice.party.readings)
    return lattice.party.share > 0.7 and sum(min(abs(some / q - 1)) < 0.08 for some in radii) > 0.3 * len(
        lattice.party.readings
    )


def _is_same(one: Lattice, other: Lattice) -> bool:
    """Whether two readings give the same angles: their cells are alike, or one holds several of the other."""
    low, high = sorted(lattice.party.readings[0].size ** 2 for lattice in (one, other) if lattice.party)
    multiple = high < 17 * low and abs(high / low / round(high / low) - 1) < 0.2
    return one.fold == other.fold and bool(one.cell) == bool(other.cell) and (multiple or one.fold > 6)


def _doubt(lattice: Lattice, others: list[Lattice]) -> None:
    """Warn of a weak vote, and of another lattice that is nearly as strong."""
    assert lattice.party
    rivals = [
        one
        for one in others
        if not _is_same(one, lattice) and _strength(one) > _RIVAL**2 * _strength(lattice)
    ]
    if rivals:
        one, two = (
            f"{each.name} (--fold {each.fold} --q {each.q:.4g})"
            for each in (lattice, max(rivals, key=_strength))
        )
        lattice.warnings.append(
            f"two readings are close: took {one}, but some parts of the sample show {two}"
        )
    elif lattice.party.share < CLEAR:
        lattice.warnings.append(
            f"only {lattice.party.share:.0%} of the vote is for {lattice.name}: check the picture, and give "
            "--fold and --q if it is wrong"
        )
