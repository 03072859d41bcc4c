"""The waves whose phases are followed, and the Burgers vectors that their windings stand for.

Vectors are complex, x + iy. The *shown* frame is the picture the right way up, without its distortion.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..symmetry.distortion import undistorted_axes
from .options import Options

_APART = 4.6  # the window's σ times the gap between peaks: a neighbouring peak leaks in with 3e-5
_PHASON = {8: 3, 10: 3, 12: 5}  # in phason space, a wave lies at this multiple of its angle


@dataclass(frozen=True)
class Waves:
    """One of each ± pair of wave vectors, in the shown frame, for a grain of orientation 0."""

    fold: int
    hands: np.ndarray  # [hand, wave]: an oblique lattice may occur with its mirror image
    axes: tuple[complex, complex]  # unit steps along the input's x and y, in the shown frame
    window: float  # σ of the Gaussian over which a wave's phase is measured

    @classmethod
    def of(cls, options: Options, y_down: bool) -> Self:
        """Those of the lattice that an extraction looks for."""
        star = np.exp(2j * np.pi * np.arange(options.fold // 2) / options.fold)
        peaks = np.array(options.planar.peaks)
        if not peaks.size:
            hands, gap = star[None], min(1.0, 2 * math.sin(math.pi / options.fold))
        elif options.fold == 2:  # its first two peaks are the strongest that are not in line
            hands, gap = peaks[:, :2], _shortest_sum(peaks[0])
        else:
            hands, gap = star[None] * min(peaks[0], key=lambda k: abs(abs(k) - 1)), _shortest_sum(peaks[0])
        along_x, along_y = undistorted_axes(options.distortion)
        if y_down:
            hands = hands.conj() if options.fold == 2 else star * hands[:, :1].conj()
            along_x, along_y = along_x.conjugate(), along_y.conjugate()
        return cls(options.fold, options.q * hands, (along_x, along_y), _APART / (gap * options.q))

    def plain(self) -> dict[str, Any]:
        """For a result's settings."""
        hands, axes = (np.stack([np.real(z), np.imag(z)], -1).tolist() for z in (self.hands, self.axes))
        return {"vectors": hands, "axes": axes, "window": self.window}

    @classmethod
    def stored(cls, settings: dict[str, Any]) -> Self:
        """Those in a result's settings."""
        plain = settings["waves"]
        hands, axes = (np.array(plain[name]) @ (1, 1j) for name in ("vectors", "axes"))
        return cls(settings["fold"], hands, (axes[0], axes[1]), plain["window"])

    @property
    def period(self) -> float:
        """The turn in radians that brings the lattice onto itself."""
        return 2 * math.pi / self.fold

    @property
    def widest_turn(self) -> float:
        """The misorientation, in radians, from which the cores in a boundary overlap."""
        return min(math.radians(17), 0.28 * self.period)

    def shown(self, x: Any, y: Any) -> Any:
        """A vector of the input in the shown frame."""
        return x * self.axes[0] + y * self.axes[1]

    def in_input(self, vector: np.ndarray) -> np.ndarray:
        """The reverse of `shown`."""
        along_x, along_y = self.axes
        area = (along_x.conjugate() * along_y).imag
        return ((vector.conj() * along_y).imag + 1j * (along_x.conjugate() * vector).imag) / area

    def renumbered(self, values: np.ndarray, own: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Phases or windings `[wave, ...]` of waves counted from the angle `own`, counted from `wanted`.

        Orientations are known only up to a period, so wave 0 of one place may be wave 1 of the next.
        """
        steps, result = np.rint((own - wanted) / self.period), values.reshape(len(values), -1).copy()
        for step in (-1, 1):
            at = np.flatnonzero(steps == step)
            moved = result[:, at]
            if self.fold == 2:
                moved = -moved
            else:  # a wave that passes half a turn comes back as its opposite
                moved = np.roll(moved, step, axis=0)
                moved[0 if step > 0 else -1] *= -1
            result[:, at] = moved
        return result.reshape(values.shape)

    def fit(self, phases: np.ndarray, hand: int) -> np.ndarray:
        """The vector v, at orientation 0, whose k·v best match `phases[wave, ...]`."""
        return _fitted(self.hands[hand], phases)

    def phason(self, phases: np.ndarray) -> np.ndarray | None:
        """The same in phason space, which only a quasicrystal has."""
        return _fitted(self._phason_vectors(), phases) if self.fold in _PHASON else None

    def _phason_vectors(self) -> np.ndarray:
        k = self.hands[0]
        return np.abs(k) * (k / np.abs(k)) ** _PHASON[self.fold]

    def allows(self, windings: np.ndarray) -> np.ndarray:
        """Which `windings[wave, core]` a Burgers vector can give: if waves sum to zero, so must theirs."""
        spaces = [self.hands[0], *([self._phason_vectors()] if self.fold in _PHASON else [])]
        explained = sum((k.conj()[:, None] * _fitted(k, windings)).real for k in spaces)
        return (np.abs(windings - explained) < 0.01).all(axis=0)


def _fitted(vectors: np.ndarray, phases: np.ndarray) -> np.ndarray:
    inverse = np.linalg.pinv(np.column_stack([vectors.real, vectors.imag]))
    return sum(complex(*weights) * phase for weights, phase in zip(inverse.T, phases))  # type: ignore[return-value]


def _shortest_sum(peaks: np.ndarray) -> float:
    """The shortest wave vector of the lattice that these peaks span."""
    pairs = itertools.combinations(peaks, 2)
    sums = np.abs([m * a + n * b for a, b in pairs for m in range(-2, 3) for n in range(3)])
    return float(sums[sums > 0.05].min())
