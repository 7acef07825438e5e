"""Smoothing prices, so that the hours below any threshold come in fewer stretches.

This is total variation denoising. The hours in which the result lies below a threshold are those that cost
least against it when each start and each stop costs `switch_cost`. As that cost rises, peaks sink and dips
rise until they meet a neighbour, and neighbours that have met never part.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf

_DOUBLINGS = 20


@dataclass(slots=True)
class _Plateau:
    """Neighbouring slots that have merged to one price."""

    slot_count: int
    hours: float
    # The sum of price times hours.
    cost: float
    # 1 where it lies above that neighbour, -1 where below.
    left: int
    right: int

    def price(self, switch_cost: float) -> float:
        return (self.cost - switch_cost * (self.left + self.right)) / self.hours

    @property
    def sinking_rate(self) -> float:
        """How fast its price falls as the cost of a switch rises."""
        return (self.left + self.right) / self.hours


def smooth_prices(
    prices: Sequence[float], hours: Sequence[float], first_switch_cost: float, is_running: bool
) -> Iterator[list[float]]:
    """Yields the prices as they are, and then ever smoother, as the cost of a switch doubles."""
    # Before and after lie hours without charging, unless the car is running now.
    padded = [-inf if is_running else inf, *prices, inf]
    rises = [1 if earlier < later else -1 for earlier, later in pairwise(padded)]
    plateaus = [
        _Plateau(1, length_h, price * length_h, left=rise_before, right=-rise_after)
        for price, length_h, (rise_before, rise_after) in zip(prices, hours, pairwise(rises), strict=True)
    ]
    yield list(prices)
    _merge_neighbours(plateaus, 0.0)
    for doublings in range(_DOUBLINGS):
        switch_cost = first_switch_cost * 2**doublings
        count_before = len(plateaus)
        _merge_neighbours(plateaus, switch_cost)
        if len(plateaus) < count_before:
            yield [plateau.price(switch_cost) for plateau in plateaus for _ in range(plateau.slot_count)]


def _merge_neighbours(plateaus: list[_Plateau], switch_cost: float) -> None:
    """Merges, in place and in the order in which they meet, all neighbours that meet up to that cost."""
    meeting_costs = [_meeting_cost(left, right) for left, right in pairwise(plateaus)]
    while meeting_costs and (soonest := min(meeting_costs)) <= switch_cost:
        index = meeting_costs.index(soonest)
        kept = plateaus[index]
        absorbed = plateaus.pop(index + 1)
        kept.slot_count += absorbed.slot_count
        kept.hours += absorbed.hours
        kept.cost += absorbed.cost
        kept.right = absorbed.right
        del meeting_costs[index]
        for near in range(max(0, index - 1), min(len(meeting_costs), index + 1)):
            meeting_costs[near] = _meeting_cost(plateaus[near], plateaus[near + 1])


def _meeting_cost(left: _Plateau, right: _Plateau) -> float:
    """Returns the cost of a switch at which two neighbours have the same price."""
    gap = (left.price(0) - right.price(0)) * left.right
    closing_rate = (left.sinking_rate - right.sinking_rate) * left.right
    if closing_rate > 0:
        return gap / closing_rate - 1e-12
    return 0.0 if gap <= 1e-12 else inf
