"""QBAP with a quota that sets itself, from a forecast, who is waiting, and what budget each has left.

It aims at a power: the lowest that a model of the rest of the day can hold without running out of budget.
The model has the cars as a fluid, sorted by their budget and by how long they have been served, so its cost
does not grow with their number. Each step's quota is the number of cars that fit under that power.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dso_sim.programs import qbap
from dso_sim.programs.forecast import Arrivals, Floats, Forecast

_REPLAN_S = 900.0
_CANDIDATES = 8
_REFINEMENTS = 3
# Any car may need more than the forecast knows of: this share of them, for up to this many steps more.
_OUTLIERS, _OUTLIER_STEPS = 0.01, 8


@dataclass
class Day:
    """All that it remembers."""

    # The cars that began to wait before each step so far.
    arrivals: list[float] = field(default_factory=list)
    # A peak that has happened costs nothing to repeat.
    peak: float = 0.0
    target: float = 0.0


@dataclass(frozen=True)
class Waiting:
    """The homes whose cars want power. Energy counts in steps at full power."""

    served: Floats
    # When it was last known to want more. A meter tells that one step late.
    served_when_seen: Floats
    budget: NDArray[np.integer]
    # Without yesterday's cuts, which slide out of the window as the evening goes on.
    days_budget: NDArray[np.integer]
    # How many of them were not waiting a step ago.
    newcomers: float


class AdaptiveQuota:
    def __init__(self, forecast: Forecast, budget_steps: int) -> None:
        self.forecast, self._arrivals, self._budget_steps = forecast, Arrivals(forecast), budget_steps
        self.day = Day()
        longest = int(min(np.ceil(forecast.need_steps.max()), len(forecast.arrivals)))
        ages = np.arange(longest + _OUTLIER_STEPS)
        # After that many steps at full power: the share of the cars that is not full, and what the mean
        # car draws.
        left, outliers = forecast.need_steps - ages[:, None], _OUTLIERS * (1 - ages / len(ages))
        self._unfinished = (1 - _OUTLIERS) * (left > 0).mean(axis=1) + outliers
        self._draw = (1 - _OUTLIERS) * np.clip(left, 0, 1).mean(axis=1) + outliers

    def catch_up(self, step: int, newcomers: float) -> float:
        """After steps that nobody watched, the newcomers are spread over them. Returns this step's share."""
        missed = np.arange(len(self.day.arrivals), step + 1) - 1
        expected = self.forecast.arrivals[missed.clip(0, len(self.forecast.arrivals) - 1)] + 1e-9
        *earlier, own = (newcomers * expected / expected.sum()).tolist()
        self.day.arrivals += earlier
        return float(own)

    def throttled(self, cars: Waiting) -> NDArray[np.bool_]:
        """Which of the waiting homes get their minimum power; to be called once in each step of the day."""
        day, forecast, ages = self.day, self.forecast, np.arange(len(self._draw))
        step = min(len(day.arrivals), len(forecast.arrivals) - 1)
        day.arrivals.append(cars.newcomers)
        if not len(cars.served):
            return np.zeros(0, dtype=np.bool_)
        # A car is seen in the step after it began.
        coming = self._arrivals.still_to_come(np.array(day.arrivals[1 : step + 1], dtype=np.float64))
        oldest = ages[-1] - _OUTLIER_STEPS / 2
        served = np.minimum(cars.served, oldest)
        # Each stands for all that came with it, of which only some are left.
        weights = 1 / np.interp(np.minimum(cars.served_when_seen, oldest), ages, self._unfinished)
        draws = weights * np.interp(served, ages, self._draw)
        load = float(forecast.base_load[step] + coming[0] * self._draw[0] + draws.sum())
        is_due = step % max(1, round(_REPLAN_S / forecast.step_s)) == 0 or not day.target
        if is_due and load > day.peak:
            levels = np.clip(cars.days_budget, 0, self._budget_steps).astype(np.intp)
            cells, size = levels * len(ages) + served.astype(np.intp), (self._budget_steps + 1) * len(ages)
            fluid = np.bincount(cells, weights * (1 - served % 1), size).astype(np.float64)
            fluid += np.bincount(cells + 1, weights * (served % 1), size)
            day.target = self._lowest_target(fluid.reshape(-1, len(ages)), coming, forecast.base_load[step:])
        excess = load - max(day.target, day.peak)
        relief = np.cumsum(draws[np.argsort(cars.budget, kind="stable")[::-1]]) * (1 - forecast.trickle)
        count = int(np.searchsorted(relief, excess)) + 1 if excess > 1e-6 else 0
        chosen = qbap.throttled(np.ones(len(draws), dtype=np.bool_), cars.budget, max(0, len(draws) - count))
        day.peak = max(day.peak, load - float(draws[chosen].sum()) * (1 - forecast.trickle))
        return chosen

    def _lowest_target(self, cars: Floats, coming: Floats, base_load: Floats) -> float:
        ahead = np.correlate(self._draw, cars.sum(axis=0), "full")[len(self._draw) - 1 :][: len(coming)]
        unthrottled = base_load + np.convolve(coming, self._draw)[: len(coming)]
        unthrottled[: len(ahead)] += ahead
        low, high = max(self.day.peak, float(base_load.max())), float(unthrottled.max())
        if high <= low:
            return low
        for _ in range(_REFINEMENTS):
            targets = np.linspace(low, high, _CANDIDATES + 1)
            busy_until = int(np.flatnonzero(unthrottled >= low)[-1])
            first = [*self._holds(targets[:-1], cars, coming, base_load, busy_until), True].index(True)
            if first == 0:
                return low
            low, high = targets[first - 1], targets[first]
        return high

    def _holds(
        self, targets: Floats, cars: Floats, coming: Floats, base_load: Floats, busy_until: int
    ) -> NDArray[np.bool_]:
        """Plays the rest of the day under each target, throttling the largest budgets first."""
        trickle, draw = self.forecast.trickle, self._draw.astype(np.float32)
        # [target, budget, age]. A car is never taken out: what it draws fades with its age.
        fluid = np.repeat(cars[None].astype(np.float32), len(targets), axis=0)
        holds = np.ones(len(targets), dtype=np.bool_)
        for step, (newcomers, base) in enumerate(zip(coming, base_load, strict=True)):
            by_budget = fluid @ draw
            excess = (base + newcomers * draw[0] + by_budget.sum(axis=1) - targets) / (1 - trickle)
            with_more = np.cumsum(by_budget[:, ::-1], axis=1)[:, ::-1] - by_budget
            holds &= excess <= with_more[:, 0] + 1e-3
            if step > busy_until and not (holds & (excess > 0)).any():
                break
            share = np.clip((excess[:, None] - with_more) / (by_budget + 1e-9), 0, 1).astype(np.float32)
            held = fluid[:, 1:] * share[:, 1:, None]
            fluid[:, 1:] -= held
            fluid[:, :-1] += trickle * held
            fluid[:, -1, 0] += newcomers
            fluid[:, :, 1:] = fluid[:, :, :-1]
            fluid[:, :, 0] = 0
            fluid[:, :-1] += (1 - trickle) * held
        return holds
