"""Section VI of the service-curves paper: for like cars at a steady rate, MCAP has the least variance."""

import numpy as np

from dso_sim.programs import mcap
from dso_sim.studies.feeder import Terms

_STEPS = 100_000


def variances_kw2(
    terms: Terms, need_steps: float, cars_a_step: float, rng: np.random.Generator
) -> dict[str, float]:
    """Returns the load's variance under MCAP, and with the budget spent in one deep cut.

    Each is given as simulated, and in theory by Campbell's theorem.
    """
    budget = terms.whole_budget_steps
    (steps,), (share,) = mcap.allocation(np.array([float(np.ceil(need_steps))]), budget)
    cuts = {"mcap": np.full(int(steps), share), "binary": 1.0 * (np.arange(steps) < budget)}
    arrivals = rng.poisson(cars_a_step, _STEPS)
    figures = {}
    for name, cut in cuts.items():
        power_kw = terms.min_kw + terms.charger_kw * (1 - cut)
        figures[name] = float(np.convolve(arrivals, power_kw, "valid").var())
        figures[f"{name}_theory"] = float(cars_a_step * (power_kw**2).sum())
    return figures
