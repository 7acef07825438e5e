"""What the operator expects of a day's cars, and how the arrivals so far correct that."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Floats = NDArray[np.float64]

# A forecast is as likely as not to be right in each of its timing, spread and size.
_CHANCE_OF_NO_ERROR = 0.5
_SHIFT_SD_S = 3600.0
_LOG_FACTOR_SD = 0.25
# Beyond this many cars, the errors of a forecast's shape outweigh those of chance.
_MOST_EVIDENCE = 10_000
_STRAY_SHARE = 0.002


@dataclass(frozen=True)
class Forecast:
    """Arrays over time cover one day, from a quiet hour. Power counts in cars at full power."""

    step_s: float
    # The cars that begin to charge in each step.
    arrivals: Floats
    # A sample of their missing energies, in steps at full power.
    need_steps: Floats
    base_load: Floats
    # What a throttled car still draws.
    trickle: float = 0.0


def normal_arrivals(cars: float, mean_step: float, sd_steps: float, steps: int) -> Floats:
    """Returns the cars that begin in each step, for normal arrival times. Each waits for the next step."""
    arrived: Floats = ndtr((np.arange(steps) - mean_step) / max(sd_steps, 1e-9))
    return cars * np.diff(arrived, prepend=0.0)


class Arrivals:
    """A Bayesian estimate of the arrivals still to come.

    Its hypotheses are the forecast shifted and stretched in time (a shape), and scaled in size. Each is
    weighed by how well it explains the arrivals seen so far.
    """

    def __init__(self, forecast: Forecast) -> None:
        steps = len(forecast.arrivals)
        self._cars = max(1.0, float(forecast.arrivals.sum()))
        arrived = np.cumsum(forecast.arrivals)
        middle = float(np.searchsorted(arrived, arrived[-1] / 2))
        shifts, shift_odds = _error_grid(_SHIFT_SD_S / forecast.step_s, 30)
        stretches, stretch_odds = _error_grid(_LOG_FACTOR_SD, 7)
        scales, scale_odds = _error_grid(_LOG_FACTOR_SD, 30)
        # [shift, stretch, step]: where each step falls on the forecast's own time axis.
        moved = (np.arange(-1, steps) - middle - shifts[:, None, None]) / np.exp(stretches)[:, None] + middle
        rates = np.diff(np.interp(moved, np.arange(-1, steps), [0.0, *arrived]), axis=2).reshape(-1, steps)
        # [shape, step]. No shape is ruled out by one stray car.
        self._rates = (1 - _STRAY_SHARE) * rates + _STRAY_SHARE * self._cars / steps
        self._log_rates = np.log(self._rates)
        self._scales = np.exp(scales)
        # [shape, scale]: the prior.
        self._log_odds = np.log(np.outer(np.outer(shift_odds, stretch_odds), scale_odds))

    def still_to_come(self, seen: Floats) -> Floats:
        """Returns the arrivals to expect in each later step, given those `seen` in each step so far."""
        count = len(seen)
        # [shape, scale]: the Poisson log-likelihood of what was seen.
        fit = (self._log_rates[:, :count] @ seen)[:, None] + seen.sum() * np.log(self._scales)
        fit -= np.outer(self._rates[:, :count].sum(axis=1), self._scales)
        log_odds = self._log_odds + fit * min(1.0, _MOST_EVIDENCE / self._cars)
        odds = np.exp(log_odds - log_odds.max())
        expected: Floats = (odds @ self._scales) @ self._rates[:, count:] / odds.sum()
        return expected


def _error_grid(sd: float, points_a_side: int) -> tuple[Floats, Floats]:
    """Returns a grid of errors out to three standard deviations, and the prior chance of each."""
    errors = np.linspace(-3.0, 3.0, 2 * points_a_side + 1)
    chances = np.exp(-(errors**2) / 2)
    chances *= (1 - _CHANCE_OF_NO_ERROR) / chances.sum()
    chances[points_a_side] += _CHANCE_OF_NO_ERROR
    return sd * errors, chances
