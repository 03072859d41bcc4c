"""A perfect crystal as a sum of plane waves, and how it is turned: in a plane, or in space."""

import numpy as np

from ..core.jit import kernel


def ring_waves(fold: int, q: tuple[float, ...], turns: tuple[float, ...]) -> np.ndarray:
    """The wave vectors kx + i·ky of a crystal at orientation 0: one of each opposite pair."""
    angles = np.radians(np.add.outer(turns, np.arange(fold // 2) * 360 / fold))
    return (np.array(q)[:, None] * np.exp(1j * angles)).ravel()


def shell_waves(group: str, q: tuple[float, ...], directions: tuple[tuple[float, ...], ...]) -> np.ndarray:
    """Likewise in space, as rows of kx, ky and kz: all that a point group makes of each shell's direction."""
    from scipy.spatial.transform import Rotation

    waves: list[np.ndarray] = []
    for length, direction in zip(q, directions):
        for wave in Rotation.create_group(group).apply(
            np.multiply(direction, length / np.hypot.reduce(direction))
        ):
            if not any(np.allclose(wave, sign * known) for known in waves for sign in (1, -1)):
                waves.append(wave)
    return np.array(waves)


class PlanarCrystal:
    """ψ = amplitude · Re Σ weight · exp(ik·r). Its orientation is one number, an angle in degrees."""

    def __init__(self, waves: np.ndarray, amplitude: float, weights: np.ndarray | None = None) -> None:
        self.waves, self.amplitude = waves, amplitude
        self.weights = np.ones(len(waves), complex) if weights is None else weights

    def random_centres(self, random: np.random.Generator, count: int, sides: tuple[float, ...]) -> np.ndarray:
        """Rows of a place in a box, and an orientation."""
        return random.random((count, 3)) * (*sides, 360)

    def random_waves(self, random: np.random.Generator, count: int) -> np.ndarray:
        """The wave vectors of so many grains that are turned at random, as `[axis, wave, grain]`."""
        turned = self.waves[:, None] * np.exp(2j * np.pi * random.random(count))
        return np.array([turned.real, turned.imag])

    def turns(self, orientations: np.ndarray) -> np.ndarray:
        """For each row of orientations, what `density` needs to know of it."""
        return np.exp(-1j * np.radians(orientations[:, 0]))

    def density(self, offsets: np.ndarray, turns: np.ndarray, grains: np.ndarray) -> np.ndarray:
        """At points `[row, column]` that belong to these `grains`, and lie `offsets[axis]` from them."""
        z = (offsets[0] + 1j * offsets[1]) * turns[grains]  # in the grain's own frame
        each = zip(self.waves, np.abs(self.weights), np.angle(self.weights))
        waves = (size * np.cos(k.real * z.real + k.imag * z.imag + phase) for k, size, phase in each)
        return self.amplitude * sum(waves, np.zeros(z.shape))


class SpatialCrystal:
    """It has the methods of `PlanarCrystal`. The quaternion qw, qx, qy, qz turns its axes into x, y and z."""

    def __init__(self, waves: np.ndarray, amplitude: float, weights: np.ndarray | None = None) -> None:
        self.waves, self.amplitude = waves, amplitude
        self.weights = np.ones(len(waves), complex) if weights is None else weights

    def random_centres(self, random: np.random.Generator, count: int, sides: tuple[float, ...]) -> np.ndarray:
        return np.column_stack([random.random((count, 3)) * sides, random.normal(size=(count, 4))])

    def random_waves(self, random: np.random.Generator, count: int) -> np.ndarray:
        return self.turns(random.normal(size=(count, 4))).T

    def turns(self, orientations: np.ndarray) -> np.ndarray:
        from scipy.spatial.transform import Rotation

        matrices = Rotation.from_quat(np.roll(orientations, -1, axis=1)).as_matrix()
        return np.einsum("gij,wj->gwi", matrices, self.waves, order="C")  # [grain, wave, axis]

    def density(self, offsets: np.ndarray, turns: np.ndarray, grains: np.ndarray) -> np.ndarray:
        _sum_waves(offsets, turns, self.weights, grains, values := np.zeros(grains.shape))
        return self.amplitude * values


Crystal = PlanarCrystal | SpatialCrystal


@kernel
def _sum_waves(
    offsets: np.ndarray, waves: np.ndarray, weights: np.ndarray, grains: np.ndarray, values: np.ndarray
) -> None:
    """Within a grain, a wave's next point along a row is one complex product away, and needs no cosine."""
    for row in range(len(values)):
        x, y, z, first = offsets[0, row], offsets[1, row], offsets[2, row], 0
        for stop in range(1, len(x) + 1):
            # The offset falls where the row passes to the next periodic image of the same grain.
            if stop == len(x) or grains[row, stop] != grains[row, first] or x[stop] < x[stop - 1]:
                step = (x[stop - 1] - x[first]) / max(1, stop - 1 - first)
                for k, weight in zip(waves[grains[row, first]], weights):
                    phase = weight * np.exp(1j * (k[0] * x[first] + k[1] * y[first] + k[2] * z[first]))
                    turn = np.exp(1j * k[0] * step)
                    for i in range(first, stop):
                        values[row, i] += phase.real
                        phase *= turn
                first = stop
