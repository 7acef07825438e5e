"""Levelling prices, so that the hours below any threshold come in fewer stretches.

This is total variation denoising. The hours in which the result lies below a threshold are those that cost
least against it when each start and each stop costs `toll`. As the toll rises, neighbours only ever merge.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf

_DOUBLINGS = 20


@dataclass(slots=True)
class _Level:
    count: int
    hours: float
    cost: float
    # 1 where it lies above that neighbour, -1 where below.
    left: int
    right: int

    def price(self, toll: float) -> float:
        return (self.cost - toll * (self.left + self.right)) / self.hours


def smooth_prices(
    prices: Sequence[float], hours: Sequence[float], first_toll: float, is_running: bool
) -> Iterator[list[float]]:
    """The prices as they are, then under a toll that doubles."""
    # Before and after lie hours without charging, unless it is running now.
    around = [-inf if is_running else inf, *prices, inf]
    sides = [1 if earlier < later else -1 for earlier, later in pairwise(around)]
    levels = [
        _Level(1, length_h, price * length_h, left, -right)
        for price, length_h, (left, right) in zip(prices, hours, pairwise(sides), strict=True)
    ]
    yield list(prices)
    _merge(levels, 0.0)
    for toll in (first_toll * 2**doublings for doublings in range(_DOUBLINGS)):
        count = len(levels)
        if len(_merge(levels, toll)) < count:
            yield [level.price(toll) for level in levels for _ in range(level.count)]


def _merge(levels: list[_Level], toll: float) -> list[_Level]:
    """In the order in which they meet."""
    meetings = [_meeting(*pair) for pair in pairwise(levels)]
    while meetings and (soonest := min(meetings)) <= toll:
        index = meetings.index(soonest)
        kept, gone = levels[index], levels.pop(index + 1)
        kept.count, kept.right = kept.count + gone.count, gone.right
        kept.hours, kept.cost = kept.hours + gone.hours, kept.cost + gone.cost
        del meetings[index]
        for near in range(max(0, index - 1), min(len(meetings), index + 1)):
            meetings[near] = _meeting(levels[near], levels[near + 1])
    return levels


def _meeting(one: _Level, other: _Level) -> float:
    """The toll at which two neighbours have the same price."""
    gap = (one.price(0) - other.price(0)) * one.right
    closing = ((one.left + one.right) / one.hours - (other.left + other.right) / other.hours) * one.right
    if closing > 0:
        return gap / closing - 1e-12
    return 0.0 if gap <= 1e-12 else inf
