"""Sorting cars into tiers by how hard the deadlines press them. In a tier, the order does not matter."""

from bisect import bisect_right
from enum import IntEnum
from math import inf
from typing import NamedTuple

from gateway.core.ev.site.demand import Slacks


class Rank(IntEnum):
    """Why a car is pressed. The lowest is served first."""

    # It has just been pressed for its guarantee, and goes on for a while.
    GOING_ON = 0
    # Its own laxity is below a tenth of the reserve, below half of it, or below all of it.
    NO_LAXITY = 1
    LITTLE_LAXITY = 2
    SOME_LAXITY = 3
    # It has work due by a time at which the cars together have less slack than the reserve.
    SHARED = 4
    # It has just been pressed, and goes on for a while with what the others leave.
    LINGERING = 5
    FREE = 6


class Tier(NamedTuple):
    rank: Rank
    # For `SHARED`: that time, in site time from now.
    due_s: float = 0.0

    @property
    def is_its_own(self) -> bool:
        """Whether the car itself needs all that it can take, so that it can give nothing to another."""
        return Rank.NO_LAXITY <= self.rank <= Rank.SOME_LAXITY


FREE = Tier(Rank.FREE)
_BY_LAXITY = ((0.1, Rank.NO_LAXITY), (0.5, Rank.LITTLE_LAXITY), (1.0, Rank.SOME_LAXITY))


class Tiers:
    """Each car's slack and tier, by the name of its charger, and how soon any tier can change."""

    def __init__(self, reserve_s: float) -> None:
        self._reserve_s = reserve_s
        self.slacks_s: dict[str, float] = {}
        self.by_name: dict[str, Tier] = {}
        self.changes_in_s = inf

    def add(self, slacks: Slacks) -> None:
        """Adds a set of cars. A car that is in several sets keeps its lowest slack and tier."""
        reserve_s = self._reserve_s
        tight_times = [
            at for at, slack_s in zip(slacks.times, slacks.slacks_s, strict=True) if slack_s < reserve_s
        ]
        laxity_edges_s = [part * reserve_s for part, _ in _BY_LAXITY]
        # In a second, no slack or laxity falls by more than a second.
        soon_s = [slack_s - reserve_s for slack_s in slacks.slacks_s if slack_s >= reserve_s]
        for demand in slacks.demands:
            laxity_s = demand.laxity_s
            slack_s = slacks.slack_of_s(demand)
            edges_below = bisect_right(laxity_edges_s, laxity_s)
            if edges_below:
                soon_s.append(laxity_s - laxity_edges_s[edges_below - 1])
            tier = FREE
            if laxity_s < reserve_s:
                tier = Tier(_BY_LAXITY[edges_below][1])
            elif slack_s < reserve_s:
                tier = Tier(Rank.SHARED, tight_times[bisect_right(tight_times, laxity_s)])
                soon_s.append(tier.due_s - laxity_s)
            self.slacks_s[demand.name] = min(slack_s, self.slacks_s.get(demand.name, inf))
            self.by_name[demand.name] = min(tier, self.by_name.get(demand.name, FREE))
        self.changes_in_s = min([self.changes_in_s, *soon_s])
