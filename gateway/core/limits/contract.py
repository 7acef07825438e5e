"""The service curve: how much the operator may take away, and whether it has taken more.

By Theorem 2 of the service-curves paper, a signal is lawful when it never falls below `min_power_w` and
the energy withheld in any one window stays within the budget. Time with no record counts as unreduced.
"""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal

from gateway.core.limits.timeline import Limit, Timeline, overlapping

# Time stamps rounded to the second must not turn a budget spent exactly into a breach.
_BUDGET_TOLERANCE = 1e-4


@dataclass(frozen=True, slots=True)
class Contract:
    max_power_w: float
    min_power_w: float
    max_reduction_s: float
    window_s: float
    # Kept free for the uncontrolled load, where the limit covers the whole house.
    base_load_w: float = 0.0

    @property
    def deepest_cut_w(self) -> float:
        return self.max_power_w - self.min_power_w

    @property
    def budget_wh(self) -> float:
        return self.deepest_cut_w * self.max_reduction_s / 3600

    def cut_w(self, limit: Limit) -> float:
        """Returns how far that limit lies below the contract's maximum."""
        return max(0.0, self.max_power_w - limit.limit_w)


@dataclass(frozen=True, slots=True)
class Breach:
    at: float
    kind: Literal["below_minimum", "over_budget"]
    issued: float
    limit_w: float


def withheld_wh(contract: Contract, timeline: Timeline, start: float, end: float) -> float:
    """Returns the energy that the limits withhold between those times."""
    return sum(
        contract.cut_w(limit) * (min(end, limit.end) - max(start, limit.start)) / 3600
        for limit in timeline[overlapping(timeline, start, end)]
    )


def used_wh(contract: Contract, timeline: Timeline, now: float) -> float:
    """Returns how much of the budget is spent in the window that ends now."""
    return withheld_wh(contract, timeline, now - contract.window_s, now)


def find_breaches(contract: Contract, timeline: Timeline, since: float) -> list[Breach]:
    """Returns, for each stretch that ends after `since`, the first moment at which it breaks the contract."""
    window = contract.window_s
    withheld_until = _running_total(contract, timeline)
    allowed_wh = contract.budget_wh * (1 + _BUDGET_TOLERANCE) + 1e-6

    def excess_wh(at: float) -> float:
        return withheld_until(at) - withheld_until(at - window) - allowed_wh

    breaches = []
    for limit in timeline[overlapping(timeline, since, float("inf"))]:
        if limit.limit_w < contract.min_power_w:
            breaches.append(Breach(limit.start, "below_minimum", limit.issued, limit.limit_w))
        elif contract.cut_w(limit) > 0:
            # The sum over the window bends only where an older limit slides out of it.
            leaving = timeline[overlapping(timeline, limit.start - window, limit.end - window)]
            bends = [edge + window for old in leaving for edge in (old.start, old.end)]
            moments = [limit.start, *(at for at in bends if limit.start < at < limit.end), limit.end]
            if (at := _first_positive(excess_wh, moments)) is not None:
                breaches.append(Breach(at, "over_budget", limit.issued, limit.limit_w))
    return breaches


def _running_total(contract: Contract, timeline: Timeline) -> Callable[[float], float]:
    """Returns a function that gives all the energy withheld up to a time, in Wh."""
    starts = [limit.start for limit in timeline]
    totals = [0.0, *accumulate(contract.cut_w(limit) * (limit.end - limit.start) for limit in timeline)]

    def withheld_until(at: float) -> float:
        index = bisect_right(starts, at) - 1
        if index < 0:
            return 0.0
        limit = timeline[index]
        return (totals[index] + contract.cut_w(limit) * (min(at, limit.end) - limit.start)) / 3600

    return withheld_until


def _first_positive(function: Callable[[float], float], moments: list[float]) -> float | None:
    """Returns where a function that is linear between the moments first rises above zero, or None."""
    earlier = moments[0]
    earlier_value = 0.0
    for at in moments:
        value = function(at)
        if value > 0:
            return earlier + (at - earlier) * -earlier_value / (value - earlier_value)
        earlier = at
        earlier_value = value
    return None
