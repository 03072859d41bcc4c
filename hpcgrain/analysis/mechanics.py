"""What a run under load has measured: a modulus and a yield point, or a rate of creep."""

from typing import Any, NamedTuple

import numpy as np

from ..storage.folder import HISTORY
from ..storage.history import read_history
from .pooling import mean_and_error
from .sources import Ensemble, Realization

OFFSET = 0.002  # of strain: the yield point is where the curve has fallen so far behind its elastic line
_SETTLED = 20  # steps, in which the sharp edges of a start and their great stress go
_ELASTIC = (0.1, 0.4)  # the shares of the rise to the peak between which the modulus is fitted
TITLES = {"modulus": "Modulus", "yield_stress": "Yield stress", "yield_strain": "Yield strain"}
TITLES |= {"peak_stress": "Peak stress", "creep_rate": "Creep rate"}


class Curve(NamedTuple):
    """A run's history, with the `strain` and `stress` of the component that has the largest load."""

    component: str
    rate: float  # 0 under a constant stress
    history: dict[str, np.ndarray]

    def numbers(self) -> dict[str, float]:
        """Those of TITLES that the curve shows."""
        time, strain, stress = (self.history[name] for name in ("time", "strain", "stress"))
        if not self.rate:
            late = time >= time[-1] / 2
            return {"creep_rate": np.polyfit(time[late], strain[late], 1)[0]} if late.sum() > 2 else {}
        rise = (stress - stress[0]) * np.sign(self.rate)
        first, last = (int(np.argmax(rise >= share * rise.max())) for share in _ELASTIC)
        found = {"peak_stress": stress[rise.argmax()]}
        if last - first < 2:
            return found
        line = np.polyfit(strain[first : last + 1], stress[first : last + 1], 1)
        behind = (np.polyval(line, strain) - stress) / line[0] * np.sign(self.rate)
        if len(past := last + 1 + np.flatnonzero(behind[last + 1 :] > OFFSET)):
            ends = [past[0] - 1, past[0]]
            found |= {
                f"yield_{name}": np.interp(OFFSET, behind[ends], self.history[name][ends])
                for name in ("stress", "strain")
            }
        return {"modulus": line[0]} | found


def curve_of(realization: Realization) -> Curve | None:
    """None unless it is a run under load, whose folder has its history."""
    run = realization.frames[-1].run
    loads = [pair for pair in run.get("strain_rate", ()) if pair[1]]
    if not (candidates := loads or run.get("stress")) or not realization.path.is_dir():
        return None
    component, size = max(candidates, key=lambda pair: abs(pair[1]))
    history = read_history(realization.path / HISTORY)
    history = {name: column[history["step"] >= _SETTLED] for name, column in history.items()}
    if len(history.get(f"strain_{component}", ())) < 2:
        return None
    return Curve(
        component,
        size * bool(loads),
        history | {x: history[f"{x}_{component}"] for x in ("strain", "stress")},
    )


def load_of(ensemble: Ensemble) -> dict[str, Any] | None:
    """The load, and the means of the realizations' numbers with their errors."""
    if not (curves := list(filter(None, map(curve_of, ensemble.realizations)))):
        return None
    each, summary = [curve.numbers() for curve in curves], dict[str, Any]()
    for key in TITLES:
        summary[key], summary[f"{key}_error"] = mean_and_error(numbers.get(key) for numbers in each)
    return {"component": curves[0].component, "strain_rate": curves[0].rate} | summary
