"""The Minimum Constant Allocation Policy: Eqs. 18 and 19 of the service-curves paper."""

import numpy as np
from numpy.typing import NDArray


def allocation(
    need_steps: NDArray[np.float64], budget_steps: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Returns for how many steps each home is limited, and by what share of the deepest cut.

    `need_steps` is the missing energy, in steps at full power. The whole budget is spread evenly over the
    charge.
    """
    steps = np.maximum(1.0, np.ceil(need_steps + budget_steps))
    return steps, budget_steps / steps
