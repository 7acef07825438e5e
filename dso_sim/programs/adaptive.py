"""QBAP with a quota that sets itself, from a forecast, who is waiting, and what budget each has left.

It aims at a power: the lowest that a model of the rest of the day can hold without running out of budget.
The model has the cars as a fluid, sorted by their budget and by how long they have been served, so its cost
does not grow with their number. Each step's quota is the number of cars that fit under that power.

Power counts in cars at full power, and energy in steps at full power. A car's age is the energy that it has
had so far, and its budget is the number of steps for which it may still be throttled.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dso_sim.programs import qbap
from dso_sim.programs.forecast import Arrivals, Floats, Forecast

_REPLAN_EVERY_S = 900.0
_CANDIDATES = 8
_REFINEMENTS = 3
# Any car may need more than the forecast knows of: this share of them, for up to this many steps more.
_OUTLIER_SHARE = 0.01
_OUTLIER_STEPS = 8


@dataclass
class Day:
    """All that the quota remembers of the day. The live operator stores these fields by name."""

    # The cars that began to wait before each step so far.
    arrivals: list[float] = field(default_factory=list)
    # A peak that has happened costs nothing to repeat.
    peak: float = 0.0
    target: float = 0.0


@dataclass(frozen=True)
class Waiting:
    """The homes whose cars want power. Each array has one value for each of them."""

    # The car's age.
    served: Floats
    # Its age when it was last known to want more. A meter tells that one step late.
    served_when_seen: Floats
    budget: NDArray[np.integer]
    # Without yesterday's cuts, which slide out of the window as the evening goes on.
    days_budget: NDArray[np.integer]
    # How many of them were not waiting a step ago.
    newcomers: float


class AdaptiveQuota:
    def __init__(self, forecast: Forecast, budget_steps: int) -> None:
        self.forecast = forecast
        self._arrivals = Arrivals(forecast)
        self._budget_steps = budget_steps
        self.day = Day()
        longest = int(min(np.ceil(forecast.need_steps.max()), len(forecast.arrivals)))
        ages = np.arange(longest + _OUTLIER_STEPS)
        # [age]: the share of the cars that is not yet full, and what the mean car draws.
        steps_left = forecast.need_steps - ages[:, None]
        outliers = _OUTLIER_SHARE * (1 - ages / len(ages))
        self._unfinished = (1 - _OUTLIER_SHARE) * (steps_left > 0).mean(axis=1) + outliers
        self._draw = (1 - _OUTLIER_SHARE) * np.clip(steps_left, 0, 1).mean(axis=1) + outliers

    def catch_up(self, step: int, newcomers: float) -> float:
        """Spreads the newcomers over this step and any that were missed, in the forecast's proportions.

        Returns the number that falls to this step. Steps are missed while the operator is down.
        """
        missed = np.arange(len(self.day.arrivals), step + 1) - 1
        expected = self.forecast.arrivals[missed.clip(0, len(self.forecast.arrivals) - 1)] + 1e-9
        *earlier, own = (newcomers * expected / expected.sum()).tolist()
        self.day.arrivals += earlier
        return float(own)

    def choose_throttled(self, cars: Waiting) -> NDArray[np.bool_]:
        """Returns which of the waiting homes get their minimum power. Call it once in each step."""
        day = self.day
        forecast = self.forecast
        step = min(len(day.arrivals), len(forecast.arrivals) - 1)
        day.arrivals.append(cars.newcomers)
        if not len(cars.served):
            return np.zeros(0, dtype=np.bool_)

        # [step from now]: the cars to expect. A car is seen in the step after it began.
        coming = self._arrivals.still_to_come(np.array(day.arrivals[1 : step + 1], dtype=np.float64))
        ages = np.arange(len(self._draw))
        oldest = ages[-1] - _OUTLIER_STEPS / 2
        served = np.minimum(cars.served, oldest)
        # The fluid counts cars as they arrived, full or not. So each waiting car also stands for those that
        # came with it and have finished.
        weights = 1 / np.interp(np.minimum(cars.served_when_seen, oldest), ages, self._unfinished)
        draws = weights * np.interp(served, ages, self._draw)
        unthrottled_load = float(forecast.base_load[step] + coming[0] * self._draw[0] + draws.sum())

        is_plan_due = step % max(1, round(_REPLAN_EVERY_S / forecast.step_s)) == 0 or not day.target
        if is_plan_due and unthrottled_load > day.peak:
            fluid = self._to_fluid(cars.days_budget, served, weights)
            day.target = self._lowest_target(fluid, coming, forecast.base_load[step:])

        quota = self._quota_for(unthrottled_load - max(day.target, day.peak), draws, cars.budget)
        throttled = qbap.choose_throttled(np.ones(len(draws), dtype=np.bool_), cars.budget, quota)
        day.peak = max(day.peak, unthrottled_load - float(draws[throttled].sum()) * (1 - forecast.trickle))
        return throttled

    def _to_fluid(self, budgets: NDArray[np.integer], ages: Floats, weights: Floats) -> Floats:
        """Returns the cars' weights summed by [budget, age]. A car between two ages is shared by both."""
        age_count = len(self._draw)
        size = (self._budget_steps + 1) * age_count
        rows = np.clip(budgets, 0, self._budget_steps).astype(np.intp)
        cells = rows * age_count + ages.astype(np.intp)
        fluid = np.bincount(cells, weights * (1 - ages % 1), size).astype(np.float64)
        fluid += np.bincount(cells + 1, weights * (ages % 1), size)
        return fluid.reshape(-1, age_count)

    def _quota_for(self, excess: float, draws: Floats, budgets: NDArray[np.integer]) -> int:
        """Returns how many cars can be served if those with the largest budgets shed `excess` power."""
        if excess <= 1e-6:
            return len(draws)
        largest_budget_first = np.argsort(budgets, kind="stable")[::-1]
        shed = np.cumsum(draws[largest_budget_first]) * (1 - self.forecast.trickle)
        to_throttle = int(np.searchsorted(shed, excess)) + 1
        return max(0, len(draws) - to_throttle)

    def _lowest_target(self, cars: Floats, coming: Floats, base_load: Floats) -> float:
        """Returns the lowest power that the rest of the day can be held to.

        `cars` is [budget, age], and the others are [step from now]. The search tries a grid of targets, then
        a finer grid below the first one that holds.
        """
        unthrottled = self._unthrottled_load(cars, coming, base_load)
        low = max(self.day.peak, float(base_load.max()))
        high = float(unthrottled.max())
        if high <= low:
            return low
        for _ in range(_REFINEMENTS):
            targets = np.linspace(low, high, _CANDIDATES + 1)
            busy_until = int(np.flatnonzero(unthrottled >= low)[-1])
            # The highest target is known to hold.
            holds = [*self._can_hold(targets[:-1], cars, coming, base_load, busy_until), True]
            first = holds.index(True)
            if first == 0:
                return low
            low = targets[first - 1]
            high = targets[first]
        return high

    def _unthrottled_load(self, cars: Floats, coming: Floats, base_load: Floats) -> Floats:
        """Returns the load in each step from now if nobody is throttled."""
        cars_by_age = cars.sum(axis=0)
        of_present_cars = np.correlate(self._draw, cars_by_age, "full")[len(self._draw) - 1 :][: len(coming)]
        load: Floats = base_load + np.convolve(coming, self._draw)[: len(coming)]
        load[: len(of_present_cars)] += of_present_cars
        return load

    def _can_hold(
        self, targets: Floats, cars: Floats, coming: Floats, base_load: Floats, busy_until: int
    ) -> NDArray[np.bool_]:
        """Plays the rest of the day under each target, and returns for each whether the budgets suffice.

        The largest budgets are throttled first. After the step `busy_until`, the play ends as soon as no
        target that still holds needs any throttling.
        """
        trickle = self.forecast.trickle
        draw = self._draw.astype(np.float32)
        # [target, budget, age]. A car is never taken out: what it draws fades with its age.
        fluid = np.repeat(cars[None].astype(np.float32), len(targets), axis=0)
        holds = np.ones(len(targets), dtype=np.bool_)
        for step, (newcomers, base) in enumerate(zip(coming, base_load, strict=True)):
            # [target, budget]: what the cars with that budget draw, and what those with a larger one draw.
            by_budget = fluid @ draw
            by_larger_budgets = np.cumsum(by_budget[:, ::-1], axis=1)[:, ::-1] - by_budget
            # [target]: the power to throttle. It can come only from cars with a budget above 0.
            excess = (base + newcomers * draw[0] + by_budget.sum(axis=1) - targets) / (1 - trickle)
            holds &= excess <= by_larger_budgets[:, 0] + 1e-3
            if step > busy_until and not (holds & (excess > 0)).any():
                break
            share = np.clip((excess[:, None] - by_larger_budgets) / (by_budget + 1e-9), 0, 1).astype(
                np.float32
            )
            throttled = fluid[:, 1:] * share[:, 1:, None]
            # Throttled cars move down one budget. Only their trickle ages, so that part goes back in first.
            fluid[:, 1:] -= throttled
            fluid[:, :-1] += trickle * throttled
            fluid[:, -1, 0] += newcomers
            # All that is in the fluid now ages by one step.
            fluid[:, :, 1:] = fluid[:, :, :-1]
            fluid[:, :, 0] = 0
            fluid[:, :-1] += (1 - trickle) * throttled
        return holds
