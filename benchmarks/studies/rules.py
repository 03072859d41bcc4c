"""What is fixed about the paper's study before any run."""

from hpcgrain.core.lattices import LATTICES

from ..record import ROOT

FINAL_TIMES = {"square": 2.5e6, "hexagonal": 2e6, "decagonal": 1e5, "dodecagonal": 5e4}
# The rule, which no β had a part in. Tiles are 100 wide, as in jobs/paper/: at 50, only the hexagonal
# ones stay crystalline. The fit starts at the paper's step 10⁵ of 5 × 10⁶, the first at which it finds that
# its distributions have forgotten the tiles.
FIT_FROM = 1 / 50
OTHER_TILES = (70,)
FOLDER = ROOT / "runs" / "reproduce"


def form_for_tiles(lattice: str) -> str:
    """The form in which tiles are compared. A quick quasicrystal would end with few grains."""
    return "quick" if LATTICES[lattice].fold <= 6 else "fast"
