"""The Quota Binary Allocation Policy: Algorithm 1 of the service-curves paper."""

import numpy as np
from numpy.typing import NDArray


def choose_throttled(
    waiting: NDArray[np.bool_], budget_steps: NDArray[np.integer], quota: int
) -> NDArray[np.bool_]:
    """Returns which homes get their minimum power for the next step.

    The `quota` waiting homes with the least budget left are served in full, and so is any home with none.
    Ties go to the lower index.
    """
    if np.count_nonzero(waiting) <= quota:
        return np.zeros_like(waiting)
    # No need to sort them all: only the budget of the first home beyond the quota matters.
    cutoff_budget = np.partition(budget_steps[waiting], quota)[quota]
    chosen: NDArray[np.bool_] = waiting & (budget_steps > cutoff_budget)
    if cutoff_budget >= 1:
        served_below = np.count_nonzero(waiting & (budget_steps < cutoff_budget))
        chosen[np.flatnonzero(waiting & (budget_steps == cutoff_budget))[quota - served_below :]] = True
    return chosen
