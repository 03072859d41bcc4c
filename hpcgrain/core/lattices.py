"""The paper's constants: Hirvonen et al., Phys. Rev. Materials 2, 103603 (2018)."""

import math
from dataclasses import dataclass, replace
from typing import Any

# Lengths are for a first ring at q = 1: divide them by q, and multiply wave numbers by it.
LATTICE_CONSTANT = 4 * math.pi / math.sqrt(3)  # a_hex, which the paper uses for every lattice
RING_WIDTH = 0.2  # σ of the kernel K
SMOOTHING = 0.15  # width in k of the Gaussian G
RING_BAND, SMOOTH_BAND = 1.96, 0.72  # the wave numbers at which K, and G, have fallen to 1e-5
MIN_SIZE = 5.0  # grains under this many lattice constants across join a neighbour
TOLERANCE = 0.004  # of growing steps: docs/time-steps.md has its error
CUTOFF = 3.5  # the presets' ψ has no weight beyond this wave number: the default scheme drops it


@dataclass(frozen=True)
class Preset:
    """A model, and how to start, step and segment it."""

    fold: int
    r: float
    q: tuple[float, ...]
    mean_density: float
    dx: float
    amplitude: float  # of each plane wave of a start: weaker ones melt, as the liquid is linearly stable
    turns: tuple[float, ...]  # degrees from the first ring's waves to those of each ring
    theta: float  # θ*, in degrees
    paper_dt: float  # what the authors ran
    first_order_dt: float  # the defaults of the two orders: docs/time-steps.md has their errors
    second_order_dt: float
    shift: (
        float  # at second order: how much of ψ³'s slope is integrated with L, which keeps long steps stable
    )
    cubic: float = 0.0  # γ of the term γψ³/3
    conserved: bool = True
    period: float = 0.0  # its lattice constant and its Young's modulus, where real units are wanted
    young: float = 0.0
    untilted: float = 0.0  # the orientation from which the tilt of a boundary along y is counted
    cutoff: float = CUTOFF
    growing_cutoff: float = math.inf  # a lower one, whose error is a tenth of that of growing steps
    tile: float = 100.0  # the width of the start's tiles
    size: int = 1024  # grid points along a side
    smoothing: float = SMOOTHING  # of its frames, in three dimensions
    # In three dimensions, where `fold` is 0: the point group, and a wave vector's direction in each shell.
    group: str = ""
    directions: tuple[tuple[float, ...], ...] = ()
    # The settings of a model that is not the polynomial one. Its grid and its steps follow from its crystal.
    model: tuple[tuple[str, Any], ...] = ()
    phases: tuple[tuple[float, ...], ...] = ()  # of a heterostructure: the mean densities in each

    @property
    def dimensions(self) -> int:
        """2 or 3."""
        return 3 if self.group else 2

    @property
    def start(self) -> str:
        """Tiles that are not slid change how a quasicrystal coarsens: see docs/reproduction.md."""
        return "slid-tiles" if self.fold > 6 or self.group == "I" else "tiles"


