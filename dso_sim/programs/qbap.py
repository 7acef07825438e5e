"""The Quota Binary Allocation Policy: Algorithm 1 of the service-curves paper."""

import numpy as np
from numpy.typing import NDArray


def throttled(waiting: NDArray[np.bool_], budget_steps: NDArray[np.int64], quota: int) -> NDArray[np.bool_]:
    """Which homes get their minimum power for the next step.

    The `quota` waiting homes with the least budget left are served in full, and so is any home with none.
    Ties go to the lower index.
    """
    candidates = np.flatnonzero(waiting)
    beyond_quota = candidates[np.argsort(budget_steps[candidates], kind="stable")][quota:]
    chosen = np.zeros_like(waiting)
    chosen[beyond_quota] = budget_steps[beyond_quota] >= 1
    return chosen
