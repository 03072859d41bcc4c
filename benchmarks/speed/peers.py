"""Seconds a step of another PFC program on a cubic grid, printed as JSON. It needs only that program.

python benchmarks/speed/peers.py ComFiT|pyPFC SIZE
"""

import json
import sys
import time
from collections.abc import Callable

import numpy as np

_POINTS_A_CELL = 8


def _comfit(psi: np.ndarray) -> Callable[[int], None]:
    import comfit

    cells = len(psi) // _POINTS_A_CELL
    system = comfit.PhaseFieldCrystal3DBodyCenteredCubic(*[cells] * 3, micro_resolution=[_POINTS_A_CELL] * 3)
    system.psi, system.psi_f = psi, system.fft(psi)
    return lambda steps: system.evolve_PFC(steps, suppress_output=True)


def _pypfc(psi: np.ndarray) -> Callable[[int], None]:
    import pypfc

    sides, config = [len(psi) / _POINTS_A_CELL] * 3, {"device_type": "cpu", "struct": "BCC"}
    system = pypfc.setup_simulation(np.array(sides), np.array(psi.shape), config=config)
    system.set_density(psi)

    def advance(steps: int) -> None:
        for _ in range(steps):
            system.do_step_update()

    return advance


def main(name: str, size: int) -> None:
    """Three steps less one, over two, which leaves out what a call sets up."""
    advance = {"ComFiT": _comfit, "pyPFC": _pypfc}[name](
        np.random.default_rng(0).normal(-0.2, 0.05, (size,) * 3)
    )
    seconds = []
    for steps in (1, 1, 3):
        began = time.perf_counter()
        advance(steps)
        seconds.append(time.perf_counter() - began)
    print(json.dumps({"times": [(seconds[2] - seconds[1]) / 2]}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
