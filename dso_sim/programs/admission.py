"""Admission control: how many appliances may run at once, and when."""

from dataclasses import dataclass
from math import floor, inf, sqrt
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike, NDArray


def cap_for(bound_w: float, mean_w: float, sd_w: float, epsilon: float) -> int:
    """Returns the most appliances whose total exceeds the bound with a chance of at most epsilon (Eq. 5)."""
    spread = NormalDist().inv_cdf(1 - epsilon) * sd_w
    root = (sqrt(spread**2 + 4 * mean_w * bound_w) - spread) / (2 * mean_w)
    return floor(root**2 + 1e-9)


@dataclass(frozen=True)
class Control:
    """The cap holds from `start` to `end`. After that it rises by `ramp_per_s`, or is lifted at once."""

    cap: int
    start: float
    end: float
    cycle_s: float
    ramp_per_s: float | None = None

    def cap_at(self, at: ArrayLike) -> NDArray[np.float64]:
        """Returns the cap at each time, or infinity where there is none.

        Control begins one cycle early, so that whatever started before then has finished by `start`.
        """
        times = np.asarray(at, dtype=np.float64)
        after = inf if self.ramp_per_s is None else self.cap + np.floor((times - self.end) * self.ramp_per_s)
        return np.where(times < self.start - self.cycle_s, inf, np.where(times < self.end, self.cap, after))


def choose_admitted(arrivals: NDArray[np.float64], running: int, cap: float) -> NDArray[np.intp]:
    """Returns the indices of the waiting requests that start now: first come, first served."""
    free_places = int(max(0, min(len(arrivals), cap - running)))
    return np.argsort(arrivals, kind="stable")[:free_places]
