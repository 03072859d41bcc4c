"""The growth law ⟨d⟩ = α (t + t₀)^β."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

FEWEST_FRAMES = 4  # one more than there are parameters
FEWEST_GRAINS = 4  # with fewer, the box sets ⟨d⟩ and the growth law does not apply
_LARGEST_ERROR = 0.05  # the largest error of β that still tells 1/5 from 1/3


@dataclass(frozen=True)
class Growth:
    """A fit, or with None for its numbers, why there is none. It is `well_determined` if β can be quoted."""

    note: str
    well_determined: bool = False
    alpha: float | None = None
    t0: float | None = None
    beta: float | None = None
    alpha_error: float | None = None
    t0_error: float | None = None
    beta_error: float | None = None
    first_time: float | None = None  # of the frames that were fitted
    last_time: float | None = None

    def numbers(self) -> dict[str, Any]:
        """The fields, for a summary. Scripts may know `well_determined` as `pinned`."""
        return asdict(self) | {"pinned": self.well_determined}

    def size(self, time: np.ndarray) -> np.ndarray:
        """The fitted ⟨d⟩."""
        return self.alpha * (time + self.t0) ** self.beta  # type: ignore[operator]


def fit_growth(times: np.ndarray, sizes: np.ndarray) -> Growth:
    """Fit the mean of `sizes[realization, frame]`, which is NaN where a frame is missing or unusable."""
    present = np.isfinite(sizes).any(axis=0)
    times, sizes = times[present], sizes[:, present]
    if len(times) < FEWEST_FRAMES:
        return Growth(f"not enough data: β needs {FEWEST_FRAMES} frames or more, each with several grains")
    # While a start still relaxes, new boundaries appear and ⟨d⟩ falls, which is no part of growth.
    first = int(np.nanmean(sizes, axis=0).argmin())
    times, sizes = times[first:], sizes[:, first:]
    means = np.nanmean(sizes, axis=0)
    if len(times) < FEWEST_FRAMES or means[-1] < 1.01 * means[0]:
        return Growth(
            f"the data cannot pin β down: ⟨d⟩ does not grow over {FEWEST_FRAMES} frames. Run longer"
        )

    values, errors, free = _fit(times, means)
    scatter = _jackknife(times, sizes)
    errors = errors if scatter is None else np.maximum(errors, scatter)
    beta, beta_error = values[2], errors[2]
    if not (free and beta_error < beta):
        return Growth("the data cannot pin β down, since t₀ makes up for any β. Run longer, with more grains")

    well_determined = bool(beta_error <= _LARGEST_ERROR and means[-1] >= 1.2 * means[0])
    if not well_determined:
        gain = f"{means[-1] / means[0] - 1:.0%}"
        note = f"the data cannot pin β down: ⟨d⟩ grows by {gain}, and β is {beta:.2f} ± {beta_error:.2f}"
    elif scatter is None:
        note = "the error of β is estimated from one run: more realizations measure it"
    else:
        note = ""
    return Growth(note, well_determined, *map(float, [*values, *errors, times[0], times[-1]]))


def _fit(times: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """(α, t₀, β) by least squares in ln⟨d⟩, their errors, and whether t₀ stayed within bounds."""
    elapsed, logs = times - times[0], np.log(sizes)

    def line(log_age: float) -> tuple[np.ndarray, np.ndarray]:
        """For a given ln(t + t₀) of the first frame the law is a line: (ln α, β), and the residuals."""
        design = np.stack([np.ones_like(logs), np.log(elapsed + np.exp(log_age))], axis=1)
        coefficients = np.linalg.lstsq(design, logs, rcond=None)[0]
        return coefficients, design @ coefficients - logs

    trials = np.linspace(np.log(elapsed[1] / 1e3), np.log(elapsed[-1] * 1e2), 40)
    start = min(trials[1:-1], key=lambda trial: np.square(line(trial)[1]).sum())
    best = least_squares(lambda x: line(x[0])[1], [start], bounds=(trials[0], trials[-1]), gtol=1e-14)
    (log_alpha, beta), residuals = line(best.x[0])
    ages = elapsed + np.exp(best.x[0])
    jacobian = np.stack([np.ones_like(ages), beta / ages, np.log(ages)], axis=1)
    errors = _counting_errors(jacobian, residuals, (ages / ages[-1]) ** max(2 * beta, 1e-3))
    alpha = np.exp(np.clip(log_alpha, -200, 200))
    free = bool(trials[0] + 0.01 < best.x[0] < trials[-1] - 0.01)
    return np.array([alpha, ages[0] - times[0], beta]), errors * [alpha, 1, 1], free


def _counting_errors(jacobian: np.ndarray, residuals: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """The errors of a least-squares fit to ln⟨d⟩, whose frames have these mean grain `areas`.

    A grain that vanishes stays gone, so ln⟨d⟩ strays from the law as a random walk. Counting noise gives each
    of its steps a variance that goes as the rise in 1/N, and so in area. The residuals set the factor.
    """
    spread = np.sqrt(np.diff(areas))
    steps, design = np.diff(residuals) / spread, np.diff(jacobian[:, 1:], axis=0) / spread[:, None]
    design /= np.linalg.norm(design, axis=0)
    scatter = steps - design @ np.linalg.lstsq(design, steps, rcond=None)[0]
    norms = np.linalg.norm(jacobian, axis=0)
    response = np.linalg.pinv(jacobian / norms, rcond=0) / norms[:, None]  # of each parameter to each frame
    to_steps = np.cumsum(response[:, ::-1], axis=1)[:, -2::-1] * spread  # a step moves all later frames
    return np.linalg.norm(to_steps, axis=1) * np.sqrt(scatter @ scatter / (len(residuals) - 3))


def _jackknife(times: np.ndarray, sizes: np.ndarray) -> np.ndarray | None:
    """Errors from leaving out one realization at a time."""
    sizes = sizes[np.isfinite(sizes).any(axis=1)]
    fits = []
    for left_out in range(len(sizes)):
        rest = np.delete(sizes, left_out, axis=0)
        present = np.isfinite(rest).any(axis=0)
        if present.sum() < FEWEST_FRAMES:
            return None
        fits.append(_fit(times[present], np.nanmean(rest[:, present], axis=0))[0])
    return np.std(fits, axis=0) * np.sqrt(len(fits) - 1)
