"""The runs and the rules of the coarsening studies. Their pages name any that was set after a first run."""

from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path

from ..record import ROOT

FOLDER = ROOT / "runs" / "reproduce"
FINAL_TIMES = {"square": 2.5e6, "hexagonal": 2e6, "decagonal": 1e5, "dodecagonal": 5e4}
# The share of the final time at which fits start. It is the paper's step 10⁵ of 5 × 10⁶, the first at which
# it finds that its distributions have forgotten the tiles.
FIT_FROM = 1 / 50
# In 3D the distributions still change. So only the last few frames are pooled, of those with so many grains.
LATE_FRAMES, ENOUGH_GRAINS = 3, 25
# A trial changes β if it differs from its control by more than so many standard errors.
SIGNIFICANT = 2


@dataclass(frozen=True)
class Series:
    """Runs that differ only in their seed, which counts from 1."""

    part: str
    name: str
    job: str  # under jobs/
    seeds: int
    flags: tuple[str, ...] = ()

    def folder(self, seed: int) -> Path:
        """Where that run goes."""
        return FOLDER / self.part / f"{self.name}-{seed}"

    def digests(self) -> list[Path]:
        """Those of the finished runs, from seed 1 up to the first that is missing."""
        return list(takewhile(Path.exists, (self.folder(seed) / "digest.npz" for seed in count(1))))


def _twelvefold(name: str, seeds: int, *flags: str) -> Series:
    return Series("twelvefold", name, "fast/dodecagonal.toml", seeds, flags)


def _as_by_default(size: int, seeds: int) -> Series:
    flags = f"--size={size}", "--start=tiles", "--tile=50", "--time=1e6", "--frames=10", "--method=default"
    return Series("fits", f"hexagonal-{size}", "fast/hexagonal.toml", seeds, flags)


_SMALL = "--size=4096"
_LIKE_BCC = _SMALL, "--start=voronoi", "--grain-size=50", "--time=1e5", "--method=default"
SERIES = [
    *(Series("fast", name, f"fast/{name}.toml", seeds) for name, seeds in zip(FINAL_TIMES, (6, 6, 12, 12))),
    *(Series("quick", name, f"quick/{name}.toml", 1) for name in FINAL_TIMES),
    # Their control is the study itself. For the last two it is `small`, seed by seed.
    _twelvefold("centred", 12, "--start=tiles"),
    _twelvefold("narrow", 6, "--tile=70"),
    _twelvefold("wide", 6, "--tile=140"),
    _twelvefold("small", 16, _SMALL),
    _twelvefold("double", 3, _SMALL, "--precision=double"),
    _twelvefold("whole", 12, _SMALL, "--set=cutoff=0"),
    _as_by_default(2048, 24),
    _as_by_default(4096, 4),
    Series("longer", "hexagonal", "fast/hexagonal.toml", 4, (_SMALL, "--time=2e7")),
    *(Series("space", name, f"fast/{name}.toml", 3) for name in ("bcc", "fcc", "icosahedral")),
    # Their counterpart in 2D has the start, the final time and the method of bcc.
    Series("space", "hexagonal", "fast/hexagonal.toml", 3, _LIKE_BCC),
]


def series(part: str, name: str) -> Series:
    """One of `SERIES`."""
    return next(one for one in SERIES if (one.part, one.name) == (part, name))
