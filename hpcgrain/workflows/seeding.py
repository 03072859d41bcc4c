"""The first state of a run that starts from no file."""

import math

import numpy as np

from ..core.field import Rows
from ..core.lattices import PRESETS
from ..models.cells import Cell
from ..pfc import initial
from ..pfc.crystals import Crystal, PlanarCrystal, SpatialCrystal, ring_waves, shell_waves
from ..settings.keys import Settings
from ..settings.modelling import cells_of, for_each_field, kind_of, mixtures_of
from ..spectral.transform import Transform

_WEAKEST = 0.05  # share of a cell's strongest wave. The steps soon make the weaker ones


def crystal_of(s: Settings, field: int = 0, cell: Cell | None = None) -> Crystal:
    """What the grains of a start are made of: a relaxed cell, or else equal waves on the rings."""
    preset = PRESETS[s.lattice]
    if cell:
        waves, weights = cell.waves()
        strong = np.abs(weights).max(axis=0) > _WEAKEST * np.abs(weights).max()
        waves, weights = waves[strong].round(6), weights[field, strong].round(4)  # the same on any machine
        return (
            SpatialCrystal(waves, s.amplitude, weights)
            if preset.group
            else PlanarCrystal(waves @ (1, 1j), s.amplitude, weights)
        )
    amplitude = s.amplitude * (1 if kind_of(vars(s)) == "polynomial" else preset.amplitude)
    if preset.group:
        return SpatialCrystal(shell_waves(preset.group, s.q, preset.directions), amplitude)
    return PlanarCrystal(ring_waves(math.lcm(2, s.fold), s.q, s.turns), amplitude)


def first_spectrum(transform: Transform, s: Settings, field: int) -> np.ndarray:
    """This rank's part of a field's ψ̂ at step 0. Collective."""
    if s.start == "noise":
        spectrum = initial.noise(transform, s.box, s.q, s.noise, s.seed + (field << 64))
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
    if s.start == "tiles":
        return initial.tiles(s.shape, s.box, crystal, s.tile, s.seed)
    from ..pfc import voronoi

    random = np.random.default_rng(s.seed)
    centres = np.array(s.centres) if s.centres else crystal.random_centres(random, s.cell_count, s.box.sides)
    return voronoi.cells(s.shape, s.box, crystal, centres, s.seed_radius if s.start == "seeds" else math.inf)


def _side_by_side(phases: list[Rows], means: list[float], width: int) -> Rows:
    """Strips of equal width."""
    strips = np.arange(width) * len(phases) // width
    return lambda start, stop: np.choose(
        strips, [rows(start, stop) + mean for rows, mean in zip(phases, means)]
    )
