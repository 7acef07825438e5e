"""Whether cars that share a site can all be on time, and which of them it comes down to.

All times here are site time from now (`supply.py`). A car's *laxity* is how long it could stand still. After
that it must be flat out, so the work that is *due* from it by a time t is its share for as much of t as lies
beyond its laxity. The site can do t of work by then, and the *slack* at t is t less all that is due.

All cars can be on time exactly if no laxity and no slack is negative. Where the slack at t has
run out, the cars with a laxity below t must have the whole site, and it does not matter in which order.
"""

from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate
from math import inf
from typing import NamedTuple


class Demand(NamedTuple):
    name: str
    share: float
    needed_s: float
    # The site time until it must be ready.
    available_s: float

    @property
    def laxity_s(self) -> float:
        return self.available_s - self.needed_s


class Slacks:
    """The slack of a set of cars. It can be lowest only where a car must be ready, so it is known there."""

    def __init__(self, demands: Iterable[Demand]) -> None:
        self.demands = list(demands)
        changes = [(demand.laxity_s, demand.share) for demand in self.demands]
        changes += [(demand.available_s, -demand.share) for demand in self.demands]
        changes.sort()
        self.times: list[float] = []
        self.slacks_s: list[float] = []
        due_s = 0.0
        rate = 0.0
        before = 0.0
        for at, change in changes:
            due_s += rate * (at - before)
            rate += change
            before = at
            if change < 0:
                self.times.append(at)
                self.slacks_s.append(at - due_s)
        self._least_from_s = [*reversed(list(accumulate(reversed(self.slacks_s), min))), inf]

    @property
    def least_s(self) -> float:
        """The least laxity or slack. All can be on time if it is not negative."""
        return min([self._least_from_s[0], *(demand.laxity_s for demand in self.demands)])

    def shared_slack_s(self, demand: Demand) -> float:
        """Returns the least slack at the times by which some of that car's work is due."""
        return self._least_from_s[bisect_right(self.times, demand.laxity_s)]

    def slack_of_s(self, demand: Demand) -> float:
        """Returns how long that car is sure to be able to wait, whatever the others are given meanwhile."""
        return min(demand.laxity_s, self.shared_slack_s(demand) if demand.share else inf)
