"""A machine's first run: the ranks compile different kernels at once, and do not each wait for all."""

from importlib import import_module

import numpy as np

from ...core.box import Box
from ...core.kernel_cache import compile_ahead, is_cold
from ...parallel.domain import Domain
from ...parallel.team import Team, alone
from ...pfc.stepper import Stepper
from ...settings.keys import Settings
from ...spectral.transform import Transform

_SHAPE = (128, 128)  # of a trial, which needs the kernels of any power of two


def compile_together(team: Team, s: Settings) -> None:
    """Rank 0 tries a step alone, and rank 1 an extraction's transform. All share the rest. Collective."""
    if team.size == 1 or len(s.size) == 3 or not s.frame_marks:
        return
    import_module("...extraction.pipeline", __package__)  # which makes its kernels known
    if not team.on_root(is_cold):
        return
    if team.rank < 2:
        box = Box.of([n * s.dx for n in _SHAPE])
        transform = Transform(Domain(alone(), _SHAPE, box), dtype=np.float32 if team.rank else s.dtype)
        transform.backward(spectrum := transform.forward(np.zeros(_SHAPE, transform.real)))
    if team.is_root and s.equations.fields == 1:
        stepper = Stepper(transform, s.equations, box, s.order, loaded=s.is_loaded)
        stepper.restore(spectrum)
        stepper.step(s.dt)
        stepper.free_energy()
    while compile_ahead():
        pass
