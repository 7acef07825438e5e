"""Sharing the capacity among the loads. This is all that obeying a limit takes, and it makes no plan.

Each load makes a `Claim`. The claims are served in rounds, so that no load gets a comfort while another
lacks a necessity. Take a limit of 7 kW, a boiler of 2 kW, and a car that would like 16 A (11 kW). If the car
has time, it gets its lowest 6 A, the boiler runs, and the rest raises the car to 7 A. If its deadline needs
10 A (6.9 kW), it gets that first, and the boiler is shed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from math import inf

from gateway.core.ev.control.current_steps import OFF, highest_within
from gateway.core.grid.capacity import Bound, Capacity
from gateway.core.grid.claim import Claim, Room
from gateway.core.model.reasons import Reason

# One more car is squeezed in if at least this share of its lowest power would otherwise go unused.
_WORTH_SQUEEZING = 0.3
_TURN_S = 1800.0


@dataclass(frozen=True, slots=True)
class Turns:
    """Where the capacity is too small for every load's least power, the loads take turns."""

    now: float
    # Since when some load has had nothing while another had power. None if that is not so.
    contended_since: float | None

    def ends_at(self, claim: Claim) -> float:
        """Returns when the turn of a load that is running ends."""
        return max(claim.switched_at or -inf, self.contended_since or self.now) + _TURN_S

    def place(self, claim: Claim) -> tuple[int, float]:
        """First those in their turn, then those that have waited longest, then those that have run least."""
        if self.contended_since is None:
            return 0, 0.0
        if claim.present == OFF:
            return 1, claim.switched_at or -inf
        return (0, 0.0) if self.now < self.ends_at(claim) else (2, -self.ends_at(claim))


def find_tightest_bound(capacity: Capacity, claim: Claim) -> Bound:
    """Returns what the load could have if it were alone, and what sets that."""
    tightest = Bound(capacity.power_w, capacity.cause)
    if not claim.amps_per_watt:
        return tightest
    bounds = [(capacity.fuse_a, Reason("main_fuse")), (capacity.feed_a, Reason("feed"))]
    if claim.is_charger:
        bounds.append((capacity.safe_a, Reason("safe_current")))
    if claim.is_unbalanced:
        bounds.append((capacity.unbalanced_a, Reason("imbalance")))
    for free_a, cause in bounds:
        if (power_w := claim.most_within_w(free_a)) < tightest.power_w:
            tightest = Bound(power_w, cause)
    return tightest


def allocate(capacity: Capacity, claims: Sequence[Claim], turns: Turns) -> list[int]:
    """Returns the step that each claim is granted.

    Earlier claims are served first, except where loads ask only to run at all: those take turns.
    """
    allocation = _Allocation(capacity, claims)
    for load, claim in enumerate(claims):
        allocation.grant(load, claim.keep)
    pressed = [load for load, claim in enumerate(claims) if claim.tier is not None]
    for _, tier in groupby(pressed, key=lambda load: claims[load].tier):
        allocation.grant_tier(list(tier))
    for loads in _by_priority(claims):
        for load in loads:
            allocation.grant(load, claims[load].of_use(claims[load].need))
        allocation.grant_floors_in_turn(loads, turns)
        allocation.share_the_rest(loads)
    allocation.offer_what_nobody_wants()
    return allocation.hold_back_rises()


def _by_priority(claims: Sequence[Claim]) -> list[list[int]]:
    """Returns the loads of each priority, highest first. Loads that are no cars count among the highest."""
    highest = max(
        (claim.priority for claim in claims if claim.priority is not None and claim.want != OFF), default=0
    )
    loads: dict[int, list[int]] = {}
    for load, claim in enumerate(claims):
        loads.setdefault(highest if claim.priority is None else claim.priority, []).append(load)
    return [loads[priority] for priority in sorted(loads, reverse=True)]