_GOLDEN, _TWELVE = 2 * math.cos(math.pi / 5), 2 * math.cos(math.pi / 12)
# fmt: off
LATTICES = {  # the paper's Table I
    #                    fold  R      q              mean ψ     dx    ampl.  turns    θ*    three dt          shift
    "square":      Preset(4,  -0.18, (1.0, 2**0.5),  -0.28,     0.55, 0.16,  (0, 45), 1.25, 0.5,  0.5, 4.0,  0.59),
    "hexagonal":   Preset(6,  -0.18, (1.0,),         -0.25,     0.8,  0.19,  (0,),    2.5,  0.4,  0.4, 4.0,  0.52, growing_cutoff=2.8),
    "decagonal":   Preset(10, -0.07, (1.0, _GOLDEN), -0.161060, 0.5,  0.06,  (0, 0),  0.75, 0.02, 0.4, 4.0,  0.14),
    "dodecagonal": Preset(12, -0.25, (1.0, _TWELVE), -0.314904, 0.4,  0.085, (0, 15), 0.5,  0.01, 0.1, 0.75, 0.5),
}
# The authors' graphene. Its waves are negative: the minima of ψ are the centres of the rings.
# Its tilts count from an armchair line along the boundary, as they do in the literature.
GRAPHENE = Preset(6, -0.15, (1.0,), -0.07201, 0.7, -0.3, (0,), 2.5, 1.0, 1.0, 2.0, 0.6, 0.87, False, 7.2621, 0.2653, 30.0)
# The paper's model in three dimensions. Cubic axes are the cube's edges, and icosahedral ones are 2-fold axes.
# The quasicrystal's boundaries are thick and disordered: they swallow tiles of 64, and need more smoothing.
_BCC, _FCC, _TWOFOLD = ((1, 1, 0), (2, 0, 0), (2, 1, 1)), ((1, 1, 1), (2, 0, 0), (2, 2, 0)), ((1, 0, 0),) * 3
SPATIAL = {
    #                        R       q                   mean ψ  dx   ampl.      θ*   three dt        shift
    "bcc":         Preset(0, -0.12,  (1.0,),             -0.195, 1.0, 0.10,  (), 2.5, 0.5, 0.5, 4.0,  0.4,  cutoff=2.5,  tile=64.0,  size=128, group="O", directions=_BCC, period=8.8976),
    "fcc":         Preset(0, -0.011, (1.0, 2 / 3**0.5),  -0.063, 1.2, 0.03,  (), 2.5, 4.0, 4.0, 20.0, 0.04, cutoff=2.0,  tile=80.0,  size=128, group="O", directions=_FCC, period=10.8832),
    "icosahedral": Preset(0, -0.15,  (1.0, _GOLDEN),     -0.25,  0.9, 0.043, (), 2.5, 0.3, 0.3, 2.0,  0.5,  cutoff=2.75, tile=115.0, size=256, group="I", directions=_TWOFOLD, smoothing=0.1),
}
# Hirvonen et al., arXiv:1908.05564. docs/models.md names the columns.
_NU = 1 / 1.018
_CARBON, _BORON, _BOND = (-1.4, 2.25, 1, 0, 2.25), (-0.3, 1, _NU, 0, 1), (0.5, 0.02, _NU, 0.3, 0)
_HBN = {"fields": (_BORON, _BORON), "couplings": ((0, 1, *_BOND),), "mean_density": (-0.32, -0.32), "dx": 0.7}
_MIXED = {
    "fields": (_CARBON, _BORON, _BORON),
    "couplings": ((0, 1, -0.04, 0, 1, 0, -0.8), (0, 2, -0.04, 0, 1, 0, -0.8), (1, 2, *_BOND)),
    "mean_density": (0.485, -0.485, -0.485),
    "dx": 0.7,
}
# XPFC with a peak on each of hcp's three close rings.
_HCP = {"peaks": (1, 1.0607, 1.1319), "widths": (0.09,) * 3, "heights": (1, 1, 1), "mean_density": 0.0}
TRACED = {
    "hcp": replace(SPATIAL["bcc"], group="D6", directions=((3**0.5, 1, 0),), period=0, model=(*_HCP.items(),)),
    "hbn": replace(LATTICES["hexagonal"], fold=3, model=(*_HBN.items(),)),
    "graphene-hbn": replace(LATTICES["hexagonal"], model=(*_MIXED.items(),), phases=((0.31, -0.65, -0.65), (0.66, -0.32, -0.32))),
}
# fmt: on
PLANAR = LATTICES | {"graphene": GRAPHENE}
PRESETS = PLANAR | SPATIAL | TRACED
GRAPHENE_ANGSTROM = 2.46  # the length that its lattice constant stands for


def default_theta(fold: int) -> float:
    """The merge limit θ* in degrees: the paper's where it gives one."""
    known = {lattice.fold: lattice.theta for lattice in LATTICES.values()}
    # Stripes bend freely inside a domain. Other quasicrystals continue the paper's trend.
    return known.get(fold, 10.0 if fold == 2 else 7.5 / fold)


def paper_exponent(fold: int) -> float:
    """The power p of |∇φ| in χ: 2 for periodic lattices, 1 for quasicrystals."""
    return 2.0 if fold <= 6 else 1.0
