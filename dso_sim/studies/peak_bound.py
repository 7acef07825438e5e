"""The lowest peak that any lawful operator could reach, even one who knows everything.

Take any interval. A car draws least in it if it is served in full before, and its whole budget is spent
within. The peak is at least the mean of what then remains.
"""

import numpy as np

from dso_sim.programs.forecast import Floats
from dso_sim.studies.feeder import Cars, Terms


def least_peaks_kw(terms: Terms, cars: Cars, base_total_kw: Floats) -> tuple[float, float]:
    """First with each car free to finish anywhere in its last step, then the tighter bound without that."""
    steps, budget = terms.steps, int(np.ceil(terms.budget_steps - 1e-9))
    stays = cars.departure.astype(np.float64) - cars.arrival
    needs = np.minimum(np.minimum(cars.need / terms.charger_kw, stays - budget), steps)
    counted = (cars.arrival < steps) & (needs > 0)
    needs, shape = needs[counted], (steps, steps + 1)
    cells = cars.arrival[counted].astype(np.intp) * shape[1] + np.ceil(needs).astype(np.intp)

    def not_done(weights: Floats | None) -> Floats:
        """[arrival, k]: the sum over the cars that need more than k steps."""
        ending = np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape)
        return np.asarray(np.cumsum(ending[:, ::-1], axis=1)[:, ::-1] - ending, dtype=np.float64)

    charging, spare = not_done(None), not_done(np.ceil(needs) - needs)
    # What the cars take in their first k steps, with the step that is only partly used coming first, or last.
    late = np.cumsum(charging, axis=1) - charging - spare[:, :1]
    early = late + spare
    arrivals, least = np.flatnonzero(charging[:, 0])[:, None], np.zeros(2)
    for start in range(steps):
        ends = np.arange(start + 1, min(steps, start + terms.window_steps) + 1)
        before, by_end = np.maximum(0, start - arrivals), ends - arrivals - budget
        base = np.cumsum(base_total_kw[start : ends[-1]])
        within = (
            np.array([taken[arrivals, by_end.clip(0)] for taken in (late, early)]) - early[arrivals, before]
        )
        energy = base + terms.charger_kw * (within * (by_end > before)).sum(axis=1)
        least = np.maximum(least, (energy / (ends - start)).max(axis=1))
    return float(least[0]), float(least[1])
