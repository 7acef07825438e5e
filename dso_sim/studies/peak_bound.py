"""The lowest peak that any lawful operator could reach, even one who knows everything.

Take any interval. A car draws least in it if it is served in full before, and its whole budget is spent
within. The peak is at least the mean of what then remains.
"""

import numpy as np
from numpy.typing import NDArray

from dso_sim.programs.forecast import Floats
from dso_sim.studies.feeder import Cars, Terms


def least_peaks_kw(terms: Terms, cars: Cars, base_total_kw: Floats) -> tuple[float, float]:
    """Returns two lower bounds on the peak.

    The first lets each car finish anywhere in its last step. The second, which is tighter, counts that step's
    energy in full.
    """
    budget = int(np.ceil(terms.budget_steps - 1e-9))
    late, early, arrival_steps = _energy_taken(terms, cars, budget)
    arrivals = arrival_steps[:, None]
    least = np.zeros(2)
    for start in range(terms.steps):
        # All intervals from `start` that fit in one window, and so share one budget.
        ends = np.arange(start + 1, min(terms.steps, start + terms.window_steps) + 1)
        # [arrival, end]: the steps of charging that a car has had by the start, and must have had by the end.
        by_start = np.maximum(0, start - arrivals)
        by_end = ends - arrivals - budget
        # [bound, arrival, end]: the energy that must fall within the interval.
        taken_by_end = np.array([taken[arrivals, by_end.clip(0)] for taken in (late, early)])
        within = (taken_by_end - early[arrivals, by_start]) * (by_end > by_start)
        energy = np.cumsum(base_total_kw[start : ends[-1]]) + terms.charger_kw * within.sum(axis=1)
        least = np.maximum(least, (energy / (ends - start)).max(axis=1))
    return float(least[0]), float(least[1])


def _energy_taken(terms: Terms, cars: Cars, budget: int) -> tuple[Floats, Floats, NDArray[np.intp]]:
    """Returns what the cars of each arrival step take in their first k steps, as [arrival, k].

    Energy counts in steps at full power. A car uses one of its steps only in part: in the first array that
    step comes first, so energy comes late, and in the second it comes last. The third lists the steps in
    which any car arrives.
    """
    steps = terms.steps
    stays = cars.departure.astype(np.float64) - cars.arrival
    needs = np.minimum(np.minimum(cars.need / terms.charger_kw, stays - budget), steps)
    counted = (cars.arrival < steps) & (needs > 0)
    needs = needs[counted]
    shape = (steps, steps + 1)
    cells = cars.arrival[counted].astype(np.intp) * shape[1] + np.ceil(needs).astype(np.intp)

    def sum_unfinished(weights: Floats | None) -> Floats:
        """Returns [arrival, k]: the sum over the cars that need more than k steps."""
        ending = np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape)
        return np.asarray(np.cumsum(ending[:, ::-1], axis=1)[:, ::-1] - ending, dtype=np.float64)

    charging = sum_unfinished(None)
    unused = sum_unfinished(np.ceil(needs) - needs)
    late = np.cumsum(charging, axis=1) - charging - unused[:, :1]
    return late, late + unused, np.flatnonzero(charging[:, 0])
