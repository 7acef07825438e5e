"""The admission paper's queue of appliances: simulated, and by its model with the errata corrected.

Time is in seconds from a midnight, and the day's pattern of starts repeats.
"""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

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
    """How often the users want to start their appliances, by the time of day."""

    users: float
    # (hour, starts for each 100 users until the next).
    starts: tuple[tuple[float, float], ...]

    def until(self, at: ArrayLike) -> Floats:
        """Returns the starts to expect up to each time, counted from the first hour of day 0."""
        edges, counts = self._day()
        days, rest = np.divmod(np.asarray(at, dtype=np.float64) - edges[0], 86400)
        return np.asarray(days * counts[-1] + np.interp(rest + edges[0], edges, counts))

    def between(self, start: float, end: float) -> float:
        return max(0.0, float(self.until(end) - self.until(start)))

    def _day(self) -> tuple[Floats, Floats]:
        """Returns the edges of the day's periods in seconds, and the starts to expect up to each."""
        hours, shares = np.array(self.starts, dtype=np.float64).T
        return 3600 * np.append(hours, hours[0] + 24), self.users / 100 * np.append(0.0, np.cumsum(shares))


def started_by(
    arrived: NDArray[np.int64], cycles_s: NDArray[np.int64], caps: Floats
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Returns how many appliances have started, and how many have finished, by each second.

    `arrived` and `caps` have a value for each second, and `cycles_s` one for each appliance.
    """
    started = np.zeros(len(arrived), dtype=np.int64)
    finishing = np.zeros(len(arrived), dtype=np.int64)
    # Time goes in blocks of the shortest cycle. Nothing that starts in a block also ends in it, so a whole
    # block can be computed at once.
    block_s = int(cycles_s.min(initial=len(arrived)))
    started_before = 0
    finished_before = 0
    for first in range(0, len(arrived), block_s):
        block = slice(first, first + block_s)
        finished = finished_before + np.cumsum(finishing[block])
        may_have_started = np.minimum(arrived[block], finished + caps[block])
        started[block] = np.maximum.accumulate(may_have_started).clip(started_before)
        # One for each appliance that starts in this block.
        start_s = np.repeat(np.arange(len(finished)) + first, np.diff(started[block], prepend=started_before))
        end_s = start_s + cycles_s[started_before : started_before + len(start_s)]
        finishing += np.bincount(end_s[end_s < len(arrived)], minlength=len(arrived))
        started_before += len(start_s)
        finished_before = int(finished[-1])
    return started, np.cumsum(finishing)


def model_wait_s(demand: Demand, control: Control) -> float:
    """Returns the model's mean wait, counting only the time until control ends.

    By Little's law, that is the integral of the queue's length, divided by the arrivals.
    """
    begins = control.start - control.cycle_s
    count = ceil((control.end - begins) / _MODEL_STEP_S)
    moments = begins + (np.arange(count) + 0.5) * (control.end - begins) / count
    arrivals = demand.between(begins, control.end)
    mean = float(np.mean([mean_queue(demand, control, at) for at in moments]))
    return mean * (control.end - begins) / arrivals if arrivals else 0.0


class _Distribution(NamedTuple):
    """The chances of a count: `chances[i]` is that of `least + i`."""

    least: int
    chances: Floats

    @property
    def counts(self) -> NDArray[np.int64]:
        return self.least + np.arange(len(self.chances))

    def plus(self, other: "_Distribution") -> "_Distribution":
        """Returns the distribution of the sum of two independent counts."""
        size = len(self.chances) + len(other.chances) - 1
        padded = fft.next_fast_len(size, real=True)
        chances = fft.irfft(fft.rfft(self.chances, padded) * fft.rfft(other.chances, padded), padded)[:size]
        return _Distribution(self.least + other.least, chances)

    def map_to(self, counts: NDArray[np.int64]) -> "_Distribution":
        """Returns the distribution when each count becomes the one in `counts`, which must not fall."""
        chances = np.asarray(np.bincount(counts - counts[0], self.chances), dtype=np.float64)
        return _Distribution(int(counts[0]), chances)


def mean_queue(demand: Demand, control: Control, at: float) -> float:
    """Returns the expected number of appliances that wait at that time (Eq. 7).

    Whoever waits now either came during the last cycle or was waiting a cycle ago, and found no place. So the
    queue is followed from the beginning of control, one cycle at a time.
    """
    cycle_s = control.cycle_s
    begins = control.start - cycle_s
    cycles, into_s = divmod(at - begins, cycle_s)
    # What started before control runs on, but takes no more places than there are.
    running = _poisson(demand.between(begins + into_s - cycle_s, begins))
    queue = running.map_to(np.minimum(running.counts, control.cap))
    for cycle in range(int(cycles) + 1):
        until = begins + into_s + cycle * cycle_s
        wanting = queue.plus(_poisson(demand.between(max(begins, until - cycle_s), until)))
        queue = wanting.map_to(np.maximum(0, wanting.counts - control.cap))
    return max(0.0, float(queue.chances @ queue.counts))


def _poisson(mean: float) -> _Distribution:
    """Returns the Poisson distribution, without its far tails."""
    reach = _DEVIATIONS * (np.sqrt(mean) + 1)
    counts = np.arange(max(0, int(mean - reach)), int(mean + reach) + 1)
    chances = np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))
    return _Distribution(int(counts[0]), chances / chances.sum())
