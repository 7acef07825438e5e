"""How much of a bound the cars are sure to use, when they are served in turn and one of them wants more.

Cars take whole steps and nothing below 6 A, so a bound is seldom used to the full. With 16 A cars, 63 A give
three of them 16 A and the fourth 15 A. But 52 A give the fourth nothing, and only 48 A are used.
"""

from bisect import bisect_right
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from math import inf
from typing import NamedTuple

from gateway.core.ev.control.current_steps import CurrentSteps

_ROUNDING = 1e-6


class Size(NamedTuple):
    """What a car takes of a bound: flat out, and at least. `lost` is the most that a lower step wastes."""

    full: float
    least: float
    lost: float

    def times(self, factor: float) -> "Size":
        return Size(self.full * factor, self.least * factor, self.lost * factor)


@lru_cache(maxsize=256)
def size_in_watts(steps: CurrentSteps) -> Size:
    """Returns the car's size. A lower step wastes what is left before the next, and what it loses more."""
    full_w = steps.claims_w[steps.useful]
    worth_w = [full_w * gain_w / steps.gains_w[-1] for gain_w in steps.gains_w]
    wasted_w = (steps.claims_w[step + 1] - worth_w[step] for step in range(steps.useful))
    return Size(full_w, steps.claims_w[0], max([0.0, *wasted_w]))


@dataclass(frozen=True, slots=True, eq=False)
class Packing:
    # What k cars take together, for k from 0: if they are the smallest, and if they are the largest.
    low: tuple[float, ...]
    high: tuple[float, ...]
    # The highest of the cars' own.
    least: float
    lost: float

    @property
    def total(self) -> float:
        return self.high[-1]

    def used(self, room: float) -> float:
        """Returns the least that the cars use of that room, in any order. Infinite if all fit flat out."""
        if room + _ROUNDING >= self.total:
            return inf
        if room <= 0:
            return 0.0
        # The fewest cars that can be flat out when the next one does not fit. That one takes a lower step.
        count = bisect_right(self.high, room + _ROUNDING) - 1
        used = max(self.low[count], room - self.lost)
        # The fewest that can leave it too little for its lowest step.
        count = bisect_right(self.high, room - self.least + _ROUNDING)
        if count < len(self.low) - 1 and self.low[count] <= room + _ROUNDING:
            used = min(used, max(self.low[count], room - self.least))
        return used

    def corners(self) -> set[float]:
        """Returns the rooms at which `used` jumps or bends."""
        return {edge + more for edge in (*self.low, *self.high) for more in (0.0, self.least)}


@lru_cache(maxsize=64)
def pack(sizes: tuple[Size, ...]) -> Packing:
    """Returns the packing of those cars, of which there must be at least one."""
    fulls = sorted(size.full for size in sizes)
    return Packing(
        low=(0.0, *accumulate(fulls)),
        high=(0.0, *accumulate(reversed(fulls))),
        least=max(size.least for size in sizes),
        lost=max(size.lost for size in sizes),
    )
