"""The parts of the fit of borders, against plain NumPy."""

import numpy as np
import pytest

from hpcgrain.core.box import Box
from hpcgrain.extraction.borders import moving
from hpcgrain.extraction.borders.plane_waves import STRIP, Marks, Windows, fit_waves
from hpcgrain.extraction.watershed import Basins
from hpcgrain.parallel.domain import Domain
from hpcgrain.parallel.team import alone


@pytest.mark.parametrize("fold", [2, 4, 6, 12])
def test_waves_that_are_fitted_to_half_a_window_explain_the_other_half(fold):
    random, steps = np.random.default_rng(fold), (1.5 + 0j, 0.3 + 1.4j)
    j, i = np.mgrid[:60, : 60 + STRIP]
    place, guess = i * steps[0] + j * steps[1], np.exp(2j * np.pi * np.arange(fold // 2) / fold + 0.2j)
    waves = guess * (1.004 + 0.008j)
    psi = sum(np.cos((k.conjugate() * place).real + random.uniform(0, 7)) for k in waves).astype(np.float32)
    window = Windows(psi, psi.shape[1], *np.array([[0], [60], [0], [60]]))
    marks = Marks(
        np.where(i < 45, 0.99, 0.5).astype(np.float32), np.arange(60), *np.float32([[0.01], [0.03]])
    )
    hands = np.array([[guess * np.exp(0.5j * np.pi / fold), guess]])
    (fitted,), (amplitudes,) = fit_waves(window, marks, hands, steps)
    assert np.abs(fitted - waves).max() < 0.4 * np.abs(guess - waves).max()
    rest = psi - sum(
        2 * (a * np.exp(1j * (k.conjugate() * place).real)).real for k, a in zip(fitted, amplitudes)
    )
    assert rest[:, 45:60].var() < 0.03 * psi.var()


@pytest.mark.parametrize("radius", [9, 15, 30])
def test_smoothing_takes_a_ragged_border_away_but_no_area(radius):
    y, x = np.mgrid[-50:50, -50:50]
    distance = np.hypot(x, y) - radius
    ragged = distance < 1.3 * np.sin(round(1.5 * radius) * np.arctan2(y, x))
    basins = Basins(np.where(ragged, 1, 2), np.where(ragged, 1000, 0).astype(np.int16))
    votes = moving._smoothing_votes(3.2, 3.2, 0)
    smooth = moving._smoothed(Domain(alone(), (100, 100), Box(320, 320)), basins, votes, 100).names == 1
    assert smooth.sum() == pytest.approx(ragged.sum(), rel=0.03)
    assert np.abs(distance[smooth != (distance < 0)]).max(initial=0) < 0.7
