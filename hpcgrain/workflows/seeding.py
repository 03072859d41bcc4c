"""The first state of a run that starts from no file."""

import math

import numpy as np

from ..core.field import Rows
from ..core.lattices import PRESETS
from ..models.cells import Cell
from ..pfc import initial
from ..pfc.crystals import Crystal, PlanarCrystal, SpatialCrystal, ring_waves, shell_waves
from ..settings.keys import TILED, Settings
from ..settings.modelling import cells_of, for_each_field, kind_of, mixtures_of
from ..spectral.transform import Transform
from .two_grains import two_grains

_WEAKEST = 0.05  # share of a cell's strongest wave. The steps soon make the weaker ones


def crystal_of(s: Settings, field: int = 0, cell: Cell | None = None) -> Crystal:
    """What the grains of a start are made of: a relaxed cell, or else equal waves on the rings."""
    preset = PRESETS[s.lattice]
    if cell:
        (waves, weights), amplitude = cell.waves(), 1.0 if kind_of(vars(s)) == "polynomial" else s.amplitude
        strong = np.abs(weights).max(axis=0) > _WEAKEST * np.abs(weights).max()
        waves, weights = waves[strong].round(6), weights[field, strong].round(4)  # the same on any machine
        return (
            SpatialCrystal(waves, amplitude, weights)
            if preset.group
            else PlanarCrystal(waves @ (1, 1j), amplitude, weights)
        )
    amplitude = s.amplitude * (1 if kind_of(vars(s)) == "polynomial" else preset.amplitude)
    if preset.group:
        return SpatialCrystal(shell_waves(preset.group, s.q, preset.directions), amplitude)
    return PlanarCrystal(ring_waves(math.lcm(2, s.fold), s.q, s.turns), amplitude)


def first_spectrum(transform: Transform, s: Settings, field: int) -> np.ndarray:
    """This rank's part of a field's ψ̂ at step 0. Collective."""
    if s.start == "noise":
        spectrum = initial.noise(transform, s.box, s.q, s.noise, s.seed + (field << 64))
    elif s.start in ("disc", "bicrystal"):
        spectrum = transform.forward(_two_grains(s, field))
    elif kind_of(vars(s)) == "polynomial":
        spectrum = transform.forward(_grains(s, crystal_of(s)))
    else:
        phases = [_grains(s, crystal_of(s, field, cell)) for cell in cells_of(vars(s))]
        means = [mixture.means[field] for mixture in mixtures_of(vars(s))]
        spectrum = transform.forward(_side_by_side(phases, means, s.size[0]) if phases[1:] else phases[0])
    if transform.team.is_root:
        spectrum.flat[0] = for_each_field("mean_density", s.mean_density, s.equations.fields)[field]
    return spectrum


def _grains(s: Settings, crystal: Crystal) -> Rows:
    """Their places and orientations follow from the settings alone, and so are the same in every field."""
    if s.start in TILED:
        # Far away, a quasicrystal's waves take all the phases that they can. But if the rings' ratio is only
        # rounded, they fall out of step there.
        slide = 0 if s.start == "tiles" else 100 if s.q == PRESETS[s.lattice].q else 1
        return initial.tiles(s.shape, s.box, crystal, s.tile, s.seed, slide)
    from ..pfc import voronoi

    random = np.random.default_rng(s.seed)
    centres = np.array(s.centres) if s.centres else crystal.random_centres(random, s.cell_count, s.box.sides)
    return voronoi.cells(s.shape, s.box, crystal, centres, s.seed_radius if s.start == "seeds" else math.inf)


def _two_grains(s: Settings, field: int) -> Rows:
    box, cells, _ = two_grains(s)
    outer, inner = (crystal_of(s, field, cell) for cell in cells)
    sides, radius = np.array(box.sides)[:, None, None], s.radius or min(box.sides) / 4
    turns = [crystal.turns(np.eye(1, 4) if box.depth else np.zeros((1, 1))) for crystal in (outer, inner)]

    def rows(start: int, stop: int) -> np.ndarray:
        across = np.unravel_index(np.arange(start, stop)[:, None], s.shape[:-1])[::-1]
        points = (
            np.array(np.broadcast_arrays(np.arange(s.size[0]), *across))
            * sides
            / np.reshape(s.size, (-1, 1, 1))
        )
        # Each grain is laid from its own middle.
        from_corner, from_middle, one = (
            (points + sides / 2) % sides - sides / 2,
            points - sides / 2,
            np.zeros(points.shape[1:], int),
        )
        is_inner = (
            np.hypot.reduce(from_middle) < radius
            if s.start == "disc"
            else abs(from_middle[1]) < box.height / 4
        )
        return np.where(
            is_inner, inner.density(from_middle, turns[1], one), outer.density(from_corner, turns[0], one)
        )

    return rows


def _side_by_side(phases: list[Rows], means: list[float], width: int) -> Rows:
    """Strips of equal width."""
    strips = np.arange(width) * len(phases) // width
    return lambda start, stop: np.choose(
        strips, [rows(start, stop) + mean for rows, mean in zip(phases, means)]
    )
