"""The admission paper's queue of appliances: simulated, and by its model with the errata corrected.

Time is in seconds from a midnight, and the day's pattern of starts repeats.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft
from scipy.special import gammaln, xlogy

from dso_sim.programs.admission import Control
from dso_sim.programs.forecast import Floats

# Table I: the starts for each 100 users, from each hour to the next one's. A row need not sum to 100.
_HOURS = (0, 6, 8, 10, 12, 14, 16, 18, 20, 22)
STARTS = {
    "laundry": tuple(zip(_HOURS, (6, 16, 28, 38, 19, 16, 19, 16, 16, 3), strict=True)),
    "dishwasher": tuple(zip(_HOURS, (3, 3, 9, 9, 3, 13, 0, 16, 38, 13), strict=True)),
}
_MODEL_STEP_S = 120.0
_DEVIATIONS = 8


@dataclass(frozen=True)
class Demand:
    users: float
    # (hour, starts for each 100 users until the next).
    starts: tuple[tuple[float, float], ...]

    def until(self, at: ArrayLike) -> Floats:
        """The starts to expect up to then, counted from the first hour of day 0."""
        edges, counts = self._day()
        days, rest = np.divmod(np.asarray(at, dtype=np.float64) - edges[0], 86400)
        return np.asarray(days * counts[-1] + np.interp(rest + edges[0], edges, counts))

    def between(self, start: float, end: float) -> float:
        return max(0.0, float(self.until(end) - self.until(start)))

    def _day(self) -> tuple[Floats, Floats]:
        hours, shares = np.array(self.starts, dtype=np.float64).T
        return 3600 * np.append(hours, hours[0] + 24), self.users / 100 * np.append(0.0, np.cumsum(shares))


def started_by(
    arrived: NDArray[np.int64], cycles_s: NDArray[np.int64], caps: Floats
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """How many have started and finished by each second, given how many have arrived, and the cap in each."""
    started, finishing = np.zeros((2, len(arrived)), dtype=np.int64)
    # Nothing that starts within a block also ends in it.
    block, begun, finished = int(cycles_s.min(initial=len(arrived))), 0, 0
    for first in range(0, len(arrived), block):
        now = slice(first, first + block)
        done = finished + np.cumsum(finishing[now])
        started[now] = np.maximum.accumulate(np.minimum(arrived[now], done + caps[now])).clip(begun)
        seconds = np.repeat(np.arange(len(done)) + first, np.diff(started[now], prepend=begun))
        ends = seconds + cycles_s[begun : begun + len(seconds)]
        finishing += np.bincount(ends[ends < len(arrived)], minlength=len(arrived))
        begun, finished = begun + len(seconds), int(done[-1])
    return started, np.cumsum(finishing)


def model_wait_s(demand: Demand, control: Control) -> float:
    """The mean wait, cut at the end of control. By Little's law, the queue's integral for each arrival."""
    begins = control.start - control.cycle_s
    count = ceil((control.end - begins) / _MODEL_STEP_S)
    moments = begins + (np.arange(count) + 0.5) * (control.end - begins) / count
    arrivals = demand.between(begins, control.end)
    mean = float(np.mean([mean_queue(demand, control, at) for at in moments]))
    return mean * (control.end - begins) / arrivals if arrivals else 0.0


def mean_queue(demand: Demand, control: Control, at: float) -> float:
    """Eq. 7: whoever waits now came in the last cycle, or waited a cycle ago, and found no place."""
    begins, cycle_s, cap = control.start - control.cycle_s, control.cycle_s, control.cap
    cycles, into_s = divmod(at - begins, cycle_s)
    # What started before control runs on, but takes no more places than there are.
    least, chances = _poisson(demand.between(begins + into_s - cycle_s, begins))
    held = np.minimum(least + np.arange(len(chances)), cap)
    least, chances = int(held[0]), np.asarray(np.bincount(held - held[0], chances), dtype=np.float64)
    for cycle in range(int(cycles) + 1):
        until = begins + into_s + cycle * cycle_s
        fewest, coming = _poisson(demand.between(max(begins, until - cycle_s), until))
        size = len(chances) + len(coming) - 1
        padded = fft.next_fast_len(size, real=True)
        chances = fft.irfft(fft.rfft(chances, padded) * fft.rfft(coming, padded), padded)[:size]
        queue = np.maximum(0, least + fewest - cap + np.arange(size))
        least, chances = int(queue[0]), np.asarray(np.bincount(queue - queue[0], chances), dtype=np.float64)
    return max(0.0, float(chances @ (least + np.arange(len(chances)))))


def _poisson(mean: float) -> tuple[int, Floats]:
    """The least count that has a chance, and the chances from there on."""
    reach = _DEVIATIONS * (np.sqrt(mean) + 1)
    counts = np.arange(max(0, int(mean - reach)), int(mean + reach) + 1)
    chances = np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))
    return int(counts[0]), chances / chances.sum()
