"""Moving a box's sides to zero stress, as a sheet that is to be free in molecular dynamics needs."""

import dataclasses

from .stepper import Stepper

_PROBE, _MOST = 1e-4, 2e-3  # strains: at which the energy is probed, and the most of one adjustment


def relax_box(stepper: Stepper) -> None:
    """Take one Newton step in each side, towards the least F per area. Collective.

    The sides are coupled, but by less than each is to itself, so repeated steps converge.
    """
    now, strains = stepper.strained_energy(0, 0), []
    for x, y in ((_PROBE, 0), (0, _PROBE)):
        less, more = stepper.strained_energy(-x, -y), stepper.strained_energy(x, y)
        stress, modulus = (more - less) / (2 * _PROBE), (less + more - 2 * now) / _PROBE**2
        # A liquid has no modulus but round-off. Stripes have none along themselves, hence the limit.
        strains.append(max(-_MOST, min(_MOST, -stress / modulus)) if modulus > 1e-4 else 0.0)
    box = stepper.box
    stepper.resize(
        dataclasses.replace(box, width=box.width * (1 + strains[0]), height=box.height * (1 + strains[1]))
    )