class _Allocation:
    """The steps granted so far. A `load` is an index into the claims."""

    def __init__(self, capacity: Capacity, claims: Sequence[Claim]) -> None:
        self._capacity = capacity
        self._claims = claims
        self._granted = [OFF] * len(claims)
        self._room = Room.at_present(capacity)
        for claim in claims:
            self._room.take(claim, claim.stuck_w)

    def grant(self, load: int, step: int, most_more_w: float = inf) -> None:
        """Raises the load towards that step, as far as `most_more_w` and the others' grants allow."""
        if step > self._granted[load]:
            claim = self._claims[load]
            most_w = claim.cost_w(self._granted[load]) + min(most_more_w, self._room.free_w(claim))
            fitting = min(step, highest_within(claim.claims_w, most_w))
            if fitting > self._granted[load]:
                self._set(load, fitting)

    def grant_tier(self, loads: Sequence[int]) -> None:
        """Gives each car of a tier all that it can use, in order.

        With 20 A for two cars, 16 A for the first would leave 4 A unused. They get 14 and 6 A instead: in a
        tier it matters how much the cars get together, and not which one gets it.
        """
        previous = None
        for load in loads:
            claim = self._claims[load]
            self.grant(load, claim.of_use(claim.need))
            if self._granted[load] != OFF:
                previous = load
            elif previous is not None and self._room.free_w(claim) >= _WORTH_SQUEEZING * claim.claims_w[0]:
                self._squeeze_in(load, previous)

    def grant_floors_in_turn(self, loads: Sequence[int], turns: Turns) -> None:
        """Gives the loads that have no deadline their least power."""
        claims = self._claims
        queue = [load for load in loads if claims[load].floor != OFF and claims[load].need == OFF]
        for load in sorted(queue, key=lambda load: turns.place(claims[load])):
            self.grant(load, claims[load].floor)

    def share_the_rest(self, loads: Sequence[int]) -> None:
        """Shares what is left evenly among the running loads that want more, and then what rounding left."""
        wanted = {load: self._claims[load].of_use(self._claims[load].want) for load in loads}
        wanting = [load for load in loads if OFF < self._granted[load] < wanted[load]]
        for served_count, load in enumerate(wanting):
            even_part_w = self._room.free_w(self._claims[load]) / (len(wanting) - served_count)
            self.grant(load, wanted[load], even_part_w)
        for load in wanting:
            self.grant(load, wanted[load])

    def offer_what_nobody_wants(self) -> None:
        """Raises the cars beyond what they are known to take. One that ignores its offer comes last."""
        claims = self._claims
        is_anybody_short = any(
            step < claim.of_use(claim.want) for claim, step in zip(claims, self._granted, strict=True)
        )
        for load, claim in enumerate(claims):
            if claim.useful is not None and not (claim.stuck_w and is_anybody_short):
                self.grant(load, claim.want)

    def hold_back_rises(self) -> list[int]:
        """Returns the grants, with each rise cut to what is really free at this moment.

        A car takes seconds to follow a cut. So a load rises only into power that the others have measurably
        given up, and that the meter shows to be free.
        """
        counted_w = []
        for claim, granted in zip(self._claims, self._granted, strict=True):
            counted_w.append(max(claim.cost_w(granted), claim.drawing_w))
            self._room.take(claim, counted_w[-1] - claim.cost_w(granted))

        by_meter = Room(self._capacity.headroom_w, self._capacity.headroom_a)
        steps = []
        for claim, step, own_w in zip(self._claims, self._granted, counted_w, strict=True):
            if step > claim.present:
                present_w = claim.cost_w(claim.present)
                most_w = min(own_w + self._room.free_w(claim), present_w + by_meter.free_w(claim))
                step = min(step, max(claim.present, highest_within(claim.claims_w, most_w)))
                by_meter.take(claim, claim.cost_w(step) - present_w)
            steps.append(step)
        return steps

    def _squeeze_in(self, load: int, yielding: int) -> None:
        """Starts the load on its lowest step, if lowering another makes room for that."""
        had = self._granted[yielding]
        self._set(yielding, 0)
        self.grant(load, 0)
        self.grant(yielding, had)

    def _set(self, load: int, step: int) -> None:
        claim = self._claims[load]
        self._room.take(claim, claim.cost_w(step) - claim.cost_w(self._granted[load]))
        self._granted[load] = step
